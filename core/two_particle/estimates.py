"""From the batches of a run to susceptibilities and G2 with their errors, and the reasons to doubt them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from hyblens.core.models.model import Model
from hyblens.core.sampling.tally import Sums
from hyblens.core.statistics import Estimate, jackknife, neighbour_correlation
from hyblens.core.two_particle.disconnected import disconnected_g2, frequencies_needed
from hyblens.core.two_particle.plan import COVERAGE_EDGES
from hyblens.core.two_particle.request import Component, Request, allowed_components, can_be_nonzero, is_real

FEWEST_BATCHES = 16
COVERING_BATCHES = 6  # the least number, in effect, that must have reached a range of tau
CORRELATED = 0.6  # of neighbouring batches that can be merged no further
SCATTERING_BATCHES = 4  # the least number, in effect, that must share a function's variance


def _residuals(series: np.ndarray, z: np.ndarray) -> np.ndarray:
    """[batch, point]: how far each batch lies from the mean of all."""
    series = series.reshape(len(z), -1)
    return series - np.outer(z, series.sum(axis=0) / (z.sum() or 1.0))


class SampledFunctions:
    """A spin can be far slower than anything that G depends on, so the batches of G may be merged further."""

    def __init__(self, request: Request, model: Model, batches: Sequence[Sums]) -> None:
        self.request, self.model, self.batches = request, model, batches
        self.names, self.components = list(request.susceptibilities), request.indices(model.flavors)
        self.stride, self.correlation = 1, 0.0
        while len(z := self.series("two_particle_z")) > 1:
            slow = np.column_stack([_residuals(series, z).real for series in self._lowest_frequencies()])
            self.correlation = neighbour_correlation([slow]).max()
            if self.correlation < 2.5 / np.sqrt(len(z)) or len(z) < 2 * FEWEST_BATCHES:
                break
            self.stride *= 2

    def _lowest_frequencies(self) -> Iterator[np.ndarray]:
        if self.names:
            yield self.series("chi_iw", np.s_[:, 0])
        if self.request.g2:
            yield self.series("g2_iw", np.s_[:, 0, self.request.n_fermionic, self.request.n_fermionic])

    def merged(self, series: np.ndarray) -> np.ndarray:
        starts = np.arange(0, len(series), self.stride)
        return np.add.reduceat(series, starts, dtype=np.result_type(series, float))

    def series(self, key: str, index: Any = ()) -> np.ndarray:
        """[batch, ...] of one entry only, since all of G2 can be large."""
        return self.merged(np.array([batch[key][index] for batch in self.batches]))

    def _ratio(self, series: np.ndarray) -> Estimate:
        return jackknife(np.divide, series, self.series("two_particle_z"))

    def chi_tau(self, name: str, tau: np.ndarray) -> Estimate:
        """chi(tau) = sum_l sqrt(2l + 1) P_l(2 tau / beta - 1) chi_l."""
        series = self.series("chi_legendre", self.names.index(name))
        if self.model.is_real and is_real(self.request.susceptibilities[name]):
            series = series.real
        degrees = np.arange(series.shape[1])
        functions = legendre.legvander(2 * tau / self.model.beta - 1, degrees[-1]) * np.sqrt(2 * degrees + 1)
        sampled = self._ratio(series @ functions.T)
        ranges = COVERAGE_EDGES[1:-1].searchsorted(tau / self.model.beta)
        return Estimate(sampled.value, np.hypot(sampled.error, self._unseen(name)[ranges]))

    def _unseen(self, name: str) -> np.ndarray:
        """[range of tau]: how large chi could be where a few batches hold all that was sampled, and else 0.

        Their scatter says nothing there. So take the size of chi in the nearest well covered ranges.
        """
        coverage, z = self.series("chi_coverage", self.names.index(name)), self.series("two_particle_z")
        total, squares = coverage.sum(axis=0), (coverage**2).sum(axis=0)
        covered = np.flatnonzero(total**2 > min(COVERING_BATCHES, len(z) / 2) * squares)
        sizes = total / abs(z.sum() or np.nan)
        if not len(covered):
            return np.full(len(sizes), sizes.max())
        after = covered.searchsorted(np.arange(len(sizes)))
        unseen = np.maximum(*(sizes[covered.take(side, mode="clip")] for side in (after - 1, after)))
        unseen[covered] = 0
        return unseen

    def chi_iw(self, name: str) -> Estimate:
        return self._ratio(self.model.beta * self.series("chi_iw", self.names.index(name)))

    def _g2_series(self, component: Component) -> np.ndarray:
        return self.model.beta**3 * self.series("g2_iw", self.request.g2.index(component))

    def g2_iw(self, component: Component) -> Estimate:
        return self._ratio(self._g2_series(component))

    def g2_iw_connected(
        self,
        component: Component,
        green: np.ndarray,
        z: np.ndarray,
        as_matrices: Callable[[np.ndarray], np.ndarray],
    ) -> Estimate:
        """`green` is [batch, pair, n]. Where a G is needed that the run has not measured, this is NaN."""
        beta, box = self.model.beta, self.request.box
        flavors, needed = self.components[self.request.g2.index(component)], frequencies_needed(box)
        unknown = np.full((*green.shape[:-1], needed), np.nan)
        green = np.concatenate([green, unknown], axis=-1)[..., :needed]

        def connected(g2: np.ndarray, g2_z: np.ndarray, green: np.ndarray, z: np.ndarray) -> np.ndarray:
            return g2 / g2_z - disconnected_g2(as_matrices(green / z), beta, flavors, box)

        series = self._g2_series(component), self.series("two_particle_z"), self.merged(green), self.merged(z)
        return jackknife(connected, *series)

    def _functions(self) -> Iterator[tuple[str, np.ndarray]]:
        """The series of those that no conservation law excludes; of G2, only at w = 0."""
        for index, (name, pair) in enumerate(self.request.susceptibilities.items()):
            if can_be_nonzero(self.model, pair):
                yield f"the susceptibility {name!r}", self.series("chi_iw", (index, slice(1)))
        for index in np.flatnonzero(allowed_components(self.model, self.components)).tolist():
            yield f"G2[{', '.join(self.request.g2[index])}]", self.series("g2_iw", (index, 0))

    @cached_property
    def doubts(self) -> list[str]:
        z, found = self.series("two_particle_z"), []
        unseen, rare = [], []
        for label, series in self._functions():
            scatter = (np.abs(_residuals(series, z)) ** 2).sum(axis=1)
            varies = scatter.sum() > 1e-10 * (np.abs(series) ** 2).sum()
            is_lopsided = scatter.sum() ** 2 < min(SCATTERING_BATCHES, len(z) / 8) * (scatter**2).sum()
            seen = series.reshape(len(z), -1).any(axis=1).sum()
            if not seen:
                unseen.append(label)
            elif seen < min(FEWEST_BATCHES, len(z)) or (varies and is_lopsided):
                rare.append(label)
        if unseen:
            found.append(
                f"no diagram of {_listed(unseen)} was sampled: it is zero, or its diagrams were missed"
            )
        if rare:
            found.append(f"the error bars of {_listed(rare)} rest on a few rare samples: run longer")
        if self.correlation > CORRELATED:
            found.append(
                "the two-particle functions change too slowly for their error bars to hold: run longer"
            )
        if abandoned := int(self.series("abandoned").sum()):
            found.append(
                f"{abandoned} walk(s) through two-particle diagrams did not come back and were cut short, "
                "so those functions may be biased beyond their error bars"
            )
        return found


def _listed(labels: list[str], most: int = 3) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most} more" if len(labels) > most else "")
