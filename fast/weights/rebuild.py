"""Put a whole configuration in place, and recompute from scratch what the local moves only update."""

import numpy as np

from hyblens.fast.lowlevel.compiler import kernel
from hyblens.fast.walker.configuration import copy_vertices, read_worms
from hyblens.fast.walker.state import Walker
from hyblens.fast.weights.determinant import rebuild_lines
from hyblens.fast.weights.tempering import accept_tempering, whole_tempering_ratio
from hyblens.fast.weights.trace import local_trace, reset_partial_products


@kernel
def swap_with_proposal(walker: Walker) -> None:
    """Exchange all vertices and the outer states with the proposal's. Doing it twice undoes it."""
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
    configuration, trace, drift = walker.configuration, walker.trace.head, 0.0
    read_worms(configuration.vertices[: configuration.head.count], configuration.worms)
    if walker.tempering.head.multiplets:
        whole_tempering_ratio(walker, configuration.head.count)
        accept_tempering(walker)
    reset_partial_products(walker)
    trace.value, trace.log_scale = local_trace(walker, 0)
    for block in range(len(walker.lines.size)):
        drift = max(drift, rebuild_lines(walker, block))
    return drift if trace.value != 0 else np.inf
