"""The file of a run. It is replaced again and again, but never a file that someone else has put there."""

from __future__ import annotations

import hashlib
from itertools import count
from pathlib import Path

from hyblens.core.results.result import Result
from hyblens.files import PathLike, atomic_write
from hyblens.formats.native.result_file import result_image

FIRST_SECONDS = 2.0  # of sampling, before the first checkpoint
SHORTEST_SECONDS, GROWTH = 8.0, 0.2  # between two of them: so long, or this share of the time sampled


def next_checkpoint(sampled: float, every: float) -> float:
    """Return when to save again, in seconds of sampling, after a checkpoint of so many.

    A launcher may kill at any time. That is to cost at most ten seconds or a fifth of the run, whichever is
    more, and the intervals leave some of this for the save itself.
    """
    return sampled + min(every, max(SHORTEST_SECONDS, GROWTH * sampled) if sampled else FIRST_SECONDS)


def _digest(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except (FileNotFoundError, IsADirectoryError):
        return None


class Checkpoints:
    """Saves to `wanted`, or beside it once another file is there. `force` replaces any file."""

    def __init__(self, wanted: PathLike, *, force: bool = False, resumed: bool = False) -> None:
        self.wanted = self.path = Path(wanted)
        self.force = force
        self._ours = _digest(self.path) if resumed else None

    def _write(self, image: memoryview) -> None:
        replace = self.force or (self._ours is not None and _digest(self.path) == self._ours)
        with atomic_write(self.path, replace=replace) as temporary:
            temporary.write_bytes(image)
        self._ours = hashlib.sha256(image).digest()

    def save(self, result: Result) -> None:
        """Write the result, whole or not at all."""
        image = result_image(result)
        try:
            self._write(image)
        except FileExistsError:
            beside = (self.wanted.with_stem(f"{self.wanted.stem}.{number}") for number in count(1))
            self.path = next(path for path in beside if not path.exists())
            self._write(image)

    @property
    def diversion(self) -> str | None:
        """A message if the result went to another file than the wanted one."""
        if self.path == self.wanted:
            return None
        return f"another file appeared there during the run and was left alone; the result is in {self.path}"
