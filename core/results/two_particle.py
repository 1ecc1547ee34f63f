"""From the batches of a run to susceptibilities and G2, with their errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from hyblens.core.models.model import Model
from hyblens.core.results import error_floors
from hyblens.core.sampling.tally import Sums
from hyblens.core.statistics import Replicated, independent_stride, jackknife, merged, residuals, with_error
from hyblens.core.two_particle.disconnected import disconnected_g2, frequencies_needed
from hyblens.core.two_particle.plan import COVERAGE_EDGES
from hyblens.core.two_particle.request import (
    LABELS,
    Component,
    Request,
    allowed_components,
    can_be_nonzero,
    is_real,
)


class SampledFunctions:
    """Each function is the ratio of its sums to those of `z`.

    A spin can be far slower than anything that G depends on, so only groups of `stride` of the run's batches
    count as independent. Neighbouring groups still have the `correlation`.
    """

    def __init__(self, request: Request, model: Model, batches: Sequence[Sums], z: np.ndarray) -> None:
        self.request, self.model, self.batches, self.z = request, model, batches, z
        self.names = list(request.susceptibilities)
        slow = np.column_stack(list(self._lowest_frequencies())).real
        self.stride, self.correlation = independent_stride(residuals([slow], [z]))

    def _lowest_frequencies(self) -> Iterator[np.ndarray]:
        if self.names:
            yield self.series("chi_iw", np.s_[:, 0])
        for channel in self.request.channels:
            yield self.series(channel, np.s_[:, 0, self.request.n_fermionic, self.request.n_fermionic])

    def series(self, key: str, index: Any = ()) -> np.ndarray:
        """[batch, ...] of one entry only, since all of G2 can be large."""
        series = np.array([batch[key][index] for batch in self.batches])
        return series.astype(np.result_type(series, float), copy=False)

    def _ratio(self, series: np.ndarray) -> Replicated:
        return jackknife(np.divide, series, self.z, stride=self.stride)

    def chi_tau(self, name: str, tau: np.ndarray) -> Replicated:
        """chi(tau) = sum_l sqrt(2l + 1) P_l(2 tau / beta - 1) chi_l."""
        series = self.series("chi_legendre", self.names.index(name))
        if self.model.is_real and is_real(self.request.susceptibilities[name]):
            series = series.real
        degrees = np.arange(series.shape[1])
        functions = legendre.legvander(2 * tau / self.model.beta - 1, degrees[-1]) * np.sqrt(2 * degrees + 1)
        sampled = self._ratio(series @ functions.T)
        coverage = merged(self.series("chi_coverage", self.names.index(name)), self.stride)
        floors = error_floors.uncovered_times(coverage / abs(self.z.sum() or np.nan))
        ranges = COVERAGE_EDGES[1:-1].searchsorted(tau / self.model.beta)
        return with_error(sampled, np.hypot(sampled.error, floors[ranges]))

    def chi_iw(self, name: str) -> Replicated:
        return self._ratio(self.model.beta * self.series("chi_iw", self.names.index(name)))

    def _g2_series(self, channel: str, component: Component) -> np.ndarray:
        return self.model.beta**3 * self.series(channel, self.request.channels[channel].index(component))

    def g2_iw(self, channel: str, component: Component) -> Replicated:
        return self._ratio(self._g2_series(channel, component))

    def g2_iw_connected(
        self,
        channel: str,
        component: Component,
        green: np.ndarray,
        z: np.ndarray,
        as_matrices: Callable[[np.ndarray], np.ndarray],
    ) -> Replicated:
        """`green` is [batch, pair, n]. Where a G is needed that the run has not measured, this is NaN."""
        beta, box = self.model.beta, self.request.box
        flavors, needed = (
            np.array([self.model.flavors.index(name) for name in component]),
            frequencies_needed(box),
        )
        unknown = np.full((*green.shape[:-1], needed), np.nan)
        green = np.concatenate([green, unknown], axis=-1)[..., :needed]

        def connected(g2: np.ndarray, g2_z: np.ndarray, green: np.ndarray, z: np.ndarray) -> np.ndarray:
            return g2 / g2_z - disconnected_g2(as_matrices(green / z), beta, flavors, box, channel)

        return jackknife(connected, self._g2_series(channel, component), self.z, green, z, stride=self.stride)

    def labelled_series(self) -> Iterator[tuple[str, np.ndarray]]:
        """The name and the series of each function that no conservation law excludes, at w = 0."""
        for index, (name, pair) in enumerate(self.request.susceptibilities.items()):
            if can_be_nonzero(self.model, pair):
                yield f"the susceptibility {name!r}", self.series("chi_iw", (index, slice(1)))
        for channel, components in self.request.channels.items():
            allowed = allowed_components(self.model, self.request.indices(self.model.flavors, channel))
            for index in np.flatnonzero(allowed).tolist():
                yield f"{LABELS[channel]}[{', '.join(components[index])}]", self.series(channel, (index, 0))
