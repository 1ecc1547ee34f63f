"""Subspaces modulo a prime. The arithmetic, which the solvers need too, is in `hyblens.core.modular`."""

import numpy as np

from hyblens.core.modular import PRIME, Matrix, echelon, fraction, normalized, product, reduced, residues

# The first release had the arithmetic here.
__all__ = ["PRIME", "Matrix", "Span", "echelon", "fraction", "normalized", "product", "reduced", "residues"]


class Span:
    """A growing subspace."""

    def __init__(self) -> None:
        self.rows: list[tuple[int, np.ndarray]] = []

    def add(self, vector: np.ndarray) -> bool:
        """Include a vector, and tell whether that enlarged the subspace."""
        for pivot, row in self.rows:
            if vector[pivot]:
                vector = (vector - vector[pivot] * row) % PRIME
        if vector.any():
            self.rows.append((int(np.flatnonzero(vector)[0]), normalized(vector)))
        return bool(vector.any())
