"""The exact rank of a word's bath matrix, and which of its cofactors vanish."""

from __future__ import annotations

import numpy as np

from hyblens.analysis.algebra.words import Word
from hyblens.core.baths.bath import Bath, links_of
from hyblens.core.baths.bath_matrix import BathMatrix, Pole, poles
from hyblens.core.modular import echelon

__all__ = ["BathRank", "Pole", "continuum_links", "links_of", "poles"]  # the first release had all these here


def continuum_links(bath: Bath) -> np.ndarray:
    return bath.continuum_links


class BathRank(BathMatrix):
    def matrix(self, word: Word) -> np.ndarray:
        flavors, creates = np.divmod(np.array(word, np.int64), 2)
        return self.at_random_times(creates, flavors)

    def rank_and_cuts(self, word: Word) -> tuple[int, list[tuple[int, int]]]:
        """Return the rank of F and, if det F = 0, the (annihilator, creator) of each non-zero cofactor.

        At rank k - 1 the cofactors are u_i v_j, with the left and the right null vector of F.
        """
        matrix = self.matrix(word)
        rank = len(echelon(matrix)[1])
        if rank != len(matrix) - 1:
            return rank, []
        rows, columns = (np.flatnonzero(np.array(word) % 2 == kind) for kind in (0, 1))
        rows, columns = rows[_null_support(matrix.T)], columns[_null_support(matrix)]
        return rank, [(i, j) for i in rows.tolist() for j in columns.tolist()]


def _null_support(matrix: np.ndarray) -> list[int]:
    """Find where the one null vector of a square matrix is not zero."""
    rows, pivots = echelon(matrix)
    (free,) = set(range(len(matrix))) - set(pivots)
    return sorted([free, *(pivot for pivot, row in zip(pivots, rows, strict=True) if row[free])])
