"""What a chain measures for a request, and how its tally becomes one batch of sums."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, reduce
from math import prod

import numpy as np
from numpy.polynomial import legendre

from hyblens.core.hilbert.fock import hamiltonian_products, sparse_matrix
from hyblens.core.hilbert.observables import operator_entries
from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator, c
from hyblens.core.models.screening import screened_terms
from hyblens.core.sampling.grid import MAX_BETA_TIMES_ENERGY, MOMENTS, Grid
from hyblens.core.sampling.tally import Sums
from hyblens.core.two_particle.channels import particle_particle
from hyblens.core.two_particle.request import (
    PARTICLE_HOLE,
    PARTICLE_PARTICLE,
    Request,
    allowed_components,
    transfer,
)
from hyblens.core.two_particle.tally import ABANDONED, VALUES, Tally, Z
from hyblens.core.validation import TOLERANCE, without_noise

STORED = np.complex64  # for a batch of G2: seven digits are far more than any run has
_DOUBLED_BINS = 2048
COVERAGE_EDGES = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2  # of ranges of x, narrow where chi changes fast


def _substituted(operator: Operator, flavors: tuple[str, ...], basis: np.ndarray) -> Operator:
    """The operator with sum_i basis[a, i] c_i in place of each c_a."""
    factors = {}
    for name, row in zip(flavors, basis, strict=True):
        factors[False, name] = sum((u * c(new) for u, new in zip(row, flavors, strict=True)), Operator())
        factors[True, name] = factors[False, name].dagger()
    total = Operator()
    for monomial, value in operator.terms.items():
        total += prod((factors[factor] for factor in monomial), start=Operator([((), value)]))
    values = without_noise(np.array(list(total.terms.values()), complex))
    return Operator(zip(total.terms, values, strict=True))


def _moves_charge(model: Model, operator: Operator) -> bool:
    """Tell whether an operator changes a charge that the bosons couple to."""
    changes = (model.retarded.charges @ transfer(monomial, model.flavors) for monomial in operator.terms)
    return any(without_noise(change, 1.0).any() for change in changes)


def _fastest_decay(model: Model, operators: list[Operator], within: float) -> float:
    """beta times the largest change of energy that they cause from a state so near the lowest; roughly."""
    h, two_body = screened_terms(model)
    diagonal = [term for term in two_body if {term.a, term.b} == {term.c, term.d}]
    states, _, values = sparse_matrix(hamiltonian_products(np.diag(h.diagonal()), diagonal), len(h))
    energies = np.zeros(1 << len(model.h))
    energies[states] = model.beta * values.real
    largest = 0.0
    for operator in operators:
        lower, upper = np.sort(energies[np.array(operator_entries(operator, model.flavors)[:2])], axis=0)
        largest = (upper - lower)[lower < energies.min() + within].max(initial=largest)
    # A pair has twice the charge of one electron, and so shakes up four times the quanta.
    largest += 4 * model.beta * model.retarded.reach * any(_moves_charge(model, x) for x in operators)
    return min(largest, MAX_BETA_TIMES_ENERGY)


def _grid_of_chi(model: Model, operators: list[Operator], grid: Grid) -> Grid:
    """A pair of particles decays up to twice as fast as one, or faster if the two interact strongly.

    Polynomials up to l follow a decay up to beta E = l^2 / 14, as in `Grid`. KINKS needs two more of them.
    """
    decay = _fastest_decay(model, operators, within=grid.n_legendre**2 / 14)
    n_legendre = int(max(np.sqrt(2) * grid.n_legendre, np.sqrt(14 * decay) + 6)) + 2
    n_bins = max(grid.n_bins, min(2 * grid.n_bins, _DOUBLED_BINS), 64 * int(np.ceil(decay / 128)))
    return replace(grid, n_bins=n_bins, n_legendre=n_legendre)


class MeasurementPlan:
    """`model` is the one that the chains sample. The user's c_a is sum_i basis[a, i] c_i in its flavors.

    request: what is sampled, which is G2 in the particle-hole channel for either channel that is `wanted`.
    operators: the pairs (A, B) in that basis.
    components: [i, (a, b, c, d)], those of G2 in that basis that are needed and can differ from zero.
    """

    def __init__(self, wanted: Request, model: Model, grid: Grid, basis: np.ndarray | None = None) -> None:
        request = wanted.in_particle_hole()
        self.wanted, self.request, self.model = wanted, request, model
        u = np.eye(len(model.flavors)) if basis is None else basis
        self.operators = [
            [_substituted(x, model.flavors, u) for x in pair] for pair in request.susceptibilities.values()
        ]
        self._factors = [
            (u[a].conj(), u[b], u[c].conj(), u[d]) for a, b, c, d in request.indices(model.flavors)
        ]
        needed = np.zeros((len(u),) * 4, bool)
        for factors in self._factors:
            needed |= np.abs(reduce(np.multiply.outer, factors)) > TOLERANCE
        self.components = np.argwhere(needed)[allowed_components(model, np.argwhere(needed))]
        self.grid = _grid_of_chi(model, [x for pair in self.operators for x in pair], grid)

    def empty_tally(self, padded_columns: int = 0) -> Tally:
        count, (n_bosonic, rows, columns) = len(self.operators), self.request.box
        return Tally(
            totals=np.zeros(3),
            chi=np.zeros((2, count, self.grid.n_bins, MOMENTS), complex),
            means=np.zeros(count, complex),
            g2=np.zeros((len(self.components), n_bosonic, rows, max(columns, padded_columns)), complex),
        )

    @cached_property
    def _phases_within_a_bin(self) -> np.ndarray:
        """[m, moment]: exp(2 pi i m x) across the first bin, as a polynomial."""
        nodes = legendre.leggauss(MOMENTS)[0]
        phases = np.exp(1j * np.pi * np.outer(1 + nodes, np.arange(self.grid.n_iw)) / self.grid.n_bins)
        return np.linalg.solve(np.vander(nodes, increasing=True), phases).T

    def _chi_iw(self, tally: Tally) -> np.ndarray:
        """The integral of exp(2 pi i m x) chi. That of the second derivative is -(2 pi m)^2 times as much."""
        spectrum = np.fft.ifft(tally.chi, axis=-2, norm="forward")[..., : self.grid.n_iw, :]
        values, kinks = np.einsum("...nm,nm->...n", spectrum, self._phases_within_a_bin)
        values[:, 0] += tally.means
        values[:, 1:] -= kinks[:, 1:] / (2 * np.pi * np.arange(1, self.grid.n_iw)) ** 2
        return values

    @cached_property
    def _kinks_to_legendre(self) -> np.ndarray:
        """For a periodic chi and l > 0, the integral of P_l chi is that of Q_l chi''.

        Here Q_l'' = P_l, and Q_l is zero at both ends. The mean, l = 0, leaves no trace in chi''.
        """
        norms = np.sqrt(2 * np.arange(self.grid.n_legendre) + 1)
        integrals = legendre.legint(np.diag(norms[:-2]), m=2, lbnd=-1, scl=0.5)
        integrals[:2] -= integrals.sum(axis=0) / 2
        integrals[:, 0] = 0
        return integrals / norms[:, None]

    def _chi_legendre(self, tally: Tally) -> np.ndarray:
        values, kinks = self.grid.legendre(tally.chi)
        coefficients = values[:, :-2] + kinks @ self._kinks_to_legendre
        coefficients[:, 0] += tally.means
        return coefficients

    def _coverage(self, tally: Tally) -> np.ndarray:
        """[susceptibility, range]: the mean size of what was recorded between two COVERAGE_EDGES."""
        sizes, n_bins = np.abs(tally.chi[VALUES, ..., 0]), self.grid.n_bins
        first, last = (
            np.floor(COVERAGE_EDGES[:-1] * n_bins).astype(int),
            np.ceil(COVERAGE_EDGES[1:] * n_bins).astype(int),
        )
        running = np.pad(np.cumsum(sizes, axis=-1), ((0, 0), (1, 0)))
        return (running[:, last] - running[:, first]) * n_bins / (last - first)

    @cached_property
    def _mixing(self) -> np.ndarray:
        """[requested component, component of the plan]."""
        rows = [prod(u[i] for u, i in zip(four, self.components.T, strict=True)) for four in self._factors]
        return np.array(rows)

    def take_sums(self, tally: Tally) -> Sums:
        """One batch, in the user's basis. The tally is cleared."""
        sums = {"two_particle_z": np.array(tally.totals[Z]), "abandoned": np.array(tally.totals[ABANDONED])}
        if self.operators:
            sums |= {"chi_iw": self._chi_iw(tally), "chi_legendre": self._chi_legendre(tally)}
            sums["chi_coverage"] = self._coverage(tally)
        if self.request.g2:
            mixed = np.tensordot(self._mixing, tally.g2, 1)[..., : self.request.box[-1]]
            boxes, count = dict(zip(self.request.g2, mixed, strict=True)), self.wanted.n_bosonic
            if self.wanted.g2:
                sums[PARTICLE_HOLE] = np.array([boxes[names][:count] for names in self.wanted.g2], STORED)
            if self.wanted.g2_pp:
                shifted = [particle_particle(boxes[x], boxes[x[::-1]], count) for x in self.wanted.g2_pp]
                sums[PARTICLE_PARTICLE] = np.array(shifted, STORED)
        for array in tally:
            array[...] = 0
        return sums
