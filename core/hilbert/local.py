"""The impurity's own Hilbert space: the invariant blocks of H_loc and their eigenstates."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hyblens.core.graphs import component_labels, groups
from hyblens.core.hilbert.fock import apply_product
from hyblens.core.hilbert.sectors import sectored_hamiltonian
from hyblens.core.models.model import Model
from hyblens.core.models.screening import screened_terms

NO_BLOCK = -1
LARGEST_KEPT_MATRIX = 1 << 16  # entries; the larger ones of an f shell would fill gigabytes
LARGEST_EXACT_TABLE = 1 << 21  # entries of all operators. The fast solver rounds more, which leave the cache.


def _merge_until_closed(labels: np.ndarray, n_flavors: int) -> np.ndarray:
    """Merge groups of states until every c_a and c+_a maps each group into a single group."""
    states = np.arange(len(labels))
    while True:
        first, second = [states], [labels]
        for flavor in range(n_flavors):
            for occupied in (0, 1):
                sources = states[states >> flavor & 1 == occupied]
                images = sources ^ 1 << flavor
                one_image = np.zeros_like(states)
                one_image[labels[sources]] = images
                first.append(images)
                second.append(one_image[labels[sources]])
        merged = component_labels(len(states), np.concatenate(first), np.concatenate(second))
        if (merged == labels).all():
            return labels
        labels = merged


class LocalSpace:
    """H_loc, split into the smallest blocks of occupation states that each c_a and c+_a maps one to one.

    With bosons, H_loc is the statically screened one here. That changes its diagonal, and so no block.

    states[block]: its occupation states. block_of[state], index_of[state]: where a state lies.
    component_of[state]: a label shared by the states that H_loc itself connects; a block holds one or more.
    target[creates, flavor, block]: the block that an operator leads to, or NO_BLOCK.
    """

    def __init__(self, model: Model) -> None:
        self.n_flavors = size = len(model.flavors)
        rows, columns, values, self.component_of = sectored_hamiltonian(*screened_terms(model))
        self._entries = rows, columns, values
        self._matrices: dict[tuple[int, int, int], np.ndarray] = {}
        self.states = groups(_merge_until_closed(self.component_of, size))
        self.dimensions = np.array([len(states) for states in self.states])
        self.block_of, self.index_of = np.zeros((2, 1 << size), np.int64)
        for block, states in enumerate(self.states):
            self.block_of[states], self.index_of[states] = block, np.arange(len(states))
        self.target = np.full((2, size, len(self.states)), NO_BLOCK)
        everything = np.arange(1 << size)
        for creates, flavor in np.ndindex(2, size):
            sources = everything[everything >> flavor & 1 != creates]
            self.target[creates, flavor, self.block_of[sources]] = self.block_of[sources ^ 1 << flavor]

    @cached_property
    def hamiltonians(self) -> list[np.ndarray]:
        """H_loc on each block, between its occupation states."""
        rows, columns, values = self._entries
        starts = np.concatenate([[0], np.cumsum(self.dimensions**2)])
        flat, block = np.zeros(starts[-1], values.dtype), self.block_of[rows]
        flat[starts[block] + self.index_of[rows] * self.dimensions[block] + self.index_of[columns]] = values
        return [
            flat[start : start + d * d].reshape(d, d)
            for start, d in zip(starts, self.dimensions, strict=False)
        ]

    @cached_property
    def _eigensystems(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [np.linalg.eigh(matrix) for matrix in self.hamiltonians]

    @cached_property
    def ground_energy(self) -> float:
        return float(min(energies[0] for energies, _ in self._eigensystems))

    @cached_property
    def energies(self) -> list[np.ndarray]:
        """The rising eigenvalues of each block, counted from the ground state of H_loc."""
        return [energies - self.ground_energy for energies, _ in self._eigensystems]

    @cached_property
    def eigenvectors(self) -> list[np.ndarray]:
        """For each block, the matrix [occupation state, eigenstate]."""
        return [vectors for _, vectors in self._eigensystems]

    @cached_property
    def _actions(self) -> list[list[tuple[np.ndarray, np.ndarray]]]:
        states, flavors = np.arange(1 << self.n_flavors), range(self.n_flavors)
        return [[apply_product([(creates, a)], states) for a in flavors] for creates in (False, True)]

    def occupation_matrix(self, creates: bool, flavor: int, block: int) -> np.ndarray:
        """Build an operator from `block` to its target, which must exist, between occupation states."""
        images, signs = (array[self.states[block]] for array in self._actions[int(creates)][flavor])
        matrix = np.zeros((self.dimensions[self.target[int(creates), flavor, block]], len(images)))
        alive = np.flatnonzero(signs)
        matrix[self.index_of[images[alive]], alive] = signs[alive]
        return matrix

    def matrix(self, creates: bool, flavor: int, block: int) -> np.ndarray:
        """Build the same operator as a matrix [eigenstate of the target, eigenstate of `block`]."""
        key = int(creates), flavor, block
        if key in self._matrices:
            return self._matrices[key]
        before, after = self.eigenvectors[block], self.eigenvectors[self.target[key]]
        images, signs = (array[self.states[block]] for array in self._actions[int(creates)][flavor])
        alive = np.flatnonzero(signs)
        matrix = after[self.index_of[images[alive]]].conj().T @ (signs[alive, None] * before[alive])
        if matrix.size <= LARGEST_KEPT_MATRIX:
            self._matrices[key] = matrix
        return matrix
