"""Pictures of a DMFT loop."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.linalg import sqrtm

from hyblens.lattice.job import POINTS_A_LEG, BandPath
from hyblens.lattice.solution import LoopEstimates, quasiparticle_matrix

SHOWN_FREQUENCIES = 40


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
    if path := result.equations.job.path:
        _bands(panels["B"], result, path)
    return figure
