"""What a solver offers to the code that runs it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from hyblens.core.sampling.tally import Sums

Snapshot = dict[str, np.ndarray]  # plain arrays, so that it can be stored and sent as data


class Chain(Protocol):
    """One Markov chain. Nothing that it does may depend on the clock."""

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
