"""Diagonalization of impurity, bath and bosons together, sector by sector."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from hyblens.analysis.solution.quanta import MOST_STATES, Quanta, oscillators
from hyblens.core.baths.bath import Bath
from hyblens.core.graphs import component_labels, groups
from hyblens.core.hilbert.fock import apply_product
from hyblens.core.hilbert.sectors import sectored_hamiltonian
from hyblens.core.models.model import Model
from hyblens.core.validation import TOLERANCE, InputError, without_noise

MAX_MODES = 14
FROZEN = 45  # states with beta (E - E0) above this have no thermal weight in double precision
# The cut on the quanta starts at this `depth`, and moves by a step until beta F of no sector changes by more
# than CONVERGED. The error of the last cut is then some fifty times smaller still.
FIRST_DEPTH, DEPTH_STEP, CONVERGED = 16, 4, 1e-7
MOST_OPERATIONS = 3e11  # the sum of dimension^3 over the sectors


def reduced_sites(bath: Bath) -> tuple[np.ndarray, np.ndarray]:
    """Energies and couplings [site, flavor] of the fewest sites that give the same Delta.

    Of the sites of one level, only as many combinations as the rank of their couplings reach the impurity.
    """
    energies, rows = [], []
    for level in bath.levels:
        linked = (level.couplings.T @ level.couplings.conj() != 0) & bath.links
        for flavors in groups(component_labels(bath.n_flavors, *np.nonzero(linked))):
            couplings = level.couplings[:, flavors]
            if np.isrealobj(without_noise(couplings.T @ couplings.conj())):
                couplings = np.vstack([couplings.real, couplings.imag])
            _, strengths, directions = np.linalg.svd(couplings, full_matrices=False)
            for k in np.flatnonzero(strengths > TOLERANCE * strengths[0]):
                energies.append(level.energy)
                rows.append(np.zeros(bath.n_flavors, complex))
                rows[-1][flavors] = strengths[k] * directions[k]
    return np.array(energies), without_noise(np.array(rows, complex).reshape(-1, bath.n_flavors))


def bath_free_energy(bath: Bath) -> float:
    """Return -ln(Z_bath) / beta for the reduced sites. The others cancel in Z / Z_bath."""
    return -float(np.logaddexp(0, -bath.beta * reduced_sites(bath)[0]).sum()) / bath.beta


def count_modes(model: Model) -> int:
    return len(model.flavors) + len(reduced_sites(model.bath)[0])


def one_body_matrix(model: Model) -> np.ndarray:
    """h, the reduced sites and their couplings as one matrix. The impurity's flavors come first."""
    energies, couplings = reduced_sites(model.bath)
    return np.block([[model.h, couplings.T], [couplings.conj(), np.diag(energies)]])


class Sector(NamedTuple):
    states: np.ndarray
    energies: np.ndarray  # rising
    vectors: np.ndarray  # [state, eigenstate]


