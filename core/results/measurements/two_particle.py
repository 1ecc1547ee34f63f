"""The two-particle functions of a run, by name or by component."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from hyblens.core.results.components import components
from hyblens.core.results.convergence import CORRELATED
from hyblens.core.results.declaration import Measurement
from hyblens.core.results.measurements.green import GREEN, green_series
from hyblens.core.results.measurements.sigma import SigmaEstimates
from hyblens.core.results.run import Run, once_per_run
from hyblens.core.results.two_particle import SampledFunctions
from hyblens.core.statistics import FEWEST_BATCHES, Estimate, Replicated, merged, residuals
from hyblens.core.two_particle.request import PARTICLE_HOLE, PARTICLE_PARTICLE, Component, bosonic_frequencies
from hyblens.core.warning import RunWarning

SCATTERING_BATCHES = 4  # the least number, in effect, that must share a function's variance

TWO_PARTICLE = Measurement(
    sums=("abandoned", "chi_iw", "chi_legendre", "chi_coverage", "g2_iw", "g2_iw_pp"),
    normalization="two_particle_z",
)


@once_per_run
def sampled_functions(run: Run) -> SampledFunctions:
    return SampledFunctions(run.request, run.model, run.batches, TWO_PARTICLE.weights(run))


def _with_replicas_on_demand(compute: Callable[[], Replicated]) -> Replicated:
    """An estimate that does not hold on to its batches, since those of all components of G2 are large."""
    again = cache(compute)
    return replace(compute(), without=lambda batch: again().without(batch))


def _g2(
    run: Run, channel: str, method: Callable[..., Replicated], *more: object
) -> dict[Component, Estimate]:
    """Apply a method of `SampledFunctions` to each component of a channel."""
    return {
        names: _with_replicas_on_demand(partial(method, sampled_functions(run), channel, names, *more))
        for names in run.request.channels.get(channel, ())
    }


def _connected_g2(run: Run, channel: str) -> dict[Component, Estimate]:
    green = green_series(run, "g_iw"), GREEN.weights(run), components(run).as_matrices
    return _g2(run, channel, SampledFunctions.g2_iw_connected, *green)


class TwoParticleEstimates(SigmaEstimates):
    """The part of a `Result` that `susceptibilities` and `g2` ask for. Without them, its dicts are empty."""

    @property
    def omega_bosonic(self) -> np.ndarray:
        return bosonic_frequencies(self.model.beta, len(self.omega))

    @TWO_PARTICLE.estimate()
    def chi_tau(self) -> dict[str, Estimate]:
        """<A(tau) B(0)> at the times `tau`. As a Legendre series, it correlates neighbouring points."""
        run = self.run
        return {name: sampled_functions(run).chi_tau(name, self.tau) for name in run.request.susceptibilities}

    @TWO_PARTICLE.estimate()
    def chi_iw(self) -> dict[str, Estimate]:
        """The susceptibilities at the frequencies `omega_bosonic`."""
        return {name: sampled_functions(self.run).chi_iw(name) for name in self.run.request.susceptibilities}

    @TWO_PARTICLE.estimate()
    def g2_iw(self) -> dict[Component, Estimate]:
        """[m, n, n'] in the particle-hole channel, where n and n' start from -n_g2[1]."""
        return _g2(self.run, PARTICLE_HOLE, SampledFunctions.g2_iw)

    @TWO_PARTICLE.estimate(stored=False)
    def g2_iw_connected(self) -> dict[Component, Estimate]:
        """G2 less the products of two G, batch by batch."""
        return _connected_g2(self.run, PARTICLE_HOLE)

    @TWO_PARTICLE.estimate()
    def g2_iw_pp(self) -> dict[Component, Estimate]:
        """[m, n, n'] in the particle-particle channel, for the components in `g2_pp`."""
        return _g2(self.run, PARTICLE_PARTICLE, SampledFunctions.g2_iw)

    @TWO_PARTICLE.estimate(stored=False)
    def g2_iw_pp_connected(self) -> dict[Component, Estimate]:
        """`g2_iw_pp` less the products of two G, batch by batch."""
        return _connected_g2(self.run, PARTICLE_PARTICLE)


def _listed(labels: list[str], most: int = 3) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most} more" if len(labels) > most else "")


@TWO_PARTICLE.diagnostic
def _rarely_sampled(result: TwoParticleEstimates) -> Iterator[RunWarning]:
    functions = sampled_functions(result.run)
    z, never, rare = merged(functions.z, functions.stride), [], []
    for label, series in functions.labelled_series():
        series = merged(series, functions.stride).reshape(len(z), -1)
        scatter = (np.abs(residuals([series], [z])[0]) ** 2).sum(axis=1)
        varies = scatter.sum() > 1e-10 * (np.abs(series) ** 2).sum()
        has_outliers = scatter.sum() ** 2 < min(SCATTERING_BATCHES, len(z) / 8) * (scatter**2).sum()
        if not (filled := series.any(axis=1).sum()):
            never.append(label)
        elif filled < min(FEWEST_BATCHES, len(z)) or (varies and has_outliers):
            rare.append(label)
    if never:
        text = f"no diagram of {_listed(never)} was sampled: it is zero, or its diagrams were missed"
        yield RunWarning(text, "two_particle_unsampled")
    if rare:
        text = f"the error bars of {_listed(rare)} rest on a few rare samples: run longer"
        yield RunWarning(text, "two_particle_rare", curable=True)


@TWO_PARTICLE.diagnostic
def _slow_walks(result: TwoParticleEstimates) -> Iterator[RunWarning]:
    if sampled_functions(result.run).correlation > CORRELATED:
        text = "the two-particle functions change too slowly for their error bars to hold: run longer"
        yield RunWarning(text, "two_particle_slow", curable=True)
    if abandoned := int(result.run.series("abandoned").sum()):
        yield RunWarning(
            f"{abandoned} walk(s) through two-particle diagrams did not come back and were cut short, "
            "so those functions may be biased beyond their error bars",
            "two_particle_abandoned",
        )
