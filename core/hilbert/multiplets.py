"""The multiplets of the atom that can hold a chain: those that no single electron leads down from."""

from typing import NamedTuple

import numpy as np

from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace

DEGENERACY = 1e-9  # as a share of the largest energy


class Multiplets(NamedTuple):
    """The local minima of H_loc, by rising energy.

    Degenerate ones count as one if they have equally many electrons and the same one-body energy, which high
    and low spin have not. Every block of H_loc belongs to the multiplet that it reaches by always adding or
    removing the electron that lowers its energy most.
    """

    energies: np.ndarray  # [multiplet]: above the ground state
    blocks: list[np.ndarray]  # [multiplet]: those that hold its states
    of_block: np.ndarray  # [block]


def _ranks(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Number the values in rising order, with equal numbers for equal ones, so round-off decides nothing."""
    order, ranks = np.argsort(values, kind="stable"), np.zeros(len(values), int)
    ranks[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > tolerance)
    return ranks


def lowest_occupations(local: LocalSpace) -> np.ndarray:
    """Return [block, flavor]: the occupations in the lowest state of each block."""
    flavors, blocks = np.arange(local.n_flavors), zip(local.states, local.eigenvectors, strict=True)
    return np.array(
        [abs(vectors[:, 0]) ** 2 @ (states[:, None] >> flavors & 1) for states, vectors in blocks]
    )


def find_multiplets(local: LocalSpace, h: np.ndarray) -> Multiplets:
    """Find the multiplets of an atom with the one-body terms h."""
    floors = np.array([energies[0] for energies in local.energies])
    tolerance, blocks = DEGENERACY * max(np.median(floors), abs(local.ground_energy)), np.arange(len(floors))
    ranks = _ranks(floors, tolerance)
    neighbours = np.vstack([blocks, local.target.reshape(-1, len(blocks))])
    lowest = np.where(neighbours == NO_BLOCK, len(blocks), ranks[neighbours]).argmin(axis=0)
    minimum = neighbours[lowest, blocks]
    while (minimum[minimum] != minimum).any():
        minimum = minimum[minimum]
    electrons = np.bitwise_count([states[0] for states in local.states])
    one_body = _ranks(lowest_occupations(local) @ h.diagonal().real, tolerance)
    keys = np.column_stack([ranks, electrons, one_body])[minimum]
    of_block = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    members = [np.flatnonzero((minimum == blocks) & (of_block == m)) for m in range(of_block.max() + 1)]
    return Multiplets(np.array([floors[own[0]] for own in members]), members, of_block)


def atom_free_energy(local: LocalSpace, beta: float) -> float:
    """Return -ln(Tr exp(-beta H_loc)) / beta."""
    return local.ground_energy - float(np.log(np.exp(-beta * np.concatenate(local.energies)).sum())) / beta
