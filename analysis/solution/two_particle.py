"""Exact susceptibilities and G2, as sums over the eigenstates of impurity and bath."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from hyblens.analysis.solution.diagonalization import FROZEN, Spectrum
from hyblens.core.hilbert.fock import Product, apply_product
from hyblens.core.models.operators import Operator
from hyblens.core.two_particle.channels import operator_frequencies
from hyblens.core.validation import InputError

RESONANT = 1e-5  # beta times a difference of energies, below which a quotient gives way to its derivative
CHUNK = 1 << 19  # numbers in one array of amplitudes
MAX_OPERATIONS = 3e12

Terms = Sequence[tuple[complex, Product]]


def indexed_terms(operator: Operator, flavors: Sequence[str]) -> Terms:
    return [
        (value, [(creates, flavors.index(name)) for creates, name in monomial])
        for monomial, value in operator.terms.items()
    ]


def eigenstate_blocks(spectrum: Spectrum, terms: Terms, source: int) -> dict[int, np.ndarray]:
    """An operator between eigenstates: for each sector that it leads to, [its state, that of `source`]."""
    sector, applied = spectrum.sectors[source], dict[int, np.ndarray]()
    for value, product in terms:
        images, signs = apply_product(product, sector.states)
        targets = np.where(signs != 0, spectrum.sector_of[images], -1)
        for target in np.unique(targets[targets >= 0]).tolist():
            inside = targets == target
            rows = np.zeros((len(spectrum.sectors[target].states), len(sector.states)), sector.vectors.dtype)
            rows[spectrum.index_of[images[inside]]] = signs[inside, None] * sector.vectors[inside]
            applied[target] = applied.get(target, 0) + (value if value.imag else value.real) * rows
    return {target: spectrum.sectors[target].vectors.conj().T @ rows for target, rows in applied.items()}


def lehmann_chi(
    spectrum: Spectrum, a_dagger: Terms, b: Terms, tau: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    """chi(tau) = sum_mn exp(-rest E_m - tau E_n) <m|A|n> <n|B|m> / Z, with rest = beta - tau."""
    total = np.zeros(len(tau), complex)
    for source, sector in enumerate(spectrum.sectors):
        bras, kets = eigenstate_blocks(spectrum, a_dagger, source), eigenstate_blocks(spectrum, b, source)
        for target in bras.keys() & kets.keys():
            before = np.exp(-np.outer(rest, sector.energies))
            after = np.exp(-np.outer(tau, spectrum.sectors[target].energies))
            total += ((after @ (bras[target].conj() * kets[target])) * before).sum(axis=1)
    return total / spectrum.partition_function(tau[0] + rest[0])


class _Group(NamedTuple):
    """The points of the box at which the first two operators of an ordering bring the same frequency."""

    frequency: int  # in units of pi / beta
    points: np.ndarray
    first: np.ndarray  # the frequencies of the first operator that occur, as places in its list
    last: np.ndarray
    entries: tuple[np.ndarray, np.ndarray]  # for each point, its place among those two


class LehmannG2:
    """G2 is a sum over the 24 orderings O1 O2 O3 O4 of its operators, with the frequencies f1 ... f4, of

        sign exp(-beta E_i) <i| O1 R(f1) O2 R(f1 + f2) O3 R(-f4) O4 |i> / Z,    R(f) = 1 / (H - E_i - i f).

    Where the middle denominator vanishes, it gives way to (beta - R(f1) - R(-f4)) / 2.
    """

    def __init__(self, spectrum: Spectrum, beta: float, box: tuple[int, int, int], channel: str) -> None:
        self.spectrum, self.beta, self.box = spectrum, beta, box
        indices = np.reshape(operator_frequencies(box, channel), (4, -1))
        self._at_points = (2 * indices + 1) * np.array([-1, 1, -1, 1])[:, None]
        self._lists = [np.unique(frequencies) for frequencies in self._at_points]
        self._warm = [int(sector.energies.searchsorted(FROZEN / beta)) for sector in spectrum.sectors]
        self._groups = {order: self._grouped(order) for order in permutations(range(4))}

    def check_effort(self, components: int) -> None:
        sizes, length = np.array([len(s.states) for s in self.spectrum.sectors]), len(self._lists[1])
        operations = (
            components * 24 * np.dot(self._warm, sizes * (16.0 * length * sizes + 8 * np.prod(self.box)))
        )
        if operations > MAX_OPERATIONS:
            raise InputError(
                f"g2: the exact answer needs about {operations:.0e} operations, and the limit is "
                f"{MAX_OPERATIONS:.0e}; ask for fewer frequencies or components"
            )

    def _grouped(self, order: tuple[int, ...]) -> list[_Group]:
        middle, groups = self._at_points[order[0]] + self._at_points[order[1]], []
        for frequency in np.unique(middle).tolist():
            points = np.flatnonzero(middle == frequency)
            (first, rows), (last, columns) = (
                np.unique(self._lists[end].searchsorted(self._at_points[end, points]), return_inverse=True)
                for end in (order[0], order[3])
            )
            groups.append(_Group(frequency, points, first, last, (rows, columns)))
        return groups

    def _chunks(self) -> Iterator[tuple[int, slice]]:
        largest = max(len(sector.states) for sector in self.spectrum.sectors)
        step = max(1, CHUNK // (largest * len(self._lists[1])))
        for source, warm in enumerate(self._warm):
            yield from ((source, slice(start, min(start + step, warm))) for start in range(0, warm, step))

    def component(self, flavors: Sequence[int]) -> np.ndarray:
        """[m, n, n']."""
        spectrum, total = self.spectrum, np.zeros(self._at_points.shape[1], complex)

        @cache
        def blocks(operator: int, adjoint: bool, source: int) -> dict[int, np.ndarray]:
            return eigenstate_blocks(
                spectrum, [(1, [((operator % 2 == 0) != adjoint, flavors[operator])])], source
            )

        def amplitudes(
            outer: int, inner: int, adjoint: bool, source: int, states: slice
        ) -> dict[int, np.ndarray]:
            """For each sector, <k| inner R(-f)^power outer |i> as [power - 1, f, k, i]."""
            found: dict[int, np.ndarray] = {}
            shifts = 1j * np.pi / self.beta * self._lists[outer][:, None, None]
            for middle, first in blocks(outer, adjoint, source).items():
                gaps = spectrum.sectors[middle].energies[:, None] - spectrum.sectors[source].energies[states]
                once = first[:, states] / (gaps + shifts)
                for target, second in blocks(inner, adjoint, middle).items():
                    found[target] = found.get(target, 0) + second @ np.array([once, once / (gaps + shifts)])
            return found

        for source, states in self._chunks():
            for order, groups in self._groups.items():
                sign = (-1) ** sum(left > right for left, right in combinations(order, 2))
                bras = amplitudes(order[0], order[1], True, source, states)
                kets = amplitudes(order[3], order[2], False, source, states)
                for target in bras.keys() & kets.keys():
                    energies = spectrum.sectors[source].energies[states]
                    gaps = spectrum.sectors[target].energies[:, None] - energies
                    weighted = sign * np.exp(-self.beta * energies) * bras[target].conj()
                    for group in groups:
                        total[group.points] += self._joined(weighted, gaps, kets[target], group)
        return total.reshape(self.box) / spectrum.partition_function(self.beta)

    def _joined(self, bras: np.ndarray, gaps: np.ndarray, kets: np.ndarray, group: _Group) -> np.ndarray:
        """The sum over i and k, with the middle denominator."""
        bras, kets = (
            bras[:, group.first].reshape(2, -1, gaps.size),
            kets[:, group.last].reshape(2, -1, gaps.size),
        )
        denominators = gaps.ravel() - 1j * np.pi / self.beta * group.frequency
        resonant = np.abs(denominators) * self.beta < RESONANT
        table = (bras[0] * np.where(resonant, self.beta / 2, 1 / np.where(resonant, 1, denominators))) @ kets[
            0
        ].T
        if resonant.any():
            bras, kets = bras[..., resonant], kets[..., resonant]
            table -= (bras[1] @ kets[0].T + bras[0] @ kets[1].T) / 2
        return table[group.entries]


def wick_chi(
    a: Terms, b: Terms, g_tau: np.ndarray, g_rest: np.ndarray, correlation: np.ndarray
) -> np.ndarray:
    """Without interaction: for each two monomials, the determinant of all <T c c+>, with the sign of pairing.

    `g_rest` is G(beta - tau), and correlation[a, b] = <c+_b c_a>. Both operators are in normal order.
    """
    equal_times = np.broadcast_to(-correlation, g_tau.shape)
    contractions = np.array([[equal_times, -g_tau], [g_rest, equal_times]])  # [where c is, where c+ is]
    total = np.zeros(len(g_tau), complex)
    for (left_value, left), (right_value, right) in ((x, y) for x in a for y in b):
        creates, modes = np.array([*left, *right], int).reshape(-1, 2).T
        sides = np.repeat([0, 1], [len(left), len(right)])
        i, j = np.flatnonzero(creates == 0), np.flatnonzero(creates)
        if len(i) == len(j):
            paired = np.column_stack([i, j]).ravel()
            sign = (-1) ** np.triu(paired[:, None] > paired).sum()
            matrices = contractions[sides[i, None], sides[j], :, modes[i, None], modes[j]]
            total += sign * left_value * right_value * np.linalg.det(np.moveaxis(matrices, -1, 0))
    return total
