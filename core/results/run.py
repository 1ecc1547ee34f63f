"""All that a run has sampled, before any estimate is made of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.results import convergence
from hyblens.core.results.metadata import Metadata
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.record import ChainRecord, add_sums, stacked
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import Sums
from hyblens.core.two_particle.request import NOTHING, Request
from hyblens.core.warning import RunWarning

MOST_BATCHES, POOLED_BATCHES = 256, 128
T = TypeVar("T")


@dataclass(eq=False, repr=False)
class Run:
    """The records of the chains, and what is needed to read them. It is internal, and `Result.run` holds it.

    The batches, the snapshots and the grid are those of `sampled_model`, in the basis that the chains used.
    """

    model: Model
    settings: Settings
    grid: Grid
    chains: Sequence[ChainRecord]
    model_warnings: Sequence[RunWarning] = ()  # what no sample could show
    metadata: Metadata = field(default_factory=Metadata)
    request: Request = field(default_factory=lambda: NOTHING)
    is_summary: bool = field(default=False, init=False)
    computed: dict[str, Any] = field(default_factory=dict, init=False)  # see `once_per_run`

    @property
    def sampled_model(self) -> Model:
        return self.metadata.rotated or self.model

    @property
    def diagonal(self) -> np.ndarray:
        """The positions of the components G_aa among the grid's pairs."""
        return np.flatnonzero(self.grid.pairs[:, 0] == self.grid.pairs[:, 1])

    @cached_property
    def binning(self) -> tuple[list[ChainRecord], bool]:
        """The chains with their batches merged until they are independent, and whether that was reached."""
        return convergence.independent_batches([c for c in self.chains if c.batches], self.diagonal)

    @cached_property
    def batches(self) -> list[Sums]:
        """What every estimate is computed from. Its size does not grow with the number of chains."""
        batches = [batch for chain in self.binning[0] for batch in chain.batches]
        if len(batches) <= MOST_BATCHES:
            return batches
        pools = np.array_split(np.arange(len(batches)), POOLED_BATCHES)
        return [add_sums([batches[index] for index in pool]) for pool in pools]

    def has(self, key: str) -> bool:
        """Whether any batch holds this sum."""
        return any(key in batch for batch in self.batches)

    def series(self, key: str) -> np.ndarray:
        """[batch, ...]: one sum of all batches."""
        return stacked(self.batches, key)

    def summary(self) -> Run:
        """A copy that gives the same estimates from the pooled batches only, and cannot be resumed."""
        summary = copy(self)
        summary.batches, summary.binning = self.batches, ([ChainRecord(self.batches)], self.binning[1])
        summary.chains, summary.is_summary = (), True
        return summary


def once_per_run(function: Callable[[Run], T]) -> Callable[[Run], T]:
    """Keep what a function of a run returns with that run, for the estimates that share it."""

    @wraps(function)
    def remembering(run: Run) -> T:
        if function.__name__ not in run.computed:
            run.computed[function.__name__] = function(run)
        return run.computed[function.__name__]

    return remembering
