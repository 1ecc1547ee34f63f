"""The worm sectors: classes of configurations by their worm operators, each with a weight eta of its own."""

from typing import NamedTuple

import numpy as np

from hyblens.core.sampling.worm_lengths import LENGTH_BINS
from hyblens.fast.lowlevel.memory import aligned_zeros

MOST_WORMS = 2
NO_TERM = -1
Z_SECTOR, UNSAMPLED, FIRST_WORM_SECTOR = range(3)  # eta is 1 in the first, and 0 in the second


class WormSectors(NamedTuple):
    """A sector is resolved by a length tau - tau' modulo 1: that of A and B, or else of the first worm."""

    of_one_worm: np.ndarray  # [a, b] for c+_a c_b, which belongs to G_ba
    of_two_worms: np.ndarray  # [a, b, c, d] for c+_a c_b c+_c c_d
    of_term: np.ndarray  # [term of a susceptibility, worms beside it]
    term_weights: np.ndarray  # [term]: a further factor of eta
    eta: np.ndarray  # [sector, bin of the length]
    visits: np.ndarray  # [sector, bin of the length]


def worm_sectors(
    of_one_worm: np.ndarray, of_two_worms: np.ndarray, of_term: np.ndarray, term_weights: np.ndarray
) -> WormSectors:
    """Make the tables for these sectors, with eta = 0 for all worms."""
    lookups = [np.array(table, np.int32, order="C") for table in (of_one_worm, of_two_worms, of_term)]
    count = 1 + max(int(table.max(initial=UNSAMPLED)) for table in lookups)
    eta, visits = aligned_zeros((2, count, LENGTH_BINS))
    eta[Z_SECTOR] = 1
    return WormSectors(lookups[0], lookups[1], lookups[2], np.array(term_weights, float), eta, visits)


def green_sectors(is_sampled: np.ndarray) -> WormSectors:
    """Give each component [a, b] of G that `is_sampled` a sector, and any two worms the last one."""
    of_one_worm = np.full(is_sampled.shape, UNSAMPLED)
    of_one_worm[is_sampled] = FIRST_WORM_SECTOR + np.arange(is_sampled.sum())
    of_two_worms = np.full(is_sampled.shape * 2, of_one_worm.max() + 1)
    return worm_sectors(of_one_worm, of_two_worms, np.zeros((0, MOST_WORMS + 1)), np.zeros(0))
