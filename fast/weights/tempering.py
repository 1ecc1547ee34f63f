"""Tempering: a further factor w(m, k) of the weight, which leads a chain down to the atom and back.

k is half the number of operators, and m the multiplet in which the impurity spends most of the time. At k = 0
any multiplet can be drawn, whatever separates them at higher order. Every measurement is divided by w.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.walker.configuration import time_before
from hyblens.fast.walker.state import AFTER, BEFORE, Walker


@inlined
def _entry(walker: Walker, when: int, vertex_count: int) -> tuple[int, int]:
    """Return (m, k) as indices of the table, for the times BEFORE or AFTER a move."""
    head, times, longest = walker.tempering.head, walker.tempering.times[when], 0
    for multiplet in range(1, head.multiplets):
        longest = multiplet if times[multiplet] > times[longest] else longest
    return longest, min(vertex_count >> 1, head.top_order)


@inlined
def _add_times(walker: Walker, vertices: np.ndarray, now: float, factor: float) -> float:
    """Add `factor` times the intervals before the vertices, from `now` on. Returns the last one's time."""
    for vertex in vertices:
        walker.tempering.times[AFTER, walker.local.multiplet_of[vertex.block]] += factor * (vertex.tau - now)
        now = vertex.tau
    return now


@inlined
def _ratio(walker: Walker, old_count: int, new_count: int) -> float:
    log_weights = walker.tempering.log_weights
    return np.exp(
        log_weights[_entry(walker, AFTER, new_count)] - log_weights[_entry(walker, BEFORE, old_count)]
    )


@kernel
def spliced_tempering_ratio(walker: Walker) -> float:
    """Return w of a proposal for an interval over the present w. Times lie on a grid, so none drifts."""
    vertices = walker.configuration.vertices
    count = walker.configuration.head.count
    change = walker.proposal.head
    times, start = walker.tempering.times, time_before(vertices, change.first)
    for multiplet in range(times.shape[1]):
        times[AFTER, multiplet] = times[BEFORE, multiplet]
    _add_times(walker, vertices[change.first : change.last + 1], start, -1.0)
    now = _add_times(walker, walker.proposal.vertices[: change.count], start, 1.0)
    _add_times(walker, vertices[change.last : change.last + 1], now, 1.0)
    return _ratio(walker, count, count + change.first + change.count - change.last)


@kernel
def whole_tempering_ratio(walker: Walker, old_count: int) -> float:
    """Return w of the vertices that are in place, over that of the `old_count` ones before them."""
    times, count = walker.tempering.times, walker.configuration.head.count
    for multiplet in range(times.shape[1]):
        times[AFTER, multiplet] = 0
    _add_times(walker, walker.configuration.vertices[: count + 1], 0.0, 1.0)
    return _ratio(walker, old_count, count)


@inlined
def accept_tempering(walker: Walker) -> None:
    """Take over the times that one of the two ratios has found."""
    times = walker.tempering.times
    for multiplet in range(walker.tempering.head.multiplets):
        times[BEFORE, multiplet] = times[AFTER, multiplet]


@inlined
def tempering_weight(walker: Walker) -> float:
    """Return w of the present configuration, which is 1 without tempering."""
    if walker.tempering.head.multiplets == 0:
        return 1.0
    return np.exp(walker.tempering.log_weights[_entry(walker, BEFORE, walker.configuration.head.count)])


@inlined
def note_order(walker: Walker) -> None:
    """Count the round trips from the atom to the top order. While w is being learnt, lower it here."""
    head, (multiplet, order) = walker.tempering.head, _entry(walker, BEFORE, walker.configuration.head.count)
    walker.tempering.log_weights[multiplet, order] -= head.learning_step
    head.round_trips += head.comes_from_atom and order == head.top_order
    head.comes_from_atom = order == 0 or (head.comes_from_atom and order < head.top_order)
