"""The tuning as one array of bytes in a snapshot. Nothing inside it is part of the file's format.

Each tuner has a section: a digest, and then its arrays. The digest covers VERSION, the arrays' layout and the
worm sectors. So a run of another release, or of a model with other worms, finds no tuning and tunes anew.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from hyblens.fast.tuning.warm_up import Tuner
from hyblens.fast.walker.state import Walker

VERSION = 1  # raise it when a stored number changes its meaning


def _digest(tuner: Tuner, arrays: list[np.ndarray]) -> bytes:
    layout = repr([VERSION, [(array.shape, array.dtype.descr) for array in arrays]]).encode()
    sectors = tuner.eta.sectors
    lookups = sectors.of_one_worm, sectors.of_two_worms, sectors.of_term
    return hashlib.sha256(b"".join([layout, *(table.tobytes() for table in lookups)])).digest()


def packed_tuning(tuners: Sequence[Tuner], walker: Walker) -> np.ndarray:
    sections = []
    for tuner in tuners:
        arrays = tuner.state(walker)
        sections += [_digest(tuner, arrays), *(array.tobytes() for array in arrays)]
    return np.frombuffer(b"".join(sections), np.uint8)


def _fill(arrays: list[np.ndarray], content: bytes) -> None:
    offset = 0
    for array in arrays:
        array[...] = np.frombuffer(content, array.dtype, array.size, offset).reshape(array.shape)
        offset += array.nbytes


def _is_finite(array: np.ndarray) -> bool:
    fields = [array[name] for name in array.dtype.names] if array.dtype.names else [array]
    return all(np.isfinite(field).all() for field in fields)


def restore_tuning(tuners: Sequence[Tuner], walker: Walker, blob: np.ndarray) -> None:
    """Let the tuners take over their sections in turn, up to the first that is foreign or damaged."""
    rest = np.asarray(blob).tobytes()
    for tuner in tuners:
        arrays = tuner.state(walker)
        digest, present = _digest(tuner, arrays), b"".join(array.tobytes() for array in arrays)
        if not rest.startswith(digest) or len(rest) < len(digest) + len(present):
            return
        _fill(arrays, rest[len(digest) :])
        eta_is_usable = (tuner.eta.histogram > 0).all() and (tuner.eta.scales >= 0).all()
        if not (all(map(_is_finite, arrays)) and eta_is_usable and tuner.is_usable(walker)):
            _fill(arrays, present)
            return
        tuner.eta.install()
        tuner.is_tuned, rest = True, rest[len(digest) + len(present) :]
