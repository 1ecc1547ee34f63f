"""Put a whole configuration in place, and recompute from scratch what the window moves only update."""

import numpy as np

from hyblens.fast.lowlevel.compiler import kernel
from hyblens.fast.lowlevel.linalg import phase
from hyblens.fast.walker.configuration import copy_vertices, has_line, time_ordering_sign, worm_ends
from hyblens.fast.walker.state import Walker
from hyblens.fast.weights.determinant import rebuild_lines
from hyblens.fast.weights.pauli import forbids
from hyblens.fast.weights.trace import local_trace, reset_partial_products


@kernel
def swap_with_proposal(walker: Walker) -> None:
    """Exchange vertices and outer states. Doing it twice undoes it."""
    head, change, spare = walker.configuration.head, walker.proposal.head, walker.scratch.vertices
    copy_vertices(walker.configuration.vertices, 0, head.count + 1, spare, 0)
    copy_vertices(walker.proposal.vertices, 0, change.count + 1, walker.configuration.vertices, 0)
    copy_vertices(spare, 0, head.count + 1, walker.proposal.vertices, 0)
    head.count, change.count = change.count, head.count
    head.ket, change.ket = change.ket, head.ket
    head.bra, change.bra = change.bra, head.bra
    reset_partial_products(walker)


@kernel
def refresh(walker: Walker) -> float:
    """Recompute all that follows from the vertices. Returns the drift, or infinity for zero weight."""
    configuration, trace = walker.configuration, walker.trace.head
    vertices = configuration.vertices[: configuration.head.count]
    reset_partial_products(walker)
    trace.value, trace.log_scale = local_trace(walker, 0)
    weight, drift = trace.value, 0.0
    for block in range(len(walker.lines.size)):
        sign, deviation = rebuild_lines(walker, block)
        weight, drift = weight * sign, max(drift, deviation)
    free_ends = 0
    for vertex in vertices:
        if not has_line(vertex):
            worm_ends(walker, vertex.slot)[vertex.creates] = vertex
            free_ends += 1
    configuration.head.has_worm, configuration.head.has_second_worm = free_ends > 0, free_ends > 2
    if weight == 0:
        return np.inf
    sign = phase(weight) * time_ordering_sign(walker)
    drift = max(drift, abs(sign - configuration.head.sign))
    configuration.head.sign = sign
    return drift


@kernel
def any_block_forbids(walker: Walker, vertices: np.ndarray, only_touched: bool) -> bool:
    for block in range(len(walker.lines.size)):
        can_forbid = walker.pauli.suspicious_below[block] > 0
        asked = walker.proposal.touched[block] or not only_touched
        if can_forbid and asked and forbids(walker, vertices, block, False):
            return True
    return False
