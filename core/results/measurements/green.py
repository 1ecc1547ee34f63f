"""The Green's function."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hyblens.core.results.components import components
from hyblens.core.results.declaration import Measurement
from hyblens.core.results.measurements import worm_visits
from hyblens.core.results.measurements.sampling import SamplingEstimates
from hyblens.core.results.run import Run
from hyblens.core.sampling.grid import N_TAU
from hyblens.core.sampling.tally import CRITICAL_PART, NONCRITICAL_PART
from hyblens.core.statistics import Estimate, Replicated, jackknife, pooled_with_neighbours, with_error
from hyblens.core.warning import RunWarning

BOTH_PARTS = NONCRITICAL_PART, CRITICAL_PART
POOLED_TIMES = N_TAU // 20  # to either side

GREEN = Measurement(sums=("g_iw", "g_legendre"), normalization="z")


def green_series(run: Run, name: str, parts: Sequence[int] = BOTH_PARTS) -> np.ndarray:
    """[batch, pair, point]: the sums of "g_iw", "g_legendre" or "g_tau", in the user's flavors."""
    series = run.series("g_iw" if name == "g_iw" else "g_legendre")[:, parts].sum(axis=1)
    series = components(run).rotated_back(series)
    if name != "g_iw" and run.metadata.basis is not None:  # only one of the two models may be real
        series = series.real if run.model.is_real else series.astype(complex)
    return run.grid.legendre_to_tau(series) if name == "g_tau" else series


def green(run: Run, name: str, parts: Sequence[int] = BOTH_PARTS) -> Replicated:
    """[point, a, b]: G or a part of it. The error of the whole covers components that were never sampled."""
    estimate, layout = (
        jackknife(np.divide, green_series(run, name, parts), GREEN.weights(run)),
        components(run),
    )
    if parts == BOTH_PARTS:
        bounds = worm_visits.unvisited_bounds(run) * ~run.series("g_legendre").any(axis=(0, 1, 3))
        bounds = bounds if layout.rotation is None else np.abs(layout.rotation) @ bounds
        floor = bounds[:, None] * (1.0 if name == "g_tau" else run.model.beta)
        estimate = with_error(estimate, np.hypot(estimate.error, floor))
    matrices = estimate.laid_out(layout.as_matrices)
    return pooled_with_neighbours(matrices, POOLED_TIMES) if name == "g_tau" else matrices


class GreenEstimates(SamplingEstimates):
    @property
    def measured(self) -> np.ndarray:
        """[a, b]: whether G_ab is known."""
        return components(self.run).measured

    @GREEN.estimate(flavor_axes=2)
    def g_iw(self) -> Estimate:
        """G at the Matsubara frequencies `omega`."""
        return green(self.run, "g_iw")

    @GREEN.estimate(flavor_axes=2)
    def g_tau(self) -> Estimate:
        """G at the times `tau`. It is summed from the Legendre series, so neighbours are correlated."""
        return green(self.run, "g_tau")

    @GREEN.estimate(flavor_axes=2)
    def g_legendre(self) -> Estimate:
        """G_l = sqrt(2l + 1) times the integral of P_l(2 tau / beta - 1) G(tau)."""
        return green(self.run, "g_legendre")

    @GREEN.estimate(flavor_axes=2, stored=False)
    def g_iw_critical(self) -> Estimate:
        """The part of G from words that the bath forbids, or that exceed the capacity in the settings."""
        return green(self.run, "g_iw", [CRITICAL_PART])

    @GREEN.estimate(flavor_axes=2, stored=False)
    def g_iw_noncritical(self) -> Estimate:
        return green(self.run, "g_iw", [NONCRITICAL_PART])

    @GREEN.estimate(flavor_axes=2, stored=False)
    def g_tau_critical(self) -> Estimate:
        return green(self.run, "g_tau", [CRITICAL_PART])

    @GREEN.estimate(flavor_axes=2, stored=False)
    def g_tau_noncritical(self) -> Estimate:
        return green(self.run, "g_tau", [NONCRITICAL_PART])

    @GREEN.estimate(flavor_axes=2, stored=False, json=None)
    def sum_rule(self) -> Estimate:
        """[a, b]: G_ab(0+) + G_ab(beta-) + delta_ab, which is zero for the true G."""
        layout = components(self.run)
        ends = green_series(self.run, "g_tau")[..., [0, -1]].sum(axis=-1, keepdims=True)
        found = jackknife(np.divide, ends, GREEN.weights(self.run)).laid_out(
            lambda x: layout.as_matrices(x)[0]
        )
        unit = np.eye(len(layout.measured))
        return replace(found, value=found.value + unit, without=lambda batch: found.without(batch) + unit)


@GREEN.diagnostic
def _unreached_states(result: GreenEstimates) -> Iterator[RunWarning]:
    """Warn of what the worms seldom reached. Resampling has no worm, and the reference counts no visits."""
    run = result.run
    if worm_visits.WORM.is_in(run):
        yield from list(worm_visits.seldom_crossed_sectors(run)) or worm_visits.seldom_reached_tails(run)
    elif result.order.value > run.sampled_model.bath.locking_order:
        yield RunWarning(
            "the bath is discrete and cold, so a chain may be stuck at wrong electron numbers, "
            "with small error bars: use reconnection, with the fast solver",
            "cold_discrete_bath",
        )
