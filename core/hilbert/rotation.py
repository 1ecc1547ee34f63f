"""A change of the one-particle basis, d+_k = sum_a c+_a basis[a, k], acting on many-body states."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hyblens.core.hilbert.fock import sparse_matrix
from hyblens.core.hilbert.observables import Entries
from hyblens.core.validation import without_noise

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _matrix(entries: Entries, size: int) -> csr_array:
    from scipy.sparse import csr_array  # slow to import

    rows, columns, values = entries
    return csr_array((values, (rows, columns)), shape=(size, size))


class StateRotation:
    """overlaps[s, t] = <occupation state s of the c | occupation state t of the d>."""

    def __init__(self, basis: np.ndarray) -> None:
        from scipy.sparse import csr_array, hstack

        modes = len(basis)
        self.size = 1 << modes
        overlaps = csr_array(([1.0], ([0], [0])), shape=(self.size, 1))  # the vacuum
        for k in range(modes):
            terms = [(basis[a, k], [(True, a)]) for a in np.flatnonzero(basis[:, k]).tolist()]
            creator = _matrix(sparse_matrix(terms, modes), self.size)
            # A state lists its creators in rising order, so d+_k passes those that are there already.
            signs = np.where(np.bitwise_count(np.arange(1 << k)) % 2, -1, 1)
            overlaps = hstack([overlaps, (creator @ overlaps).multiply(signs)], format="csr")
        self.overlaps, self.adjoint = overlaps, overlaps.conj().T.tocsr()

    def to_new(self, entries: Entries) -> Entries:
        """Rewrite an operator between the states of the c as one between those of the d."""
        matrix = (self.adjoint @ _matrix(entries, self.size) @ self.overlaps).tocoo()
        values = without_noise(matrix.data)
        return matrix.row[values != 0], matrix.col[values != 0], values[values != 0]

    def to_old(self, entries: Entries) -> csr_array:
        """Rewrite an operator between the states of the d as one between those of the c."""
        return self.overlaps @ _matrix(entries, self.size) @ self.adjoint
