"""The batches of a run, merged until they are independent, and what they tell of the sampling itself."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.results import convergence
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.record import ChainRecord
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import (
    MONITORS,
)
from hyblens.core.statistics import Estimate, jackknife


class Batches:
    """The part of a `Result` that does not depend on what was measured."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        grid: Grid,
        chains: Sequence[ChainRecord],
        model_warnings: Sequence[str] = (),
    ) -> None:
        self._model_warnings = list(model_warnings)  # what no sample could show
        self.model, self.settings, self._grid, self._chains = model, settings, grid, tuple(chains)
        self.tau, self.omega = grid.tau, grid.omega
        self.chains = len(chains)
        self.steps = sum(chain.steps for chain in chains)
        self.sampling_seconds = sum(chain.seconds for chain in chains)
        self._sampled = [chain for chain in chains if chain.batches]
        self._diagonal = np.flatnonzero(grid.pairs[:, 0] == grid.pairs[:, 1])

    @cached_property
    def _binning(self) -> tuple[list[ChainRecord], bool]:
        return convergence.independent_batches(self._sampled, self._diagonal)

    def _has(self, key: str) -> bool:
        return key in self._sampled[0].batches[0]

    def _series(self, key: str) -> np.ndarray:
        return np.array([batch[key] for chain in self._binning[0] for batch in chain.batches])

    @cached_property
    def sign(self) -> Estimate:
        """The average sign of the Z-diagrams as they were sampled."""
        return jackknife(np.divide, self._series("z"), self._series("absolute_z"))

    def _order_series(self) -> np.ndarray:
        histograms = [batch["order"] for chain in self._binning[0] for batch in chain.batches]
        return np.array([np.pad(h, (0, max(map(len, histograms)) - len(h))) for h in histograms])

    @cached_property
    def order_histogram(self) -> Estimate:
        """[k]: the share of Z that comes from diagrams of order k."""
        return jackknife(np.divide, self._order_series(), self._series("z"))

    @cached_property
    def order(self) -> Estimate:
        """The mean of that histogram."""
        series = self._order_series()
        return jackknife(np.divide, series @ np.arange(series.shape[1]), self._series("z"))

    @cached_property
    def autocorrelation(self) -> dict[str, Estimate]:
        """Integrated autocorrelation times in steps; 0 for what never varied. See docs/results.md."""
        times = convergence.autocorrelation_times(self._binning[0])
        return {name: times[index] for index, name in enumerate(MONITORS)}

    @cached_property
    def acceptance(self) -> dict[str, float]:
        """For each kind of move that was tried, the share that was accepted."""
        names = dict.fromkeys(name for chain in self._chains for name in chain.acceptance)
        counts = {
            name: np.sum([c.acceptance.get(name, (0, 0)) for c in self._chains], axis=0) for name in names
        }
        return {name: float(accepted / proposed) for name, (accepted, proposed) in counts.items() if proposed}

    @property
    def is_long_enough(self) -> bool:
        """Whether the run spans enough autocorrelation times for its error bars to hold."""
        return self._binning[1]
