"""Watch over the chains of a run: stop them, save checkpoints, and merge what they have sampled."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain

import numpy as np

from hyblens.core.results.result import Result
from hyblens.core.sampling.record import ChainRecord
from hyblens.core.validation import positive_number, whole_number
from hyblens.display.progress import Progress
from hyblens.running.checkpoints import Checkpoints, next_checkpoint
from hyblens.running.sharing import on_every_rank
from hyblens.running.worker import Worker
from hyblens.running.world import World

DEFAULT_SECONDS = 5.0
TICK_SECONDS = 0.1
LONG_WARM_UP_SECONDS = 10.0
TARGET_CHECK_GROWTH = 1.2
# A run that has met its target waits for curable warnings to go: so many times as long, or so many seconds.
PATIENCE, SHORTEST_PATIENCE_SECONDS = 100, 600.0


@dataclass
class Limits:
    """When to stop, and how often to save on the way. The first limit that is reached ends the run."""

    time: float | None
    steps: int | None
    target_error: float | None
    checkpoint_every: float
    max_warmup: float | None = None
    max_pilot_steps: int | None = None

    def __post_init__(self) -> None:
        if self.time is None and self.steps is None and self.target_error is None:
            self.time = DEFAULT_SECONDS
        for name in ("time", "target_error", "checkpoint_every", "max_warmup"):
            if getattr(self, name) is not None:
                setattr(self, name, positive_number(name, getattr(self, name)))
        for name in ("steps", "max_pilot_steps"):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), 1, 10**18))


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Collect Ctrl-C and SIGTERM instead of dying of them. Only the main thread can."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


@dataclass
class Supervisor:
    """Runs the `workers` of this rank to the end: chain i of the run is on rank i mod size."""

    workers: Sequence[Worker]
    world: World
    limits: Limits
    merge: Callable[[list[ChainRecord]], Result]
    checkpoints: Checkpoints | None  # on rank 0
    progress: Progress
    interrupted: bool = False
    save_error: str | None = None
    target_status: str | None = None
    patient_until: float | None = None
    on_target: tuple[list[ChainRecord], Result | None] | None = None

    def _collect(self) -> tuple[list[ChainRecord], Result | None]:
        """Return this rank's records, and on rank 0 the result of all, if anything has been sampled."""
        mine = [worker.record() for worker in self.workers]
        by_rank = self.world.gather(mine)
        count = sum(map(len, by_rank))
        records = [by_rank[index % len(by_rank)][index // len(by_rank)] for index in range(count)]
        return mine, self.merge(records) if any(record.steps for record in records) else None

    def _save(self, result: Result | None) -> None:
        """Write the file. A failure leaves the previous one as it was, and loses nothing in memory."""
        if self.checkpoints is None or result is None:
            return
        try:
            self.checkpoints.save(result)
            self.save_error = self.checkpoints.diversion
        except OSError as error:
            self.save_error = str(error)

    def _checkpoint(self) -> bool:
        """Save what has been sampled so far, and say whether there was anything."""
        result = self._collect()[1]
        self._save(result)
        if self.save_error:
            self.progress.say(
                f"warning: the checkpoint was not saved, and sampling goes on: {self.save_error}"
            )
        return self.world.first(result is not None)

    def _meets_target(self, result: Result, target: float, elapsed: float) -> bool:
        error = float(np.max(result.g_iw.error[:, result.measured]))
        self.target_status = f"error {error:.2g}, target {target:g}"
        if not error <= target:
            return False
        curable = [warning for warning in result.warnings if warning.curable]
        if not curable:
            return True
        self.target_status += f", but {curable[0]}"
        self.patient_until = self.patient_until or elapsed + max(
            PATIENCE * elapsed, SHORTEST_PATIENCE_SECONDS
        )
        return elapsed > self.patient_until

    def _check_target(self, target: float, elapsed: float) -> None:
        """Test the result so far. The chains go on meanwhile, but the run returns the one that passed."""
        mine, result = self._collect()
        if self.world.first(result is not None and self._meets_target(result, target, elapsed)):
            self.on_target = mine, result

    def _status(self, warm_up: float | None, elapsed: float) -> str:
        if warm_up is not None:
            is_endless = elapsed > LONG_WARM_UP_SECONDS and self.limits.max_warmup is None
            return f"warming up: about {warm_up:.0%}" + ("; --max-warmup can bound it" if is_endless else "")
        shares = [worker.progress or 0.0 for worker in self.workers]
        return f"sampling: {self.target_status or format(min(shares, default=1.0), '.0%')}"

    def _warm_ups(self) -> list[float]:
        return [worker.chain.warm_up_progress for worker in self.workers if worker.progress is None]

    def _watch(self, futures: list[Future[None]], caught: list[int]) -> None:
        started, limits = time.monotonic(), self.limits
        saves = self.world.first(self.checkpoints is not None)
        warm_until, checkpoint_due = 0.0, next_checkpoint(0.0, limits.checkpoint_every) if saves else np.inf
        next_target_check, chains = 0.2, sum(self.world.allgather(len(self.workers)))
        while True:
            finished, running = wait(futures, TICK_SECONDS, FIRST_EXCEPTION)
            self.world.together(lambda: [future.result() for future in finished])  # noqa: B023
            state = bool(caught), bool(running), time.monotonic() - started, self._warm_ups()
            signals, busy, clocks, warm_ups = zip(*self.world.allgather(state), strict=True)
            self.interrupted = any(signals)
            if self.interrupted or not any(busy):
                return
            self.progress.update(self._status(min(chain(*warm_ups), default=None), clocks[0]))
            if limits.target_error and clocks[0] >= next_target_check:
                self._check_target(limits.target_error, clocks[0])
                if self.on_target:
                    return
                next_target_check = TARGET_CHECK_GROWTH * clocks[0]
            if sum(map(len, warm_ups)) == chains:
                warm_until = clocks[0]
            if (sampled := clocks[0] - warm_until) >= checkpoint_due and self._checkpoint():
                saving = self.world.first(time.monotonic() - started) - clocks[0]
                checkpoint_due = max(next_checkpoint(sampled, limits.checkpoint_every), sampled + 2 * saving)
            if not running:
                time.sleep(TICK_SECONDS / 10)

    def run(self) -> Result | None:
        """Sample, save and return the merged result. None if a signal came before anything was sampled."""
        stop, limits = threading.Event(), self.limits
        self.progress.restart()
        with _caught_signals() as caught:
            with ThreadPoolExecutor(max(1, len(self.workers))) as threads:
                try:
                    arguments = stop, limits.steps, limits.time, limits.max_warmup
                    self._watch([threads.submit(worker.run, *arguments) for worker in self.workers], caught)
                finally:
                    stop.set()
                    self.progress.clear()
            mine, result = self.on_target or self._collect()
            self._save(result)
        return on_every_rank(result, mine, self.world)
