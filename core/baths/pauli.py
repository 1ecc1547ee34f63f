"""Whether the Pauli principle makes a bath determinant vanish: decided exactly, in integers."""

from fractions import Fraction
from itertools import accumulate

import numpy as np

from hyblens.core.baths.bath import Bath
from hyblens.core.validation import TOLERANCE

PRIME = 2_147_483_629  # products of two residues fit in int64, and -1 has a square root
_IMAGINARY_UNIT = pow(2, (PRIME - 1) // 4, PRIME)


def exceeds_capacity(creates: np.ndarray, capacity: float) -> bool:
    """Whether the running count (+1 for c+, -1 for c) fails to close, or spans more than `capacity`."""
    count = list(accumulate((1 if kind else -1 for kind in creates.tolist()), initial=0))
    return bool(count[-1] != 0 or max(count) - min(count) > capacity)


def _residue(number: complex) -> int:
    """A number, read to 12 digits, modulo PRIME. Decimal input thus keeps its exact ratios."""
    parts = [Fraction(f"{part:.12g}") for part in (number.real, number.imag)]
    real, imag = (part.numerator * pow(part.denominator, -1, PRIME) for part in parts)
    return (real + _IMAGINARY_UNIT * imag) % PRIME


def _independent_rows(couplings: np.ndarray) -> np.ndarray:
    """Sites that span the others. Rounding would make parallel irrational couplings look independent."""
    kept = couplings[:0]
    for row in couplings:
        if np.linalg.matrix_rank(extended := np.vstack([kept, row]), rtol=TOLERANCE) > len(kept):
            kept = extended
    return kept


def _residue_matrix(couplings: np.ndarray) -> np.ndarray:
    """sum_p V[p,a] conj(V[p,b]) modulo PRIME."""
    left, right = (np.vectorize(_residue, otypes=[np.int64])(v) for v in (couplings, couplings.conj()))
    return (left[:, :, None] * right[:, None, :] % PRIME).sum(axis=0) % PRIME


def _is_singular(matrix: np.ndarray) -> bool:
    """Gaussian elimination modulo PRIME."""
    while len(matrix):
        pivot = matrix[:, 0].argmax()
        if matrix[pivot, 0] == 0:
            return True
        row, rest = matrix[pivot], np.delete(matrix, pivot, axis=0)
        matrix = (row[0] * rest[:, 1:] - np.outer(rest[:, 0], row[1:])) % PRIME
    return False


class PauliRule:
    """Tells whether det F vanishes at all times for a word.

    A level adds R_ab x_i y_j (f - [j later than i]) to F_ij, where R is its residue matrix, f its Fermi
    factor, and x_i, y_j are exponentials of the times. A continuum adds R_ab times an independent number
    for each (i, j). With random integers modulo PRIME for all of these, det F is zero for a forbidden word,
    and for an allowed one only with a probability of about 3 k / PRIME.
    """

    def __init__(self, bath: Bath) -> None:
        size = bath.n_flavors
        self.blocks = bath.blocks
        self._members = [np.isin(range(size), block) for block in bath.blocks]
        self.capacity = np.array([sum(map(bath.capacity, block)) for block in bath.blocks], float)  # [block]
        levels = [_residue_matrix(_independent_rows(level.couplings)) for level in bath.levels]
        continua = [_residue_matrix(vector[None]) for vector in bath.band_couplings]
        continua += [np.asarray(table.values.any(axis=0)) for table in bath.tables]
        self.level_residues = np.array(levels, np.int64).reshape(-1, size, size) * bath.links
        self.continuum_residues = np.array(continua, np.int64).reshape(-1, size, size) * bath.links

    def forbids(self, creates: np.ndarray, flavors: np.ndarray) -> bool:
        """`creates` and `flavors` spell the word in rising time."""
        for block, is_member, capacity in zip(self.blocks, self._members, self.capacity, strict=True):
            inside = is_member[flavors]
            if exceeds_capacity(creates[inside], capacity):
                return True
            if len(block) > 1 and _is_singular(self._random_bath_matrix(creates[inside], flavors[inside])):
                return True
        return False

    def _random_bath_matrix(self, creates: np.ndarray, flavors: np.ndarray) -> np.ndarray:
        random = np.random.default_rng(0)  # fixed, so that a word always gets the same answer
        rows, columns = np.flatnonzero(creates == 0)[:, None], np.flatnonzero(creates)
        entry = flavors[columns], flavors[rows]
        matrix = np.zeros((len(rows), len(columns)), np.int64)
        for residues in self.level_residues:
            exponentials, fermi = random.integers(1, PRIME, len(creates)), random.integers(2, PRIME)
            propagator = (
                exponentials[rows] * exponentials[columns] % PRIME * (fermi - (columns > rows)) % PRIME
            )
            matrix += residues[entry] * propagator % PRIME
        for residues in self.continuum_residues:
            matrix += residues[entry] * random.integers(1, PRIME, matrix.shape) % PRIME
        return matrix % PRIME
