"""The picture of a report. Flavor names are never read as math."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from hyblens.checker.bias import COMPARED_FREQUENCIES, Curves
from hyblens.checker.report_text import headline
from hyblens.core.statistics import Estimate
from hyblens.display.drawings import draw_diagram, draw_model
from hyblens.display.plots import COLORS, draw_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hyblens.checker.findings import Findings


def _true_label(curves: Curves) -> str:
    return "reconnection" if np.any(curves.true.error) else "exact"


def _draw_tau(axes: Axes, below: Axes, curves: Curves, a: int, b: int, name: str) -> None:
    true, resampled, missed = (x[:, a, b] for x in (curves.true, curves.resampled, curves.missed))
    if np.abs(true.value.imag).max() > np.abs(true.value.real).max():
        true, resampled, missed = (Estimate(x.value.imag, x.error) for x in (true, resampled, missed))
        name = f"Im {name}"
    elif np.iscomplexobj(true.value) and a != b:
        name = f"Re {name}"
    if np.isfinite(resampled.value).all():
        draw_band(axes, curves.points, resampled, "resampling", COLORS["resampling"])
        draw_band(below, curves.points, Estimate(-missed.value, missed.error), "", COLORS["resampling"])
    else:
        below.text(0.5, 0.7, "not known without sampling", ha="center", transform=below.transAxes)
    below.axhline(0, color="black", linestyle="--", linewidth=1)
    below.set(xlabel=r"$\tau$", ylabel="bias")
    axes.tick_params(labelbottom=False)
    draw_band(axes, curves.points, true, _true_label(curves), "black")
    axes.lines[-1].set_linestyle("--")
    axes.set_ylabel(r"$G(\tau)$")
    axes.set_title(name, parse_math=False, fontsize=10)
    axes.legend(frameon=False, fontsize=8)


def _draw_stored(axes: Axes, report: Findings, a: int, b: int) -> None:
    """The stored G and resampling's, as differences from the true G."""
    assert report.stored and report.in_frequency
    stored, curves = report.stored.stored, report.in_frequency
    count = min(COMPARED_FREQUENCIES, len(stored.omega))
    omega, deviation = curves.points[:count], stored.g_iw[:count, a, b] - curves.true.value[:count, a, b]
    error = np.hypot(
        curves.true.error[:count, a, b], 0 if stored.error is None else stored.error[:count, a, b]
    )
    for part, name, line, marker in ((np.real, "Re", "-", "o"), (np.imag, "Im", ":", "s")):
        predicted = -part(curves.missed.value[:count, a, b])
        axes.plot(omega, predicted, line, color=COLORS["resampling"], label=f"resampling, {name}")
        style: dict[str, Any] = {
            "color": COLORS["reconnection"],
            "markersize": 4,
            "fillstyle": "full" if name == "Re" else "none",
        }
        axes.errorbar(omega, part(deviation), error, fmt=marker, label=f"{stored.program}, {name}", **style)
    axes.axhline(0, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel=r"$\omega_n$", ylabel=rf"$G(i\omega_n)$ $-$ {_true_label(curves)}")
    flavors = report.model.flavors
    axes.set_title(f"stored G[{flavors[a]}, {flavors[b]}]", parse_math=False, fontsize=10)
    for text in axes.legend(frameon=False, fontsize=8).get_texts():
        text.set_parse_math(False)


def plot_report(report: Findings) -> Figure:
    """The graph and the witness above; below, G(tau) where it is most in error on and off the diagonal."""
    diagonal, off_diagonal = report.worst(diagonal=True), report.worst(diagonal=False)
    shown = [diagonal or report.components[0], *filter(None, [off_diagonal])]
    pairs = [(report.model.flavors.index(x.a), report.model.flavors.index(x.b)) for x in shown]
    figure = Figure(figsize=(12, 8 if report.in_tau else 4), layout="constrained")
    figure.suptitle(f"{report.verdict}: {headline(report)}")
    rows = figure.add_gridspec(2, 1, height_ratios=[2, 3]) if report.in_tau else figure.add_gridspec()
    if witnessed := next((x for x in shown if x.witness), None):
        assert witnessed.witness
        top = rows[0].subgridspec(1, 2, width_ratios=[2, 3])
        graph, diagram = figure.add_subplot(top[0]), figure.add_subplot(top[1])
        draw_diagram(diagram, witnessed.witness, witnessed.witness.cut_for(witnessed.a, witnessed.b))
        title = f"a diagram of {witnessed.name} that resampling misses, and why it is never sampled"
        diagram.set_title(title, parse_math=False, fontsize=10)
    else:
        graph = figure.add_subplot(rows[0])
    draw_model(graph, report.model)
    graph.set_title("impurity and bath", fontsize=10)
    if report.in_tau:
        has_stored = report.stored is not None and report.stored.follows != "unknown"
        panels = rows[1].subgridspec(2, len(shown) + has_stored, height_ratios=[2, 1])
        for i, (component, pair) in enumerate(zip(shown, pairs, strict=True)):
            axes = figure.add_subplot(panels[0, i])
            _draw_tau(
                axes, figure.add_subplot(panels[1, i], sharex=axes), report.in_tau, *pair, component.name
            )
        if has_stored:
            _draw_stored(figure.add_subplot(panels[:, -1]), report, *pairs[0])
    return figure
