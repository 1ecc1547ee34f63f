"""What one chain has produced: enough to evaluate it, and to continue it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hyblens.core.sampling.sampler import Snapshot
from hyblens.core.sampling.tally import Sums


def stacked(batches: Sequence[Sums], key: str) -> np.ndarray:
    """[batch, ...] for one key. Histograms of the order differ in length, and are padded.

    A batch from a release that did not yet measure this key counts as zero.
    """
    nothing = np.zeros_like(next(batch[key] for batch in batches if key in batch))
    arrays = [batch.get(key, nothing) for batch in batches]
    if key == "order":
        longest = max(map(len, arrays))
        arrays = [np.pad(array, (0, longest - len(array))) for array in arrays]
    return np.array(arrays)


def keys_of(batches: Sequence[Sums]) -> list[str]:
    return list(dict.fromkeys(key for batch in batches for key in batch))


def add_sums(batches: Sequence[Sums]) -> Sums:
    """Key by key."""
    total = {}
    for key in keys_of(batches):
        arrays = (
            stacked(batches, key) if key == "order" else [batch[key] for batch in batches if key in batch]
        )
        total[key] = np.asarray(sum(arrays))
    return total


def merge_pairs(batches: Sequence[Sums]) -> list[Sums]:
    return [add_sums(batches[start : start + 2]) for start in range(0, len(batches), 2)]


@dataclass
class ChainRecord:
    """Batch i holds the steps from i * batch_steps on. The last one may be unfinished."""

    batches: list[Sums] = field(default_factory=list)
    batch_steps: int = 1
    steps: int = 0
    seconds: float = 0.0  # CPU time since the warm-up
    acceptance: dict[str, tuple[int, int]] = field(default_factory=dict)  # (accepted, proposed)
    snapshot: Snapshot = field(default_factory=dict)
    random_state: dict[str, Any] = field(default_factory=dict)
    warm_up_was_cut: bool = False

    def make_room(self, steps: float, most_batches: int) -> None:
        """Double the batches' length until `steps` in all will fit. Pauses make no difference."""
        while steps > most_batches * self.batch_steps:
            self.batches, self.batch_steps = merge_pairs(self.batches), 2 * self.batch_steps

    def add(self, sums: Sums, steps: int) -> None:
        """The sums of the next `steps` steps, which must not reach past the end of a batch."""
        unfinished = self.steps % self.batch_steps != 0
        self.batches = (
            [*self.batches[:-1], add_sums([self.batches[-1], sums])] if unfinished else [*self.batches, sums]
        )
        self.steps += steps
