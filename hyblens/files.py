"""Writing files so that nothing is lost: checks before the work, and all-or-nothing replacement."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hyblens.core.validation import InputError

PathLike = str | os.PathLike[str]


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.stem[:64]}.{secrets.token_hex(4)}.partial{path.suffix}")


def check_writable(path: PathLike, force: bool) -> None:
    """Raise an InputError unless `path` can be written, and is new or `force` allows replacing it."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: is {'a folder' if target.is_dir() else 'not a regular file'}")
    if target.exists() and not force:
        raise InputError(f"{path}: exists already; choose another name, or overwrite it with --force")
    probe = _temporary_beside(target)
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` once it is whole and on disk."""
    target = Path(path).resolve()
    temporary = _temporary_beside(target)
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
