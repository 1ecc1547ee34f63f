"""The functions of a result on meshes of any size, as TRIQS lays them out. Arrays are [point, a, b]."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hyblens.core.results.measurements.sigma import self_energy
from hyblens.formats.triqs_archives.smooth_green import SmoothGreen, legendre_matrix

if TYPE_CHECKING:
    from hyblens.core.results.result import Result

FEWEST_FREQUENCIES, TAIL_REACH = 1025, 4


def both_signs(values: np.ndarray) -> np.ndarray:
    """Put the negative frequencies in front: G(-iw) is the adjoint of G(iw)."""
    return np.concatenate([values[::-1].conj().transpose(0, 2, 1), values])


def legendre_to_frequencies(coefficients: np.ndarray, n_iw: int) -> np.ndarray:
    """Transform G_l to the first `n_iw` Matsubara frequencies."""
    return np.tensordot(legendre_matrix(n_iw, len(coefficients)), coefficients, 1)


def frequencies_beyond_spectrum(result: Result) -> int:
    """Return a number of frequencies at whose end G is its tail, as a fit of that tail needs."""
    return max(FEWEST_FREQUENCIES, TAIL_REACH * len(result.omega))


def frequencies_for_transforms(result: Result, n_iw: int) -> int:
    """Return the number of frequencies for a `SmoothGreen`. They end beyond a mesh of `n_iw`, too."""
    return max(2 * n_iw, frequencies_beyond_spectrum(result))


def functions_on(result: Result, n_iw: int, n_tau: int, n_l: int) -> dict[str, np.ndarray]:
    """Return G_iw, G_tau and G_l, which are one function, and Sigma_iw if the run has it.

    That function follows from Sigma by Dyson's equation. Without a Sigma, it is the measured Legendre series.
    """
    if estimator := self_energy(result.run):
        sigma, g_iw = estimator.values(frequencies_for_transforms(result, n_iw))
        if np.isfinite(sigma).all():
            green = SmoothGreen(result.model.beta, g_iw)
            in_frequency = {"G_iw": g_iw[:n_iw], "Sigma_iw": sigma[:n_iw]}
            return in_frequency | {"G_tau": green.in_time(n_tau), "G_l": green.legendre(n_l)}
    series = result.g_legendre.value
    orders = np.arange(len(series))
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_tau), orders[-1])
    return {
        "G_iw": legendre_to_frequencies(series, n_iw),
        "G_tau": np.tensordot(polynomials * np.sqrt(2 * orders + 1), series, 1) / result.model.beta,
        "G_l": np.pad(series[:n_l], [(0, max(0, n_l - len(series))), (0, 0), (0, 0)]),
    }
