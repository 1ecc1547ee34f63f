"""Pictures of a model's graph and of a diagram. Flavor names are never read as math."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from hyblens.analysis.completeness.clusters import model_graph
from hyblens.analysis.listing.diagram import Diagram
from hyblens.core.models.model import Model

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes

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
