"""Sigma at any frequency, from all that a run knows of it: G, the equation of motion and the moments.

Arrays of replicas, as `hyblens.core.statistics.replicas` makes them, carry the errors through every step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hyblens.core.estimate import UNKNOWN
from hyblens.core.models.model import Model, matsubara_frequencies
from hyblens.core.results import error_floors
from hyblens.core.results.error_floors import SIGMAS
from hyblens.core.results.pole_filter import Noise, PoleFilter
from hyblens.core.statistics import Estimate, Replicated, from_replicas, with_error

NEIGHBOURS = 1 / 6  # variances are averaged over frequencies within this share of each other
ROUNDING = 1e-10  # the least noise, as a share of the spectrum's width


class Measured(NamedTuple):
    """Replicas [replica, n, a, b] for the flavors of one block of G."""

    green: np.ndarray
    observed_green: np.ndarray  # from the rarer measurements that also give the commutator
    commutator: np.ndarray  # Q = (h + Sigma) G
    moments: np.ndarray | None  # [replica, 2, a, b]; may have further replicas, see `from_replicas`
    floor: np.ndarray | float = 0.0  # [a]: the error floor of the sampled Sigma_aa


def _neighbour_average(values: np.ndarray) -> np.ndarray:
    """Over n. An estimate that is weighted by its own error bar would favour what is too small by chance."""
    n = np.arange(len(values))
    reach = (NEIGHBOURS * n).astype(int)
    starts, ends = n - reach, np.minimum(n + reach + 1, len(values))
    # Not differences of a running sum, in which the large errors of an insulator would drown the small ones.
    sums = np.add.reduceat(np.append(values, 0), np.column_stack([starts, ends]).ravel())
    return sums[::2] / (ends - starts)


def inverse_g0(model: Model, omega: np.ndarray) -> np.ndarray:
    """iw - h - Delta, indexed [n, a, b]."""
    return 1j * omega[:, None, None] * np.eye(len(model.flavors)) - model.h - model.bath.delta_iw(omega)


def spectral_reach(model: Model) -> float:
    """Beyond this energy Sigma has next to no spectral weight: a local transition and three bath levels."""
    repulsion = np.zeros(len(model.flavors))
    for value, _, _, c, d in model.two_body:
        repulsion[[c, d]] += abs(value)
    coupling = np.linalg.norm(model.bath.delta_tau(np.array([0, model.beta])).sum(axis=0), 2) ** 0.5
    local = np.linalg.norm(model.h, 2) + repulsion.max()
    retarded = model.retarded  # Sigma starts with one quantum, so its satellites reach one further than G's
    local += np.abs(retarded.static).sum(axis=1).max() + retarded.reach + retarded.largest_energy
    return float(local + 3 * (model.bath.largest_energy + coupling) + np.pi / model.beta)


def minimum_variance_green(
    measured: Measured, h: np.ndarray, bare: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """The mixture of least variance, at each frequency, of the measured G and of

        G' = (bare - guess)^-1 (1 + Q - (h + guess) G),    bare = iw - h - Delta.

    G' is the equation of motion, solved for G. It holds for any `guess` of Sigma, and for a good one has the
    noise of Q G^-1. But it is linear in the samples, so it stays unbiased where G is all noise.
    """
    source = np.eye(len(h)) + measured.commutator - (h + guess) @ measured.observed_green
    change = np.linalg.inv(bare - guess) @ source - measured.green
    green_noise, change_noise = (x[1:] - x[1:].mean(axis=0) for x in (measured.green, change))
    covariance = (green_noise.conj() * change_noise).real.sum(axis=(0, 2, 3))
    variance = (np.abs(change_noise) ** 2).sum(axis=(0, 2, 3))
    share = np.divide(-covariance, variance, out=np.ones_like(variance), where=variance > 0)
    return measured.green + np.clip(_neighbour_average(share), 0, 1)[:, None, None] * change


def _hermitian_basis(size: int, is_real: bool) -> Iterator[tuple[int, int, complex]]:
    """(a, b, phase) for the matrix with `phase` at [a, b] and its conjugate at [b, a].

    Each has a real coefficient in the spectral function of Sigma.
    """
    yield from ((a, a, 1) for a in range(size))
    for a, b in combinations(range(size), 2):
        yield from ((a, b, phase) for phase in ((1,) if is_real else (1, 1j)))


class FilteredBlock:
    """Replicas of Sigma[n, a, b] at the measured frequencies, joined to the moments by `PoleFilter`s.

    The error `floor` of Sigma_aa goes into the further replicas that the moments have.
    """

    def __init__(
        self,
        sigma: np.ndarray,
        moments: np.ndarray | None,
        omega: np.ndarray,
        model: Model,
        floor: np.ndarray | float,
    ) -> None:
        width = spectral_reach(model)
        self.batches, self.size, self.rounding = len(sigma) - 1, sigma.shape[-1], ROUNDING * width
        self.weights = self._weights(sigma, moments, omega, width)
        has_moments = moments is not None
        if moments is None:
            moments = np.zeros((len(sigma), 2, self.size, self.size))
        signs = np.random.default_rng(1).choice([-1, 1], (len(moments) - len(sigma), 2, 1, 1, self.size))
        shifts = floor * np.eye(self.size) * (signs[:, 0] + 1j * signs[:, 1]) / np.sqrt(2)
        sigma = np.concatenate([sigma, sigma[0] + shifts])
        self.count, self.channels = len(sigma), []
        for a, b, phase in _hermitian_basis(self.size, model.is_real):
            values, known = ((x[..., a, b] / phase + x[..., b, a] * phase) / 2 for x in (sigma, moments))
            floors = self.rounding * np.array([1, width])
            moment_noise = np.maximum(self._error(known.real), floors) if has_moments else np.full(2, np.inf)
            noise = Noise(self._noise(values.real), self._noise(values.imag), moment_noise)
            poles = PoleFilter(omega, width, np.sqrt(self.weights[a] * self.weights[b]), noise)
            self.channels.append((a, b, phase, poles, poles.coefficients(values, known.real)))

    def _error(self, replicas: np.ndarray) -> np.ndarray:
        return from_replicas(replicas, self.batches).error

    def _noise(self, replicas: np.ndarray) -> np.ndarray:
        return np.maximum(np.sqrt(_neighbour_average(self._error(replicas) ** 2)), self.rounding)

    def _weights(
        self, sigma: np.ndarray, moments: np.ndarray | None, omega: np.ndarray, width: float
    ) -> np.ndarray:
        """[a]: a bound on S1_aa. The data give one too: S1 >= -w Im Sigma >= S1 / (1 + width^2 / w^2)."""
        rising = from_replicas(-omega[:, None] * np.einsum("rnaa->rna", sigma).imag, self.batches)
        least = np.maximum((rising.value - SIGMAS * rising.error).max(axis=0), self.rounding * omega[0])
        if moments is None:
            most = (np.abs(rising.value) + SIGMAS * rising.error) * (1 + (width / omega[:, None]) ** 2)
            return np.maximum(least, most.min(axis=0))
        first = from_replicas(np.einsum("raa->ra", moments[:, 1]).real, self.batches)
        return np.max([least, first.value + first.error, rising.error.min(axis=0)], axis=0)

    def replicas(self, omega: np.ndarray, which: slice) -> np.ndarray:
        """Some of the replicas of Sigma, as [replica, n, a, b]."""
        sigma = np.zeros((len(range(self.count)[which]), len(omega), self.size, self.size), complex)
        for a, b, phase, poles, coefficients in self.channels:
            values = poles.evaluate(coefficients[which], omega)
            sigma[..., a, b] += phase * values
            sigma[..., b, a] += np.conj(phase) * values * (a != b)
        return sigma

    def bias(self, omega: np.ndarray) -> np.ndarray:
        """[n, a, b]: the most that the filters can have distorted Sigma."""
        squares = np.zeros((len(omega), self.size, self.size))
        for a, b, _, poles, _ in self.channels:
            squares[:, b, a] = squares[:, a, b] = squares[:, a, b] + poles.bias(omega) ** 2
        return np.sqrt(squares)


class BlockEstimate:
    """Sigma and the G that follows from it, for the `flavors` of one block."""

    def __init__(self, model: Model, flavors: np.ndarray, measured: Measured) -> None:
        self.model, self.inside = model, (..., flavors[:, None], flavors)
        omega = matsubara_frequencies(model.beta, measured.green.shape[1])
        bare = inverse_g0(model, omega)[self.inside]
        count = len(measured.green)
        guess = np.zeros_like(bare) if measured.moments is None else measured.moments[:count, :1]
        # The first round only finds a good guess. Its replicas go along: where G was hardly sampled, G' does
        # little more than repeat the guess, and must then have its error.
        for _ in range(2):
            green = minimum_variance_green(measured, model.h[self.inside], bare, guess)
            sigma = bare - np.linalg.inv(green)
            self.filtered = FilteredBlock(sigma, measured.moments, omega, model, measured.floor)
            guess = self.filtered.replicas(omega, slice(count))
        logarithm = np.linalg.slogdet(green).logabsdet
        self.relative_noise = from_replicas(logarithm, self.filtered.batches).error

    def green(self, measured: Measured) -> np.ndarray:
        """The replicas of `minimum_variance_green`, with the final Sigma as its guess. They have no bias."""
        omega = matsubara_frequencies(self.model.beta, measured.green.shape[1])
        guess = self.filtered.replicas(omega, slice(len(measured.green)))
        bare = inverse_g0(self.model, omega)[self.inside]
        return minimum_variance_green(measured, self.model.h[self.inside], bare, guess)

    def at(self, omega: np.ndarray) -> tuple[Estimate, Estimate]:
        """Sigma and G = (iw - h - Delta - Sigma)^-1. Their errors include the bound on the filter's bias."""
        replicas, bias = self.filtered.replicas(omega, slice(None)), self.filtered.bias(omega)
        sigma = from_replicas(replicas, self.filtered.batches)
        dressed = np.linalg.inv(inverse_g0(self.model, omega)[self.inside] - replicas)
        green = from_replicas(dressed, self.filtered.batches)
        size = np.abs(green.value) ** 2
        green_bias = np.sqrt(size @ bias**2 @ size)
        error = error_floors.dyson(
            np.hypot(sigma.error, bias), self.relative_noise, self.filtered.weights, omega
        )
        return with_error(sigma, error), with_error(green, np.hypot(green.error, green_bias))


class SelfEnergy:
    """All blocks together. One that the run has hardly sampled comes out as NaN."""

    def __init__(self, model: Model, blocks: Iterator[tuple[np.ndarray, Measured]]) -> None:
        self.model = model
        self.blocks = [(flavors, self._estimate(flavors, measured)) for flavors, measured in blocks]
        self._known_errors: dict[int, np.ndarray] = {}

    def _estimate(self, flavors: np.ndarray, measured: Measured) -> BlockEstimate | None:
        if not self.model.interacts:
            return None
        if len(measured.green) < 3 or not all(x is None or np.isfinite(x).all() for x in measured):
            return None
        try:
            return BlockEstimate(self.model, flavors, measured)
        except np.linalg.LinAlgError:
            return None

    def _sigma(self, omega: np.ndarray, row: int) -> np.ndarray:
        sigma = np.zeros((len(omega), *self.model.h.shape), complex)
        for flavors, block in self.blocks if self.model.interacts else ():
            found = block.filtered.replicas(omega, slice(row, row + 1))[0] if block else UNKNOWN
            sigma[:, flavors[:, None], flavors] = found
        return sigma

    def _inverse(self, matrices: np.ndarray) -> np.ndarray:
        """Invert block by block, so that a NaN stays within its block."""
        inverse = np.zeros_like(matrices)
        for flavors, _ in self.blocks:
            inverse[:, flavors[:, None], flavors] = np.linalg.inv(matrices[:, flavors[:, None], flavors])
        return inverse

    def values(self, n_iw: int) -> tuple[np.ndarray, np.ndarray]:
        """The values of `at`, without the work for their errors."""
        omega = matsubara_frequencies(self.model.beta, n_iw)
        sigma = self._sigma(omega, 0)
        return sigma, self._inverse(inverse_g0(self.model, omega) - sigma)

    def _errors(self, omega: np.ndarray) -> np.ndarray:
        """[(of the value, of its real part), (Sigma, G), n, a, b]."""
        if len(omega) not in self._known_errors:
            errors = np.zeros((2, 2, len(omega), *self.model.h.shape))
            for flavors, block in self.blocks if self.model.interacts else ():
                for i, part in enumerate(block.at(omega) if block else [Estimate(np.nan, np.nan)] * 2):
                    errors[0, i][:, flavors[:, None], flavors] = part.error
                    errors[1, i][:, flavors[:, None], flavors] = part.real.error
            self._known_errors[len(omega)] = errors
        return self._known_errors[len(omega)]

    def at(self, n_iw: int) -> tuple[Replicated, Replicated]:
        """Sigma[n, a, b] and the G that follows from it, at any number of Matsubara frequencies."""
        omega = matsubara_frequencies(self.model.beta, n_iw)
        bare = inverse_g0(self.model, omega)
        errors, real_errors = self._errors(omega)

        def whole(i: int, replica: Callable[[int], np.ndarray]) -> Replicated:
            return Replicated(
                replica(0), errors[i], lambda batch: replica(1 + batch), real_error=real_errors[i]
            )

        sigma = partial(self._sigma, omega)
        return whole(0, sigma), whole(1, lambda row: self._inverse(bare - sigma(row)))
