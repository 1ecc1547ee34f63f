"""The two halves of an iteration: from a Weiss field to the impurity, and from its self-energy back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from hyblens.core.baths.table import Table
from hyblens.core.baths.table_transform import to_imaginary_time
from hyblens.core.models.basis import rotated
from hyblens.core.models.model import Model, density_repulsion
from hyblens.core.models.spins import spin_flip
from hyblens.core.validation import InputError
from hyblens.lattice.frequencies import Frequencies
from hyblens.lattice.job import Job

REACH, FEWEST_FREQUENCIES = 4, 48  # the last frequency is so many times the width of the spectrum
# Entries of h and Delta below this share of their scale are rounding errors of the file. They would
# change G by the square of that share, and make the sampling many times dearer.
NEGLIGIBLE = 1e-4
LARGEST_JUMP = 0.3  # of an extrapolation, as a share of Im Delta and of the scale of mu
MU_TOLERANCE = 1e-4  # in units of the temperature; the last step is made on the tangent
SPIN_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])


class WeissField(NamedTuple):
    """G0^-1 = iw + mu - h - Delta, where h is the lattice's local term."""

    mu: float
    delta: np.ndarray  # [node, a, b], over the rows of H(k)

    def mixed(self, other: WeissField, share: float) -> WeissField:
        return WeissField(
            self.mu + share * (other.mu - self.mu), self.delta + share * (other.delta - self.delta)
        )


class LocalSolution(NamedTuple):
    """What the lattice makes of a self-energy."""

    field: WeissField
    green: np.ndarray  # [node, a, b], over the flavors
    kinetic_energy: float
    noise: float  # the length by which the self-energy's errors can move the field's vector


def _without_small(matrices: np.ndarray, scale: float) -> np.ndarray:
    """Drop the off-diagonal entries of [n, a, b], and the asymmetry, that are negligible at every n."""
    transposed = matrices.swapaxes(1, 2)
    if np.abs(matrices - transposed).max() <= NEGLIGIBLE * scale:
        matrices = (matrices + transposed) / 2
    is_kept = np.abs(matrices).max(axis=0) > NEGLIGIBLE * scale
    return matrices * (is_kept | is_kept.T | np.eye(len(is_kept), dtype=bool))


