"""The figures of the Monte Carlo runs. They show G_up,up as the paper does; the data has both flavors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from hyblens.core.statistics import Estimate
from hyblens.display.plots import COLORS, draw_band
from hyblens.paper.findings import Plate
from hyblens.paper.scans import PARTS, Point, diagonal_estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ESTIMATORS = ("resampling", "worm")
PART_STYLES = {"noncritical": ("non-critical", "#0072b2"), "critical": ("critical", "#cc3399")}
G_UP = r"$G_{\uparrow\uparrow}(\tau)$"
EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}
PREDICTED: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.6}


def measures(point: Point) -> dict[str, Any]:
    """Return the numbers that the claims rest on."""
    return {
        "parameter": point.scan.parameter,
        "value": point.value,
        "steps": point.resampling.steps,
        "distance": {estimator: point.distance(estimator) for estimator in ESTIMATORS},
        "noise": {part: point.noise(part) for part in PARTS},
        "typical_share": {part: point.typical_share(part) for part in PARTS},
        "autocorrelation": {part: point.autocorrelation(part) for part in PARTS},
    }


def _curves(point: Point) -> dict[str, Any]:
    content = {"flavors": point.worm.model.flavors, "tau": point.worm.tau, "exact": point.exact}
    for estimator in ESTIMATORS:
        result = getattr(point, estimator)
        content[estimator] = {
            "g_tau": point.green(estimator),
            **{part: point.green(estimator, part) for part in PARTS},
            "sum_rule": diagonal_estimate(result.sum_rule),
            "seed": result.settings.seed,
            "warnings": result.warnings,
        }
    return measures(point) | content


def _draw_estimators(axes: Axes, point: Point, minus: np.ndarray | float = 0.0) -> None:
    for estimator in ESTIMATORS:
        curve = point.green(estimator)
        shifted = Estimate(curve.value - minus, curve.error)
        draw_band(axes, point.worm.tau, shifted[:, 0], estimator, COLORS[estimator])
    axes.plot(point.worm.tau, (point.exact - minus)[:, 0], label="exact", **EXACT)
    axes.set_xlabel(r"$\tau$")


def _draw_sum_rule(axes: Axes, point: Point, predicted: np.ndarray) -> None:
    flavors = point.worm.model.flavors
    places = np.arange(len(flavors))
    for estimator, shift in zip(ESTIMATORS, (-0.1, 0.1), strict=True):
        rule = diagonal_estimate(getattr(point, estimator).sum_rule)
        axes.errorbar(places + shift, rule.value - 1, rule.error, fmt="o", capsize=3, color=COLORS[estimator])
    axes.axhline(-1, **EXACT)
    axes.hlines(predicted[0] + predicted[-1], places - 0.4, places + 0.4, **PREDICTED)
    axes.set_xticks(places, flavors)
    axes.set(xlabel="flavor $a$", ylabel=r"$G_{aa}(0^+) + G_{aa}(\beta^-)$", title="sum rule")


def simplest_model_plate(point: Point, predicted: np.ndarray) -> Plate:
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    green, difference, rule = figure.subplots(1, 3, width_ratios=[2, 2, 1])
    for axes, minus in ((green, 0 * point.exact), (difference, point.exact)):
        _draw_estimators(axes, point, minus)
        axes.plot(point.worm.tau, (predicted - minus)[:, 0], label="predicted for resampling", **PREDICTED)
    green.set(ylabel=G_UP, title="the simplest model")
    difference.set(ylabel=f"{G_UP} $-$ exact", title="difference")
    _draw_sum_rule(rule, point, predicted)
    figure.legend(*green.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return Plate(figure, _curves(point) | {"predicted": predicted})


def _draw_row(row: Sequence[Axes], point: Point) -> None:
    (both, parts, difference), tau = row, point.worm.tau
    _draw_estimators(both, point)
    for part, (label, color) in PART_STYLES.items():
        draw_band(parts, tau, point.green("resampling", part)[:, 0], label, color)
    parts.plot(tau, point.green("worm", "critical").value[:, 0], label="critical, by worm", **PREDICTED)
    resampling, worm = (point.green(estimator)[:, 0] for estimator in ESTIMATORS)
    gap = Estimate(resampling.value - worm.value, np.hypot(resampling.error, worm.error))
    draw_band(difference, tau, gap, "resampling $-$ worm", "#555555")
    difference.axhline(0, **EXACT)
    for axes, label in zip(row, (G_UP, f"parts of {G_UP}", "resampling $-$ worm"), strict=True):
        axes.set(xlabel=r"$\tau$", ylabel=label)
        axes.set_title(f"${point.scan.symbol} = {point.value:g}$", loc="left", fontsize=10)


def scan_plate(scan: Sequence[Point]) -> Plate:
    """Plot a scan in the paper's three columns.

    The differences share one scale, so that their noise can be compared.
    """
    figure = Figure(figsize=(12, 0.5 + 2.4 * len(scan)), layout="constrained")
    grid = figure.subplots(len(scan), 3)
    for row, point in zip(grid, scan, strict=True):
        _draw_row(row, point)
    # One spike would flatten all other rows; its own row is then left with a scale of its own.
    reach = np.array([np.abs(axes.get_ylim()).max() for axes in grid[:, 2]])
    for axes, limit in zip(
        grid[:, 2], np.maximum(reach, reach[reach < 2 * np.median(reach)].max()), strict=True
    ):
        axes.set_ylim(-limit, limit)
    handles = [handle for axes in grid[0, :2] for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=6, frameon=False)
    return Plate(figure, {"points": [_curves(point) for point in scan]})


def _draw_measures(column: Sequence[Axes], scan: Sequence[Point]) -> None:
    (noise, share, time), places = column, np.arange(len(scan))
    for part, (label, color) in PART_STYLES.items():
        errors = np.array([point.noise(part) for point in scan])
        sampled, times = np.where(errors > 0, 1, np.nan), [point.autocorrelation(part) for point in scan]
        noise.semilogy(places, errors * sampled, "o-", color=color, label=label)
        share.plot(places, [point.typical_share(part) for point in scan], "o-", color=color)
        values, spreads = [x.value for x in times] * sampled, [x.error for x in times]
        time.errorbar(places, values, spreads, fmt="o-", capsize=3, color=color)
        for axes in (noise, time):
            for place in places[errors == 0]:
                style: dict[str, Any] = {"ha": "center", "color": color, "fontsize": 8}
                axes.text(place, 0.03, "never\nsampled", transform=axes.get_xaxis_transform(), **style)
    for axes in column:
        axes.set_xticks(places, [f"{point.value:g}" for point in scan])
        axes.set(xlabel=f"${scan[0].scan.symbol}$", xlim=(-0.5, len(scan) - 0.5))


def noise_plate(scans: Sequence[Sequence[Point]]) -> Plate:
    """Plot resampling's two parts along each scan: how noisy, how often found, and how slow."""
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    grid = figure.subplots(3, len(scans), sharey="row")
    for column, scan in zip(grid.T, scans, strict=True):
        _draw_measures(column, scan)
    labels = r"error bar of $G(\tau)$", "share found in the median batch", "autocorrelation time (steps)"
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    grid[2, 0].set_ylim(bottom=0)
    handles, names = grid[0, 0].get_legend_handles_labels()
    names = [f"resampling, {name} part" for name in names]
    figure.legend(handles, names, loc="outside upper center", ncols=2, frameon=False)
    return Plate(figure, {"points": [measures(point) for scan in scans for point in scan]})
