"""Do the times or frequencies that came with a table belong to the model's beta?"""

import numpy as np

from hyblens.core.baths.pole_fit import Axis, significant_digits
from hyblens.core.validation import InputError


def _first_mismatch(given: np.ndarray, expected: np.ndarray) -> int | None:
    """Find the first point that is not where it should be.

    Points may be off by their printed digits, but by no more than a tenth of a step.
    """
    printed = 10.0 ** (np.floor(np.log10(np.abs(given).max() or 1)) + 1 - significant_digits(given))
    tolerance = 1e-6 * expected[-1] + min(0.51 * printed, 0.1 * (expected[1] - expected[0]))
    return next(iter(np.flatnonzero(np.abs(given - expected) > tolerance).tolist()), None)


def check_times(key: str, tau: np.ndarray, beta: float) -> None:
    if len(tau) < 4:
        raise InputError(f"{key}: expected 4 or more points, got {len(tau)}")
    expected = np.linspace(0, beta, len(tau))
    if (point := _first_mismatch(tau, expected)) is None:
        return
    if np.abs(tau - expected)[[0, -1]].max() > 1e-6 * beta:
        lacks_first = _first_mismatch(np.append(0, tau), np.linspace(0, beta, len(tau) + 1)) is None
        hint = ". The row of tau = 0 is missing, or does not start with a number" if lacks_first else ""
        raise InputError(
            f"{key}: the grid does not match beta: tau runs from {tau[0]:.10g} to {tau[-1]:.10g}, "
            f"but must run from 0 to beta = {beta:.10g}, both included{hint}"
        )
    steps = np.diff(tau)
    point = int(np.abs(steps - np.median(steps)).argmax())
    raise InputError(
        f"{key}: the grid is not uniform: tau = {tau[point]:.10g} is followed by {tau[point + 1]:.10g}, "
        f"and the usual step is {np.median(steps):.6g}"
    )


def positive_frequencies(key: str, omega: np.ndarray, beta: float) -> np.ndarray:
    """Return the positions of w_0, w_1, ... in `omega`, whose other entries must be negative."""
    index = np.flatnonzero(omega >= 0)
    index = index[np.argsort(omega[index], kind="stable")]
    if len(index) < 8:
        raise InputError(f"{key}: expected 8 or more positive frequencies, got {len(index)}")
    expected = Axis.frequencies(beta, len(index)).points
    if (n := _first_mismatch(omega[index], expected)) is not None:
        raise InputError(
            f"{key}: the grid does not match beta = {beta:.10g}: frequency {n} is {omega[index[n]]:.10g}, "
            f"but (2n + 1) pi / beta = {expected[n]:.10g}"
        )
    return index


def bosonic_frequencies(key: str, nu: np.ndarray, beta: float) -> np.ndarray:
    """Return the positions of nu_0 = 0, nu_1, ... in `nu`, whose other entries must be negative."""
    index = np.flatnonzero(nu >= 0)
    index = index[np.argsort(nu[index], kind="stable")]
    if len(index) < 8:
        raise InputError(f"{key}: expected 8 or more frequencies from 0 on, got {len(index)}")
    expected = 2 * np.pi / beta * np.arange(len(index))
    if (m := _first_mismatch(nu[index], expected)) is not None:
        is_fermionic = _first_mismatch(nu[index], expected + np.pi / beta) is None
        raise InputError(
            f"{key}: the grid does not match beta = {beta:.10g}: frequency {m} is {nu[index[m]]:.10g}, "
            f"but 2 m pi / beta = {expected[m]:.10g}" + ". These frequencies are fermionic" * is_fermionic
        )
    return index
