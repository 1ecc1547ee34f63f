"""Pictures of a DMFT loop."""

from __future__ import annotations

from contextlib import suppress
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.linalg import sqrtm

from hyblens.core.validation import InputError
from hyblens.lattice.job import POINTS_A_LEG, BandPath
from hyblens.lattice.self_consistency import REACH
from hyblens.lattice.solution import LoopEstimates, quasiparticle_matrix
from hyblens.spectra.continuation import spectrum
from hyblens.spectra.spectrum import Spectrum

SHOWN_FREQUENCIES, SPECTRAL_POINTS = 40, 81


def _convergence(axes: Axes, result: LoopEstimates, name: str, label: str) -> None:
    """Draw a quantity in each iteration, over a band for the solution and its error."""

    def mean(solution: object) -> float:
        return float(np.mean(getattr(solution, name)))

    final = result.estimate(mean)
    axes.plot(np.arange(result.iterations) + 1, result.trace(mean), "o-", markersize=3)
    if np.isfinite(final.error):
        axes.axhspan(final.value - final.error, final.value + final.error, color="0.8")
    axes.set(xlabel="iteration", ylabel=label)
    axes.locator_params(axis="x", integer=True)


def _self_energy(axes: Axes, result: LoopEstimates) -> None:
    sigma = result.estimate(lambda r: r.sigma_iw[:SHOWN_FREQUENCIES].diagonal(0, 1, 2).imag)
    for a in range(0, len(result.flavors), len(result.equations.spins)):
        axes.errorbar(
            result.omega[:SHOWN_FREQUENCIES],
            sigma.value[:, a],
            sigma.error[:, a],
            fmt=".-",
            label=result.flavors[a],
        )
    axes.set(xlabel=r"$\omega_n$", ylabel=r"Im $\Sigma(i\omega_n)$")
    axes.legend(fontsize="small")


def _real_frequencies(result: LoopEstimates) -> np.ndarray:
    """Cover the bands and the Hubbard bands, most closely near zero."""
    reach = result.omega[-1] / REACH
    return reach * np.sinh(np.linspace(-2.5, 2.5, SPECTRAL_POINTS)) / np.sinh(2.5)


def _continued(result: LoopEstimates, of: str) -> Spectrum:
    if result.impurity is None:
        raise InputError("there is no impurity run")
    omega = _real_frequencies(result)
    return spectrum(
        result.impurity, of=of, omega=omega, width=result.omega[1] + np.abs(omega) / 3, progress=False
    )


def _local_spectrum(axes: Axes, result: LoopEstimates) -> None:
    axes.set(xlabel=r"$\omega$", ylabel=r"$A(\omega)$")
    try:
        found = _continued(result, "g")
    except InputError as error:
        axes.text(0.05, 0.5, fill(f"No spectrum: {error}", 45), transform=axes.transAxes, parse_math=False)
        return
    for a in found.distinct:
        (line,) = axes.plot(found.omega, found.value[:, a], linewidth=1)
        axes.fill_between(
            found.omega, found.lower[:, a], found.upper[:, a], color=line.get_color(), alpha=0.15, linewidth=0
        )
    axes.set_title("last run: best estimate, and bounds on its local average", fontsize="small")
    axes.set_ylim(0, None)


def _spectral_map(axes: Axes, result: LoopEstimates, path: BandPath) -> None:
    """Shade A(k, w). Only the diagonal of Sigma is continued, so a Sigma with more than that is left out."""
    sigma, unit = result.sigma_iw.value[0], np.eye(len(result.flavors))
    if np.abs(sigma * (1 - unit)).max() > 0.01 * np.abs(sigma.imag).max():
        return
    with suppress(InputError):
        found = _continued(result, "sigma")
        omega = np.linspace(found.omega[0], found.omega[-1], 5 * SPECTRAL_POINTS) * 2 / 3
        z = (
            omega[:, None]
            + result.mu.value
            + 1j * (omega[1] - omega[0])
            - CubicSpline(found.omega, found.retarded)(omega)
        )
        h_k = path.h_k.transpose(2, 0, 1)
        weight = np.abs([np.linalg.inv(row * unit - h_k).trace(axis1=1, axis2=2).imag for row in z])
        axes.pcolormesh(
            np.arange(len(h_k)), omega, weight, cmap="Oranges", norm=PowerNorm(0.4), rasterized=True
        )


def _bands(axes: Axes, result: LoopEstimates, path: BandPath) -> None:
    """Draw the quasiparticles' bands: the eigenvalues of Z^1/2 (H(k) + Re Sigma(iw_0) - mu) Z^1/2."""
    sigma, h_k = result.sigma_iw.value[0], path.h_k.transpose(2, 0, 1)
    root = sqrtm(quasiparticle_matrix(sigma, result.omega[0]))
    levels = h_k + (sigma + sigma.conj().T) / 2 - result.mu.value * np.eye(len(sigma))
    axes.plot(np.linalg.eigvalsh(root @ levels @ root), color="#0072b2", linewidth=1)
    axes.set_xticks(POINTS_A_LEG * np.arange(len(path.labels)), path.labels, parse_math=False)
    axes.set(xlim=(0, len(h_k) - 1), ylabel=r"$\omega$")


def plot_loop(result: LoopEstimates) -> Figure:
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    panels = figure.subplot_mosaic("ZMN;SAB" if result.equations.job.path else "ZMN;SAA")
    _convergence(panels["Z"], result, "quasiparticle_weight", "mean $Z$")
    if result.equations.job.mu is None:
        _convergence(panels["M"], result, "mu", r"$\mu$")
    else:
        _convergence(panels["M"], result, "double_occupancy", "mean double occupancy")
    _convergence(panels["N"], result, "occupation", "mean occupation")
    _self_energy(panels["S"], result)
    _local_spectrum(panels["A"], result)
    if path := result.equations.job.path:
        _spectral_map(panels["B"], result, path)
        _bands(panels["B"], result, path)
    return figure
