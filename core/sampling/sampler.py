"""What a solver offers to the code that runs it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from hyblens.core.sampling.tally import Sums

Snapshot = dict[str, np.ndarray]  # plain arrays, so that it can be stored and sent as data


class Chain(Protocol):
    """One Markov chain. Nothing that it does may depend on the clock."""

    @property
    def is_tuned(self) -> bool:
        """Whether it can sample without a warm-up. A snapshot of another release may lack its tuning."""

    @property
    def warm_up_progress(self) -> float:
        """An estimate from 0 to 1. Any thread may read it."""

    def warm_up(self, interrupted: Callable[[], bool]) -> int:
        """Equilibrate and tune until `interrupted()`, leave the tally empty, and return the steps made."""

    def advance(self, steps: int) -> None:
        """Make so many steps, with their measurements. Splitting the steps over calls changes nothing."""

    def take_sums(self) -> Sums:
        """All that was measured since the last call."""

    def acceptance(self) -> dict[str, tuple[int, int]]:
        """For each kind of move, how many were (accepted, proposed) since the warm-up."""

    def snapshot(self) -> Snapshot:
        """The configuration, the tuned parameters and the counters. The random generator is the caller's."""

    def restore(self, snapshot: Snapshot) -> bool:
        """Continue from a snapshot. False, with the chain unchanged, if it has no weight in this model."""


class PilotChain(Chain, Protocol):
    """A chain that measures no two-particle function, and can be compared between bases."""

    def step_cost(self) -> float:
        """The time of a step, from a model and in any unit that is the same for every basis."""
