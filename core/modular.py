"""Exact linear algebra: input numbers as fractions, and fractions as residues of a large prime."""

from fractions import Fraction
from typing import Any

import numpy as np

from hyblens.core.validation import TOLERANCE

PRIME = 2_147_483_629  # products of two residues fit in int64, and -1 has a square root
_IMAGINARY_UNIT = pow(2, (PRIME - 1) // 4, PRIME)

Matrix = Any  # a NumPy array or a SciPy sparse array of residues


def fraction(number: float) -> Fraction:
    """Return a simple fraction such as 1/3 where one agrees to rounding, or else the number to 12 digits."""
    simple = Fraction(number).limit_denominator(10_000)
    return simple if abs(simple - number) <= 1e-14 * abs(number) else Fraction(f"{number:.12g}")


def residues(values: np.ndarray) -> np.ndarray:
    """Reduce complex numbers modulo PRIME.

    Parts whose sizes agree within TOLERANCE count as equal in size.
    """
    parts = np.stack([values.real, values.imag])
    sizes, position = np.unique(np.abs(parts), return_inverse=True)
    table = np.zeros(len(sizes), np.int64)
    for i, size in enumerate(sizes):
        if i and size - sizes[i - 1] <= TOLERANCE * size:
            table[i] = table[i - 1]
        else:
            exact = fraction(float(size))
            table[i] = exact.numerator * pow(exact.denominator, -1, PRIME) % PRIME
    real, imag = table[position.reshape(parts.shape)] * np.sign(parts).astype(np.int64)
    return (real + _IMAGINARY_UNIT * imag) % PRIME


def reduced(matrix: Matrix) -> Matrix:
    """Return the matrix modulo PRIME. A sparse one is changed in place."""
    if isinstance(matrix, np.ndarray):
        return matrix % PRIME
    matrix.data %= PRIME
    matrix.eliminate_zeros()
    return matrix


def product(left: Matrix, right: Matrix) -> Matrix:
    """Compute left @ right modulo PRIME.

    One factor is split in two halves of 16 bits, so that the sums fit in int64.
    """
    if isinstance(right, np.ndarray):
        high, low = right >> 16, right & 0xFFFF
    else:
        high, low = right.copy(), right.copy()
        high.data >>= 16
        low.data &= 0xFFFF
    return reduced(reduced(left @ high) * 0x10000 + left @ low)


def normalized(vector: np.ndarray) -> np.ndarray:
    """Return the multiple whose first non-zero entry is 1."""
    return vector * pow(int(vector.flat[np.flatnonzero(vector)[0]]), -1, PRIME) % PRIME


def echelon(matrix: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return the non-zero rows of the reduced row echelon form, and their pivot columns."""
    matrix = matrix.copy()
    pivots: list[int] = []
    for column in range(matrix.shape[1]):
        top = len(pivots)
        if len(below := np.flatnonzero(matrix[top:, column])):
            row = normalized(matrix[top + below[0]])
            matrix[top + below[0]] = matrix[top]
            matrix = (matrix - np.outer(matrix[:, column], row)) % PRIME
            matrix[top] = row
            pivots.append(column)
    return matrix[: len(pivots)], pivots


def rank(matrix: np.ndarray) -> int:
    return len(echelon(matrix)[1])
