"""The result of a run: every number with its error bar."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from hyblens.core.graphs import component_labels, groups
from hyblens.core.hilbert.observables import operator_entries, sigma_moments
from hyblens.core.models.charges import possible_components
from hyblens.core.models.operators import Operator, as_operator, n
from hyblens.core.models.spins import spin_flip
from hyblens.core.results.density import DensityLayout, SampledDensity, resolution
from hyblens.core.results.doubts import doubts
from hyblens.core.results.rare_worms import unseen_bounds
from hyblens.core.results.self_energy import Measured, SelfEnergy
from hyblens.core.results.two_particle import TwoParticleBatches
from hyblens.core.sampling.tally import (
    CRITICAL_PART,
    NONCRITICAL_PART,
    STARVATION_BINS,
    STARVATION_BINS_PER_OCTAVE,
    STARVATION_LOWEST_OCTAVE,
)
from hyblens.core.statistics import Estimate, from_replicas, jackknife, leave_one_out, replicas
from hyblens.core.two_particle.request import Component
from hyblens.core.validation import InputError, choice

STARVED_RATIO = 1000
HEAVY_EDGE = 1e-3
BOTH_PARTS = [NONCRITICAL_PART, CRITICAL_PART]


class Result(TwoParticleBatches):
    """Functions of time or frequency are Estimates indexed [point, a, b].

    A component that a `diagonal` run left out is NaN; one that a conservation law excludes is 0.
    """

    def __repr__(self) -> str:
        return f"<Result of {self.settings.estimator}, {self.steps} steps, for {self.model!r}>"

    @cached_property
    def _pairs(self) -> np.ndarray:
        """[pair, (a, b)]: the components of G that the result has, in the user's flavors."""
        if self.basis is None:
            return self._grid.pairs
        diagonal = np.eye(len(self.basis), dtype=bool)
        return np.argwhere(diagonal if self.settings.diagonal else possible_components(self.model))

    @cached_property
    def _pair_index(self) -> np.ndarray:
        return replace(self._grid, pairs=self._pairs).pair_index(len(self.model.flavors))

    @cached_property
    def measured(self) -> np.ndarray:
        """[a, b]: whether G_ab is known."""
        return (self._pair_index >= 0) | ~possible_components(self.model)

    @cached_property
    def _pair_rotation(self) -> np.ndarray | None:
        """[pair, sampled pair], from G_ab = sum_kl basis[a, k] G_kl conj(basis[b, l])."""
        if self.basis is None:
            return None
        (a, b), (first, second) = self._pairs.T, self._grid.pairs.T
        return self.basis[a][:, first] * self.basis[b][:, second].conj()

    def _rotated_back(self, series: np.ndarray) -> np.ndarray:
        """From [..., sampled pair, point] to [..., pair, point]."""
        return series if self._pair_rotation is None else self._pair_rotation @ series

    @cached_property
    def _unseen(self) -> np.ndarray:
        """[pair]: a bound on what G(tau) lacks because a component was never sampled."""
        bounds = unseen_bounds(self) * ~self._series("g_legendre").any(axis=(0, 1, 3))
        return bounds if self._pair_rotation is None else np.abs(self._pair_rotation) @ bounds

    def _as_matrices(self, values: np.ndarray) -> np.ndarray:
        """From [pair, point] to [point, a, b]."""
        matrices = np.zeros((values.shape[1], *self.measured.shape), values.dtype)
        matrices[:, ~self.measured] = np.nan
        matrices[:, self._pairs[:, 0], self._pairs[:, 1]] = values.T
        return matrices

    def _green_series(self, name: str, parts: list[int]) -> np.ndarray:
        series = self._series("g_iw" if name == "g_iw" else "g_legendre")[:, parts].sum(axis=1)
        series = self._rotated_back(series)
        if name != "g_iw" and self.basis is not None:  # only one of the two models may be real
            series = series.real if self.model.is_real else series.astype(complex)
        return self._grid.legendre_to_tau(series) if name == "g_tau" else series

    def _green(self, name: str, parts: list[int]) -> Estimate:
        estimate = jackknife(np.divide, self._green_series(name, parts), self._series("z"))
        error = estimate.error
        if parts == BOTH_PARTS:
            error = np.hypot(error, self._unseen[:, None] * (1.0 if name == "g_tau" else self.model.beta))
        return Estimate(self._as_matrices(estimate.value), self._as_matrices(error))

    @cached_property
    def g_iw(self) -> Estimate:
        return self._green("g_iw", BOTH_PARTS)

    @cached_property
    def g_tau(self) -> Estimate:
        """Summed from the Legendre series, so neighbouring points are correlated."""
        return self._green("g_tau", BOTH_PARTS)

    @cached_property
    def g_legendre(self) -> Estimate:
        """G_l = sqrt(2l + 1) times the integral of P_l(2 tau / beta - 1) G(tau)."""
        return self._green("g_legendre", BOTH_PARTS)

    @cached_property
    def g_iw_critical(self) -> Estimate:
        """The part of G from words that the bath forbids, or that exceed the capacity in the settings."""
        return self._green("g_iw", [CRITICAL_PART])

    @cached_property
    def g_iw_noncritical(self) -> Estimate:
        return self._green("g_iw", [NONCRITICAL_PART])

    @cached_property
    def g_tau_critical(self) -> Estimate:
        return self._green("g_tau", [CRITICAL_PART])

    @cached_property
    def g_tau_noncritical(self) -> Estimate:
        return self._green("g_tau", [NONCRITICAL_PART])

    def covariance(self, quantity: str, a: str, b: str) -> np.ndarray:
        """The covariance matrix of one component of "g_tau", "g_legendre" or "g_iw", between its points.

        For complex values the points are all real parts, then all imaginary parts.
        """
        choice("quantity", quantity, ("g_tau", "g_legendre", "g_iw"))
        flavors = self.model.flavors
        pair = self._pair_index[choice("a", a, flavors, "flavor"), choice("b", b, flavors, "flavor")]
        if pair < 0:
            raise InputError(f"the component ({a}, {b}) of G was not sampled")
        _, samples = leave_one_out(
            np.divide, self._green_series(quantity, BOTH_PARTS)[:, pair], self._series("z")
        )
        if np.iscomplexobj(samples):
            samples = np.hstack([samples.real, samples.imag])
        return (len(samples) - 1) * np.cov(samples, rowvar=False, bias=True)

    @cached_property
    def sum_rule(self) -> Estimate:
        """[a, b]: G_ab(0+) + G_ab(beta-) + delta_ab, which is zero for the true G."""
        ends = self._green_series("g_tau", BOTH_PARTS)[..., [0, -1]].sum(axis=-1, keepdims=True)
        estimate = jackknife(np.divide, ends, self._series("z"))
        value, error = self._as_matrices(estimate.value)[0], self._as_matrices(estimate.error)[0]
        return Estimate(value + np.eye(len(value)), error)

    @property
    def _has_sigma(self) -> bool:
        return self._has("motion_iw") and bool(self.measured.all())

    def _measured_blocks(self) -> Iterator[tuple[np.ndarray, Measured]]:
        """A local moment leaves G_up - G_dn so noisy that 1 / G is lost, so equal spins are pooled here."""
        green = replicas(self._green_series("g_iw", BOTH_PARTS), self._series("z"))
        motion = replicas(self._rotated_back(self._series("motion_iw")), self._series("observed_z"))
        all_moments = self._moments
        if (flip := spin_flip(self.model)) is not None:
            partner = self._pair_index[tuple(flip[self._pairs].T)]
            green, motion = ((x + x[..., partner, :]) / 2 for x in (green, motion))
            if all_moments is not None:
                all_moments = (all_moments + all_moments[..., flip[:, None], flip]) / 2
        for flavors in groups(component_labels(len(self.measured), *self._pairs.T)):
            inside = (..., flavors[:, None], flavors)
            matrices = (
                x.swapaxes(1, 2)[..., self._pair_index[inside]] for x in (green, *motion.swapaxes(0, 1))
            )
            moments = None if all_moments is None else all_moments[inside]
            yield flavors, Measured(next(matrices), next(matrices), next(matrices), moments)

    @cached_property
    def _self_energy(self) -> SelfEnergy | None:
        """Its `at(n_iw)` gives `sigma_iw` and `g_iw_from_sigma` at any number of frequencies."""
        return SelfEnergy(self.model, self._measured_blocks()) if self._has_sigma else None

    @cached_property
    def _sigma_and_green(self) -> tuple[Estimate | None, Estimate | None]:
        return self._self_energy.at(len(self.omega)) if self._self_energy else (None, None)

    @property
    def sigma_iw(self) -> Estimate | None:
        """Dyson's equation and the equation of motion, mixed for the least noise and joined to the moments.

        None from the reference solver, and if `diagonal` left out a component of G.
        """
        return self.sigma_iw_plain if self._preparation.first_format else self._sigma_and_green[0]

    @property
    def g_iw_from_sigma(self) -> Estimate | None:
        """(iw - h - Delta - Sigma)^-1, whose tail is far quieter than that of `g_iw`."""
        return self._sigma_and_green[1]

    @cached_property
    def sigma_iw_plain(self) -> Estimate | None:
        """Sigma = Q G^-1 - h at each frequency, where Q is G with [c, H_loc] for c, from the same samples."""
        if not self._has_sigma:
            return None

        def sigma(motion: np.ndarray) -> np.ndarray:
            green, commutator = (self._as_matrices(part) for part in motion)
            try:
                return commutator @ np.linalg.inv(green) - self.model.h
            except np.linalg.LinAlgError:  # some flavor was never sampled
                return np.full_like(green, np.nan)

        return jackknife(sigma, self._rotated_back(self._series("motion_iw")))

    @cached_property
    def _density(self) -> SampledDensity:
        if not self._has("density"):
            raise InputError("the reference solver does not measure the density matrix; use the fast solver")
        z = self._series("observed_z")
        least = (
            resolution(z, self._series("observed_absolute_z")) if self._preparation.has_resolution else 0.0
        )
        return SampledDensity(self._sampled_model, self._series("density"), z, self.basis, least)

    def expectation(self, operator: Operator) -> Estimate:
        """The thermal average of any operator on the impurity; real if the operator is Hermitian."""
        operator = as_operator("operator", operator)
        entries = operator_entries(operator, self.model.flavors)
        hermitian = not any(abs(value) > 1e-12 for value in (operator - operator.dagger()).terms.values())
        return self._density.average(entries, is_real=hermitian)

    @cached_property
    def density_matrix(self) -> Estimate:
        """[row, column] over occupation states, whose bit a is the occupation of flavor a."""
        rho = self._density.matrix()
        if self.basis is None:
            return rho
        sector = DensityLayout(self.model).sector
        allowed = sector[:, None] == sector
        return Estimate(allowed * (rho.value.real if self.model.is_real else rho.value), allowed * rho.error)

    @cached_property
    def occupation(self) -> Estimate:
        """[a]: from the density matrix. Where that lacks them, as in the reference solver, -G_aa(beta-)."""
        if not self._has("density") or (self.basis is not None and not self._density.layout.is_whole):
            return Estimate(-self.g_tau.value[-1].diagonal().real, self.g_tau.error[-1].diagonal())
        numbers = [operator_entries(n(name), self.model.flavors) for name in self.model.flavors]
        averages = [self._density.average(number, is_real=True) for number in numbers]
        return Estimate(np.array([x.value for x in averages]), np.array([x.error for x in averages]))

    @cached_property
    def _moments(self) -> np.ndarray | None:
        """The replicas of `sigma_moments`."""
        if not self._has("density") or not self._density.layout.is_whole:
            return None
        moments = sigma_moments(self._sampled_model, self._density.sampled_average)
        if self.basis is None:
            return moments
        return self.basis @ moments @ self.basis.conj().T * possible_components(self.model)

    @cached_property
    def sigma_moments(self) -> Estimate | None:
        """[2, a, b]: S0 and S1 in Sigma = S0 + S1 / iw + ..., from the density matrix. None without it."""
        return None if self._moments is None else from_replicas(self._moments, len(self._batches))

    @cached_property
    def edge_weight(self) -> Estimate | None:
        """Under a restriction, the probability of the states from which a c or c+ leads to a dropped one."""
        if (edge := self._preparation.edge) is None:
            return None
        return self._density.sampled_estimate((edge, edge, np.ones(len(edge))), is_real=True)

    @cached_property
    def starved_share(self) -> Estimate | None:
        """The part of G's absolute weight that resampling visits over 1000 times too seldom.

        Only the fast solver's reconnection measures it.
        """
        if not self._has("starvation") or self.settings.estimator != "reconnection":
            return None

        def share(histogram: np.ndarray, absolute_z: np.ndarray) -> float:
            octave = np.log2(STARVED_RATIO * histogram.sum() / absolute_z) - STARVATION_LOWEST_OCTAVE
            above = np.clip(np.arange(1, STARVATION_BINS + 1) - STARVATION_BINS_PER_OCTAVE * octave, 0, 1)
            return above @ histogram / histogram.sum()

        return jackknife(share, self._series("starvation"), self._series("observed_absolute_z"))

    @cached_property
    def g2_iw_connected(self) -> dict[Component, Estimate]:
        """G2 less the products of two G, batch by batch."""
        green = self._green_series("g_iw", BOTH_PARTS), self._series("z"), self._as_matrices
        return {names: self._functions.g2_iw_connected(names, *green) for names in self._request.g2}

    @property
    def _testable_sum_rule(self) -> Estimate:
        """A restriction takes up to the weight of its edge from G, however long the run."""
        missing = self.edge_weight.value if self.edge_weight else 0.0
        return Estimate(self.sum_rule.value, np.hypot(self.sum_rule.error, missing))

    def _warnings_of_options(self) -> Iterator[str]:
        if cut := sum(chain.warm_up_was_cut for chain in self._sampled):
            yield (
                f"the warm-up of {cut} of {self.chains} chains was cut short, so the result may be biased "
                "beyond its error bars"
            )
        if self.edge_weight and self.edge_weight.value > HEAVY_EDGE:
            yield (
                f"the states at the edge of the restriction have the weight {self.edge_weight}, "
                "and the error bars do not cover what lies beyond: keep more states"
            )

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons not to trust the numbers."""
        sampling = *doubts(self, self._testable_sum_rule), *self._two_particle_doubts()
        return [*self._model_warnings, *self._warnings_of_options(), *sampling]
