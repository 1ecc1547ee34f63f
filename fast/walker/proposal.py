"""Writing a proposal, and putting its vertices in place."""

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.walker.configuration import copy_vertices, copy_worms, first_from, position_of
from hyblens.fast.walker.state import Walker


@inlined
def begin(walker: Walker, line: int, changes_worms: bool) -> None:
    """Say what a local move changes. The proposed worm operators start as a copy of the present ones."""
    change = walker.proposal.head
    change.line, change.changes_worms = line, changes_worms
    if changes_worms:
        copy_worms(walker.configuration.worms, walker.proposal.worms)


@inlined
def keep_vertices(walker: Walker) -> None:
    """Propose to leave all times and flavors as they are, and with them the trace."""
    change = walker.proposal.head
    change.first = change.last = change.count = 0


@inlined
def keeps_vertices(walker: Walker) -> bool:
    return walker.proposal.head.last + walker.proposal.head.count == 0


@inlined
def touch_nothing(walker: Walker) -> None:
    for block in range(len(walker.proposal.touched)):
        walker.proposal.touched[block] = False


@inlined
def touch(walker: Walker, flavor: int) -> None:
    """Mark the block of Delta of a flavor as one whose determinant the proposal changes."""
    walker.proposal.touched[walker.bath.block_of[flavor]] = True


@kernel
def open_interval(walker: Walker, start: float, end: float) -> None:
    """Let the proposal be a copy of the vertices with start <= tau <= end < 1, for `put` and `take`."""
    vertices, change = walker.configuration.vertices, walker.proposal.head
    change.first = position_of(vertices, walker.configuration.head.count, start)
    last = first_from(vertices, change.first, end)
    change.last = last + (vertices[last].tau == end)
    change.count = copy_vertices(vertices, change.first, change.last, walker.proposal.vertices, 0)


@kernel
def open_everything(walker: Walker) -> None:
    """Let the proposal be a copy of all vertices and of the outer states."""
    head, change = walker.configuration.head, walker.proposal.head
    change.count = copy_vertices(walker.configuration.vertices, 0, head.count, walker.proposal.vertices, 0)
    change.ket, change.bra = head.ket, head.bra
    touch_nothing(walker)


@kernel
def put(walker: Walker, vertex: Record) -> bool:
    """Add a vertex to the proposal. Returns False, and leaves the proposal spoilt, if its time is taken."""
    vertices, change = walker.proposal.vertices, walker.proposal.head
    position = change.count
    while position > 0 and vertices[position - 1].tau > vertex.tau:
        vertices[position] = vertices[position - 1]
        position -= 1
    vertices[position] = vertex
    change.count += 1
    return position == 0 or vertices[position - 1].tau != vertex.tau


@kernel
def take(walker: Walker, tau: float) -> None:
    """Remove the proposal's vertex at `tau`."""
    vertices, change = walker.proposal.vertices, walker.proposal.head
    position = first_from(vertices, 0, tau)
    change.count = copy_vertices(vertices, position + 1, change.count, vertices, position)


@inlined
def splice(walker: Walker) -> None:
    """Put the proposal's vertices in place."""
    head, vertices, change = walker.configuration.head, walker.configuration.vertices, walker.proposal.head
    first, last, end = change.first, change.last, head.count + 1
    growth = first + change.count - last
    if growth > 0:
        for source in range(end - 1, last - 1, -1):
            vertices[source + growth] = vertices[source]
    elif growth < 0:
        copy_vertices(vertices, last, end, vertices, last + growth)
    copy_vertices(walker.proposal.vertices, 0, change.count, vertices, first)
    head.count += growth


@kernel
def copy_spliced(walker: Walker) -> int:
    """Write the vertices as they would be after `splice` into scratch space, and return their number."""
    configuration, change, out = walker.configuration, walker.proposal.head, walker.scratch.vertices
    end = copy_vertices(configuration.vertices, 0, change.first, out, 0)
    end = copy_vertices(walker.proposal.vertices, 0, change.count, out, end)
    return copy_vertices(configuration.vertices, change.last, configuration.head.count, out, end)
