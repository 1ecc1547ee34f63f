"""The impurity's density matrix in a run: which entries are stored, and the averages that follow."""

from collections.abc import Callable
from functools import cached_property, reduce
from operator import add

import numpy as np

from hyblens.core.graphs import groups
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.observables import Entries
from hyblens.core.hilbert.rotation import StateRotation
from hyblens.core.models.charges import conserved_charges
from hyblens.core.models.model import Model
from hyblens.core.statistics import Estimate, from_replicas, jackknife, replicas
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
    """rho = sums[batch, entry] / z[batch], summed over the batches.

    `model` is the one that was sampled. With a `basis`, operators and the matrix are in the user's flavors.
    """

    def __init__(
        self, model: Model, sums: np.ndarray, z: np.ndarray, basis: np.ndarray | None = None
    ) -> None:
        self.model, self.layout, self.sums, self.z = model, DensityLayout(model), sums, z
        self.basis = basis

    @cached_property
    def _rotation(self) -> StateRotation | None:
        return None if self.basis is None else StateRotation(self.basis)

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
        if self._rotation:
            return self._rotated_matrix(self._rotation)
        value, error = np.zeros((size, size), self.sums.dtype), np.zeros((size, size))
        value[layout.rows, layout.columns] = self._entries.value
        error[layout.rows, layout.columns] = np.hypot(self._entries.error, self._unseen)
        return Estimate(value, error)

    def _rotated_matrix(self, rotation: StateRotation) -> Estimate:
        """One replica at a time, since all of them would not fit in memory."""
        rows, columns, batches = self.layout.rows, self.layout.columns, len(self.z)
        value, *without_each = replicas(self.sums, self.z)
        deviations = list((without_each - np.mean(without_each, axis=0)) * np.sqrt((batches - 1) / batches))
        deviations += list(self._disturbances / np.sqrt(DISTURBANCES))
        variance = reduce(add, (abs(rotation.to_old((rows, columns, row))).power(2) for row in deviations))
        error = np.sqrt(variance.toarray()) * (1 if batches > 1 else np.nan)
        return Estimate(rotation.to_old((rows, columns, value)).toarray(), error)

    @cached_property
    def _disturbances(self) -> np.ndarray:
        """[i, entry]: the unseen errors with random signs, which carry them through any function."""
        return self._unseen * np.random.default_rng(0).choice([-1, 1], (DISTURBANCES, len(self._unseen)))

    def sampled_average(self, entries: Entries) -> np.ndarray:
        """Tr(rho O) in the sampled basis: from all batches, without each batch, and with each disturbance."""
        layout = self.layout
        rows, columns, values = (x[layout.sector[entries[0]] == layout.sector[entries[1]]] for x in entries)
        is_diagonal = (rows == columns).all()
        if not layout.is_whole and not is_diagonal:
            raise InputError(
                "operator: this model is too large for more than the diagonal of the density matrix"
            )
        stored = layout.row_start[columns] + layout.column[rows]
        averages = replicas(self.sums[:, stored] @ values, self.z)
        shifts = np.zeros(DISTURBANCES) if is_diagonal else self._disturbances[:, stored] @ values
        return np.concatenate([averages, averages[0] + shifts])

    def _average(self, entries: Entries) -> np.ndarray:
        return self.sampled_average(self._rotation.to_new(entries) if self._rotation else entries)

    def estimate(self, function: Callable[[Average], np.ndarray]) -> Estimate:
        """Of any function of averages. It must keep their axis as its first."""
        return from_replicas(function(self._average), len(self.z))
