"""The impurity's density matrix in a run: which entries are stored, and the averages that follow."""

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
UNSEEN_OBSERVATIONS = 0.3  # five such error bars cover what a run misses one time in five
# See `_unseen_hops`. On test models, entries above WEAK_ENTRY were right, and scattered by 0.2 to 0.7.
UNSEEN_PART, RARE_HOPS, WEAK_ENTRY = 0.4, 0.15, 2.0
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


def resolution(z: np.ndarray, absolute_z: np.ndarray) -> float:
    """The probability below which a run cannot tell whether it has missed a state.

    The sums of z and |z| amount to N = z^2 / |z| observations. A state of weight 1 / N need be in none.
    """
    return float(min(1.0, UNSEEN_OBSERVATIONS * absolute_z.sum() / (z.sum() ** 2 or np.nan)))


class SampledDensity:
    """rho = sums[batch, entry] / z[batch], summed over the batches.

    `model` is the one that was sampled. With a `basis`, operators and the matrix are in the user's flavors.
    A probability p gets an error of at least resolution - p (1 - p).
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
        return jackknife(np.divide, self.sums, self.z)

    @cached_property
    def _probabilities(self) -> np.ndarray:
        return np.abs(self._entries.value[self.layout.row_start + self.layout.column])

    @cached_property
    def _unseen(self) -> np.ndarray:
        """[entry]: the error that no scatter shows."""
        is_open = ~self.layout.traced(LocalSpace(self.model))
        return np.where(is_open, self._unseen_excursions(is_open), self._unseen_hops())

    def _unseen_hops(self) -> np.ndarray:
        """[entry]: for a weak term t of H_loc, part of rho_ij ~ t comes from diagrams that need t twice.

        They weigh t^2 and add 1 / t, so they give a standard error ~ sqrt(resolution rho_ii) whatever t is.
        A run that has met none of them scatters far less, and lacks that part.
        """
        layout, rho = self.layout, self._entries
        typical = np.sqrt(self._probabilities[layout.rows] * self._probabilities[layout.columns])
        scale, size = np.sqrt(self.resolution * typical), np.abs(rho.value)
        is_weak = (layout.rows != layout.columns) & (size < WEAK_ENTRY * scale)
        least = is_weak * np.minimum(UNSEEN_PART * size, RARE_HOPS * scale)
        return np.sqrt(np.fmax(least**2 - rho.error**2, 0))

    def _unseen_excursions(self, is_open: np.ndarray) -> np.ndarray:
        """[entry]: for those that are open, since a chain opens in rare excursions.

        One excursion adds w = variance / mean to an entry, so one of a few w may well get none. With too
        few to tell w, only |rho_ij|^2 <= rho_ii rho_jj is known.
        """
        layout, rho = self.layout, self._entries
        bound = np.sqrt(self._probabilities[layout.rows] * self._probabilities[layout.columns])
        mean = np.abs(self.sums[:, is_open]).sum() / (abs(self.z.sum()) or np.nan)
        variance = (rho.error[is_open] ** 2).sum()
        if not mean**2 > FEWEST_EXCURSIONS * variance:
            return bound
        return np.minimum(bound, UNSEEN_EXCURSIONS * variance / mean)

    def matrix(self) -> Estimate:
        layout = self.layout
        if not layout.is_whole or len(self.model.flavors) > MAX_DENSE_FLAVORS:
            raise InputError("density_matrix: this model is too large for it; use expectation()")
        rho = self._rotated_matrix(self._rotation) if self._rotation else self._sampled_matrix()
        probabilities = rho.value.diagonal()
        unresolved = np.maximum(self.resolution - np.abs(probabilities * (1 - probabilities)), 0)
        may_hold = True if self._rotation else layout.sector[:, None] == layout.sector
        return Estimate(rho.value, np.maximum(rho.error, may_hold * np.minimum.outer(unresolved, unresolved)))

    def _sampled_matrix(self) -> Estimate:
        layout, size = self.layout, len(self.layout.sector)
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

    def _unresolved(self, entries: Entries) -> float:
        """R (resolution - Var O / R^2), if positive, for an operator O whose values span R.

        O is then almost the same on all states that were met, so the scatter says nothing of the others.
        Var O is taken from the diagonal of rho. For a projector this is the rule for a probability.
        """
        (rows, columns, values), weights = self._within_sectors(entries), self._probabilities
        diagonal, is_hop = np.zeros(len(weights), complex), rows != columns
        np.add.at(diagonal, rows[~is_hop], values[~is_hop])
        hops = np.abs(values[is_hop])
        span = max(np.abs(diagonal - diagonal[weights.argmax()]).max(), hops.max(initial=0))
        mean = (weights / (weights.sum() or np.nan)) @ diagonal
        variance = weights @ np.abs(diagonal - mean) ** 2 + weights[columns[is_hop]] @ hops**2
        return float(max(0.0, span * self.resolution - variance / span)) if span else 0.0

    def sampled_estimate(self, entries: Entries, is_real: bool) -> Estimate:
        """Tr(rho O) in the sampled basis."""
        rows = self.sampled_average(entries)
        estimate = from_replicas(rows.real if is_real else rows, len(self.z))
        return Estimate(estimate.value, np.maximum(estimate.error, self._unresolved(entries)))

    def average(self, entries: Entries, is_real: bool) -> Estimate:
        return self.sampled_estimate(self._rotation.to_new(entries) if self._rotation else entries, is_real)
