"""Fit a table of D by a few modes, so that K and its slope follow in closed form."""

from collections.abc import Callable

import numpy as np

MOST_MODES = 24
EXACT = 1e-9  # share of the largest value, at which no further mode is sought
_CANDIDATES, _MOST_CHANNELS = 40, 6
_GOOD = 1e-5  # such a share, from which on the fit counts as good
_MILD_CANCELLATION, _LARGEST_CANCELLATION = 3, 300
_STEP = 1e-6  # of the logarithm of an energy, for a derivative

# From energies to the table [point, mode] of each. Further columns, such as a constant, may follow.
Columns = Callable[[np.ndarray], np.ndarray]


def linear_fit(columns: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of the columns that come closest to the data, and what they leave."""
    norms = np.linalg.norm(columns, axis=0)
    weights = np.linalg.lstsq(columns / norms, data, rcond=1e-13)[0] / norms[:, None]
    return weights, data - columns @ weights


def _channels(data: np.ndarray) -> np.ndarray:
    """Reduce the entries to the few combinations in which they differ. The energies are sought in those."""
    vectors, sizes, _ = np.linalg.svd(data, full_matrices=False)
    return (vectors * sizes)[:, : min(_MOST_CHANNELS, np.count_nonzero(sizes > EXACT * sizes[0]))]


def _optimized(columns: Columns, data: np.ndarray, start: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Move the energies to where they fit best. The weights are linear, and are projected out."""
    from scipy.optimize import least_squares  # slow to import

    def misfit(logarithms: np.ndarray) -> np.ndarray:
        return linear_fit(columns(np.exp(logarithms)), data)[1].ravel()

    def jacobian(logarithms: np.ndarray) -> np.ndarray:
        """Each energy changes one column. Of that change, only the part that no weight can undo counts."""
        table, count = columns(np.exp(logarithms)), len(logarithms)
        slopes = (columns(np.exp(logarithms + _STEP)) - columns(np.exp(logarithms - _STEP))) / (2 * _STEP)
        weights, left = linear_fit(table, data)[0], linear_fit(table, slopes[:, :count])[1]
        return -(left[:, None, :] * weights[:count].T).reshape(-1, count)

    limits = np.log(bounds)
    first = np.clip(np.log(start), *limits)
    options = {"xtol": 1e-12, "ftol": 1e-4, "gtol": None, "max_nfev": 100}
    with np.errstate(divide="ignore", invalid="ignore"):  # at a misfit of exactly zero
        return np.sort(np.exp(least_squares(misfit, first, jacobian, bounds=limits, **options).x))


def _with_one_more(
    columns: Columns, data: np.ndarray, energies: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """Fit one more mode: from the best of many places for a new one, and from the old ones spread out.

    The second start suits a continuum, whose modes interlace with those of the fit before.
    """

    def cost(table: np.ndarray) -> float:
        return float(np.sum(linear_fit(table, data)[1] ** 2))

    count, old = len(energies), columns(energies)
    candidates = np.geomspace(bounds[0], bounds[1], _CANDIDATES + 2)[1:-1]
    costs = [cost(np.column_stack([old, new])) for new in columns(candidates).T[:_CANDIDATES]]
    starts = [np.append(energies, candidates[np.argmin(costs)])]
    if count > 1:
        starts.append(np.exp(np.interp(np.linspace(0, count - 1, count + 1), range(count), np.log(energies))))
    return min((_optimized(columns, data, start, bounds) for start in starts), key=lambda x: cost(columns(x)))


def _cancellation(table: np.ndarray, weights: np.ndarray, data: np.ndarray) -> float:
    """Tell by what factor the modes exceed their sum, at its peak or where it is typical."""
    sizes, whole = (np.abs(table) @ np.abs(weights)).max(axis=1), np.abs(data).max(axis=1)
    return float(max(sizes.max() / whole.max(), np.median(sizes) / max(np.median(whole), _GOOD)))


def mode_energies(columns: Columns, data: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Add modes between two energies until the data [point, entry] are met, or only their noise is left.

    A weight may have either sign: the sampling does not need a causal D, and that of a self-consistent loop
    need not be one. But large weights that cancel are admitted only while the fit is poor without them.
    """
    channels = _channels(data / np.abs(data).max())
    # A mode must gain more than its parameters would from noise alone (the Bayesian information criterion).
    needed_gain = channels.size ** (2 * (1 + channels.shape[1]) / channels.size)
    best, left, trial, failures = np.zeros(0), channels, np.zeros(0), 0
    while len(trial) < min(MOST_MODES, len(data) // 2 - 1) and failures < 2 and np.abs(left).max() > EXACT:
        trial = _with_one_more(columns, channels, trial, np.array([lowest, highest]))
        weights, misfit = linear_fit(table := columns(trial), channels)
        allowed = _MILD_CANCELLATION if np.abs(left).max() < _GOOD else _LARGEST_CANCELLATION
        gains = np.sum(misfit**2) * needed_gain < np.sum(left**2)
        if not len(best) or (gains and _cancellation(table, weights, channels) < allowed):
            best, left, failures = trial, misfit, 0
        else:
            failures += 1
    return best
