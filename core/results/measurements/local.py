"""The impurity's density matrix, and the averages of local operators."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hyblens.core.hilbert.coherences import coherences
from hyblens.core.hilbert.density_layout import DensityLayout
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.observables import operator_entries
from hyblens.core.models.operators import Operator, as_operator, n
from hyblens.core.results import error_floors
from hyblens.core.results.declaration import Measurement, without_replicas
from hyblens.core.results.density import SampledDensity
from hyblens.core.results.measurements.green import GREEN, GreenEstimates, green
from hyblens.core.results.run import Run, once_per_run
from hyblens.core.statistics import Estimate, Replicated
from hyblens.core.validation import InputError
from hyblens.core.warning import RunWarning

HEAVY_BOUNDARY = 1e-3
SIGMAS = 4.5  # a deviation of so many error bars is no chance
SUM_RULE_FLOOR = 1e-4  # it covers the truncation of the Legendre series

DENSITY = Measurement(sums=("density",), normalization="observed_z")
OPENINGS = Measurement(sums=("observed_open",), normalization="observed_z")


class BlockWeight(NamedTuple):
    weight: Estimate
    electrons: int
    energy: float  # of its lowest state, above the atom's ground state
    states: np.ndarray  # its occupation states


@once_per_run
def sampled_density(run: Run) -> SampledDensity:
    if not DENSITY.is_in(run):
        raise InputError("the reference solver does not measure the density matrix; use the fast solver")
    resolution = error_floors.resolution(DENSITY.weights(run), run.series("observed_absolute_z"))
    layout, sums = DensityLayout(run.sampled_model), run.series("density")
    # The diagonal holds the time in each block from all measurements, so its own sum is the quieter z.
    z = sums[:, layout.rows == layout.columns].sum(axis=1).real
    return SampledDensity(run.sampled_model, sums, z, run.metadata.basis, resolution)


def expectation(run: Run, operator: Operator) -> Replicated:
    """The thermal average of an operator on the impurity, with its replicas."""
    operator = as_operator("operator", operator)
    entries = operator_entries(operator, run.model.flavors)
    hermitian = not any(abs(value) > 1e-12 for value in (operator - operator.dagger()).terms.values())
    return sampled_density(run).average(entries, is_real=hermitian)


def _stacked(parts: Sequence[Replicated]) -> Replicated:
    values, errors = np.array([x.value for x in parts]), np.array([x.error for x in parts])
    return Replicated(values, errors, lambda batch: np.array([x.without(batch) for x in parts]))


class LocalEstimates(GreenEstimates):
    def expectation(self, operator: Operator) -> Estimate:
        """The thermal average of any operator on the impurity; real if the operator is Hermitian."""
        return without_replicas(expectation(self.run, operator))

    @DENSITY.estimate(stored=False, json=None)
    def density_matrix(self) -> Estimate:
        """[row, column] over occupation states, whose bit a is the occupation of flavor a."""
        rho = sampled_density(self.run).matrix()
        if self.basis is None:
            return rho
        sector = DensityLayout(self.model).sector
        return rho.laid_out(lambda x: (sector[:, None] == sector) * (x.real if self.model.is_real else x))

    @DENSITY.estimate(flavor_axes=1, json="number")
    def occupation(self) -> Estimate:
        """[a]: from the density matrix. Where that lacks them, as in the reference solver, -G_aa(beta-)."""
        run = self.run
        if DENSITY.is_in(run) and (self.basis is None or sampled_density(run).layout.is_whole):
            return _stacked([expectation(run, n(name)) for name in self.model.flavors])
        end = green(run, "g_tau").laid_out(lambda x: x[-1].diagonal().real)
        return Replicated(-end.value, end.error, lambda batch: -end.without(batch))

    @DENSITY.estimate(json="number", stored=False)
    def valence_histogram(self) -> Estimate | None:
        """[N]: the probability that the impurity holds N electrons. None from the reference solver."""
        electrons = np.bitwise_count(np.arange(1 << len(self.model.flavors)))
        return sampled_density(self.run).shares(electrons) if DENSITY.is_in(self.run) else None

    def block_weights(self) -> list[BlockWeight]:
        """The probability of each block of H_loc, in the basis that was sampled, with the likeliest first.

        A block holds the states with one set of the conserved numbers, such as N and J_z.
        """
        density, local = sampled_density(self.run), LocalSpace(self.run.sampled_model)
        weights = without_replicas(density.shares(local.block_of))
        blocks = np.argsort(-weights.value, kind="stable").tolist()
        return [
            BlockWeight(
                weights[b], int(local.states[b][0]).bit_count(), float(local.energies[b][0]), local.states[b]
            )
            for b in blocks
        ]

    @DENSITY.estimate(json="number")
    def edge_weight(self) -> Estimate | None:
        """In a truncated Hilbert space, the probability of the states from which c or c+ leads out of it."""
        if (states := self.run.metadata.boundary_states) is None:
            return None
        return sampled_density(self.run).sampled_estimate(
            (states, states, np.ones(len(states))), is_real=True
        )


@DENSITY.diagnostic
def _heavy_boundary(result: LocalEstimates) -> Iterator[RunWarning]:
    if result.edge_weight and result.edge_weight.value > HEAVY_BOUNDARY:
        yield RunWarning(
            f"the boundary states of the truncation have the weight {result.edge_weight}, "
            "and the error bars do not cover what lies beyond: keep more states",
            "truncation",
        )


@DENSITY.diagnostic
def _weak_coherences_from_traces(result: LocalEstimates) -> Iterator[RunWarning]:
    """Warn of batches from a release that took the entries of weak terms from the trace."""
    run = result.run
    has_earlier = not OPENINGS.is_in(run) or not np.allclose(OPENINGS.weights(run), DENSITY.weights(run))
    if has_earlier and coherences(run.sampled_model, sampled_density(run).layout).is_weak.any():
        yield RunWarning(
            "an earlier release sampled this run, and missed part of those off-diagonal entries of the "
            "density matrix and of Sigma that weak terms of H_loc bring about: solve the model anew for them",
            "weak_coherence",
        )


@DENSITY.diagnostic
def _missed_multiplet(result: LocalEstimates) -> Iterator[RunWarning]:
    """Warn of an eigenstate of H_loc that is rarer in the samples than it can be.

    By the Peierls-Bogoliubov inequality, its probability is at least that in the isolated atom, times the
    share of order 0 in Z.
    """
    density, order_zero = sampled_density(result.run), result.order_histogram[0]
    least_share = order_zero.value - SIGMAS * order_zero.error
    if not (least_share > 0 and density.layout.is_whole) or result.settings.is_restricted:
        return
    energies, found = density.eigenstates()
    boltzmann = np.exp(-result.model.beta * energies)
    least = least_share * boltzmann / boltzmann.sum()
    is_missed = least > np.abs(found.value) + SIGMAS * found.error
    if is_missed.any():
        state = np.argmax(is_missed * least)
        yield RunWarning(
            f"the density matrix gives the eigenstate of H_loc at {energies[state]:.4g} above its ground "
            f"state the probability {found[state]}, but it has at least {least[state]:.2g}: run longer",
            "missed_multiplet",
            curable=True,
        )


@GREEN.diagnostic
def _broken_sum_rule(result: LocalEstimates) -> Iterator[RunWarning]:
    """Test the sum rule of G. A truncation takes up to the weight of its boundary states from it."""
    size = np.abs(result.sum_rule.value)
    error = np.hypot(result.sum_rule.error, result.edge_weight.value if result.edge_weight else 0.0)
    excess = np.nan_to_num(size - SIGMAS * error - SUM_RULE_FLOOR, nan=-1)
    if excess.max() > 0:
        flavors, (a, b) = result.model.flavors, np.unravel_index(excess.argmax(), excess.shape)
        curable = result.settings.estimator != "resampling"
        cause = "G has not converged" if curable else "resampling misses diagrams"
        yield RunWarning(
            f"the sum rule is broken: G(0+) + G(beta-) for ({flavors[a]}, {flavors[b]}) is off by "
            f"{Estimate(size[a, b], error[a, b])}, so {cause}",
            "sum_rule",
            curable,
        )
