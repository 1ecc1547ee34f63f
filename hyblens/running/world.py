"""The processes that share a run: one, or the ranks of MPI."""

import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from hyblens.core.validation import InputError

T = TypeVar("T")
TAG = 27_431  # keeps our messages apart from those of the calling script


class World:
    """A single process. Every rank must make the same calls in the same order."""

    rank, size = 0, 1
    neighbours = 1  # the ranks on this machine

    def allgather(self, item: T) -> list[T]:
        return [item]

    def first(self, item: T) -> T:
        """Rank 0's item, on all ranks."""
        return item

    def gather(self, item: T) -> list[T]:
        """The items of all ranks on rank 0, and nothing on the others."""
        return [item]

    def scatter(self, items: Sequence[T]) -> T:
        """The one that rank 0 has for this rank."""
        return items[0]

    def from_first(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0 alone. All ranks get its value, or its complaint about bad input."""
        return self.first(cast(T, self.together(lambda: action() if self.rank == 0 else None)))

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
        machine = self._ranks.Split_type(MPI.COMM_TYPE_SHARED)
        self.neighbours = machine.Get_size()
        machine.Free()
        self._shared: list[BaseException] = []

    def allgather(self, item: T) -> list[T]:
        return list(self._ranks.allgather(item))

    def first(self, item: T) -> T:
        shared = self._ranks.bcast(item if self.rank == 0 else None)
        return item if self.rank == 0 else cast(T, shared)

    # One message for each rank, since a collective call cannot carry more than 2 GB in all.

    def gather(self, item: T) -> list[T]:
        if self.rank == 0:
            return [item, *(self._ranks.recv(source=rank, tag=TAG) for rank in range(1, self.size))]
        self._ranks.ssend(item, dest=0, tag=TAG)
        return []

    def scatter(self, items: Sequence[T]) -> T:
        if self.rank != 0:
            return cast(T, self._ranks.recv(source=0, tag=TAG))
        for rank in range(1, self.size):
            self._ranks.send(items[rank], dest=rank, tag=TAG)
        return items[0]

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
