"""Guarded access to HDF5 files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hyblens.core.validation import InputError

MAX_DATASET_BYTES = 1 << 30  # the file itself may have any size: only a few datasets are read


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)  # a running calculation holds a lock
    except OSError:
        return h5py.File(path, "r")  # HDF5 insists on the same locking if this process has the file open


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open the file for reading. A layout that we did not foresee gives a message too, not a traceback."""
    try:
        with _open(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError) as error:
        raise InputError(f"the HDF5 file is damaged, cut short or being written ({error})") from None
    except (KeyError, IndexError, ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"the HDF5 file has an unexpected layout ({type(error).__name__}: {error})"
        ) from error


def member(group: h5py.Group, name: str) -> Any:
    found = group.get(name)
    if found is None:
        raise InputError(f"{group.name.rstrip('/')}/{name} is missing")
    return found


def read(group: h5py.Group, name: str) -> Any:
    """Return the content of a dataset. TRIQS stores a complex array with a last axis (Re, Im) and a mark."""
    dataset = member(group, name)
    if not isinstance(dataset, h5py.Dataset):
        raise InputError(f"{dataset.name} is a group, but should hold data")
    if dataset.nbytes > MAX_DATASET_BYTES:
        raise InputError(
            f"{dataset.name} is larger than the limit of {MAX_DATASET_BYTES >> 30} GB for a dataset"
        )
    data = dataset[()]
    return data[..., 0] + 1j * data[..., 1] if "__complex__" in dataset.attrs else data


def read_finite(group: h5py.Group, name: str) -> np.ndarray:
    data = np.asarray(read(group, name))
    if not np.isfinite(data).all():
        raise InputError(f"{group.name}/{name} holds NaN or infinity")
    return data


def text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def chosen(what: str, wanted: int | None, present: Sequence[int]) -> int:
    """Return the number that the option --`what` names. It may be left out if there is only one."""
    if wanted is None and len(present) == 1:
        return present[0]
    if wanted is not None and wanted in present:
        return wanted
    listed = ", ".join(map(str, sorted(present))) or "none"
    if wanted is None:
        raise InputError(f"choose an {what} with --{what}; the file holds {listed}")
    raise InputError(f"--{what}: there is no {what} {wanted}; the file holds {listed}")
