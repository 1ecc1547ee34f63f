"""The limits on memory that hold for this process, and the ranks with which it shares each."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hyblens.running.world import World

PROCESS, CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
CGROUP_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by controller, for versions 2 and 1
COLUMNS_IN_STATM = {"RLIMIT_AS": 0, "RLIMIT_DATA": 5}  # what `ulimit -v` and `ulimit -d` count


class MemoryLimit(NamedTuple):
    size: float  # in bytes
    ranks: list[int]  # those whose memory counts towards it


def _machine_limits() -> Iterator[tuple[int, int]]:
    """Yield the physical memory and the limits of a container or batch system, each after its identity."""
    with suppress(AttributeError, ValueError, OSError):
        yield 0, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        for line in (PROCESS / "cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            for folder in (Path(group), *Path(group).parents) if controller in CGROUP_FILES else ():
                with suppress(OSError, ValueError):
                    file = CGROUPS / controller / folder.relative_to("/") / CGROUP_FILES[controller]
                    yield file.stat().st_ino, int(file.read_text())


def _process_limits() -> Iterator[int]:
    """Yield the bytes that each `ulimit` has left for this process."""
    with suppress(ImportError, OSError):
        import resource

        for name, column in COLUMNS_IN_STATM.items():
            if (cap := resource.getrlimit(getattr(resource, name))[0]) != resource.RLIM_INFINITY:
                yield cap - int((PROCESS / "statm").read_text().split()[column]) * resource.getpagesize()


def memory_limits(world: World) -> list[MemoryLimit]:
    """Find every limit that can be read. All ranks must call this together."""
    mine = {(world.machine, identity): size for identity, size in _machine_limits()}
    everyone = world.allgather(set(mine))
    shared = [
        MemoryLimit(size, [rank for rank, keys in enumerate(everyone) if key in keys])
        for key, size in mine.items()
    ]
    return [*shared, *(MemoryLimit(size, [world.rank]) for size in _process_limits())]


def available_memory() -> float:
    """Return the bytes that one process may use by itself."""
    return min((limit.size for limit in memory_limits(World())), default=float("inf"))
