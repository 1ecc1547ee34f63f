"""Pictures of a model's graph and of a diagram. Flavor names are never read as math."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.lines import Line2D

from hyblens.analysis.completeness.clusters import model_graph
from hyblens.analysis.listing.diagram import Diagram, classify
from hyblens.core.models.model import Model, require_model
from hyblens.core.timeline import GREY, Timeline, add_legend, figure_of, flavor_color, nested_lines, paint
from hyblens.core.validation import InputError, whole_number
from hyblens.reference.configuration import Configuration

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawable = Diagram | Configuration | str

_EDGES: dict[str, Any] = {"hopping": ("black", "-"), "exchange": ("#8250df", "--"), "density": (GREY, ":")}
_MOST_LABELLED_SITES = 16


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
    """A Z-diagram with its legend. The operators at the positions in `cut` are ringed, as those of G."""
    timeline = diagram.timeline()
    marks = [mark._replace(cut=i in cut) for i, mark in enumerate(timeline.marks)]
    timeline = timeline._replace(marks=marks, lines=nested_lines(timeline.marks))
    paint(axes, timeline)
    add_legend(axes, [timeline], loc="upper center", bbox_to_anchor=(0.5, 0))


def _checked_positions(key: str, given: object, creates: Sequence[bool]) -> list[int]:
    if not isinstance(given, list | tuple):
        raise InputError(f"{key}: expected positions in the word, got {given!r}")
    positions = [whole_number(key, position, 0, len(creates) - 1) for position in given]
    if 2 * sum(creates[i] for i in positions) != len(positions) or len(set(positions)) < len(positions):
        raise InputError(f"{key}: {given!r} must name as many different creators as annihilators")
    return positions


def _checked_line(line: object, creates: Sequence[bool]) -> tuple[int, int]:
    ends = _checked_positions("lines", line, creates)
    if len(ends) != 2:
        raise InputError(f"lines: a line has two ends, got {line!r}")
    return ends[0], ends[1]


def _configuration_timeline(x: Configuration, model: Model, cut: Sequence[int]) -> Timeline:
    if not x.vertices:
        return Timeline([], model.flavors)
    if not 0 <= x.tau[0] <= x.tau[-1] <= model.beta:
        raise InputError(f"diagram: its times must lie between 0 and beta = {model.beta:g}")
    if not 0 <= x.flavor.min() <= x.flavor.max() < len(model.flavors):
        raise InputError(f"diagram: its flavors must lie between 0 and {len(model.flavors) - 1}")
    word = [model.flavors[vertex.flavor] + ("+" if vertex.creates else "-") for vertex in x.vertices]
    timeline = classify(model, word).timeline({*cut, *np.flatnonzero(x.worm)})
    marks = [mark._replace(place=tau / model.beta) for mark, tau in zip(timeline.marks, x.tau, strict=True)]
    return timeline._replace(marks=marks)


def _timeline(diagram: object, model: Model | None, cut: Sequence[int]) -> Timeline:
    if isinstance(diagram, Diagram):
        return diagram.timeline(cut)
    if not isinstance(diagram, Configuration | str):
        raise InputError(f"diagram: expected a Diagram, a Configuration or a word, got {diagram!r}")
    require_model(model)
    assert model is not None
    if isinstance(diagram, str):
        return classify(model, diagram).timeline(cut)
    return _configuration_timeline(diagram, model, cut)


def draw(
    diagram: Drawable | Mapping[str, Drawable],
    model: Model | None = None,
    *,
    cut: Sequence[int] | None = None,
    lines: Sequence[tuple[int, int]] | None = None,
) -> Figure:
    """A diagram on the line of imaginary time, with its hybridization lines, occupations and a legend.

    `diagram` is a `Diagram`; or, with its `model`, a `Configuration` or a word such as "up+ up-". A
    dictionary from captions to these gives one panel each.

    Operators are counted from 0 in rising time. Those in `cut`, like those of a worm, belong to G and get
    no line. The determinant sums all ways to draw the lines; one is shown, or the pairs in `lines`. The
    occupations are one possible history: the impurity as empty, and each bath as full, as the word allows.
    """
    named = diagram if isinstance(diagram, Mapping) else {"": diagram}
    if not named:
        raise InputError("diagram: the dictionary is empty")
    panels = []
    for caption, one in named.items():
        timeline = _timeline(one, model, ())
        creates = [mark.creates for mark in timeline.marks]
        if cut is not None:
            timeline = _timeline(one, model, _checked_positions("cut", cut, creates))
        if lines is not None:
            timeline = timeline._replace(lines=[_checked_line(line, creates) for line in lines])
        panels.append((str(caption), timeline))
    return figure_of(panels)
