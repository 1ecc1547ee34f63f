"""What one chain has produced: enough to evaluate it, and to continue it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hyblens.core.sampling.sampler import Snapshot
from hyblens.core.sampling.tally import Sums

MONITOR_KEYS = ("measurements", "monitors")  # the sums from which autocorrelation times follow
_UNTIL = " until step "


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


def add_sums(batches: Sequence[Sums], keys: Sequence[str] = ()) -> Sums:
    """Add batches key by key: all keys, or those that start with one of `keys`."""
    total = {}
    for key in (key for key in keys_of(batches) if not keys or key.startswith(tuple(keys))):
        arrays = (
            stacked(batches, key) if key == "order" else [batch[key] for batch in batches if key in batch]
        )
        total[key] = np.asarray(sum(arrays))
    return total


def merge_batches(batches: Sequence[Sums], stride: int, keys: Sequence[str] = ()) -> list[Sums]:
    """The sums over groups of `stride` neighbouring batches."""
    return [add_sums(batches[start : start + stride], keys) for start in range(0, len(batches), stride)]


def without_key(normalization: str, key: str) -> str:
    """The key for the part of a normalization that was gathered before the run began to measure `key`."""
    return f"{normalization} without {key}"


def _noting_absence(batch: Sums, keys: Sequence[str]) -> Sums:
    """A batch from a release that did not measure `keys`. Any of its single numbers may normalize them."""
    numbers = [name for name, x in batch.items() if np.ndim(x) == 0 and name.isidentifier()]
    return batch | {without_key(name, key): batch[name] for name in numbers for key in keys}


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
            self.batches, self.batch_steps = merge_batches(self.batches, 2), 2 * self.batch_steps

    def end_tuning(self) -> None:
        """Note that the chain will be tuned anew, which shifts the means of its monitors."""
        suffix = f"{_UNTIL}{self.steps}"
        self.batches = [batch | {key + suffix: batch[key] for key in MONITOR_KEYS} for batch in self.batches]

    def monitors_by_tuning(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each part of the chain with one tuning: its steps, and its batches' sums of MONITOR_KEYS."""
        ends = {int(key.split(_UNTIL)[1]) for key in keys_of(self.batches) if _UNTIL in key}
        suffixes = {end: f"{_UNTIL}{end}" for end in sorted(ends)} | {self.steps: ""}
        start, earlier = 0, [np.zeros(())] * len(MONITOR_KEYS)
        for end, suffix in suffixes.items():
            so_far = [stacked(self.batches, key + suffix) for key in MONITOR_KEYS]
            part = slice(start // self.batch_steps, -(-end // self.batch_steps))
            counts, monitors = ((now - before)[part] for now, before in zip(so_far, earlier, strict=True))
            yield end - start, counts, monitors
            start, earlier = end, so_far

    def add(self, sums: Sums, steps: int) -> None:
        """The sums of the next `steps` steps, which must not reach past the end of a batch."""
        if self.batches and (new_keys := sorted(sums.keys() - self.batches[-1].keys())):
            self.batches = [_noting_absence(batch, new_keys) for batch in self.batches]
        unfinished = self.steps % self.batch_steps != 0
        self.batches = (
            [*self.batches[:-1], add_sums([self.batches[-1], sums])] if unfinished else [*self.batches, sums]
        )
        self.steps += steps
