"""The figures that explain and claim nothing: the two ways to sample, and the baths of the scans."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from hyblens import reference
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.models.model import Model
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.settings import Settings
from hyblens.display.plots import COLORS
from hyblens.paper import models
from hyblens.paper.findings import Plate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SPACES = ("Z-diagrams", "G-diagrams that can\nbe cut from them", "G-diagrams of\ncritical words")
Z_SPACE, G_SPACE, CRITICAL_SPACE = range(3)
MOVES_SHOWN = 90
BROADENING = 0.02


def _walk(estimator: str, seed: int) -> list[tuple[int, int]]:
    """Record (space, order) after each accepted move of the reference solver on the simplest model."""
    model, settings = models.minimal(), Settings("reference", estimator, diagonal=True)
    local = LocalSpace(model)
    grid = Grid.for_model(model, local, settings)
    chain = reference.Chain(model, local, grid, settings, np.random.default_rng(seed))
    chain.warm_up(lambda: False)
    visits: list[tuple[int, int]] = []
    while len(visits) < MOVES_SHOWN:
        before = chain.sample
        chain.step()
        if chain.sample is not before:
            x = chain.sample.configuration
            space = CRITICAL_SPACE if chain.sample.forbidden else G_SPACE if x.worm.any() else Z_SPACE
            visits.append((space, x.order))
    return visits


def _draw_walk(axes: Axes, estimator: str, visits: list[tuple[int, int]]) -> None:
    space, order = np.array(visits).T
    moves = np.arange(len(visits))
    axes.plot(moves, space, ".-", color=COLORS[estimator], linewidth=1.2, label="the walker")
    if estimator == "resampling":
        measured, where = moves[order > 0], np.full((order > 0).sum(), G_SPACE)
        axes.vlines(measured, Z_SPACE, G_SPACE, "gray", ":", label="two lines are cut", linewidth=0.8)
    else:
        measured, where = moves[space != Z_SPACE], space[space != Z_SPACE]
    axes.plot(measured, where, "ko", markersize=3.5, label="G is measured")
    axes.axhspan(CRITICAL_SPACE - 0.3, CRITICAL_SPACE + 0.3, color="#cc3399", alpha=0.12, linewidth=0)
    axes.set_yticks(range(len(SPACES)), SPACES)
    axes.set(title=estimator, xlabel="accepted moves", ylim=(-0.4, 2.9))
    axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=9)


def sampling_plate(seed: int) -> Plate:
    """Plot, where the paper draws a sketch, two real walks."""
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    walks = {estimator: _walk(estimator, seed) for estimator in ("resampling", "worm")}
    for axes, (estimator, visits) in zip(figure.subplots(1, 2, sharey=True), walks.items(), strict=True):
        _draw_walk(axes, estimator, visits)
    return Plate(figure, {"spaces": SPACES, "columns": ("space", "order")} | walks)


def _spectrum(model: Model, energies: np.ndarray) -> np.ndarray:
    """Compute for each [energy, flavor] -Im Delta(E + i BROADENING) / pi, for sites and flat bands."""
    bath, z = model.bath, energies[:, None] + 1j * BROADENING
    delta = (1 / (z - bath.site_energies)) @ np.abs(bath.site_couplings) ** 2
    for band, coupling in zip(bath.bands, bath.band_couplings, strict=True):
        low, high = band.edges
        delta += np.log((z - low) / (z - high)) / (high - low) * np.abs(coupling) ** 2
    return -delta.imag / np.pi


def baths_plate() -> Plate:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    levels, spectrum = figure.subplots(1, 2, width_ratios=[1, 2])
    split = {delta: models.split(delta).bath for delta in (0.0, 0.05)}
    energies = np.linspace(-7, 7, 2801)
    weights = _spectrum(models.continuous(15.0), energies)
    for a, name in enumerate(models.minimal().flavors):
        for place, bath in enumerate(split.values()):
            own = bath.site_energies[bath.site_couplings[:, a] != 0]
            levels.hlines(own, place - 0.3, place + 0.3, f"C{a}", label=None if place else name)
        spectrum.semilogy(energies, weights[:, a], f"C{a}", linestyle=("-", "--")[a], label=name)
    levels.set_xticks(range(len(split)), [rf"$\delta = {delta:g}$" for delta in split])
    levels.set(ylabel="energy", title="three bath sites a flavor")
    spectrum.set(xlabel="energy", ylabel=r"$-$Im $\Delta\, /\, \pi$", ylim=(1e-3, 3))
    spectrum.set_title(f"the continuous bath, broadened by {BROADENING}")
    levels.legend(frameon=False, loc="center")
    spectrum.legend(frameon=False)
    sites = {f"{delta:g}": bath.site_energies for delta, bath in split.items()}
    return Plate(figure, {"site_energies": sites, "energies": energies, "spectrum": weights})
