"""Move the origin of time, and with it the point at which the outer state is sampled.

Windows never reach across tau = 0, so this is also what lets operators pass it.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import kernel, merged
from hyblens.fast.walker.configuration import copy_vertices, count_move, on_grid, position_of
from hyblens.fast.walker.draws import random_count, uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import ROTATE, Walker
from hyblens.fast.weights.metropolis import decide_from_scratch, whole_trace_ratio
from hyblens.fast.weights.rebuild import refresh, swap_with_proposal
from hyblens.fast.weights.trace import sides_at


@kernel
def _draw_state(walker: Walker, position: int, tau: float) -> tuple[int, float]:
    """Split the trace as t = sum_s t_s over the occupation states at `tau`.

    Returns a state drawn in proportion to |t_s|, and the coherence |t| / sum |t_s|.
    """
    block = walker.configuration.vertices[position].block
    dimension = walker.local.blocks[block].dimension
    if dimension == 1:
        return walker.local.states[block, 0], 1.0
    ket, bra = walker.scratch.ket, walker.scratch.bra
    sides_at(walker, position, tau, ket, bra)
    trace, absolute = ket.dtype.type(0), 0.0
    for index in range(dimension):
        ket[index] *= np.conj(bra[index])
        trace, absolute = trace + ket[index], absolute + abs(ket[index])
    index, rest = 0, uniform(walker) * absolute - abs(ket[0])
    while rest >= 0 and index < dimension - 1:
        index += 1
        rest -= abs(ket[index])
    return walker.local.states[block, index], abs(trace) / absolute


@kernel
def _rotate_lines(walker: Walker, origin: float) -> None:
    """Shift the times of the lines. Delta is antiperiodic, so a row or column that wraps changes its sign."""
    lines, signs = walker.lines, walker.scratch.borders
    for block in range(len(lines.size)):
        size, inverse = lines.size[block], lines.inverse[block]
        for creates in range(2):
            for slot in range(size):
                wraps = lines.tau[block, creates, slot] < origin
                lines.tau[block, creates, slot] += wraps - origin
                signs[creates, slot] = 1 - 2 * wraps
                lines.determinant[block] *= 1 - 2 * wraps
        for j in range(size):
            for i in range(size):
                inverse[j, i] *= signs[CREATOR, j] * signs[ANNIHILATOR, i]


@kernel
def _rotate(walker: Walker) -> bool:
    """Move the origin to a random time, with a state there that is drawn by its term t_s of the trace.

    The reverse move draws the same term, so the proposal ratio is that of the two sums of |t_s|.
    """
    head = walker.configuration.head
    vertices = walker.configuration.vertices
    origin = on_grid(uniform(walker))
    proposed, change, count = walker.proposal.vertices, walker.proposal.head, head.count
    wrapped = position_of(vertices, count, origin)
    if head.ket != head.bra or origin == 0 or vertices[wrapped].tau == origin or vertices[0].tau == 0:
        return False
    state, coherence = _draw_state(walker, wrapped, origin)
    copy_vertices(vertices, 0, wrapped, proposed, copy_vertices(vertices, wrapped, count, proposed, 0))
    for vertex in proposed[:count]:
        vertex.tau += (vertex.tau < origin) - origin
    proposed[count] = vertices[count]
    proposed[count].block = vertices[wrapped].block
    change.count, change.ket, change.bra = count, state, state

    swap_with_proposal(walker)
    local_ratio = whole_trace_ratio(walker, count - wrapped)
    _, new_coherence = _draw_state(walker, count - wrapped, 1 - origin)
    accepted = decide_from_scratch(walker, new_coherence / (coherence * local_ratio), local_ratio, True)
    if accepted:
        _rotate_lines(walker, origin)
    return accepted


@merged
def rotate(walker: Walker, mean_tries: float) -> None:
    """Try so many rotations on average. After every so many, recompute all that the local moves update."""
    clock, diagnostics = walker.clock, walker.diagnostics
    for _ in range(random_count(walker, mean_tries)):
        count_move(walker, ROTATE, _rotate(walker))
        clock.to_refresh -= 1
        if clock.to_refresh <= 0:
            clock.to_refresh, drift = walker.schedule.rotations_per_refresh, refresh(walker)
            diagnostics.refreshes += 1
            diagnostics.drifted += not drift < walker.schedule.serious_drift
            diagnostics.largest_drift = max(diagnostics.largest_drift, drift)
