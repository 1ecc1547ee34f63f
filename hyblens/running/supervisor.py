"""Watch over the chains of a run: stop them, save checkpoints, and merge what they have sampled."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hyblens.core.results.result import Result
from hyblens.core.sampling.record import ChainRecord
from hyblens.core.validation import InputError, positive_number, whole_number
from hyblens.display.progress import Progress
from hyblens.running.worker import Worker
from hyblens.running.world import World

DEFAULT_SECONDS = 5.0
TICK_SECONDS = 0.1
TARGET_CHECK_GROWTH = 1.2


@dataclass
class Limits:
    """When to stop, and how often to save on the way. The first limit that is reached ends the run."""

    time: float | None
    steps: int | None
    target_error: float | None
    checkpoint_every: float

    def __post_init__(self) -> None:
        if self.time is not None and self.steps is not None:
            raise InputError("time, steps: give one or the other")
        if self.time is None and self.steps is None and self.target_error is None:
            self.time = DEFAULT_SECONDS
        for name in ("time", "target_error", "checkpoint_every"):
            if getattr(self, name) is not None:
                setattr(self, name, positive_number(name, getattr(self, name)))
        if self.steps is not None:
            self.steps = whole_number("steps", self.steps, 1, 10**18)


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
    """`workers` are this rank's: chain i of the run is on rank i mod size."""

    workers: Sequence[Worker]
    world: World
    limits: Limits
    merge: Callable[[list[ChainRecord]], Result]
    save: Callable[[Result], None] | None
    progress: Progress
    interrupted: bool = False
    save_error: OSError | None = None
    largest_error: float | None = None

    def _collect(self) -> Result | None:
        by_rank = self.world.allgather([worker.record() for worker in self.workers])
        count = sum(map(len, by_rank))
        records = [by_rank[index % len(by_rank)][index // len(by_rank)] for index in range(count)]
        return self.merge(records) if any(record.steps for record in records) else None

    def _save(self, result: Result) -> None:
        """A failure leaves the previous file as it was, and loses nothing that is in memory."""
        if self.save is None or self.world.rank != 0:
            return
        try:
            self.save(result)
            self.save_error = None
        except OSError as error:
            self.save_error = error

    def _checkpoint(self) -> bool:
        if (result := self._collect()) is None:
            return False
        self._save(result)
        if self.save_error:
            self.progress.say(
                f"warning: the checkpoint was not saved, and sampling goes on: {self.save_error}"
            )
        return True

    def _target_is_met(self) -> bool:
        result, target = self._collect(), self.limits.target_error
        if result is None or target is None or self.world.rank != 0:
            return False
        self.largest_error = float(np.max(result.g_iw.error[:, result.measured]))
        return self.largest_error <= target and result.is_long_enough

    def _status(self) -> str:
        shares = [worker.progress for worker in self.workers if worker.progress is not None]
        if len(shares) < len(self.workers):
            return "warming up"
        if self.largest_error is not None:
            return f"sampling: error {self.largest_error:.2g}, target {self.limits.target_error:g}"
        return f"sampling: {min(shares, default=1.0):.0%}"

    def _watch(self, futures: list[Future[None]], caught: list[int]) -> None:
        started, limits = time.monotonic(), self.limits
        next_checkpoint = limits.checkpoint_every if self.save else np.inf
        next_target_check = 0.2 if limits.target_error else np.inf
        while True:
            finished, running = wait(futures, TICK_SECONDS, FIRST_EXCEPTION)
            self.world.together(lambda: [future.result() for future in finished])  # noqa: B023
            signals, busy, clocks = zip(
                *self.world.allgather((bool(caught), bool(running), time.monotonic() - started)), strict=True
            )
            self.interrupted = any(signals)
            if self.interrupted or not any(busy):
                return
            self.progress.update(self._status())
            if clocks[0] >= next_target_check:
                if self.world.first(self._target_is_met()):
                    return
                next_target_check = TARGET_CHECK_GROWTH * clocks[0]
            if clocks[0] >= next_checkpoint and self._checkpoint():
                next_checkpoint = self.world.first(time.monotonic() - started) + limits.checkpoint_every
            if not running:
                time.sleep(TICK_SECONDS / 10)

    def run(self) -> Result | None:
        """The merged result, saved if it can be. None if a signal came before anything was sampled."""
        stop, limits = threading.Event(), self.limits
        self.progress.restart()
        with _caught_signals() as caught:
            with ThreadPoolExecutor(max(1, len(self.workers))) as threads:
                try:
                    self._watch(
                        [threads.submit(w.run, stop, limits.steps, limits.time) for w in self.workers], caught
                    )
                finally:
                    stop.set()
                    self.progress.clear()
            if (result := self._collect()) is not None:
                self._save(result)
        return result
