"""The functions of a result on meshes of any size, as TRIQS lays them out. Arrays are [point, a, b]."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hyblens.core.results.measurements.sigma import self_energy
from hyblens.formats.triqs_archives.smooth_green import SmoothGreen, legendre_matrix

if TYPE_CHECKING:
    from hyblens.core.results.result import Result

FEWEST_FREQUENCIES, TAIL_REACH = 1025, 4
LARGEST_LOST_WEIGHT = 0.01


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


class MeasuredGreen:
    """The measured Legendre series in the three forms of a `SmoothGreen`, with `n_iw` frequencies."""

    def __init__(self, result: Result, n_iw: int) -> None:
        self.beta, self._series = result.model.beta, result.g_legendre.value
        self.g_iw = legendre_to_frequencies(self._series, n_iw)

    def in_time(self, n_tau: int) -> np.ndarray:
        """Return G(tau) = sum_l sqrt(2l + 1) P_l(2 tau / beta - 1) G_l / beta."""
        orders = np.arange(len(self._series))
        polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_tau), orders[-1])
        return np.tensordot(polynomials * np.sqrt(2 * orders + 1), self._series, 1) / self.beta

    def legendre(self, n_l: int) -> np.ndarray:
        """Return the coefficients. Beyond those that were measured, they are negligible and given as zero."""
        return np.pad(self._series[:n_l], [(0, max(0, n_l - len(self._series))), (0, 0), (0, 0)])


Green = SmoothGreen | MeasuredGreen


def truncation_error(green: Green, n_l: int) -> float:
    """Return the largest error of the G(iw) that follows from `n_l` coefficients, over the largest G(iw)."""
    g_iw = green.g_iw[: n_l**2]
    return float(
        np.abs(legendre_to_frequencies(green.legendre(n_l), len(g_iw)) - g_iw).max() / np.abs(g_iw).max()
    )


def lacks_weight(result: Result) -> bool:
    """Tell whether a truncation takes so much weight from G that no bounded Sigma describes it."""
    return result.edge_weight is not None and result.edge_weight.value > LARGEST_LOST_WEIGHT


def functions_on(result: Result, n_iw: int, n_tau: int, n_l: int) -> dict[str, np.ndarray]:
    """Return G_iw, G_tau and G_l, which are one function, and Sigma_iw if the run has it.

    That function follows from Sigma by Dyson's equation. Without a Sigma, or if G `lacks_weight`, it is the
    measured Legendre series.
    """
    functions: dict[str, np.ndarray] = {}
    green: Green | None = None
    if estimator := self_energy(result.run):
        sigma, g_iw = estimator.values(frequencies_for_transforms(result, n_iw))
        if np.isfinite(sigma).all():
            functions["Sigma_iw"] = sigma[:n_iw]
            green = None if lacks_weight(result) else SmoothGreen(result.model.beta, g_iw)
    green = green or MeasuredGreen(result, n_iw)
    return functions | {"G_iw": green.g_iw[:n_iw], "G_tau": green.in_time(n_tau), "G_l": green.legendre(n_l)}
