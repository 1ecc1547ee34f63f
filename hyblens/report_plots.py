"""Pictures of a model's graph, of a diagram, and of a whole report. Flavor names are never read as math."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from hyblens.analysis.clusters import model_graph
from hyblens.analysis.diagram import Diagram
from hyblens.bias import COMPARED_FREQUENCIES, Curves
from hyblens.core.model import Model
from hyblens.core.statistics import Estimate
from hyblens.plots import COLORS, draw_band
from hyblens.report_text import headline

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes

    from hyblens.report import Report

RED, GREY = "#d1242f", "#8c959f"
_EDGES: dict[str, Any] = {"hopping": ("black", "-"), "exchange": ("#8250df", "--"), "density": (GREY, ":")}
_MOST_LABELLED_SITES = 16


def flavor_color(flavor: int) -> tuple[float, ...]:
    """Red is kept for what is impossible."""
    return colormaps["tab20"]([0, 2, 4, 8, 10, 12, 16, 18, 14, 1, 3, 5, 9, 11][flavor])


def _positions(graph: nx.Graph, n_flavors: int) -> dict[tuple[str, int], tuple[float, float]]:
    """Flavors in a row, and under them the bath, in the order of the flavors that each part couples to."""
    bath = [node for node in graph if node[0] != "flavor"]
    bath.sort(key=lambda node: float(np.mean([a for _, a in graph[node]])))
    places = {("flavor", a): ((a + 0.5) / n_flavors, 1.0) for a in range(n_flavors)}
    return places | {node: ((i + 0.5) / len(bath), 0.0) for i, node in enumerate(bath)}


def draw_model(axes: Axes, model: Model) -> None:
    """Flavors are filled circles, bath sites empty ones with their energy, and continua are squares."""
    graph = model_graph(model)
    place, size = _positions(graph, len(model.flavors)), min(16.0, 240 / len(graph))
    for u, v, kind in graph.edges(data="kind"):
        if kind == "hybridization":
            axes.plot(*zip(place[u], place[v], strict=True), color=GREY, linewidth=1, zorder=1)
        else:
            (left, _), (right, _) = sorted((place[u], place[v]))
            angle, (color, style) = np.linspace(0, np.pi, 40), _EDGES[kind]
            x, y = (left + right - (right - left) * np.cos(angle)) / 2, 0.7 * (right - left) * np.sin(angle)
            axes.plot(x, 1 + y, color=color, linestyle=style, linewidth=1.2, zorder=1)
    crowded = len(graph) - len(model.flavors) > _MOST_LABELLED_SITES
    for (kind, index), label in graph.nodes(data="label"):
        is_flavor, marker = kind == "flavor", "o" if kind in ("flavor", "site") else "s"
        face, diameter = (flavor_color(index), max(size, 11)) if is_flavor else ("white", size)
        axes.plot(*place[kind, index], marker, markersize=diameter, color=face, markeredgecolor="black")
        if is_flavor or not crowded:
            axes.annotate(
                label,
                place[kind, index],
                (0, -diameter / 2 - 4),
                textcoords="offset points",
                ha="center",
                va="top",
                fontsize=9 if len(graph) <= 10 else 7,
                rotation=90 * (len(graph) > 10),
                parse_math=False,
                bbox={"color": "white", "pad": 0.5, "alpha": 0.8},
            )
    used = {kind for *_, kind in graph.edges(data="kind")}
    if lines := [Line2D([], [], color=c, linestyle=s, label=k) for k, (c, s) in _EDGES.items() if k in used]:
        axes.legend(handles=lines, loc="upper center", ncols=3, frameon=False, fontsize=8)
    axes.set(xlim=(0, 1), ylim=(-0.6, 1.95))
    axes.set_axis_off()


def draw_diagram(axes: Axes, diagram: Diagram, cut: Sequence[int] = ()) -> None:
    """Creators are empty diamonds and annihilators filled ones, with the occupations between them below.

    Time runs to the right. The operators at the positions in `cut` are ringed, and have no bath line.
    """
    length = len(diagram.word)
    size = float(np.clip(130 / length, 4, 10))
    tilt = 60 * (length * max(map(len, diagram.word)) * size > 480)  # long names would overlap
    axes.add_patch(FancyArrowPatch((-1, 0), (length, 0), arrowstyle="->", mutation_scale=12, zorder=1))
    axes.text(-1.05, 0, "0", ha="right", va="center", fontsize=size)
    axes.text(length, 0, r"$\beta$", va="center", fontsize=size)
    for i, token in enumerate(diagram.word):
        color = flavor_color(diagram.model.flavors.index(token[:-1]))
        face = "white" if token.endswith("+") else color
        axes.plot(i, 0, "D", markersize=size, color=color, markerfacecolor=face, markeredgewidth=1.5)
        if i in cut:
            axes.plot(i, 0, "o", markersize=2.2 * size, color="black", markerfacecolor="none")
        else:
            axes.plot([i, i], [0, 0.75], "--", color=color, linewidth=1, zorder=0)
        style: dict[str, Any] = {"color": color, "fontsize": size, "rotation": tilt, "parse_math": False}
        axes.text(i, 0.85, token, ha="center", va="bottom", **style)
    for row, (label, entries, impossible) in enumerate(diagram.occupations):
        y = -1.1 - 0.7 * row
        axes.text(-1.1, y, label, ha="right", va="center", fontsize=max(size - 1, 6), parse_math=False)
        axes.plot([-1, length], [y + 0.35] * 2, color=GREY, linewidth=0.5)
        for i, (entry, bad) in enumerate(zip(entries, impossible, strict=True)):
            ink, weight = (RED, "bold") if bad else ("black", "normal")
            axes.text(i - 0.5, y, entry, ha="center", va="center", color=ink, weight=weight, fontsize=size)
    axes.set_xlim(-1 - 0.4 * (length + 1), length + 0.04 * (length + 4))
    axes.set_ylim(min(-3.2, -0.9 - 0.7 * len(diagram.occupations)), 2.4 if tilt else 1.6)
    axes.set_axis_off()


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


def _draw_stored(axes: Axes, report: Report, a: int, b: int) -> None:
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


def plot_report(report: Report) -> Figure:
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
        title = f"a critical diagram for {witnessed.name}, with the operators of G ringed"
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
