"""Finding, adding and removing vertices in the time-ordered list."""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.lowlevel.randomness import next_uniform
from hyblens.fast.walker.state import ACCEPTED, END, PROPOSED, WORM, Walker

TICKS = 2.0**50


@inlined
def on_grid(tau: float) -> float:
    """Times are multiples of 1 / TICKS. Their sums are then exact, and equal times can be refused."""
    return np.floor(tau * TICKS) * (1 / TICKS)


@inlined
def uniform(walker: Walker) -> float:
    """A random number in [0, 1)."""
    return next_uniform(walker.random)


@inlined
def random_index(walker: Walker, count: int) -> int:
    return int(uniform(walker) * count)


@inlined
def random_count(walker: Walker, mean: float) -> int:
    return int(mean + uniform(walker))


@inlined
def count_move(walker: Walker, move: int, accepted: bool) -> None:
    walker.counts[move, PROPOSED] += 1
    walker.counts[move, ACCEPTED] += accepted


@inlined
def random_partner(walker: Walker, flavor: int, worm: bool) -> int:
    """A flavor that a line, or the worm, can join to `flavor`."""
    count = walker.moves.partner_count[int(worm), flavor]
    return walker.moves.partners[int(worm), flavor, random_index(walker, count) if count > 1 else 0]


@inlined
def random_end(walker: Walker) -> tuple[int, int]:
    """WORM or SECOND_WORM, and `creates`, for any end that the configuration's worms have."""
    index = random_index(walker, 4 if walker.configuration.head.has_second_worm else 2)
    return WORM - (index >> 1), index & 1


@inlined
def set_vertex(vertex: Record, tau: float, creates: int, flavor: int, slot: int) -> None:
    vertex.tau, vertex.creates, vertex.flavor, vertex.slot = tau, creates, flavor, slot


@inlined
def has_line(vertex: Record) -> bool:
    return vertex.slot > WORM


@merged
def worm_ends(walker: Walker, worm: int) -> np.ndarray:
    """Of WORM or SECOND_WORM."""
    return walker.configuration.worm if worm == WORM else walker.configuration.second_worm


@inlined
def time_before(vertices: np.ndarray, position: int) -> float:
    return vertices[position - 1].tau if position > 0 else 0.0


@inlined
def first_from(vertices: np.ndarray, position: int, tau: float) -> int:
    """The first vertex at `tau` or later, searching forward from a position that is known to be close."""
    while vertices[position].tau < tau:
        position += 1
    return position


@inlined
def position_of(vertices: np.ndarray, count: int, tau: float) -> int:
    """The same by bisection."""
    position = 0
    while count > 1:
        half = count >> 1
        position += half * (vertices[position + half - 1].tau < tau)
        count -= half
    return position + (vertices[position].tau < tau)


@kernel
def place_window(walker: Walker, start: float, end: float) -> None:
    window, vertices = walker.window, walker.configuration.vertices
    window.start, window.end = start, end
    window.first = position_of(vertices, walker.configuration.head.count, start)
    window.last = first_from(vertices, window.first, end)


@inlined
def next_of_flavor(vertices: np.ndarray, position: int, flavor: int) -> int:
    while vertices[position].flavor != flavor and vertices[position].flavor != END:
        position += 1
    return position


@inlined
def copy_vertices(source: np.ndarray, first: int, last: int, out: np.ndarray, start: int) -> int:
    """out[start:] = source[first:last], front to back. Returns the end in `out`."""
    for offset in range(last - first):
        out[start + offset] = source[first + offset]
    return start + last - first


@inlined
def make_gap(vertices: np.ndarray, position: int, end: int, size: int) -> None:
    """Move vertices[position:end] up by `size`."""
    for source in range(end - 1, position - 1, -1):
        vertices[source + size] = vertices[source]


@inlined
def splice(walker: Walker) -> None:
    """Put the proposal's vertices in place."""
    head, vertices, change = walker.configuration.head, walker.configuration.vertices, walker.proposal.head
    first, last, end = change.first, change.last, head.count + 1
    growth = first + change.count - last
    if growth > 0:
        make_gap(vertices, last, end, growth)
    elif growth < 0:
        copy_vertices(vertices, last, end, vertices, last + growth)
    copy_vertices(walker.proposal.vertices, 0, change.count, vertices, first)
    head.count += growth


@kernel
def copy_spliced(walker: Walker, out: np.ndarray) -> int:
    """Write the vertices as they would be after `splice`, and return their number."""
    configuration, change = walker.configuration, walker.proposal.head
    end = copy_vertices(configuration.vertices, 0, change.first, out, 0)
    end = copy_vertices(walker.proposal.vertices, 0, change.count, out, end)
    return copy_vertices(configuration.vertices, change.last, configuration.head.count, out, end)


@kernel
def time_ordering_sign(walker: Walker) -> int:
    """The sign of the permutation that takes c c+ c c+ ..., paired by slot, to falling time."""
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    written, starts = walker.scratch.permutation, walker.scratch.lines_before
    starts[0] = 0
    for block in range(len(walker.lines.size)):
        starts[block + 1] = starts[block] + walker.lines.size[block]
    for position in range(count):
        vertex = vertices[position]
        start = starts[walker.bath.block_of[vertex.flavor]]
        pair = (start if has_line(vertex) else count // 2) + vertex.slot  # worms count from the end
        written[count - 1 - position] = 2 * pair + vertex.creates
    sign = 1
    for position in range(count):
        while written[position] != position:
            other = written[position]
            written[position], written[other] = written[other], other
            sign = -sign
    return sign
