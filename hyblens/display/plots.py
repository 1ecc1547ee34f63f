"""Pictures of G(tau) and of susceptibilities."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hyblens.core.results.result import Result
from hyblens.core.statistics import Estimate
from hyblens.core.two_particle.request import Request
from hyblens.core.validation import choice
from hyblens.files import PathLike, atomic_write, check_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLORS = {"resampling": "#d55e00", "worm": "#009e73", "reconnection": "#0072b2"}
SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
PANELS_A_ROW, MOST_SUSCEPTIBILITIES = 4, 24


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


class _Function(NamedTuple):
    title: str
    symbol: str
    curves: list[Estimate]  # one for each run
    exact: np.ndarray | None


def _draw_function(column: Sequence[Axes], results: Sequence[Result], function: _Function) -> None:
    tau, exact = results[0].tau, function.exact
    for result, curve in zip(results, function.curves, strict=True):
        estimator = result.settings.estimator
        draw_band(column[0], tau, curve, estimator, COLORS[estimator])
        if exact is not None:
            draw_band(
                column[1], tau, Estimate(curve.value - exact, curve.error), estimator, COLORS[estimator]
            )
    if exact is not None:
        column[0].plot(tau, exact.real, "k--", linewidth=1, label="exact")
        column[1].axhline(0, color="black", linestyle="--", linewidth=1)
        column[1].set_ylabel(f"{function.symbol} $-$ exact")
    column[0].set_title(function.title, parse_math=False)
    column[0].set_ylabel(function.symbol)
    column[-1].set_xlabel(r"$\tau$")


def _functions(results: Sequence[Result]) -> list[_Function]:
    """Each G_aa, and the susceptibilities that all the runs have."""
    from hyblens.analysis.solution.exact import exact_solution, has_exact_solution

    model, pairs = results[0].model, results[0].run.request.susceptibilities
    names = [name for name in pairs if all(name in run.chi_tau for run in results)][:MOST_SUSCEPTIBILITIES]
    request, exact = Request({name: pairs[name] for name in names}), None
    if has_exact_solution(model):
        exact = exact_solution(model, n_tau=len(results[0].tau), request=request)
    green = [
        _Function(
            name,
            r"$G(\tau)$",
            [run.g_tau[:, a, a] for run in results],
            exact.g_tau[:, a, a] if exact else None,
        )
        for a, name in enumerate(model.flavors)
    ]
    return green + [
        _Function(
            name,
            r"$\chi(\tau)$",
            [run.chi_tau[name] for run in results],
            exact.chi_tau[name] if exact else None,
        )
        for name in names
    ]


def plot_results(results: Sequence[Result]) -> Figure:
    """G_aa(tau) and any chi(tau) of runs on one model, with error bands.

    Where the exact curve is known, it is drawn too, and below it the difference.
    """
    from matplotlib.figure import Figure

    functions = _functions(results)
    height = 1 if functions[0].exact is None else 2
    columns, rows = min(len(functions), PANELS_A_ROW), -(-len(functions) // PANELS_A_ROW)
    figure = Figure(figsize=(max(6.0, 4.2 * columns), 0.6 + 2.5 * height * rows), layout="constrained")
    grid = figure.subplots(height * rows, columns, squeeze=False)
    for index in range(rows * columns):
        row, column = divmod(index, columns)
        panels = list(grid[height * row : height * (row + 1), column])
        if index < len(functions):
            _draw_function(panels, results, functions[index])
        else:
            for panel in panels:
                panel.remove()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure
