"""The picture of a diagram. It lies here because the solvers' configurations and the analysis both draw it.

matplotlib loads only when something is drawn. Flavor names and captions are never read as math.
"""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RED, GREY = "#d1242f", "#8c959f"
_WIDTH, _INCHES_A_UNIT = 6.4, 0.26
_ARCH, _FIRST_ROW = 2.0, -1.7  # heights above the axis, in units of one row of occupations
_NARROWEST_LABELLED = 0.02  # of the axis; in a narrower interval an occupation shows by its shade alone


class Mark(NamedTuple):
    """An operator. A line joins two of one `block` of the hybridization function, unless they are `cut`."""

    place: float  # from 0 to 1
    creates: bool
    flavor: int
    block: int
    cut: bool


class Occupation(NamedTuple):
    """A row of the table under a diagram: one entry for each interval between operators."""

    label: str
    entries: tuple[str, ...]
    impossible: tuple[bool, ...]


class Timeline(NamedTuple):
    marks: Sequence[Mark]  # in rising time
    names: Sequence[str]  # of the flavors
    occupations: Sequence[Occupation] = ()
    lines: Sequence[tuple[int, int]] | None = None  # pairs of positions in `marks`; None picks some
    ends_at_beta: bool = True


def flavor_color(flavor: int) -> tuple[float, float, float, float]:
    """Choose the color of a flavor. Red is kept for what is impossible."""
    from matplotlib import colormaps

    shades = [0, 2, 4, 8, 10, 12, 16, 18, 14, 1, 3, 5, 9, 11]
    return colormaps["tab20"](shades[flavor % len(shades)])


def nested_lines(marks: Sequence[Mark]) -> list[tuple[int, int]]:
    """Join the operators as brackets are matched: first within flavors, and then within blocks."""
    lines = []
    free = [position for position, mark in enumerate(marks) if not mark.cut]
    for group_of in ([mark.flavor for mark in marks], [mark.block for mark in marks]):
        waiting: dict[int, list[int]] = {}
        for position in free:
            open_ends = waiting.setdefault(group_of[position], [])
            if open_ends and marks[open_ends[-1]].creates != marks[position].creates:
                lines.append((open_ends.pop(), position))
            else:
                open_ends.append(position)
        free = sorted(position for open_ends in waiting.values() for position in open_ends)
    return lines


def _lines(timeline: Timeline) -> tuple[Sequence[tuple[int, int]], list[int]]:
    """Return the lines, and the operators that need one but have no partner."""
    lines = nested_lines(timeline.marks) if timeline.lines is None else timeline.lines
    joined = {position for line in lines for position in line}
    return lines, [i for i, mark in enumerate(timeline.marks) if not mark.cut and i not in joined]


def _paint_lines(axes: Axes, timeline: Timeline) -> None:
    angle, (lines, unjoined) = np.linspace(0, np.pi, 60), _lines(timeline)
    for line in lines:
        first, second = (timeline.marks[position] for position in line)
        centre, radius = (first.place + second.place) / 2, abs(second.place - first.place) / 2
        height = _ARCH * (0.25 + 0.75 * np.sqrt(2 * radius))
        color = flavor_color(first.flavor) if first.flavor == second.flavor else GREY
        axes.plot(centre + radius * np.cos(angle), height * np.sin(angle), "--", color=color, linewidth=1.2)
    for position in unjoined:
        axes.plot([timeline.marks[position].place] * 2, [0, _ARCH / 2], ":", color=RED, linewidth=1.5)


def _paint_operators(axes: Axes, timeline: Timeline) -> None:
    size = float(np.clip(130 / max(len(timeline.marks), 1), 4, 9))
    for mark in timeline.marks:
        color = flavor_color(mark.flavor)
        face = "white" if mark.creates else color
        axes.plot(mark.place, 0, "D", markersize=size, color=color, markerfacecolor=face, markeredgewidth=1.5)
        if mark.cut:
            axes.plot(mark.place, 0, "o", markersize=2.2 * size, color="black", markerfacecolor="none")


