"""From Delta(iw_n) to Delta(tau).

A Fourier sum converges slowly because of the 1 / iw tail, and it turns noise into wiggles. So we fit a sum of
poles, each of which has the right tail and a transform in closed form.
"""

import logging
import warnings

import numpy as np
from scipy.interpolate import CubicSpline

from hyblens.core.baths.pole_fit import (
    Axis,
    CausalFit,
    evaluate,
    from_channels,
    linear_weights,
    rounding_error,
    to_channels,
)
from hyblens.core.baths.table_tail import FITTED_FREQUENCIES, PRECISE, fitted_rows, scan_of, smallest_reach
from hyblens.core.statistics import rms
from hyblens.core.validation import InputError

# Shares of the largest value by which the fit may miss, beyond the scatter of the data. The noise of a DMFT
# loop can reach the first at its few lowest frequencies, where no scatter shows it.
_NOTED_MISFIT, _REFUSED_MISFIT = 0.02, 0.2
_INTERVALS = [200 * 2**k for k in range(9)]


def _check_sign(key: str, delta_iw: np.ndarray, noise: float) -> None:
    imaginary = np.einsum("naa->na", delta_iw).imag[:16]
    for a in np.flatnonzero(imaginary.mean(axis=0) > 3 * noise):
        raise InputError(
            f"{key}: wrong sign: Im Delta(iw) of flavor {a} is positive, but V^2 / (iw - e) has a negative "
            "imaginary part at w > 0. If this is the F(iw) of w2dynamics, take its complex conjugate"
        )


def _check_misfit(key: str, misfit: np.ndarray, scale: float, noise: float) -> None:
    """Refuse, or warn of, data that no bath meets.

    `misfit` is [row, a, b]. Its largest entries count, as a bath shows mostly at the first frequencies.
    """
    worst = np.sqrt(np.mean(np.sort(misfit**2, axis=0)[-8:], axis=0))
    for a in np.flatnonzero(worst.diagonal() > _REFUSED_MISFIT * scale + 6 * noise):
        raise InputError(
            f"{key}: not causal: no bath gives the Delta(iw) of flavor {a}; the closest is off by "
            f"{worst[a, a]:.2g}. The data must start at the first positive frequency, pi / beta"
        )
    if (largest := worst.diagonal().max()) > _NOTED_MISFIT * scale + 6 * noise:
        logging.getLogger("hyblens").warning(
            f"{key}: not causal: the closest bath, which is used, is off by {largest / scale:.0%} of the "
            "largest value. The data are noisy, or do not start at the frequency pi / beta"
        )
    # Off the diagonal a fit is freer, and comes close even to wrong data. The diagonal shows what to expect.
    for a, b in np.argwhere(worst > _NOTED_MISFIT / 10 * scale + 6 * noise + 10 * worst.diagonal().max()):
        raise InputError(
            f"{key}: not Hermitian: no bath gives the entries [{a}][{b}] and [{b}][{a}] beside this "
            f"diagonal; the closest is off by {worst[a, b]:.2g}"
        )


def _linear_fit(axis: Axis, rows: np.ndarray, reach: float, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit weights of either sign on the narrowest range that meets the data, down to their noise."""
    data = rows.reshape(len(rows), -1)
    while True:
        energies = axis.energies(reach, 201)
        kernel = axis.kernel(energies)
        cutoff = noise / np.linalg.norm(data, axis=0).max()
        weights = linear_weights(kernel, data, max(cutoff, 1e-15))
        if rms(kernel @ weights - data) < 10 * noise or reach > axis.resolution:
            return energies, weights.reshape(-1, *rows.shape[1:])
        reach *= 2


def _tabulate(beta: float, energies: np.ndarray, weights: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the shortest table whose spline is right to `tolerance` of its largest value."""
    for intervals in _INTERVALS:
        axis = Axis.times(beta, 2 * intervals + 1)
        values = evaluate(axis, energies, weights)
        spline = CubicSpline(axis.points[::2], values[::2])
        if np.abs(spline(axis.points[1::2]) - values[1::2]).max() <= tolerance * np.abs(values).max():
            break
    return from_channels(values[::2])


def to_imaginary_time(key: str, delta_iw: np.ndarray, beta: float) -> tuple[np.ndarray, float | None]:
    """Transform Delta(iw_n) to Delta(tau) [point, a, b], and give the noise as a share if it shows."""
    if not delta_iw.any():
        return np.zeros((4, *delta_iw.shape[1:])), None
    scan, rows = scan_of(beta, len(delta_iw)), fitted_rows(delta_iw, beta)
    axis = scan.axis
    present = rows.any(axis=0)
    noise, scale = (
        max(axis.noise(rows[:, present]), rounding_error(axis.rows(delta_iw[:FITTED_FREQUENCIES]))),
        np.abs(rows).max(),
    )
    _check_sign(key, delta_iw, noise)
    reach = smallest_reach(key, scan, np.einsum("raa->r", rows))
    fit = CausalFit(axis, reach)
    energies, weights = fit.energies, fit.matrix(rows)
    misfit = evaluate(axis, energies, weights) - rows
    scatter = float(np.median(np.abs(np.diff(misfit[:, present], 2, axis=0)))) / (0.6745 * np.sqrt(6))
    _check_misfit(key, misfit, scale, max(noise, scatter))
    error = rms(misfit[:, present])
    # Precise data deserve better than the causal fit's grid of energies. Weights that cancel each other
    # on a large scale show that the noise was underestimated.
    while error < PRECISE * scale and noise < error:
        linear = _linear_fit(axis, rows, reach, noise)
        if np.abs(linear[1]).sum() < 10 * np.abs(weights).sum():
            (energies, weights), error = linear, noise
        noise *= 10
    if np.sqrt(np.mean((rows - rows.transpose(0, 2, 1)) ** 2, axis=0)).max() < 4 * error:
        weights = (weights + weights.transpose(0, 2, 1)) / 2  # or noise alone would make a real model complex
    share = float(error / scale)
    return _tabulate(beta, energies, weights, max(share / 3, 1e-8)), share if share > PRECISE else None


def _limit_from(values: np.ndarray, start: int) -> tuple[np.ndarray, float]:
    """Extrapolate the values from `start` on to infinite frequency.

    The Hermitian part is h + a / w^2 + b / w^4 + ...; we stop at the order that changes h least.
    """
    x = ((2 * start + 1) / (2 * np.arange(start, len(values)) + 1)) ** 2
    tail = to_channels(values[start:]).real.reshape(len(x), -1)
    fits = [np.polynomial.polynomial.polyfit(x, tail, k) for k in range(min(7, len(x) - 1))]
    limits = np.array([fit[0] for fit in fits])
    changes = np.abs(np.diff(limits, axis=0)).max(axis=1)
    best = changes.argmin()
    # In noisy data two orders can agree by chance.
    scatter = (np.polynomial.polynomial.polyval(x, fits[best + 1]).T - tail).std(axis=0).max()
    error = max(changes[best], scatter / np.sqrt(len(x)))
    return from_channels(limits[best + 1].reshape(values.shape[1:])), float(error)


def constant_part(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the limit h of h + Delta(iw_n) at large n, and its uncertainty.

    TRIQS replaces the last fifth of a sampled G by its known tail, so that part may be far the best.
    """
    whole = _limit_from(values, len(values) // 3)
    if len(values) < 64:
        return whole
    with warnings.catch_warnings(action="ignore", category=np.exceptions.RankWarning):
        end = _limit_from(values, 5 * len(values) // 6)
    return end if end[1] < whole[1] / 30 else whole
