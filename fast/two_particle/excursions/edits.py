"""What all moves of an excursion share: editing a stretch of time, and the Metropolis test.

An operator enters and leaves the written product at its left end. From there to its place in falling time, a
fermion passes all later fermions. Those beyond the stretch are passed an even number of times in all.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.linalg import Scalar, phase
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.two_particle.data.state import Explorer
from hyblens.fast.walker.configuration import copy_vertices, first_from, on_grid, position_of, splice, uniform
from hyblens.fast.walker.state import Walker
from hyblens.fast.weights.pauli import forbids, is_suspicious
from hyblens.fast.weights.trace import accept_trace, trace_ratio

FAR_SHARE = 0.2  # of the displacements, which are uniform


@kernel
def random_displacement(explorer: Explorer) -> float:
    """Between -1 and 1, with the density `displacement_density`."""
    typical = explorer.tuning.schedule.length
    share = 2 * uniform(explorer.walker) - 1
    is_far = uniform(explorer.walker) < FAR_SHARE
    return on_grid(share if is_far else typical * share / (1 + typical - abs(share)))


@inlined
def displacement_density(explorer: Explorer, displacement: float) -> float:
    typical = explorer.tuning.schedule.length
    near = typical * (1 + typical) / (typical + abs(displacement)) ** 2
    return ((1 - FAR_SHARE) * near + FAR_SHARE) / 2


@kernel
def open_stretch(walker: Walker, start: float, end: float) -> None:
    """Let the proposal be a copy of the vertices with start <= tau <= end < 1."""
    vertices, change = walker.configuration.vertices, walker.proposal.head
    change.first = position_of(vertices, walker.configuration.head.count, start)
    last = first_from(vertices, change.first, end)
    change.last = last + (vertices[last].tau == end)
    change.count = copy_vertices(vertices, change.first, change.last, walker.proposal.vertices, 0)


@kernel
def put(explorer: Explorer, vertex: Record) -> int:
    """Add a vertex to the proposal. Returns the sign, or 0 if its time is taken."""
    vertices, change = explorer.walker.proposal.vertices, explorer.walker.proposal.head
    position, sign = change.count, 1
    while position > 0 and vertices[position - 1].tau >= vertex.tau:
        position -= 1
        passed = vertices[position]
        if passed.tau == vertex.tau:
            return 0
        if max(passed.flavor, vertex.flavor) < explorer.n_flavors:
            sign = -sign
        vertices[position + 1] = passed
    vertices[position] = vertex
    change.count += 1
    return sign


@kernel
def take(explorer: Explorer, vertex: Record) -> int:
    """Remove the proposal's vertex at the time of this one. Returns the sign."""
    vertices, change = explorer.walker.proposal.vertices, explorer.walker.proposal.head
    sign = 1
    change.count -= 1
    for position in range(first_from(vertices, 0, vertex.tau), change.count):
        vertices[position] = vertices[position + 1]
        if max(vertices[position].flavor, vertex.flavor) < explorer.n_flavors:
            sign = -sign
    return sign


@kernel
def metropolis(walker: Walker, ratio: Scalar) -> Scalar:
    """Given all of the ratio but the trace's, the whole ratio if the proposal passes, and otherwise 0."""
    draw = uniform(walker)  # even for a zero, or round-off would decide where a seed leads
    if ratio == 0:
        return ratio
    needed = draw / abs(ratio)
    local_ratio = trace_ratio(walker, needed)
    return ratio * local_ratio if abs(local_ratio) > needed else 0 * ratio


@kernel
def commit(walker: Walker, ratio: Scalar) -> None:
    """After `metropolis`: the trace, the vertices and the sign. The lines are the caller's."""
    accept_trace(walker)
    splice(walker)
    walker.configuration.head.sign *= phase(ratio)


@kernel
def is_round_off(walker: Walker, vertices: np.ndarray, block: int, ratio: Scalar, lines_gained: int) -> bool:
    """Whether a determinant ratio is small only because the lines of these vertices are forbidden."""
    return is_suspicious(walker, block, abs(ratio), lines_gained) and forbids(walker, vertices, block, False)
