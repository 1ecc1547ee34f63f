"""The functions of a result on meshes of any size, as TRIQS lays them out. Arrays are [point, a, b]."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hyblens.core.results.measurements.sigma import self_energy

if TYPE_CHECKING:
    from hyblens.core.results.result import Result


def both_signs(values: np.ndarray) -> np.ndarray:
    """G(-iw) is the adjoint of G(iw)."""
    return np.concatenate([values[::-1].conj().transpose(0, 2, 1), values])


def g_legendre_on(result: Result, n_l: int) -> np.ndarray:
    """Beyond those that were measured, the coefficients are negligible and given as zero."""
    coefficients = result.g_legendre.value[:n_l]
    return np.pad(coefficients, [(0, n_l - len(coefficients)), (0, 0), (0, 0)])


def g_tau_on(result: Result, n_tau: int) -> np.ndarray:
    """G(tau) = sum_l sqrt(2l + 1) P_l(2 tau / beta - 1) G_l / beta."""
    coefficients = result.g_legendre.value
    orders = np.arange(len(coefficients))
    functions = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_tau), orders[-1]) * np.sqrt(
        2 * orders + 1
    )
    return np.tensordot(functions, coefficients, 1) / result.model.beta


def legendre_to_frequencies(coefficients: np.ndarray, n_iw: int) -> np.ndarray:
    """G(iw_n) = sum_l (-1)^n i^(l+1) sqrt(2l + 1) j_l((n + 1/2) pi) G_l."""
    from scipy.special import spherical_jn  # slow to import

    n, order = np.arange(n_iw)[:, None], np.arange(len(coefficients))
    matrix = (-1.0) ** n * 1j ** (order + 1) * np.sqrt(2 * order + 1) * spherical_jn(order, (n + 0.5) * np.pi)
    return np.tensordot(matrix, coefficients, 1)


def green_and_sigma_on(result: Result, n_iw: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Both are smooth at large w, as a fit of the tail needs. Without a Sigma, G comes from G_l."""
    if estimator := self_energy(result.run):
        sigma, green = estimator.values(n_iw)
        if np.isfinite(sigma).all():
            return green, sigma
    return legendre_to_frequencies(result.g_legendre.value, n_iw), None
