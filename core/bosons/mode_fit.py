"""Fit a table of D by a few modes, so that K and its slope follow in closed form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

MOST_MODES = 24
EXACT = 1e-10  # share of the largest value, at which no further mode is sought
_CANDIDATES = 40
_LARGEST_CANCELLATION = 1e3  # between modes of opposite signs, beyond which they only follow noise

Columns = Callable[[np.ndarray], np.ndarray]  # from energies to the table [point, mode] of each


class ModeFit(NamedTuple):
    energies: np.ndarray  # [mode]
    weights: np.ndarray  # [mode, entry]; with `constant`, a last row holds that
    misfit: np.ndarray  # [point, entry]: the data minus the fit


def _linear_fit(columns: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of the columns that come closest to the data, and what they leave."""
    norms = np.linalg.norm(columns, axis=0)
    weights = np.linalg.lstsq(columns / norms, data, rcond=1e-13)[0] / norms[:, None]
    return weights, data - columns @ weights


def _channels(data: np.ndarray) -> np.ndarray:
    """Reduce the entries to the few combinations in which they differ. The energies are sought in those."""
    vectors, sizes, _ = np.linalg.svd(data, full_matrices=False)
    return (vectors * sizes)[:, : min(6, np.count_nonzero(sizes > EXACT * sizes[0]))]


def fitted_modes(columns: Columns, data: np.ndarray, lowest: float, highest: float) -> ModeFit:
    """Add modes between two energies until the data [point, entry] are met, or only their noise is left.

    The weights are linear, so only the energies are optimized (variable projection). A weight may have either
    sign: the sampling does not need a causal D, and that of a self-consistent loop need not be one.
    """
    from scipy.optimize import least_squares  # slow to import

    channels = _channels(data / np.abs(data).max())
    low, high = np.log(lowest), np.log(highest)

    def misfit(logarithms: np.ndarray) -> np.ndarray:
        return _linear_fit(columns(np.exp(logarithms)), channels)[1].ravel()

    def cancellation(logarithms: np.ndarray) -> float:
        table = columns(np.exp(logarithms))
        return float((np.abs(table) @ np.abs(_linear_fit(table, channels)[0])).max() / np.abs(channels).max())

    # A mode must gain more than its parameters would from noise alone (the Bayesian information criterion).
    needed_gain = channels.size ** (2 * (1 + channels.shape[1]) / channels.size)
    candidates = np.linspace(low, high, _CANDIDATES + 2)[1:-1]
    best, best_cost, trial, failures = np.zeros(0), np.inf, np.zeros(0), 0
    while len(trial) < min(MOST_MODES, max(1, len(data) // 3)) and failures < 2:
        starts = [np.append(trial, candidate) for candidate in candidates]
        if len(trial) > 1:  # the modes of a continuum interlace with those of the fit before
            count = len(trial)
            spread = np.interp(np.linspace(0, count - 1, count + 1), np.arange(count), np.sort(trial))
            starts.append(np.clip(spread, low, high))
        start = min(starts, key=lambda logarithms: float(np.sum(misfit(logarithms) ** 2)))
        solution = least_squares(
            misfit, start, bounds=(low, high), xtol=1e-13, ftol=1e-4, gtol=None, max_nfev=60
        )
        trial = solution.x
        if solution.cost * needed_gain < best_cost and cancellation(trial) < _LARGEST_CANCELLATION:
            best, best_cost, failures = trial, solution.cost, 0
            if np.abs(solution.fun).max() < EXACT:
                break
        else:
            failures += 1
    energies = np.exp(np.sort(best if len(best) else trial[:1]))
    return ModeFit(energies, *_linear_fit(columns(energies), data))
