"""The time-ordered list of vertices, and the list of the worm operators among them."""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.walker.state import ACCEPTED, BOSONIC, END, PROPOSED, WORM, Walker, Worms
from hyblens.fast.walker.worm_sectors import NO_TERM

TICKS = 2.0**50


@inlined
def on_grid(tau: float) -> float:
    """Round down to a multiple of 1 / TICKS. Sums of times are then exact, and equal times can be refused."""
    return np.floor(tau * TICKS) * (1 / TICKS)


@inlined
def count_move(walker: Walker, move: int, accepted: bool) -> None:
    walker.counts[move, PROPOSED] += 1
    walker.counts[move, ACCEPTED] += accepted


@inlined
def set_vertex(vertex: Record, tau: float, creates: int, flavor: int, slot: int) -> None:
    vertex.tau, vertex.creates, vertex.flavor, vertex.slot = tau, creates, flavor, slot


@inlined
def has_line(vertex: Record) -> bool:
    return vertex.slot > WORM


@inlined
def time_before(vertices: np.ndarray, position: int) -> float:
    return vertices[position - 1].tau if position > 0 else 0.0


@inlined
def first_from(vertices: np.ndarray, position: int, tau: float) -> int:
    """Find the first vertex at `tau` or later, searching forward from a position that is close."""
    while vertices[position].tau < tau:
        position += 1
    return position


@inlined
def position_of(vertices: np.ndarray, count: int, tau: float) -> int:
    """Find the first vertex at `tau` or later by bisection."""
    position = 0
    while count > 1:
        half = count >> 1
        position += half * (vertices[position + half - 1].tau < tau)
        count -= half
    return position + (vertices[position].tau < tau)


@kernel
def set_slot(vertices: np.ndarray, count: int, tau: float, slot: int) -> None:
    """Tell the vertex at `tau` its slot."""
    vertices[position_of(vertices, count, tau)].slot = slot


@kernel
def place_window(walker: Walker, start: float, end: float) -> None:
    window, vertices, count = walker.window, walker.configuration.vertices, walker.configuration.head.count
    window.start, window.end = start, end
    window.first = position_of(vertices, count, start)
    window.last = first_from(vertices, window.first, end)


@inlined
def next_of_flavor(vertices: np.ndarray, position: int, flavor: int) -> int:
    while vertices[position].flavor != flavor and vertices[position].flavor != END:
        position += 1
    return position


@inlined
def copy_vertices(source: np.ndarray, first: int, last: int, out: np.ndarray, start: int) -> int:
    """Set out[start:] = source[first:last], front to back. Returns the end in `out`."""
    for offset in range(last - first):
        out[start + offset] = source[first + offset]
    return start + last - first


@inlined
def worm_rows(worms: Worms) -> int:
    """Count the pairs of worm operators, fermionic and bosonic."""
    return worms.head.count + (worms.head.term != NO_TERM)


@inlined
def has_row(worms: Worms, row: int) -> bool:
    return worms.head.term != NO_TERM if row == BOSONIC else row < worms.head.count


@inlined
def copy_worms(source: Worms, out: Worms) -> None:
    out.head.count, out.head.term = source.head.count, source.head.term
    for row in range(BOSONIC + 1):
        for creates in range(2):
            out.operators[row, creates] = source.operators[row, creates]


@inlined
def list_worm_operator(worms: Worms, vertex: Record) -> None:
    worms.operators[WORM - vertex.slot, vertex.creates] = vertex


@kernel
def read_worms(vertices: np.ndarray, worms: Worms) -> bool:
    """List the worm operators among the vertices. Returns whether each row has a c and a c+."""
    fermions = excess = 0
    for vertex in vertices:
        if not has_line(vertex):
            row = WORM - vertex.slot
            list_worm_operator(worms, vertex)
            fermions += row != BOSONIC
            excess += (2 * vertex.creates - 1) << 2 * row  # no row's excess can cancel another's
    worms.head.count = fermions >> 1
    return excess == 0