class SelfConsistency:
    def __init__(self, job: Job) -> None:
        self.job, self.atom, self.notes = job, job.atom, list(job.notes)
        lattice, repulsion = job.lattice, density_repulsion(job.atom)
        if len(lattice.h_k) < len(repulsion) and (job.magnetic or spin_flip(job.atom) is None):
            lattice = lattice.with_spin()
        self.h = _without_small(lattice.local_h[None], lattice.hopping)[0]
        if (dropped := np.abs(self.h - lattice.local_h).max()) > 1e-9 * lattice.hopping:
            self.notes.append(
                f"Local terms of H(k) of up to {dropped:.1g} are taken for rounding, and dropped."
            )
        self.lattice = lattice.shifted(self.h - lattice.local_h)
        self.spins = np.eye(len(repulsion) // len(self.h))  # for which one row of H(k) stands
        self.mu_scale = lattice.hopping + np.abs(repulsion).max() / 4  # moves the filling appreciably
        self._hartree, self._mu = self._hartree_guess(repulsion.sum(axis=1).mean())
        low, high = lattice.edges
        width = (
            max(high, self._mu - self._hartree) - min(low, self._mu - self._hartree) + np.abs(repulsion).max()
        )
        count = max(FEWEST_FREQUENCIES, int(REACH * width * job.atom.beta / (2 * np.pi)))
        self.frequencies = Frequencies(job.atom.beta, count)
        self._iw = 1j * self.frequencies.nodes[:, None, None] * np.eye(len(self.h))
        plain = self._weiss_field(self._mu, self._hartree * np.eye(len(self.h)))[0]
        self.delta_scale = float(np.linalg.norm(plain.delta))
        self._reverses_time = not job.magnetic and len(self.spins) == 1 and self._is_reversible(plain)
        if len(self.spins) == 1 and not job.magnetic and not self._reverses_time:
            self.notes.append(
                "The model itself tells the spins apart, so the loop does not average over them."
            )

    def _hartree_guess(self, repulsion: float) -> tuple[float, float]:
        """Find a uniform Sigma = repulsion * n, with n electrons a flavor, and the mu that goes with it."""
        job, beta = self.job, self.atom.beta
        energies, states = np.linalg.eigh(self.lattice.h_k.transpose(2, 0, 1))
        weights = np.einsum("kab,ak->kb", np.abs(states) ** 2, self.lattice.weights) / len(self.h)

        def filling(mu: float) -> float:
            return float(np.vdot(weights, expit(beta * (mu - energies))))

        if job.electrons is None:
            mu = float(job.mu or 0.0)
            return repulsion * brentq(lambda n: filling(mu - repulsion * n) - n, -1e-9, 1 + 1e-9), mu
        n, margin = job.electrons / len(self.atom.flavors), 800 / beta
        bare = brentq(lambda mu: filling(mu) - n, energies.min() - margin, energies.max() + margin)
        return repulsion * n, bare + repulsion * n

    def _time_reversed(self, matrices: np.ndarray) -> np.ndarray:
        turn = np.kron(np.eye(len(self.h) // 2), SPIN_TURN)
        return turn @ matrices.swapaxes(-1, -2) @ turn.T

    def _is_reversible(self, field: WeissField) -> bool:
        """Tell whether reversing time leaves the model as it is, if the orbitals are real."""
        turned = rotated(self.atom, np.kron(np.eye(len(self.h) // 2), SPIN_TURN))
        terms = {term[1:]: term.value for term in turned.two_body}
        changes = [abs(terms.get(term[1:], 0) - np.conj(term.value)) for term in self.atom.two_body]
        changes.append(np.abs(self._time_reversed(self.h + field.delta) - self.h - field.delta).max())
        return max(changes) < NEGLIGIBLE * self.lattice.hopping

    def first_field(self) -> WeissField:
        """Start from the Hartree self-energy, which a magnetic loop splits between the spins."""
        splitting = self.lattice.hopping / 2 * np.resize([-1, 1], len(self.h)) * self.job.magnetic
        return self._weiss_field(self._mu, np.diag(self._hartree + splitting))[0]

    def field_of(self, model: Model, mu: float) -> WeissField:
        """Take over the bath of an earlier impurity."""
        delta = self._over_rows(model.bath.delta_iw(self.frequencies.nodes))
        return WeissField(mu if self.job.mu is None else self.job.mu, delta)

    def impurity(self, field: WeissField) -> Model:
        # Table.from_matsubara would first seek faults in the tail, which a sum over k cannot have.
        delta = self.frequencies.interpolated(field.delta)
        delta_tau, precision = to_imaginary_time("Delta", delta, self.atom.beta)
        bath = Table(np.kron(delta_tau, self.spins), precision=precision and min(precision, 0.09))
        return self.atom.replace(h=np.kron(self.h - field.mu * np.eye(len(self.h)), self.spins), bath=[bath])

    def _over_rows(self, matrices: np.ndarray) -> np.ndarray:
        """Go from the flavors to the rows of H(k). The mean over spins keeps the loop paramagnetic."""
        if len(self.spins) == 2:
            return (matrices[:, ::2, ::2] + matrices[:, 1::2, 1::2]) / 2
        return (matrices + self._time_reversed(matrices)) / 2 if self._reverses_time else matrices

    def _green_at_filling(self, mu: float, sigma: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Find mu by Newton's method within a bracket. Returns it with the local G and dG / dmu."""
        low, high, tolerance = -np.inf, np.inf, MU_TOLERANCE / self.atom.beta
        for _ in range(200):
            green, slope = self.lattice.green(self._iw + mu * np.eye(len(self.h)) - sigma)
            if self.job.electrons is None:
                return mu, green, slope
            missing = self.job.electrons / len(self.spins) - len(self.h) / 2
            missing -= self.frequencies.sum(green).trace().real
            step = missing / max(self.frequencies.sum(slope).trace().real, 1e-3 / self.mu_scale)
            low, high = (mu, high) if missing > 0 else (low, mu)
            if min(abs(step), high - low) < tolerance:
                step = np.clip(step, -tolerance, tolerance)
                return mu + step, green + step * slope, slope
            mu += np.clip(step, -self.mu_scale, self.mu_scale)
            mu = mu if low < mu < high else (low + high) / 2
        raise InputError(f"lattice.electrons: no mu was found that gives {self.job.electrons:g} electrons")

    def _weiss_field(self, mu: float, sigma: np.ndarray) -> tuple[WeissField, np.ndarray, np.ndarray]:
        """Compute Delta = iw + mu - h - Sigma - 1 / G. Returns the field with G and dG / dmu."""
        mu, green, slope = self._green_at_filling(mu, sigma)
        delta = self._iw + mu * np.eye(len(self.h)) - self.h - sigma - np.linalg.inv(green)
        return WeissField(float(mu), _without_small(delta, np.abs(delta).max())), green, slope

    def local_solution(self, mu: float, sigma: np.ndarray, error: np.ndarray) -> LocalSolution:
        """Put a self-energy [node, a, b] over the flavors on every site. `mu` is a guess."""
        field, green, slope = self._weiss_field(mu, self._over_rows(sigma))
        density = np.eye(len(self.h)) / 2 + self.frequencies.sum(green)
        hopping = self.frequencies.sum((field.delta @ green + green @ field.delta) / 2)
        energy = len(self.spins) * (self.h @ density + hopping).trace().real
        # A change of Sigma acts on Delta and on the filling much as a change of mu does.
        inverse, error = np.linalg.inv(green), error[:, :: len(self.spins), :: len(self.spins)]
        of_delta = np.abs(np.eye(len(self.h)) + inverse @ slope @ inverse) @ error
        weights = np.abs(np.einsum("naa->na", slope)) * np.gradient(self.frequencies.nodes)[:, None]
        of_mu = np.average(np.einsum("naa->na", error), weights=weights) / np.sqrt(len(self.h))
        noise = np.linalg.norm(self.vector(WeissField(of_mu * (self.job.mu is None), of_delta)))
        return LocalSolution(field, np.kron(green, self.spins), float(energy), float(noise))

    def paramagnetic(self, sigma: np.ndarray) -> np.ndarray:
        """Give the self-energy over the flavors that the lattice is handed."""
        return np.kron(self._over_rows(sigma), self.spins)

    def vector(self, field: WeissField) -> np.ndarray:
        """Write a field as real numbers, so that a change of length one is a large one."""
        delta = field.delta.ravel() / self.delta_scale
        return np.concatenate([[field.mu / self.mu_scale], delta.real, delta.imag])

    def towards(self, safe: WeissField, bold: WeissField) -> WeissField:
        """Go from a field that a lattice gave towards an extrapolated one, but keep Delta causal."""
        widths = np.linalg.eigvalsh((safe.delta.conj().swapaxes(1, 2) - safe.delta) / 2j)[:, 0]
        changes = np.linalg.norm(bold.delta - safe.delta, 2, axis=(1, 2))
        floor = NEGLIGIBLE * np.abs(safe.delta).max(axis=(1, 2))  # for an orbital without any hopping
        jump = max((changes / np.maximum(widths, floor)).max(), abs(bold.mu - safe.mu) / self.mu_scale)
        return safe.mixed(bold, LARGEST_JUMP / max(jump, LARGEST_JUMP))