def _sector_matrices(model: Model, quanta: Quanta) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the states and H of each sector. The bits above those of the fermions number the `quanta`."""
    h = one_body_matrix(model)
    rows, columns, values, labels = sectored_hamiltonian(h, model.two_body)
    energy, fields = quanta.operators() if model.retarded else (None, [])
    for states in groups(labels):
        inside = labels[rows] == states[0]
        matrix = np.zeros((len(states), len(states)), values.dtype)
        matrix[states.searchsorted(rows[inside]), states.searchsorted(columns[inside])] = values[inside]
        matrix = matrix if matrix.imag.any() else matrix.real
        if energy is not None:
            matrix = np.kron(np.eye(len(quanta)), matrix)
            for i, state in enumerate(states.tolist()):
                own = sum((field for a, field in enumerate(fields) if state >> a & 1), energy)
                matrix[i :: len(states), i :: len(states)] += own.toarray()
            states = (np.arange(len(quanta))[:, None] << len(h) | states).ravel()
        yield states, matrix


def sector_sizes(model: Model, quanta: Quanta | None = None) -> np.ndarray:
    """Count the states in each sector, by default with the fewest quanta at which a cut can be converged."""
    sizes = np.bincount(sectored_hamiltonian(one_body_matrix(model), model.two_body).labels)
    return sizes * len(quanta or Quanta(model, FIRST_DEPTH + DEPTH_STEP))


def _too_many_quanta(model: Model, quanta: Quanta | None = None) -> str | None:
    sizes = sector_sizes(model, quanta)
    if sizes.max() <= MOST_STATES and (sizes.astype(float) ** 3).sum() <= MOST_OPERATIONS:
        return None
    return (
        f"its bosons need so many quanta that a sector has {sizes.max():,} states or more. "
        f"The limit is {MOST_STATES:,}, and lower if there are many such sectors"
    )


def why_not_diagonalized(model: Model) -> str | None:
    """Tell what keeps a model from being diagonalized, if anything does."""
    limit = f"an interacting model needs a discrete bath and at most {MAX_MODES} modes (flavors + bath sites)"
    if not model.bath.is_discrete:
        return f"{limit}, but this bath is continuous"
    if (modes := count_modes(model)) > MAX_MODES:
        return f"{limit}, but this one has {modes}"
    if oscillators(model) is None:
        return "its table of D has a negative spectral weight, which no boson gives"
    return _too_many_quanta(model) if model.retarded else None


def _sector_logarithms(beta: float, energies: Iterable[np.ndarray]) -> np.ndarray:
    """Compute ln Z of each sector."""
    return np.array([np.logaddexp.reduce(-beta * own) for own in energies])


class Spectrum:
    """The eigenstates of H in each set of occupation states that H connects."""

    def __init__(self, n_modes: int, quanta: Quanta, sectors: list[Sector], ground_energy: float) -> None:
        self.n_modes, self.quanta, self.sectors, self.ground_energy = n_modes, quanta, sectors, ground_energy
        self.sector_of, self.index_of = np.full((2, len(quanta) << n_modes), -1)
        for number, sector in enumerate(sectors):
            self.sector_of[sector.states] = number
            self.index_of[sector.states] = np.arange(len(sector.states))

    @classmethod
    def of(cls, model: Model, swing: int = 0) -> Spectrum:
        """Diagonalize H, with more quanta each time until no sector's free energy changes.

        Rare sectors count too, since G and the two-particle functions lead into them. A real-axis spectrum
        needs the `swing` of `Quanta`.
        """
        quanta, earlier = Quanta(model, FIRST_DEPTH, swing), None
        for depth in count(FIRST_DEPTH + DEPTH_STEP, DEPTH_STEP):
            if model.retarded and (obstacle := _too_many_quanta(model, quanta)):
                raise InputError(f"no exact solution: {obstacle}")
            sectors = [Sector(x, *np.linalg.eigh(matrix)) for x, matrix in _sector_matrices(model, quanta)]
            found = _sector_logarithms(model.beta, (sector.energies for sector in sectors))
            tolerance = CONVERGED + TOLERANCE * np.abs(found).max()
            if not len(quanta.energies) or (
                earlier is not None and np.abs(found - earlier).max() < tolerance
            ):
                break
            if len(more := Quanta(model, depth, swing)) > len(quanta):
                quanta, earlier = more, found
        ground = min(sector.energies[0] for sector in sectors)
        sectors = [sector._replace(energies=sector.energies - ground) for sector in sectors]
        return cls(count_modes(model), quanta, sectors, ground)

    def confined(self, allowed: np.ndarray) -> Spectrum:
        """The spectrum of P H P, where P keeps the `allowed` states. Energies keep their zero."""
        sectors = []
        for sector in self.sectors:
            keep = allowed[sector.states]
            if keep.all():
                sectors.append(sector)
            elif keep.any():
                matrix = (sector.vectors[keep] * sector.energies) @ sector.vectors[keep].conj().T
                sectors.append(Sector(sector.states[keep], *np.linalg.eigh(matrix)))
        return Spectrum(self.n_modes, self.quanta, sectors, self.ground_energy)

    @property
    def width(self) -> float:
        return float(max(sector.energies[-1] for sector in self.sectors))

    def partition_function(self, beta: float) -> float:
        return float(sum(np.exp(-beta * sector.energies).sum() for sector in self.sectors))

    def free_energy(self, beta: float) -> float:
        return float(self.ground_energy - np.log(self.partition_function(beta)) / beta)

    def thermal_blocks(self, beta: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(states, A) for each populated sector, on which exp(-beta H) / Z = A A^dagger."""
        z = self.partition_function(beta)
        for states, energies, vectors in self.sectors:
            if warm := energies.searchsorted(FROZEN / beta):
                yield states, vectors[:, :warm] * np.sqrt(np.exp(-beta * energies[:warm]) / z)


def _annihilators(
    outer: Spectrum, sector: Sector, flavors: Sequence[int]
) -> dict[int, dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """[sector of `outer`][flavor]: (rows, columns, signs) of c_flavor on the states of `sector`."""
    entries: dict[int, dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]]] = {}
    for flavor in flavors:
        images, signs = apply_product([(False, flavor)], sector.states)
        targets = np.where(signs != 0, outer.sector_of[images], -1)
        for target in np.unique(targets[targets >= 0]):
            columns = np.flatnonzero(targets == target)
            entries.setdefault(target, {})[flavor] = outer.index_of[images[columns]], columns, signs[columns]
    return entries


def lehmann_sum(
    outer: Spectrum, inner: Spectrum, flavors: Sequence[int], tau: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    """Tr[exp(-rest H_outer) c_a exp(-tau H_inner) c+_b] with rest = beta - tau, as [point, a, b].

    It is sum_mn exp(-rest E_m - tau E_n) <m|c_a|n> conj(<m|c_b|n>), where m or n must be populated.
    """
    total = np.zeros((len(tau), len(flavors), len(flavors)), complex)
    position, limit = {flavor: i for i, flavor in enumerate(flavors)}, FROZEN / (tau[0] + rest[0])
    for right in inner.sectors:
        for target, entries in _annihilators(outer, right, flavors).items():
            left = outer.sectors[target]
            warm_left, warm_right = left.energies.searchsorted(limit), right.energies.searchsorted(limit)
            for m, n in ((slice(warm_left), slice(None)), (slice(warm_left, None), slice(warm_right))):
                if not (len(left.energies[m]) and len(right.energies[n])):
                    continue
                before = np.exp(-np.outer(rest, left.energies[m]))
                after = np.exp(-np.outer(tau, right.energies[n]))
                elements = {
                    position[a]: (left.vectors[rows, m].conj().T * signs) @ right.vectors[columns, n]
                    for a, (rows, columns, signs) in entries.items()
                }
                for a, b in ((a, b) for a in elements for b in elements if a <= b):
                    term = ((before @ (elements[a] * elements[b].conj())) * after).sum(axis=1)
                    total[:, a, b] += term
                    if a != b:
                        total[:, b, a] += term.conj()
    return total
