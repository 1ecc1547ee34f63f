"""The error that bad input raises, and the checks that every kind of input shares."""

import cmath
import difflib
import numbers
from collections.abc import Sequence

import numpy as np

MAX_FLAVORS = 14
# Input numbers count as zero, or as equal, within this share of the largest number of their kind.
TOLERANCE = 1e-12
HERMITICITY = 1e-9  # share of the largest entry; allows for numbers that were printed and read back
UNITARITY = 1e-6  # the same for the overlaps of a basis


class InputError(ValueError):
    """Bad input. The message names the key and the cause."""


def complex_number(key: str, value: object) -> complex:
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise InputError(f"{key}: expected a number, got {value!r}")
    try:
        number = complex(value)
    except OverflowError:
        raise InputError(f"{key}: the number is too large") from None
    if not cmath.isfinite(number):
        raise InputError(f"{key}: must be finite, got {value!r}")
    return number


def real_number(key: str, value: object) -> float:
    number = complex_number(key, value)
    if number.imag:
        raise InputError(f"{key}: must be real, got {value!r}")
    return number.real


def positive_number(key: str, value: object) -> float:
    number = real_number(key, value)
    if number <= 0:
        raise InputError(f"{key}: must be positive, got {value!r}")
    return number


def whole_number(key: str, value: object, least: int, most: int | None = None) -> int:
    number = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(number, bool) or not isinstance(number, int | np.integer):
        raise InputError(f"{key}: expected a whole number, got {value!r}")
    if number < least:
        raise InputError(f"{key}: must be at least {least}, got {value!r}")
    if most is not None and number > most:
        raise InputError(f"{key}: the limit is {most}, got {value!r}")
    return int(number)


def finite_array(key: str, value: object) -> np.ndarray:
    """Return a complex copy of `value`."""
    try:
        array = np.array(value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key}: expected a rectangular array of numbers") from None
    if not np.isfinite(array).all():
        where = "".join(f"[{i}]" for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{key}{where}: must be finite, got NaN or infinity")
    return array


def choice(key: str, name: object, known: Sequence[str], what: str = "value") -> int:
    """Return the position of `name` among `known`."""
    if isinstance(name, str) and name in known:
        return known.index(name)
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(map(repr, known))}"
    raise InputError(f"{key}: unknown {what} {name!r}; {hint}")


def without_noise(array: np.ndarray, scale: float | None = None) -> np.ndarray:
    """Set the parts below TOLERANCE * scale to zero. The result is real if nothing imaginary is left."""
    floor = TOLERANCE * (np.abs(array).max(initial=0.0) if scale is None else scale)
    real, imag = (np.where(np.abs(part) > floor, part, 0.0) for part in (array.real, array.imag))
    return real + 1j * imag if imag.any() else real


def orthonormal_columns(key: str, matrix: np.ndarray) -> np.ndarray:
    """Return the closest matrix with orthonormal columns. The given ones must be so but for rounding."""
    defect = matrix.conj().T @ matrix - np.eye(matrix.shape[1])
    if not np.abs(defect).max() <= UNITARITY:
        raise InputError(
            f"{key}: not unitary: the overlaps of its columns are off by up to {np.abs(defect).max():.2g}"
        )
    return without_noise(matrix - matrix @ defect / 2)