def _paint_occupations(axes: Axes, timeline: Timeline) -> None:
    edges = [0.0, *(mark.place for mark in timeline.marks), 1.0]
    for row, (label, entries, impossible) in enumerate(timeline.occupations):
        bottom = _FIRST_ROW - row
        axes.text(-0.02, bottom + 0.42, label, ha="right", va="center", fontsize=9, parse_math=False)
        for left, right, entry, bad in zip(edges, edges[1:], entries, impossible, strict=False):
            electrons = int(entry) if entry.isdigit() else 0
            color, alpha = (RED, 0.2) if bad else (GREY, min(0.08 + 0.22 * electrons, 0.8))
            axes.fill_between([left, right], bottom, bottom + 0.9, facecolor=color, alpha=alpha, linewidth=0)
            if right - left > _NARROWEST_LABELLED * len(entry):
                ink: dict[str, Any] = {"color": RED, "weight": "bold"} if bad else {}
                axes.text((left + right) / 2, bottom + 0.42, entry, ha="center", va="center", size=9, **ink)


def _limits(timeline: Timeline) -> tuple[float, float]:
    return min(-0.8, _FIRST_ROW - len(timeline.occupations) + 0.9), _ARCH + 0.1


def paint(axes: Axes, timeline: Timeline) -> None:
    """Draw a timeline. Time runs to the right, with the lines above it and the occupations below."""
    axes.plot(
        [0, 1], [0, 0], color="black", linewidth=1, marker="|", markevery=1 if timeline.ends_at_beta else 2
    )
    axes.text(-0.02, 0, "0", ha="right", va="center")
    axes.text(1.02, 0, r"$\beta$" if timeline.ends_at_beta else r"$\tau$", va="center")
    _paint_lines(axes, timeline)
    _paint_operators(axes, timeline)
    _paint_occupations(axes, timeline)
    axes.set(xlim=(-0.03, 1.06), ylim=_limits(timeline))
    axes.set_axis_off()


def add_legend(owner: Axes | Figure, timelines: Sequence[Timeline], **placement: Any) -> None:
    """Explain the symbols that occur in these timelines, and no others."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    def symbol(marker: str, face: str, size: float = 7) -> Line2D:
        return Line2D([], [], linestyle="", marker=marker, color="black", mfc=face, markersize=size)

    flavors = {(mark.flavor, t.names[mark.flavor]) for t in timelines for mark in t.marks}
    if not flavors:
        return
    entries: list[tuple[Any, str]] = [
        (symbol("D", "white"), "creator"),
        (symbol("D", "black"), "annihilator"),
    ]
    entries += [(Patch(color=flavor_color(flavor)), name) for flavor, name in sorted(flavors)]
    if any(_lines(t)[0] for t in timelines):
        entries.append((Line2D([], [], linestyle="--", color="black", linewidth=1.2), "hybridization line"))
    if any(_lines(t)[1] for t in timelines):
        entries.append((Line2D([], [], linestyle=":", color=RED), "line without a partner"))
    if any(mark.cut for t in timelines for mark in t.marks):
        entries.append((symbol("o", "none", 11), "operator of G"))
    if any(any(row.impossible) for t in timelines for row in t.occupations):
        entries.append((Patch(facecolor=RED, alpha=0.2), "impossible occupation"))
    columns = 5 if len(entries) <= 5 else 4 if max(len(name) for _, name in flavors) < 12 else 2
    style: dict[str, Any] = {"frameon": False, "fontsize": 9, "handlelength": 1.4, "columnspacing": 1.2}
    # Labels are set afterwards, since matplotlib drops those that begin with an underscore.
    legend = owner.legend(
        [handle for handle, _ in entries], ["-"] * len(entries), ncols=columns, **style | placement
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def figure_of(panels: Sequence[tuple[str, Timeline]]) -> Figure:
    """Draw timelines with their captions, one under the other, above one legend."""
    from matplotlib.figure import Figure

    heights = [_INCHES_A_UNIT * float(np.ptp(_limits(timeline))) for _, timeline in panels]
    margins = 0.6 + sum(0.35 if caption else 0.1 for caption, _ in panels)
    figure = Figure(figsize=(_WIDTH, sum(heights) + margins), layout="constrained")
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)
    for axes, (caption, timeline) in zip(grid[:, 0], panels, strict=True):
        paint(axes, timeline)
        axes.set_title(caption, loc="left", fontsize=10, parse_math=False)
    add_legend(figure, [timeline for _, timeline in panels], loc="outside lower center")
    return figure


def as_png(timeline: Timeline) -> bytes:
    file = io.BytesIO()
    figure_of([("", timeline)]).savefig(file, format="png", dpi=100)
    return file.getvalue()
