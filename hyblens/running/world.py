"""The processes that share a run: one, or the ranks of MPI."""

import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

from hyblens.core.validation import InputError

T = TypeVar("T")
# How many processes a launcher has started: Open MPI, MPICH or Intel MPI, MVAPICH, and srun.
LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
LAUNCHER_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")


def _launcher() -> tuple[str, int, bool]:
    """Return the variable that a launcher has set, its number of processes, and whether this is the first."""
    for size, rank in zip(LAUNCHER_SIZES, LAUNCHER_RANKS, strict=True):
        if os.environ.get(size, "").isdecimal():
            return size, int(os.environ[size]), os.environ.get(rank, "0") == "0"
    return "", 1, True


class World:
    """A single process. Every rank must make the same calls in the same order."""

    rank, size = 0, 1
    machine = 0  # the lowest rank on this machine

    def allgather(self, item: T) -> list[T]:
        """Give every rank the small items of all."""
        return [item]

    def first(self, item: T) -> T:
        """Give every rank the item of rank 0."""
        return item

    def gather(self, item: T) -> list[T]:
        """Give rank 0 the items of all ranks, and the others nothing."""
        return [item]

    def scatter(self, items: Sequence[T]) -> T:
        """Give each rank the item that rank 0 has for it."""
        return items[0]

    def from_first(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0 alone. All ranks get its value, or its complaint about bad input."""
        return self.first(cast(T, self.together(lambda: action() if self.rank == 0 else None)))

    def together(self, action: Callable[[], T]) -> T:
        """Run `action` everywhere. Bad input on one rank is raised on all, so that none waits in vain."""
        return action()

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """End all ranks if one fails in any other way than through `together`."""
        yield


class MpiWorld(World):
    """The ranks of MPI_COMM_WORLD."""

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
            from mpi4py.util import pkl5
        except (ImportError, RuntimeError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"mpi: needs mpi4py (the extra `mpi`) and an MPI library: {reason}") from None
        self._ranks = MPI.COMM_WORLD
        self.rank, self.size = self._ranks.Get_rank(), self._ranks.Get_size()
        variable, started, _ = _launcher()
        if self.size == 1 < started:
            library = " ".join(MPI.Get_library_version().split()[:3]).strip(",\0")
            raise InputError(
                f"mpi: the launcher has started {started} processes ({variable}), but each is alone in its "
                f"world. It does not belong to the MPI library that mpi4py has loaded, {library}: use that "
                "library's mpiexec, or give srun the right --mpi"
            )
        machine = self._ranks.Split_type(MPI.COMM_TYPE_SHARED)
        self.machine = machine.bcast(self.rank)
        machine.Free()
        self._large = pkl5.Intracomm(self._ranks)  # a plain message cannot carry more than 2 GiB
        self._shared: list[BaseException] = []

    def allgather(self, item: T) -> list[T]:
        return list(self._ranks.allgather(item))

    def first(self, item: T) -> T:
        shared = self._large.bcast(item if self.rank == 0 else None)
        return item if self.rank == 0 else cast(T, shared)

    # Rank 0 keeps its own item, of which a message would make a copy.

    def gather(self, item: T) -> list[T]:
        items = self._large.gather(item if self.rank else None)
        return [item, *items[1:]] if items else []

    def scatter(self, items: Sequence[T]) -> T:
        sent = self._large.scatter(None if self.rank else [None, *items[1:]])
        return cast(T, sent) if self.rank else items[0]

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
        try:
            yield
        except BaseException as error:
            if error not in self._shared and self.size > 1:
                traceback.print_exc()
                sys.stderr.flush()
                self._ranks.Abort(1)
            raise


@cache
def _warn_of_copies(started: int) -> None:
    logging.getLogger("hyblens").warning(
        f"hyblens: warning: a launcher has started {started} processes, and each does a whole run by itself. "
        "To share one run among them, add --mpi (mpi=True). If each has a job of its own, say --no-mpi "
        "(mpi=False)"
    )


def world_for(mpi: bool | None) -> World:
    """Return the ranks of MPI or a single process. None is a single process that warns under a launcher."""
    _, started, is_first = _launcher()
    if mpi is None and started > 1 and is_first:
        _warn_of_copies(started)
    return MpiWorld() if mpi else World()
