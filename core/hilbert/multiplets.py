"""The multiplets of the atom that can hold a chain: those that no single electron leads down from."""

from typing import NamedTuple

import numpy as np

from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace

DEGENERACY = 1e-9  # as a share of the largest energy


class Multiplets(NamedTuple):
    """The local minima of H_loc, by rising energy. Degenerate ones with equally many electrons count as one.

    Every block of H_loc belongs to the multiplet that it reaches by always adding or removing the electron
    that lowers its energy most.
    """

    energies: np.ndarray  # [multiplet]: above the ground state
    blocks: list[np.ndarray]  # [multiplet]: those that hold its states
    of_block: np.ndarray  # [block]


def find_multiplets(local: LocalSpace) -> Multiplets:
    floors = np.array([energies[0] for energies in local.energies])
    tolerance, blocks = DEGENERACY * max(np.median(floors), abs(local.ground_energy)), np.arange(len(floors))
    order = np.argsort(floors, kind="stable")
    ranks = np.empty_like(blocks)  # equal for degenerate blocks, so that round-off decides nothing
    ranks[order] = np.cumsum(np.diff(floors[order], prepend=floors.min()) > tolerance)
    neighbours = np.vstack([blocks, local.target.reshape(-1, len(blocks))])
    lowest = np.where(neighbours == NO_BLOCK, len(blocks), ranks[neighbours]).argmin(axis=0)
    minimum = neighbours[lowest, blocks]
    while (minimum[minimum] != minimum).any():
        minimum = minimum[minimum]
    electrons = np.bitwise_count([states[0] for states in local.states])
    keys = ranks[minimum] * (local.n_flavors + 1) + electrons[minimum]
    of_block = np.unique(keys, return_inverse=True)[1]
    members = [np.flatnonzero((minimum == blocks) & (of_block == m)) for m in range(of_block.max() + 1)]
    return Multiplets(np.array([floors[own[0]] for own in members]), members, of_block)


def atom_free_energy(local: LocalSpace, beta: float) -> float:
    """Return -ln(Tr exp(-beta H_loc)) / beta."""
    return local.ground_energy - float(np.log(np.exp(-beta * np.concatenate(local.energies)).sum())) / beta
