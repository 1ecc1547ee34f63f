"""The impurity's density matrix in a run: which entries are stored, and the averages that follow."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hyblens.core.graphs import groups
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.observables import Entries
from hyblens.core.models.charges import conserved_charges
from hyblens.core.models.model import Model
from hyblens.core.statistics import Estimate, jackknife, leave_one_out
from hyblens.core.validation import InputError

MAX_ENTRIES = 100_000
MAX_DENSE_FLAVORS = 12  # for handing it out as a full matrix
FEWEST_EXCURSIONS, UNSEEN_EXCURSIONS = 10, 2
DISTURBANCES = 32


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

    def traced(self, local: LocalSpace) -> np.ndarray:
        """[entry]: whether H_loc connects the two states. Only open configurations sample the others."""
        return local.component_of[self.rows] == local.component_of[self.columns]


Average = Callable[[Entries], np.ndarray]


class SampledDensity:
    """rho = sums[batch, entry] / z[batch], summed over the batches."""

    def __init__(self, model: Model, sums: np.ndarray, z: np.ndarray) -> None:
        self.model, self.layout, self.sums, self.z = model, DensityLayout(model), sums, z

    @cached_property
    def _entries(self) -> Estimate:
        return jackknife(np.divide, self.sums, self.z)

    @cached_property
    def _unseen(self) -> np.ndarray:
        """[entry]: the error that no scatter shows, since a chain opens in rare excursions.

        One excursion adds w = variance / mean to an entry, so one of a few w may well get none. With too
        few to tell w, only |rho_ij|^2 <= rho_ii rho_jj is known.
        """
        layout, rho = self.layout, self._entries
        is_open = ~layout.traced(LocalSpace(self.model))
        diagonal = np.abs(rho.value[layout.row_start + layout.column])
        bound = is_open * np.sqrt(diagonal[layout.rows] * diagonal[layout.columns])
        mean = np.abs(self.sums[:, is_open]).sum() / (abs(self.z.sum()) or np.nan)
        variance = (rho.error[is_open] ** 2).sum()
        if not mean**2 > FEWEST_EXCURSIONS * variance:
            return bound
        return np.minimum(bound, UNSEEN_EXCURSIONS * variance / mean)

    def matrix(self) -> Estimate:
        layout, size = self.layout, len(self.layout.sector)
        if not layout.is_whole or len(self.model.flavors) > MAX_DENSE_FLAVORS:
            raise InputError("density_matrix: this model is too large for it; use expectation()")
        value, error = np.zeros((size, size), self.sums.dtype), np.zeros((size, size))
        value[layout.rows, layout.columns] = self._entries.value
        error[layout.rows, layout.columns] = np.hypot(self._entries.error, self._unseen)
        return Estimate(value, error)

    @cached_property
    def _disturbances(self) -> np.ndarray:
        """[i, entry]: the unseen errors with random signs, which carry them through any function."""
        return self._unseen * np.random.default_rng(0).choice([-1, 1], (DISTURBANCES, len(self._unseen)))

    def _average(self, entries: Entries) -> np.ndarray:
        """Tr(rho O): from all batches, then without each batch, then with each disturbance."""
        layout = self.layout
        rows, columns, values = (x[layout.sector[entries[0]] == layout.sector[entries[1]]] for x in entries)
        is_diagonal = (rows == columns).all()
        if not layout.is_whole and not is_diagonal:
            raise InputError(
                "operator: this model is too large for more than the diagonal of the density matrix"
            )
        stored = layout.row_start[columns] + layout.column[rows]
        value, without_each = leave_one_out(np.divide, self.sums[:, stored] @ values, self.z)
        shifts = np.zeros(DISTURBANCES) if is_diagonal else self._disturbances[:, stored] @ values
        return np.concatenate([[value], without_each, value + shifts])

    def estimate(self, function: Callable[[Average], np.ndarray]) -> Estimate:
        """Of any function of averages. It must keep their axis as its first."""
        (value,), without_each, disturbed = np.split(function(self._average), [1, 1 + len(self.z)])
        with np.errstate(invalid="ignore"):
            seen = (len(self.z) - 1 or np.nan) * without_each.var(axis=0)
            return Estimate(value, np.sqrt(seen + np.mean(np.abs(disturbed - value) ** 2, axis=0)))
