"""Pictures of G(tau)."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hyblens.core.results.result import Result
from hyblens.core.statistics import Estimate
from hyblens.core.validation import choice
from hyblens.files import PathLike, atomic_write, check_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLORS = {"resampling": "#d55e00", "worm": "#009e73", "reconnection": "#0072b2"}
SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
PANELS_A_ROW = 4


def check_plot_path(path: PathLike) -> None:
    """Refuse before the work what could not be saved after it. A picture may replace an older one."""
    choice(str(path), Path(path).suffix.lower(), SUFFIXES, "kind of picture")
    check_writable(path, force=True)


def save_figure(figure: Figure, path: PathLike) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=130)


def draw_band(axes: Axes, x: np.ndarray, curve: Estimate, label: str, color: str) -> None:
    """The real part of a curve, within one standard error."""
    axes.plot(x, curve.value.real, color=color, linewidth=1.3, label=label)
    low, high = curve.value.real - curve.error, curve.value.real + curve.error
    axes.fill_between(x, low, high, color=color, alpha=0.25, linewidth=0)


def _draw_flavor(column: Sequence[Axes], results: Sequence[Result], a: int, exact: np.ndarray | None) -> None:
    tau = results[0].tau
    for result in results:
        estimator, curve = result.settings.estimator, result.g_tau[:, a, a]
        draw_band(column[0], tau, curve, estimator, COLORS[estimator])
        if exact is not None:
            draw_band(
                column[1],
                tau,
                Estimate(curve.value - exact[:, a, a], curve.error),
                estimator,
                COLORS[estimator],
            )
    if exact is not None:
        column[0].plot(tau, exact[:, a, a].real, "k--", linewidth=1, label="exact")
        column[1].axhline(0, color="black", linestyle="--", linewidth=1)
        column[1].set_ylabel(r"$G(\tau)$ $-$ exact")
    column[0].set_title(results[0].model.flavors[a], parse_math=False)
    column[0].set_ylabel(r"$G(\tau)$")
    column[-1].set_xlabel(r"$\tau$")


def plot_results(results: Sequence[Result]) -> Figure:
    """G_aa(tau) of runs on one model, with error bands; and the exact curve and the difference, if known."""
    from matplotlib.figure import Figure

    from hyblens.analysis.solution.exact import exact_solution, has_exact_solution

    model = results[0].model
    curves = exact_solution(model, n_tau=len(results[0].tau)).g_tau if has_exact_solution(model) else None
    flavors, height = len(model.flavors), 1 if curves is None else 2
    columns, rows = min(flavors, PANELS_A_ROW), -(-flavors // PANELS_A_ROW)
    figure = Figure(figsize=(max(6.0, 4.2 * columns), 0.6 + 2.5 * height * rows), layout="constrained")
    grid = figure.subplots(height * rows, columns, squeeze=False)
    for index in range(rows * columns):
        row, column = divmod(index, columns)
        panels = list(grid[height * row : height * (row + 1), column])
        if index < flavors:
            _draw_flavor(panels, results, index, curves)
        else:
            for panel in panels:
                panel.remove()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure
