"""The transformations that global moves try. None need be a symmetry of the model: the weights decide."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.models.spins import spin_layouts

# Besides permuting flavors, one can swap particles with holes, or mirror time. Each is its own inverse.
TRANSFORMATION = np.dtype([("holes", bool), ("mirrors", bool)])
Swap = list[tuple[int, int]]


def _permutations(swaps: list[Swap], same_block: np.ndarray) -> list[np.ndarray]:
    """Return the identity, and those of the swaps that map blocks of Delta onto each other."""
    permutations = np.tile(np.arange(len(same_block)), (len(swaps) + 1, 1))
    for permutation, pairs in zip(permutations, swaps, strict=False):
        for a, b in pairs:
            permutation[a], permutation[b] = b, a
    return [p for p in np.unique(permutations, axis=0) if (same_block[np.ix_(p, p)] == same_block).all()]


def candidate_transformations(
    flavors: Sequence[str], same_block: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the TRANSFORMATIONs and their permutations, which swap two flavors, two orbitals or spins."""
    layouts = spin_layouts(flavors)
    spin_flips: list[Swap] = [[(up, dn) for up, dn in orbitals] for orbitals in layouts]
    of_flavors: list[Swap] = [[pair] for pair in combinations(range(len(same_block)), 2)]
    of_orbitals = [list(zip(m, k, strict=True)) for orbitals in layouts for m, k in combinations(orbitals, 2)]
    identity, *swaps = _permutations(spin_flips + of_flavors + of_orbitals, same_block)
    listed = [((False, False), permutation) for permutation in swaps]
    listed += [((True, False), permutation) for permutation in _permutations(spin_flips, same_block)]
    listed += [((False, True), permutation) for permutation in (identity, *swaps)]
    kinds, permutations = zip(*listed, strict=True)
    return np.array(list(kinds), TRANSFORMATION), np.array(permutations)


def block_images(local: LocalSpace, transformations: np.ndarray, permutations: np.ndarray) -> np.ndarray:
    """Find for each [transformation, block] the block that holds just its states' images, or NO_BLOCK."""
    sizes = np.array([len(states) for states in local.states])
    starts = np.cumsum(sizes) - sizes
    occupations = np.concatenate(local.states)[:, None] >> np.arange(local.n_flavors) & 1
    images = np.empty((len(permutations), len(sizes)), np.int32)
    for row, holes, permutation in zip(images, transformations["holes"], permutations, strict=True):
        blocks = local.block_of[(occupations ^ holes) @ (1 << permutation)]
        lowest, highest = np.minimum.reduceat(blocks, starts), np.maximum.reduceat(blocks, starts)
        row[:] = np.where((lowest == highest) & (sizes[lowest] == sizes), lowest, NO_BLOCK)
    return images


def exchanging_blocks(local: LocalSpace, permutations: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Tell for each [permutation, block] whether it exchanges states within the block, as H_loc itself can.

    A permutation that breaks up any block has none.
    """
    occupations = np.concatenate(local.states)[:, None] >> np.arange(local.n_flavors) & 1
    starts = np.cumsum(local.dimensions) - local.dimensions
    exchanges = (images == np.arange(len(starts))) & (images != NO_BLOCK).all(axis=1, keepdims=True)
    for row, permutation in zip(exchanges, permutations, strict=True):
        row &= np.logical_or.reduceat((occupations != occupations[:, permutation]).any(axis=1), starts)
    return exchanges
