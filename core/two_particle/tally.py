"""The running sums of the two-particle functions, which both solvers fill in the same way.

They are free of units: times are shares x = tau / beta, and G2 lacks a factor beta^3.
"""

from typing import NamedTuple

import numpy as np

VALUES, KINKS = 0, 1  # a histogram of chi itself, or of its second derivative
Z, VISITS, ABANDONED = range(3)  # the sum of z, its number of terms, and the excursions that were cut short


class Tally(NamedTuple):
    """Each function is the ratio of its sum to that of z."""

    totals: np.ndarray  # [Z], [VISITS], [ABANDONED]
    chi: np.ndarray  # [(VALUES, KINKS), susceptibility, bin, moment], as for G
    means: np.ndarray  # [susceptibility]: the average over time of the part that KINKS describes
    g2: np.ndarray  # [component of the plan, m, n, n'], where n' may be padded
