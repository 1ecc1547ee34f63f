"""The groups of lengths tau - tau' in which the visits of a worm are counted."""

import numpy as np

LENGTH_BINS = 256  # of equal width, between 0 and beta
_HALF = np.array([0, 1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 85, 106])
# Groups are narrow near 0 and beta, where G varies quickly.
GROUP_EDGES = np.concatenate([_HALF, [LENGTH_BINS // 2], LENGTH_BINS - _HALF[::-1]])
GROUP_WIDTHS = np.diff(GROUP_EDGES) / LENGTH_BINS  # in units of beta
GROUP_CENTRES = (GROUP_EDGES[1:] + GROUP_EDGES[:-1]) / 2 / LENGTH_BINS


def grouped(by_bin: np.ndarray) -> np.ndarray:
    """Sums over the last axis, from bins to groups."""
    return np.add.reduceat(by_bin, GROUP_EDGES[:-1], axis=-1)
