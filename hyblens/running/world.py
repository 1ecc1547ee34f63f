"""The processes that share a run: one, or the ranks of MPI."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from hyblens.core.validation import InputError

T = TypeVar("T")


class World:
    """A single process. Every rank must make the same calls in the same order."""

    rank, size = 0, 1

    def allgather(self, item: T) -> list[T]:
        return [item]

    def first(self, item: T) -> T:
        """Rank 0's item, on all ranks."""
        return self.allgather(item)[0]

    def together(self, action: Callable[[], T]) -> T:
        """Run `action` everywhere. Bad input on one rank is raised on all, so that none waits in vain."""
        return action()

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        yield


class MpiWorld(World):
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"mpi: needs mpi4py (the extra `mpi`) and an MPI library: {reason}") from None
        self._ranks = MPI.COMM_WORLD
        self.rank, self.size = self._ranks.Get_rank(), self._ranks.Get_size()
        self._shared: list[BaseException] = []

    def allgather(self, item: T) -> list[T]:
        return list(self._ranks.allgather(item))

    def together(self, action: Callable[[], T]) -> T:
        value: Any = None
        failure = None
        try:
            value = action()
        except (InputError, OSError) as error:
            failure = str(error)
        for message in self.allgather(failure):
            if message is not None:
                self._shared.append(InputError(message))
                raise self._shared[-1]
        return value

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Any other failure ends all ranks."""
        try:
            yield
        except BaseException as error:
            if error not in self._shared and self.size > 1:
                traceback.print_exc()
                sys.stderr.flush()
                self._ranks.Abort(1)
            raise


def world_for(mpi: bool) -> World:
    return MpiWorld() if mpi else World()
