"""Whether the Pauli principle makes a bath determinant vanish: decided exactly, in integers."""

from itertools import accumulate, groupby

import numpy as np

from hyblens.core.baths.bath import Bath
from hyblens.core.baths.bath_matrix import BathMatrix
from hyblens.core.modular import PRIME as PRIME
from hyblens.core.modular import rank


def exceeds_capacity(creates: np.ndarray, capacity: float) -> bool:
    """Tell whether the running count (+1 for c+, -1 for c) fails to close, or spans more than `capacity`."""
    count = list(accumulate((1 if kind else -1 for kind in creates.tolist()), initial=0))
    return bool(count[-1] != 0 or max(count) - min(count) > capacity)


class PauliRule:
    """Tells whether det F vanishes at all times for a word: by counting, and then by the rank of F.

    `level_residues` and `continuum_residues` hold the `BathMatrix` as arrays [part, a, b], for the fast
    solver. Its compiled twin of this rule cannot call this one, and the tests compare the two.
    """

    def __init__(self, bath: Bath) -> None:
        size = bath.n_flavors
        self.blocks, self._matrix = bath.blocks, BathMatrix(bath)
        self._members = [np.isin(range(size), block) for block in bath.blocks]
        self.capacity = np.array([sum(map(bath.capacity, block)) for block in bath.blocks], float)  # [block]
        by_level = groupby(self._matrix.poles, key=lambda pole: pole.energy)
        levels = [sum(pole.residue for pole in poles) for _, poles in by_level]
        self.level_residues = np.array(levels, np.int64).reshape(-1, size, size)
        continua = int(bath.continuum_links.any())  # one stands for all: its entries are independent numbers
        self.continuum_residues = np.ones((continua, size, size), np.int64) * bath.continuum_links

    def forbids(self, creates: np.ndarray, flavors: np.ndarray) -> bool:
        """Tell whether the bath determinant of a word vanishes at all times.

        `creates` and `flavors` spell the word in rising time.
        """
        for block, is_member, capacity in zip(self.blocks, self._members, self.capacity, strict=True):
            inside = is_member[flavors]
            if exceeds_capacity(creates[inside], capacity):
                return True
            if len(block) > 1:
                matrix = self._matrix.at_random_times(creates[inside], flavors[inside])
                if rank(matrix) < len(matrix):
                    return True
        return False
