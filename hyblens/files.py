"""Writing files so that nothing is lost: checks before the work, and all-or-nothing replacement."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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


def _create_like(temporary: Path, target: Path) -> int | None:
    """So that the new content is at no time open to more people than the old. Returns the old mode."""
    if not target.exists():
        return None
    status = target.stat()
    temporary.touch(0o600, exist_ok=False)
    with suppress(OSError, AttributeError):  # not every user or system may
        os.chown(temporary, -1, status.st_gid)
    return stat.S_IMODE(status.st_mode)


def _rename_if_new(temporary: Path, target: Path) -> None:
    try:
        os.link(temporary, target)  # unlike a rename, it refuses to replace
    except FileExistsError:
        raise
    except OSError:  # a file system without links
        if target.exists():
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target)) from None
        os.replace(temporary, target)


def _sync_folder(folder: Path) -> None:
    """A rename survives a power cut only once the folder is on disk too. Not every system can do that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def atomic_write(path: PathLike, *, replace: bool = True) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` once it is whole and on disk.

    A file that it replaces hands down its mode. Without `replace`, such a file is a FileExistsError.
    """
    target = Path(path).resolve()
    temporary = _temporary_beside(target)
    try:
        mode = _create_like(temporary, target)
        yield temporary
        with temporary.open("r+b") as file:
            if mode is not None:
                with suppress(PermissionError):  # a file system without modes
                    temporary.chmod(mode)
            os.fsync(file.fileno())
        (os.replace if replace else _rename_if_new)(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
    _sync_folder(target.parent)
