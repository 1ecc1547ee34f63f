"""How far in energy a tabulated bath reaches, and what in the tail of Delta(iw) is no bath at all."""

import logging
from functools import lru_cache, partial

import numpy as np

from hyblens.core.baths.kernels import matsubara_frequencies
from hyblens.core.baths.pole_fit import Axis, entry_by_entry, from_channels, nonnegative_weights, to_channels
from hyblens.core.statistics import rms
from hyblens.core.validation import InputError

FITTED_FREQUENCIES = 1024
PRECISE = 1e-5  # data that a causal fit meets within this share of their largest value are not noisy
_LEAST_CORRELATION = 4  # rows; a fit absorbs the slowest part of the noise, which the residual then lacks
_LARGEST_RAMP = 0.05  # share of the largest value


def _correlation_length(residual: np.ndarray) -> float:
    """Estimate over how many rows the noise is alike, by summing its autocorrelation to the first zero."""
    correlation = np.correlate(residual, residual, "full")[len(residual) - 1 :]
    if not correlation[0]:
        return 1.0
    return float(2 * correlation[: np.argmax(correlation < 0) or None].sum() / correlation[0] - 1)


class ReachScan:
    """Causal fits of one function, with energies up to each of a few reaches.

    On frequencies, a fit may also have a ramp: a term that grows like iw.
    """

    def __init__(self, axis: Axis) -> None:
        self.axis, self.reaches = axis, axis.resolution * 2.0 ** np.array([-8, -6, -5, -4, -3, -2, -1, 0, 2])
        self.energies = axis.energies(self.reaches[-1], 401)
        self.ramp = axis.rows(1j * axis.points)
        self.kernel = np.column_stack([axis.kernel(self.energies), self.ramp, -self.ramp])
        self._compressed = axis.basis.T @ self.kernel

    def weights(self, rows: np.ndarray, reach: float, with_ramp: bool = False) -> np.ndarray:
        """Fit the weights: one for each energy, and two for a term iw of either sign."""
        used = np.append(np.abs(self.energies) <= 1.001 * reach, [with_ramp] * 2)
        weights = np.zeros(len(used))
        weights[used] = nonnegative_weights(self._compressed[:, used], self.axis.basis.T @ rows)
        return weights

    def misfit(self, rows: np.ndarray, weights: np.ndarray) -> float:
        return rms(self.kernel @ weights - rows)

    def tolerance(self, rows: np.ndarray, best: np.ndarray) -> float:
        """Return the misfit that is as good as the best fit's: it is worse by 16 in chi^2.

        Sampled noise is alike at neighboring frequencies. Taken as independent, it would pass for far levels.
        """
        residual = self.kernel @ best - rows
        independent = len(rows) / max(_correlation_length(residual), _LEAST_CORRELATION)
        return rms(residual) * np.sqrt(1 + 16 / independent) + PRECISE / 10 * np.abs(rows).max()

    def narrowest(self, rows: np.ndarray, tolerance: float, with_ramp: bool = False) -> float:
        """Return the first reach that meets the data, but no more than the frequencies resolve."""
        for reach in self.reaches[:-2]:
            if self.misfit(rows, self.weights(rows, reach, with_ramp)) <= tolerance:
                return float(reach)
        return self.axis.resolution


@lru_cache(maxsize=2)  # a DMFT loop comes back with the same frequencies
def scan_of(beta: float, count: int) -> ReachScan:
    return ReachScan(Axis.frequencies(beta, count).thinned(np.zeros(count), FITTED_FREQUENCIES)[0])


@lru_cache(maxsize=1)
def scan_of_times(beta: float, count: int) -> ReachScan:
    return ReachScan(Axis.times(beta, count))


def fitted_rows(delta_iw: np.ndarray, beta: float) -> np.ndarray:
    axis, values = Axis.frequencies(beta, len(delta_iw)).thinned(delta_iw, FITTED_FREQUENCIES)
    return axis.rows(to_channels(values))


def without_ramp(key: str, delta_iw: np.ndarray, beta: float) -> np.ndarray:
    """Return Delta(iw) [n, a, b] without a small term that grows like iw.

    Delta = iw - h - 1 / G has one if the weight of G is not quite 1, as after a sum over a grid of energies.
    """
    if not delta_iw.any():
        return delta_iw
    scan, rows = scan_of(beta, len(delta_iw)), fitted_rows(delta_iw, beta)
    trace, resolution = np.einsum("raa->r", rows), scan.axis.resolution
    tolerance = scan.tolerance(trace, scan.weights(trace, resolution, with_ramp=True))
    reach = 2 * scan.narrowest(trace, tolerance, with_ramp=True)
    # The edge of a band near the last frequency can look like such a term.
    if reach > resolution or scan.misfit(trace, scan.weights(trace, reach)) <= 1.5 * tolerance:
        return delta_iw
    rising, falling = entry_by_entry(partial(scan.weights, reach=reach, with_ramp=True), rows)[-2:]
    slope = from_channels(rising - falling)
    share = np.abs(slope).max() * resolution / np.abs(delta_iw).max()
    if share > _LARGEST_RAMP:
        if slope.trace().real > 0:  # with the other sign it may be levels far out
            raise _bad_tail(key, scan.axis, trace)
        return delta_iw
    logging.getLogger("hyblens").warning(
        f"{key}: a term that grows like iw is taken off; it reaches {share:.0e} of the largest value at the "
        "last frequency. No bath gives one: it is typical of a G whose weight is not quite 1"
    )
    return delta_iw - 1j * matsubara_frequencies(beta, len(delta_iw))[:, None, None] * slope


def _bad_tail(key: str, axis: Axis, trace: np.ndarray) -> InputError:
    """Name the cause by how Delta ends."""
    real, imag = np.split(trace, 2)
    last = axis.points > 0.9 * axis.resolution
    halfway = np.abs(axis.points / axis.resolution - 0.5) < 0.1
    growth = imag[last].mean() / imag[halfway].mean()
    start = f"{key}: Delta(iw) does not fall like 1/iw by the last frequency, {axis.resolution:.3g}"
    is_imaginary = abs(real[last].mean()) < abs(imag[last].mean()) / 2
    if is_imaginary and (growth > 1.15 or imag[last].mean() > 0):
        return InputError(
            f"{start}, but grows. If it is iw - h - 1 / G, the weight of G is not 1: normalize G, or give "
            "fewer frequencies. Otherwise the bath has levels far beyond the last frequency"
        )
    if is_imaginary and growth > 0.9:
        return InputError(
            f"{start}: it levels off at -i Gamma, as in the wide-band limit, whose Delta(tau) diverges at 0 "
            'and beta. Give the band edges: Band("flat", (-D, D), ...) with the coupling sqrt(2 D Gamma / pi)'
        )
    return InputError(
        f"{start}. Either it holds a constant, which belongs in h, or more frequencies are needed"
    )


def smallest_reach(key: str, scan: ReachScan, trace: np.ndarray) -> float:
    """Return twice the narrowest range of energies that fits. A wider one turns noise into far weight."""
    resolution = scan.axis.resolution
    resolved, widest = scan.weights(trace, resolution), scan.weights(trace, scan.reaches[-1])
    beyond = widest[:-2][np.abs(scan.energies) > resolution].sum()
    needs_more = (
        scan.misfit(trace, resolved) > 1.5 * scan.misfit(trace, widest) + PRECISE * np.abs(trace).max()
    )
    if needs_more and beyond > 0.1 * widest.sum():
        raise _bad_tail(key, scan.axis, trace)
    return 2 * scan.narrowest(trace, scan.tolerance(trace, widest))
