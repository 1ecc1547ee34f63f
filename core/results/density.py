"""The impurity's density matrix in a run, and the averages that follow."""

from functools import cached_property, reduce
from operator import add

import numpy as np

from hyblens.core.hilbert.coherences import coherences
from hyblens.core.hilbert.density_layout import MAX_DENSE_FLAVORS, DensityLayout
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.observables import Entries
from hyblens.core.hilbert.rotation import StateRotation
from hyblens.core.models.model import Model
from hyblens.core.results import error_floors
from hyblens.core.results.error_floors import DISTURBANCES
from hyblens.core.statistics import (
    Estimate,
    Replicated,
    deviations,
    from_replicas,
    jackknife,
    replicas,
    with_error,
)
from hyblens.core.validation import InputError


class SampledDensity:
    """rho = sums[batch, entry] / z[batch], summed over the batches.

    `model` is the one that was sampled. With a `basis`, operators and the matrix are in the user's flavors.
    `resolution` is that of `error_floors.resolution`.
    """

    def __init__(
        self, model: Model, sums: np.ndarray, z: np.ndarray, basis: np.ndarray | None, resolution: float
    ) -> None:
        self.model, self.layout, self.sums, self.z = model, DensityLayout(model), sums, z
        self.basis, self.resolution = basis, resolution

    @cached_property
    def _rotation(self) -> StateRotation | None:
        return None if self.basis is None else StateRotation(self.basis)

    @cached_property
    def _entries(self) -> Estimate:
        found = jackknife(np.divide, self.sums, self.z)
        return Estimate(found.value, found.error)

    @cached_property
    def _probabilities(self) -> np.ndarray:
        return np.abs(self._entries.value[self.layout.row_start + self.layout.column])

    @cached_property
    def _floors(self) -> np.ndarray:
        """[entry]: the error that no scatter shows."""
        layout, rho = self.layout, self._entries
        is_open, _, sizes = coherences(self.model, layout)
        largest = np.sqrt(self._probabilities[layout.rows] * self._probabilities[layout.columns])
        total = np.abs(self.sums[:, is_open] / sizes[is_open]).sum() / (abs(self.z.sum()) or np.nan)
        floors = error_floors.open_entries(total, (rho.error / sizes)[is_open], largest / sizes)
        return is_open * sizes * floors

    def _dense(self, entries: np.ndarray) -> np.ndarray:
        """From the stored entries to the matrix in the user's flavors."""
        layout = self.layout
        if self._rotation:
            return self._rotation.to_old((layout.rows, layout.columns, entries)).toarray()
        matrix = np.zeros((len(layout.sector),) * 2, entries.dtype)
        matrix[layout.rows, layout.columns] = entries
        return matrix

    def matrix(self) -> Replicated:
        """The whole matrix, in the user's flavors."""
        layout = self.layout
        if not layout.is_whole or len(self.model.flavors) > MAX_DENSE_FLAVORS:
            raise InputError("density_matrix: this model is too large for it; use expectation()")
        rows = replicas(self.sums, self.z)
        if rotation := self._rotation:  # one shift at a time, since all of them would not fit in memory
            shifts = *deviations(rows[1:]), *self._disturbances / np.sqrt(DISTURBANCES)
            squares = (abs(rotation.to_old((layout.rows, layout.columns, x))).power(2) for x in shifts)
            error = np.sqrt(reduce(add, squares).toarray()) * (1 if len(self.z) > 1 else np.nan)
        else:
            error = self._dense(np.hypot(self._entries.error, self._floors))
        value = self._dense(rows[0])
        least = error_floors.probabilities(value.diagonal(), self.resolution)
        may_hold = True if rotation else layout.sector[:, None] == layout.sector
        error = np.maximum(error, may_hold * np.minimum.outer(least, least))
        return Replicated(value, error, lambda batch: self._dense(rows[1 + batch]))

    @cached_property
    def _disturbances(self) -> np.ndarray:
        """[i, entry]: the error floors with random signs, which carry them through any function."""
        return self._floors * np.random.default_rng(0).choice([-1, 1], (DISTURBANCES, len(self._floors)))

    def _within_sectors(self, entries: Entries) -> Entries:
        rows, columns, values = entries
        kept = self.layout.sector[rows] == self.layout.sector[columns]
        return rows[kept], columns[kept], values[kept]

    def sampled_average(self, entries: Entries) -> np.ndarray:
        """Tr(rho O) in the sampled basis: from all batches, without each batch, and with each disturbance."""
        layout = self.layout
        rows, columns, values = self._within_sectors(entries)
        is_diagonal = (rows == columns).all()
        if not layout.is_whole and not is_diagonal:
            raise InputError(
                "operator: this model is too large for more than the diagonal of the density matrix"
            )
        stored = layout.row_start[columns] + layout.column[rows]
        averages = replicas(self.sums[:, stored] @ values, self.z)
        shifts = np.zeros(DISTURBANCES) if is_diagonal else self._disturbances[:, stored] @ values
        return np.concatenate([averages, averages[0] + shifts])

    def eigenstates(self) -> tuple[np.ndarray, Estimate]:
        """The energies of H_loc above its ground state, and the probabilities of those eigenstates."""
        local, layout, series = LocalSpace(self.model), self.layout, []
        for states, vectors in zip(local.states, local.eigenvectors, strict=True):
            rows, columns = np.nonzero(layout.sector[states, None] == layout.sector[states])
            stored = layout.row_start[states[rows]] + layout.column[states[columns]]
            series.append((self.sums[:, stored] @ (vectors[rows].conj() * vectors[columns])).real)
        found = jackknife(np.divide, np.hstack(series), self.z)
        least = error_floors.probabilities(found.value, self.resolution)
        return np.concatenate(local.energies), Estimate(found.value, np.maximum(found.error, least))

    def shares(self, group_of: np.ndarray) -> Replicated:
        """The probability of each group of occupation states, where group_of[state] numbers them from 0."""
        diagonal = self.sums[:, self.layout.row_start + self.layout.column].real
        found = jackknife(np.divide, np.array([np.bincount(group_of, row) for row in diagonal]), self.z)
        return with_error(
            found, np.maximum(found.error, error_floors.probabilities(found.value, self.resolution))
        )

    def sampled_estimate(self, entries: Entries, is_real: bool) -> Replicated:
        """Tr(rho O) in the sampled basis."""
        rows = self.sampled_average(entries)
        estimate = from_replicas(rows.real if is_real else rows, len(self.z))
        least = error_floors.average(self._within_sectors(entries), self._probabilities, self.resolution)
        return with_error(estimate, np.maximum(estimate.error, least))

    def average(self, entries: Entries, is_real: bool) -> Replicated:
        """Tr(rho O) for an operator in the user's flavors."""
        return self.sampled_estimate(self._rotation.to_new(entries) if self._rotation else entries, is_real)
