"""Arrays laid out for the kernels."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hyblens.fast.lowlevel.lanes import LANES

CACHE_LINE = 64
Record = Any  # a NumPy record: named scalars that kernels and Python both change in place


def padded(size: Any) -> Any:
    return -(-size // LANES) * LANES


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Make zeros on cache lines of their own: lanes never straddle two, and chains never share one."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 3 * CACHE_LINE, np.uint8)
    start = CACHE_LINE + -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def padded_copy(array: np.ndarray) -> np.ndarray:
    """Copy an array, with zeros that fill its rows up to whole lanes."""
    out = aligned_zeros((*array.shape[:-1], padded(array.shape[-1])), array.dtype)
    out[..., : array.shape[-1]] = array
    return out


def as_array(record: Record) -> np.ndarray:
    """Return an array of one element that shares the record's memory."""
    return record.base


def record(**fields: DTypeLike) -> Record:
    return aligned_zeros(1, np.dtype(list(fields.items()), align=True))[0]
