"""Delta(tau) between the points of a table that is too coarse for a spline.

Delta is a sum of exponentials, so a fit by bath levels follows its steep ends where a polynomial cannot.
"""

import numpy as np

from hyblens.core.baths.pole_fit import Axis, from_channels, nonnegative_weights, to_channels
from hyblens.core.validation import without_noise

# Errors of a spline, as shares of a flavor's largest value: one that needs no cure, and the aim of a cure.
_HARMLESS, _AIM = 1e-4, 1e-6
# The highest energy of a fit, times the table's step. The first is stable under noise. A level at the second
# shows only at the first or the last point, so the two fits differ by what the table leaves open.
_USED_REACH, WIDEST_REACH = 4, 64
_FITTED_POINTS, _ENERGIES, _MOST_INTERVALS, _END_INTERVALS = 200, 801, 20_000, 32


def _diagonals(values: np.ndarray) -> np.ndarray:
    return np.einsum("taa->ta", values).real


def _interpolated(values: np.ndarray, beta: float, reach: float, tau: np.ndarray) -> np.ndarray:
    """Evaluate at `tau` a fit by levels, plus a spline through what the fit misses at the points.

    The diagonal entries choose the levels. Their weights are linear in the data, so that every symmetry of
    the table holds between its points too.
    """
    from scipy.interpolate import CubicSpline  # slow to import, and most models have no table

    axis = Axis.times(beta, len(values))
    energies = axis.energies(reach * axis.resolution, _ENERGIES)
    columns, column_of = np.unique(
        to_channels(values).real.reshape(len(values), -1), axis=1, return_inverse=True
    )
    fitted, rows = axis.thinned(np.arange(len(values)), _FITTED_POINTS)
    kernel, diagonals = fitted.kernel(energies), np.unique(_diagonals(values[rows]), axis=1)
    spectrum = sum((nonnegative_weights(kernel, column) for column in diagonals.T), np.zeros(_ENERGIES))
    energies, sizes = energies[spectrum > 0], np.sqrt(spectrum[spectrum > 0])
    # Of the many weights that meet the data, take those closest in shape to the spectrum of the diagonal.
    weights = sizes[:, None] * np.linalg.lstsq(kernel[:, spectrum > 0] * sizes, columns[rows], rcond=1e-7)[0]
    rest = CubicSpline(axis.points, columns - axis.kernel(energies) @ weights)
    channels = Axis(beta, tau, False).kernel(energies) @ weights + rest(tau)
    return without_noise(from_channels(channels[:, column_of.ravel()].reshape(-1, *values.shape[1:])))


def refined(values: np.ndarray, beta: float) -> tuple[np.ndarray, float]:
    """Put points between those of Delta [point, a, b] until a spline suffices, and say what stays unknown.

    The unknown part is the area between two curves that both meet the data, over the area under Delta_aa.
    """
    from scipy.interpolate import CubicSpline

    diagonals, intervals = _diagonals(values), len(values) - 1
    largest = np.abs(diagonals).max(axis=0)
    coupled = largest > _HARMLESS * largest.max()
    differences = np.diff(diagonals[:, coupled], min(4, intervals - 1), axis=0)
    error = np.abs(differences / largest[coupled]).max(initial=0.0) / 24
    if error <= _HARMLESS:
        return values, 0.0
    factor = min(int(np.ceil((error / _AIM) ** (1 / 4))), _MOST_INTERVALS // intervals)
    grid = np.linspace(0, beta, max(factor, 1) * intervals + 1)
    fine = _interpolated(values, beta, _USED_REACH, grid) if factor > 1 else values
    near_end, step = np.linspace(0, min(beta / 2, _END_INTERVALS * beta / intervals), 1024, retstep=True)
    tau = np.concatenate([near_end, beta - near_end])
    gap = _diagonals(_interpolated(values, beta, WIDEST_REACH, tau)) - CubicSpline(grid, _diagonals(fine))(
        tau
    )
    areas = np.abs(_diagonals(fine)).mean(axis=0) * beta
    return fine, float((np.abs(gap).sum(axis=0)[coupled] * step / areas[coupled]).max())
