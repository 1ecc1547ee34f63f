"""The batches of a run, merged until they are independent, and what they tell of the sampling itself."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.results import convergence
from hyblens.core.results.preparation import Preparation
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.record import ChainRecord, add_sums, stacked
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import MONITORS, Sums
from hyblens.core.statistics import Estimate, jackknife
from hyblens.core.two_particle.request import NOTHING, Request

MOST_BATCHES, POOLED_BATCHES = 256, 128
POOR_SIGN = 0.5


class Batches:
    """The part of a `Result` that does not depend on what was measured.

    The batches, the snapshots and the grid are those of `_sampled_model`, in the basis that the chains used.
    """

    _preparation, _request = Preparation(), NOTHING
    _is_summary = False  # see hyblens.running.sharing

    def __init__(
        self,
        model: Model,
        settings: Settings,
        grid: Grid,
        chains: Sequence[ChainRecord],
        model_warnings: Sequence[str] = (),
        preparation: Preparation = _preparation,
        request: Request = _request,
    ) -> None:
        self._preparation, self._request = preparation, request
        self._model_warnings = list(model_warnings)  # what no sample could show
        self.model, self.settings, self._grid, self._chains = model, settings, grid, tuple(chains)
        self.tau, self.omega = grid.tau, grid.omega
        self.chains = len(chains)
        self.steps = sum(chain.steps for chain in chains)
        self.sampling_seconds = sum(chain.seconds for chain in chains)
        self._sampled = [chain for chain in chains if chain.batches]
        self._diagonal = np.flatnonzero(grid.pairs[:, 0] == grid.pairs[:, 1])

    @property
    def basis(self) -> np.ndarray | None:
        """[a, k]: the chains sampled the flavors d+_k = sum_a c+_a basis[a, k]. None for the given ones."""
        return self._preparation.basis

    @property
    def notes(self) -> list[str]:
        """What the run chose or left out before it sampled, and what might make the next one cheaper."""
        links = (self.model.h != 0) | self.model.bath.links
        may_gain = self.settings.basis == "given" and np.triu(links, 1).any()
        if may_gain and self.sign.value + 2 * self.sign.error < POOR_SIGN:
            advice = f'the average sign is {self.sign}; basis="auto" (--basis auto) looks for a better basis'
            return [*self._preparation.notes, advice]
        return list(self._preparation.notes)

    @property
    def _sampled_model(self) -> Model:
        return self._preparation.rotated or self.model

    @cached_property
    def _binning(self) -> tuple[list[ChainRecord], bool]:
        return convergence.independent_batches(self._sampled, self._diagonal)

    @cached_property
    def _batches(self) -> list[Sums]:
        """What every estimate is computed from. Its size does not grow with the number of chains."""
        batches = [batch for chain in self._binning[0] for batch in chain.batches]
        if len(batches) <= MOST_BATCHES or self._preparation.first_format:
            return batches
        pools = np.array_split(np.arange(len(batches)), POOLED_BATCHES)
        return [add_sums([batches[index] for index in pool]) for pool in pools]

    def _has(self, key: str) -> bool:
        return any(key in chain.batches[-1] for chain in self._sampled)

    def _series(self, key: str) -> np.ndarray:
        return stacked(self._batches, key)

    @cached_property
    def sign(self) -> Estimate:
        """The average sign of the Z-diagrams as they were sampled."""
        return jackknife(np.divide, self._series("z"), self._series("absolute_z"))

    @cached_property
    def order_histogram(self) -> Estimate:
        """[k]: the share of Z that comes from diagrams of order k."""
        return jackknife(np.divide, self._series("order"), self._series("z"))

    @cached_property
    def order(self) -> Estimate:
        """The mean of that histogram."""
        series = self._series("order")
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
