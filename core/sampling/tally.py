"""The running sums of a Markov chain, which both solvers fill in the same way."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hyblens.core.sampling.grid import MOMENTS, Grid

Sums = dict[str, np.ndarray]  # one batch of measurements; batches add up key by key

NONCRITICAL_PART, CRITICAL_PART = 0, 1
MAX_ORDER = 8191
# One number a measurement each, from whose variances the autocorrelation times follow.
MONITORS = ("weight", "order", "particles", "noncritical", "critical")
WEIGHT, ORDER, PARTICLES, NONCRITICAL, CRITICAL = range(len(MONITORS))
SUM, SUM_OF_SQUARES = range(2)
MEASUREMENTS, ABSOLUTE_Z = range(2)
# The histogram of sum |C_ij| / (beta^2 |det F|) behind the starved share. Its last bin takes in infinity.
STARVATION_BINS, STARVATION_BINS_PER_OCTAVE, STARVATION_LOWEST_OCTAVE = 256, 4, -24


class Tally(NamedTuple):
    """A measurement gives z for the partition function and values g at times tau: G = <g> / <z>."""

    green: np.ndarray  # [part, pair, bin, moment]: sum of g x^moment
    order: np.ndarray  # [k]: sum of Re z over the diagrams of order k
    monitors: np.ndarray  # [(SUM, SUM_OF_SQUARES), monitor]
    totals: np.ndarray  # [MEASUREMENTS], [ABSOLUTE_Z]


def empty_tally(grid: Grid, dtype: DTypeLike) -> Tally:
    green: np.ndarray = np.zeros((2, len(grid.pairs), grid.n_bins, MOMENTS), dtype)
    return Tally(green, np.zeros(MAX_ORDER + 1), np.zeros((2, len(MONITORS))), np.zeros(2))


def add_measurement(
    tally: Tally,
    grid: Grid,
    z: complex,
    order: int,
    critical: bool,
    pair: np.ndarray,
    tau: np.ndarray,
    g: np.ndarray,
) -> None:
    """Record z, and each g[i] for the component grid.pairs[pair[i]] at the time 0 <= tau[i] < beta.

    g includes the factor -1 / beta and the sign from wrapping tau. Entries with pair[i] = -1 are skipped.
    """
    wanted = pair >= 0
    pair, tau, g = pair[wanted], tau[wanted], g[wanted]
    part = CRITICAL_PART if critical else NONCRITICAL_PART
    position = tau / grid.beta * grid.n_bins
    bins = np.minimum(position.astype(int), grid.n_bins - 1)
    x = 2 * (position - bins) - 1
    np.add.at(tally.green[part], (pair, bins), g[:, None] * np.vander(x, MOMENTS, increasing=True))
    monitors = np.zeros(len(MONITORS))
    monitors[WEIGHT], monitors[ORDER] = z.real, order
    monitors[NONCRITICAL + part] = g[grid.pairs[pair, 0] == grid.pairs[pair, 1]].real.sum()
    tally.monitors[:] += monitors, monitors**2
    tally.order[order] += z.real
    tally.totals[:] += 1, abs(z)


def clear(tally: Tally) -> None:
    for array in tally:
        array[...] = 0


def take_sums(tally: Tally, grid: Grid) -> Sums:
    """Transform what was tallied into one batch, and clear the tally."""
    g_iw = np.zeros((2, len(grid.pairs), grid.n_iw), complex)
    g_legendre = np.zeros((2, len(grid.pairs), grid.n_legendre), tally.green.dtype)
    for part, histogram in enumerate(tally.green):
        if histogram.any():
            g_iw[part], g_legendre[part] = grid.matsubara(histogram), grid.legendre(histogram)
    sums = {
        "g_iw": g_iw,
        "g_legendre": g_legendre,
        "z": np.array(tally.monitors[SUM, WEIGHT]),
        "absolute_z": np.array(tally.totals[ABSOLUTE_Z]),
        "measurements": np.array(tally.totals[MEASUREMENTS]),
        "order": tally.order[: np.flatnonzero(tally.order).max(initial=0) + 1].copy(),
        "monitors": tally.monitors.copy(),
    }
    clear(tally)
    return sums
