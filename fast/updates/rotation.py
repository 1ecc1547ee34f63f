"""Move the origin of time, and with it the point at which the outer state is sampled.

Windows never reach across tau = 0, so this is also what lets operators pass it.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.lowlevel.linalg import phase
from hyblens.fast.walker.configuration import copy_vertices, on_grid, position_of, uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import Walker
from hyblens.fast.weights.rebuild import swap_with_proposal
from hyblens.fast.weights.trace import local_trace, sides_at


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


@inlined
def _keeps_coherence(walker: Walker, coherence: float, position: int, tau: float) -> bool:
    """The Metropolis test, against the coherence at the old origin, which now lies at `tau`."""
    needed = uniform(walker) * coherence
    _, old_coherence = _draw_state(walker, position, tau)
    return needed < old_coherence


@kernel
def _rotate_lines(walker: Walker, origin: float) -> None:
    """Delta is antiperiodic: the row or column of an operator that wraps around changes its sign."""
    lines, signs = walker.lines, walker.scratch.borders
    for block in range(len(lines.size)):
        size, inverse = lines.size[block], lines.inverse[block]
        for creates in range(2):
            for slot in range(size):
                wraps = lines.tau[block, creates, slot] < origin
                lines.tau[block, creates, slot] += wraps - origin
                signs[creates, slot] = 1 - 2 * wraps
        for j in range(size):
            for i in range(size):
                inverse[j, i] *= signs[CREATOR, j] * signs[ANNIHILATOR, i]


@inlined
def _rotate_worm(walker: Walker, ends: np.ndarray, origin: float) -> None:
    for end in ends:
        walker.configuration.head.sign *= -1 if end.tau < origin else 1  # G is antiperiodic too
        end.tau += (end.tau < origin) - origin


@kernel
def rotate_to(walker: Walker, origin: float) -> bool:
    """Forward and backward draw the same term t_s, so the Metropolis ratio is that of the two coherences."""
    head, vertices = walker.configuration.head, walker.configuration.vertices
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
    value, log_scale = local_trace(walker, count - wrapped)
    if value == 0 or not _keeps_coherence(walker, coherence, count - wrapped, 1 - origin):
        swap_with_proposal(walker)
        return False
    head.sign *= phase(value / walker.trace.head.value)
    walker.trace.head.value, walker.trace.head.log_scale = value, log_scale
    _rotate_lines(walker, origin)
    if head.has_worm:
        _rotate_worm(walker, walker.configuration.worm, origin)
    if head.has_second_worm:
        _rotate_worm(walker, walker.configuration.second_worm, origin)
    return True


@merged
def rotate(walker: Walker) -> bool:
    return rotate_to(walker, on_grid(uniform(walker)))
