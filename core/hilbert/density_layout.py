"""Which entries of the impurity's density matrix a run stores, and where."""

import numpy as np

from hyblens.core.graphs import groups
from hyblens.core.models.charges import conserved_charges
from hyblens.core.models.model import Model

MAX_ENTRIES = 100_000
MAX_DENSE_FLAVORS = 12  # for handing it out as a full matrix


class DensityLayout:
    """rho[row, column] vanishes unless both occupation states lie in one `sector` of conserved charges.

    The others are stored at row_start[row] + column[column], and listed in `rows` and `columns`.
    Past MAX_ENTRIES only the diagonal is stored, and `is_whole` is False.
    """

    def __init__(self, model: Model) -> None:
        states = np.arange(1 << len(model.flavors))
        charges = conserved_charges(model, states[:, None] >> np.arange(len(model.flavors)) & 1)
        self.sector = np.unique(charges, axis=0, return_inverse=True)[1].ravel()
        self.is_whole = bool((np.bincount(self.sector) ** 2).sum() <= MAX_ENTRIES)
        members = groups(self.sector if self.is_whole else states)
        self.row_start, self.column = np.zeros_like(states), np.zeros_like(states)
        start = 0
        for group in members:
            self.column[group] = np.arange(len(group))
            self.row_start[group] = start + len(group) * self.column[group]
            start += len(group) ** 2
        self.rows = np.concatenate([np.repeat(group, len(group)) for group in members])
        self.columns = np.concatenate([np.tile(group, len(group)) for group in members])
