"""The impurity's Hilbert space without the blocks that a large shell hardly ever reaches."""

import numpy as np

from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.models.model import Model
from hyblens.core.validation import InputError

LARGEST_DENSE_BLOCK = 300
UNREACHABLE = 1e5  # an energy, in units of the temperature


class TruncatedSpace(LocalSpace):
    """The local space with only those blocks that a truncation keeps.

    It keeps the blocks with `particles` = (fewest, most) electrons, and of those the ones whose lowest energy
    is at most `max_energy` above the lowest of all. An operator that would lead to another block gives zero.

    All dropped states share one last block of dimension 1, whose energy leaves it no weight, so that a
    solver can still look up any occupation state.
    `boundary_states` are the kept occupation states from which one operator leads to a dropped state.
    """

    def __init__(self, model: Model, particles: tuple[int, int] | None, max_energy: float | None) -> None:
        super().__init__(model)
        fewest, most = particles or (0, self.n_flavors)
        numbers = np.bitwise_count([states[0] for states in self.states])
        kept = (fewest <= numbers) & (numbers <= most)
        if max_energy is not None and kept.any():
            lowest = np.array([self._lowest_energy(block) for block in np.flatnonzero(kept).tolist()])
            kept[kept] = lowest <= lowest.min() + max_energy
        leads_to_kept = (self.target != NO_BLOCK) & kept[self.target]
        if not leads_to_kept[..., kept].any():
            raise InputError("particles, max_energy: no electron can enter or leave the states that are kept")
        self.is_kept = is_kept = kept[self.block_of]
        neighbours = np.arange(len(is_kept))[:, None] ^ 1 << np.arange(self.n_flavors)
        self.boundary_states = np.flatnonzero(is_kept & ~is_kept[neighbours].all(axis=1))
        if not kept.all():
            self._drop(kept, leads_to_kept, model.beta)

    def _lowest_energy(self, block: int) -> float:
        """Find a block's lowest energy without the full diagonalization, which a truncation is to spare."""
        from scipy.sparse import csr_array  # slow to import
        from scipy.sparse.linalg import eigsh

        size, inside = self.dimensions[block], self.block_of[self._entries[0]] == block
        rows, columns, values = (part[inside] for part in self._entries)
        matrix = csr_array((values, (self.index_of[rows], self.index_of[columns])), shape=(size, size))
        if size <= LARGEST_DENSE_BLOCK:
            return float(np.linalg.eigvalsh(matrix.toarray())[0])
        guess = np.random.default_rng(0).normal(size=size)
        return float(eigsh(matrix, 1, which="SA", v0=guess, tol=1e-10, return_eigenvectors=False)[0])

    def _drop(self, kept: np.ndarray, leads_to_kept: np.ndarray, beta: float) -> None:
        is_kept = kept[self.block_of]
        rows, columns, values = (part[is_kept[self._entries[0]]] for part in self._entries)
        stand_in = np.flatnonzero(~is_kept)[:1]
        above_all = np.bincount(rows, np.abs(values)).max(initial=0.0) + UNREACHABLE / beta
        self._entries = np.append(rows, stand_in), np.append(columns, stand_in), np.append(values, above_all)
        renumbered = np.where(kept, np.cumsum(kept) - 1, kept.sum())
        self.states = [*(self.states[block] for block in np.flatnonzero(kept)), stand_in]
        self.dimensions = np.append(self.dimensions[kept], 1)
        self.block_of, self.index_of = renumbered[self.block_of], self.index_of * is_kept
        self.component_of = np.where(is_kept, self.component_of, stand_in)
        target = np.where(leads_to_kept, renumbered[self.target], NO_BLOCK)[..., kept]
        self.target = np.pad(target, ((0, 0), (0, 0), (0, 1)), constant_values=NO_BLOCK)
