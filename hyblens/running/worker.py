"""One chain in one thread: it samples in short pieces, and can hand over its record between any two."""

import threading
import time
from dataclasses import dataclass, replace

import numpy as np

from hyblens.core.sampling.record import ChainRecord
from hyblens.core.sampling.sampler import Chain

PIECE_SECONDS = 0.05
LOOK_AHEAD = 4


@dataclass
class Pace:
    """How far a chain has come towards its limits, which may be infinite, and how much it is to do next."""

    steps: float
    seconds: float
    rate: float  # steps a second
    done: int = 0
    elapsed: float = 0.0

    def note(self, steps: int, elapsed: float) -> None:
        self.done, self.elapsed = self.done + steps, elapsed
        if elapsed > 2 * PIECE_SECONDS:
            self.rate = self.done / elapsed

    @property
    def progress(self) -> float:
        return max(self.done / self.steps, self.elapsed / self.seconds)

    @property
    def _steps_left(self) -> float:
        if self.seconds < np.inf:
            return min(self.steps - self.done, self.rate * (self.seconds - self.elapsed))
        if self.steps < np.inf:
            return self.steps - self.done
        return self.rate * max(self.elapsed, 0.3)  # no end is in sight: expect as much again

    @property
    def piece(self) -> int:
        return max(1, int(min(self._steps_left, self.rate * PIECE_SECONDS)))

    @property
    def steps_in_sight(self) -> float:
        """The steps for which batches are sized.

        Closing a batch costs time, so this looks ahead, but leaves enough batches for an early end.
        """
        horizon = LOOK_AHEAD * self.rate * max(self.elapsed, 1.0)
        return self.done + max(self.piece, min(self._steps_left, horizon))


class Worker:
    """Drives one chain, and gathers its sums in at most `most_batches` batches."""

    def __init__(
        self, chain: Chain, random: np.random.Generator, record: ChainRecord, most_batches: int
    ) -> None:
        self.chain, self.random, self.most_batches = chain, random, most_batches
        self._record, self._earlier_acceptance = replace(record), record.acceptance
        self._unrecorded = 0
        # A lock is not fair: the turnstile keeps the sampling thread from taking it again at once.
        self._busy, self._turnstile = threading.Lock(), threading.Lock()
        self.progress: float | None = None  # None during the warm-up

    def _flush(self) -> None:
        if self._unrecorded:
            self._record.add(self.chain.take_sums(), self._unrecorded)
            self._unrecorded = 0

    def _advance(self, steps: int, expected_total: float) -> int:
        """Make at most `steps` steps, up to the end of a batch. Batches grow early to their final length."""
        record, started = self._record, time.thread_time()
        if expected_total > self.most_batches * record.batch_steps:
            self._flush()
            record.make_room(expected_total, self.most_batches)
        to_end = record.batch_steps - (record.steps + self._unrecorded) % record.batch_steps
        steps = min(steps, to_end)
        self.chain.advance(steps)
        self._unrecorded += steps
        if steps == to_end:
            self._flush()
        record.seconds += time.thread_time() - started
        return steps

    def _first_rate(self, stop: threading.Event, max_warmup: float | None) -> float:
        """Warm the chain up, and return its steps a second. A resumed one that is tuned needs no warm-up."""
        record, started = self._record, time.monotonic()
        if record.steps and self.chain.is_tuned:
            return record.steps / max(record.seconds, 1e-6)
        record.end_tuning()
        record.warm_up_was_cut &= record.steps > 0  # it matters only to the samples that followed it

        def interrupted() -> bool:
            is_over = stop.is_set() or time.monotonic() - started > (max_warmup or np.inf)
            record.warm_up_was_cut |= is_over
            return is_over

        return self.chain.warm_up(interrupted) / max(time.monotonic() - started, 1e-6)

    def run(
        self, stop: threading.Event, steps: int | None, seconds: float | None, max_warmup: float | None = None
    ) -> None:
        """Sample until a limit is reached or `stop` is set."""
        pace = Pace(steps or np.inf, seconds or np.inf, self._first_rate(stop, max_warmup))
        before, started = self._record.steps, time.monotonic()
        self.progress = 0.0
        while self.progress < 1 and not stop.is_set():
            with self._turnstile:
                pass
            with self._busy:
                made = self._advance(pace.piece, before + pace.steps_in_sight)
            pace.note(made, time.monotonic() - started)
            self.progress = pace.progress

    def record(self) -> ChainRecord:
        """Return all that has been sampled so far. Any thread may ask."""
        if self.progress is None:
            return replace(self._record)
        with self._turnstile, self._busy:
            self._flush()
            acceptance = dict(self._earlier_acceptance)
            for name, (accepted, proposed) in self.chain.acceptance().items():
                earlier = acceptance.get(name, (0, 0))
                acceptance[name] = earlier[0] + accepted, earlier[1] + proposed
            state = dict(self.random.bit_generator.state)
            return replace(
                self._record, acceptance=acceptance, snapshot=self.chain.snapshot(), random_state=state
            )
