"""The local trace, as <bra| exp(-(1 - tau_n) H) O_n ... O_1 exp(-tau_1 H) |ket> for one outer state.

A vector stands for itself times exp(log_scale). Each block's lowest energy goes into that scale, so only
excitations within a block ever need an exponential. So does the factor of the bosons, if there are any.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import (
    HALF_LANES,
    LANES,
    conjugate,
    element,
    leading,
    load,
    store,
    total,
    zeros_for,
)
from hyblens.fast.lowlevel.linalg import Scalar, lane_count, overlap, scale
from hyblens.fast.lowlevel.series import LOG2_E, exp2
from hyblens.fast.walker.configuration import time_before
from hyblens.fast.walker.model_arrays import LocalTables
from hyblens.fast.walker.state import BRA, KET, Walker
from hyblens.fast.weights.bosons import add_jump, join_sides
from hyblens.fast.weights.large_blocks import multiply_rounded

SMALL_NORM, LARGEST_EXPONENT = 1e-60, 300.0


@inlined
def evolve(local: LocalTables, block: int, duration: float, vector: np.ndarray, out: np.ndarray) -> None:
    """Set out = exp(-duration (H - floor)) vector."""
    for lane in range(lane_count(local.blocks[block].dimension)):
        decay = exp2(-LOG2_E * duration * load(local.excitations, (block, LANES * lane)))
        store(out, LANES * lane, decay * load(vector, LANES * lane))


@kernel
def multiply(
    local: LocalTables, start: int, incoming: int, outgoing: int, vector: np.ndarray, out: np.ndarray
) -> None:
    """Set out = (the matrix that lies at `start`) vector. Four lanes are summed at once, so none waits."""
    matrices, lanes = local.matrices, lane_count(outgoing)
    for lane in range(0, lanes, 4):
        first = second = third = fourth = zeros_for(matrices)
        left, column = lanes - lane, LANES * lane
        for state in range(incoming):
            weight, entry = vector[state], start + LANES * state * lanes + column
            first = first + weight * load(matrices, entry)
            if left > 1:
                second = second + weight * load(matrices, entry + LANES)
            if left > 2:
                third = third + weight * load(matrices, entry + 2 * LANES)
            if left > 3:
                fourth = fourth + weight * load(matrices, entry + 3 * LANES)
        store(out, column, first)
        if left > 1:
            store(out, column + LANES, second)
        if left > 2:
            store(out, column + 2 * LANES, third)
        if left > 3:
            store(out, column + 3 * LANES, fourth)


@inlined
def _propagate_narrow(
    local: LocalTables, block: int, duration: float, start: int, vector: np.ndarray, out: np.ndarray
) -> None:
    """Do as `propagate`, with every block padded to HALF_LANES states, so that no loop's length varies."""
    decay, sums = exp2(-LOG2_E * duration * load(local.excitations, (block, 0))), zeros_for(vector)
    for state in range(HALF_LANES):
        sums = sums + vector[state] * (element(decay, state) * load(local.matrices, start + LANES * state))
    store(out, 0, leading(sums, HALF_LANES))


@inlined
def propagate(
    walker: Walker,
    block: int,
    duration: float,
    creates: int,
    flavor: int,
    vector: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set out = O exp(-duration (H - floor)) vector, for the operator O given by `creates` and `flavor`."""
    local, evolved = walker.local, walker.scratch.evolved
    action = local.actions[block, creates, flavor]
    if local.is_diagonal:
        out[0] = local.matrices[action.start] * vector[0]
    elif local.is_narrow:
        _propagate_narrow(local, block, duration, action.start, vector, out)
    else:
        evolve(local, block, duration, vector, evolved)
        if len(local.rounded):
            multiply_rounded(local, block, creates, flavor, evolved, out)
        else:
            outgoing = local.blocks[action.target].dimension
            multiply(local, action.start, local.blocks[block].dimension, outgoing, evolved, out)


@kernel
def reset_partial_products(walker: Walker) -> None:
    """Start both sides anew from the outer states, written in the eigenbasis."""
    local, trace, head = walker.local, walker.trace, walker.configuration.head
    for side in range(2):
        state = head.ket if side == KET else head.bra
        block = local.blocks[local.block_of[state]]
        row = LANES * lane_count(block.dimension)
        for eigenstate in range(row):
            entry = block.basis_start + eigenstate * row + local.index_of[state]
            trace.vectors[side, 0, eigenstate] = (
                np.conj(local.matrices[entry]) if eigenstate < block.dimension else 0
            )
        trace.log_scales[side, 0], trace.norms[side, 0], trace.known[side] = 0.0, 1.0, 0
    if walker.bosons.modes:  # an open configuration may have a jump from its bra back to its ket
        bra, ket = local.block_of[head.bra], local.block_of[head.ket]
        trace.log_scales[BRA, 0] = add_jump(
            walker, bra, ket, 0.0, 0.0, trace.jumps[KET, 0], trace.jumps[BRA, 0]
        )


@inlined
def _squared_norm(local: LocalTables, vector: np.ndarray, dimension: int) -> float:
    if local.is_narrow:
        return total(leading(conjugate(load(vector, 0)) * load(vector, 0), HALF_LANES)).real
    return overlap(vector, vector, dimension).real


@kernel
def _decayed_norm(walker: Walker, block: int, duration: float, vector: np.ndarray) -> float:
    """Return the squared norm of exp(-duration (H - floor)) vector."""
    evolved = walker.scratch.evolved
    evolve(walker.local, block, duration, vector, evolved)
    return overlap(evolved, evolved, walker.local.blocks[block].dimension).real


@kernel
def _extend(walker: Walker, side: int, count: int) -> None:
    """Extend one side to `count` vertices. The BRA side is a ket that runs down in time, under adjoints."""
    local, trace, vertices = walker.local, walker.trace, walker.configuration.vertices
    for done in range(trace.known[side], count):
        if side == KET:
            vertex, later = vertices[done], vertices[done + 1]
            block, duration, creates = vertex.block, vertex.tau - time_before(vertices, done), vertex.creates
        else:
            position = walker.configuration.head.count - done
            vertex, later = vertices[position - 1], vertices[position]
            block, duration, creates = later.block, later.tau - vertex.tau, 1 - vertex.creates
        out = trace.vectors[side, done + 1]
        propagate(walker, block, duration, creates, vertex.flavor, trace.vectors[side, done], out)
        log_scale, norm = trace.log_scales[side, done] - duration * local.blocks[block].floor, 1.0
        if walker.bosons.modes:
            distance, sums = vertex.tau if side == KET else 1 - vertex.tau, trace.jumps[side]
            log_scale += add_jump(
                walker, vertex.block, later.block, duration, distance, sums[done], sums[done + 1]
            )
        if not local.is_diagonal:
            dimension = local.blocks[local.actions[block, creates, vertex.flavor].target].dimension
            norm = _squared_norm(local, out, dimension)
            if 0 < norm < SMALL_NORM:
                scale(1 / np.sqrt(norm), out, dimension, out)
                log_scale, norm = log_scale + np.log(norm) / 2, 1.0
        trace.log_scales[side, done + 1], trace.norms[side, done + 1] = log_scale, norm
    trace.known[side] = count


@inlined
def update_partial_products(walker: Walker, before: int, after: int) -> None:
    """Make sure of the ket after the first `before` vertices, and of the bra before the last `after`."""
    if walker.trace.known[KET] < before:
        _extend(walker, KET, before)
    if walker.trace.known[BRA] < after:
        _extend(walker, BRA, after)


@inlined
def close(walker: Walker, block: int, duration: float, ket: np.ndarray, bra: np.ndarray) -> Scalar:
    """Return <bra| exp(-duration (H - floor)) |ket>."""
    if walker.local.is_diagonal:
        return np.conj(bra[0]) * ket[0]
    if walker.local.is_narrow:
        decay = exp2(-LOG2_E * duration * load(walker.local.excitations, (block, 0)))
        return total(leading(decay * conjugate(load(bra, 0)) * load(ket, 0), HALF_LANES))
    evolved = walker.scratch.evolved
    evolve(walker.local, block, duration, ket, evolved)
    return overlap(bra, evolved, walker.local.blocks[block].dimension)


@kernel
def local_trace(walker: Walker, position: int) -> tuple[Scalar, float]:
    """Return the trace and its log_scale, from the two sides that meet before vertices[position]."""
    trace, vertices = walker.trace, walker.configuration.vertices
    after = walker.configuration.head.count - position
    update_partial_products(walker, position, after)
    block, duration = vertices[position].block, vertices[position].tau - time_before(vertices, position)
    log_scale = trace.log_scales[KET, position] + trace.log_scales[BRA, after]
    if walker.bosons.modes:
        start, end = time_before(vertices, position), vertices[position].tau
        log_scale += join_sides(walker, start, end, trace.jumps[KET, position], trace.jumps[BRA, after])
    value = close(walker, block, duration, trace.vectors[KET, position], trace.vectors[BRA, after])
    return value, log_scale - duration * walker.local.blocks[block].floor


@inlined
def walk_blocks(local: LocalTables, vertices: np.ndarray, count: int, block: int) -> int:
    """Note each vertex's block. Returns the block after the last, or NO_BLOCK if an operator gives zero."""
    for position in range(count):
        vertex = vertices[position]
        vertex.block = block
        block = local.actions[block, vertex.creates, vertex.flavor].target
        if block < 0:
            break
    return block


@inlined
def rejoins_blocks(walker: Walker) -> bool:
    """Tell whether the proposal leads to the same block as the vertices that it replaces. If not, t = 0."""
    vertices, change = walker.configuration.vertices, walker.proposal.head
    start = vertices[change.first].block
    return (
        walk_blocks(walker.local, walker.proposal.vertices, change.count, start)
        == vertices[change.last].block
    )


@kernel
def _exponent_of_bosons(walker: Walker) -> float:
    """Return what the bosons add to the log_scale of a proposal, beyond what its two sides hold."""
    vertices, proposed, change = walker.configuration.vertices, walker.proposal.vertices, walker.proposal.head
    sums, out, following = walker.trace.jumps[KET, change.first], walker.scratch.jumps, vertices[change.last]
    exponent, now = 0.0, time_before(vertices, change.first)
    for position in range(change.count):
        vertex, after = (
            proposed[position],
            proposed[position + 1] if position + 1 < change.count else following,
        )
        exponent += add_jump(walker, vertex.block, after.block, vertex.tau - now, vertex.tau, sums, out)
        sums, now = out, vertex.tau
    bra = walker.trace.jumps[BRA, walker.configuration.head.count - change.last]
    return exponent + join_sides(walker, now, following.tau, sums, bra)


@inlined
def trace_ratio(walker: Walker, needed: float) -> Scalar:
    """Return t(proposal) / t, or 0 early if it cannot reach `needed`: operators only shrink vectors."""
    local, trace, vertices = walker.local, walker.trace, walker.configuration.vertices
    proposed, change = walker.proposal.vertices, walker.proposal.head
    before, after = change.first, walker.configuration.head.count - change.last
    update_partial_products(walker, before, after)
    start, following = time_before(vertices, before), vertices[change.last]

    log_scale, now = trace.log_scales[KET, before] + trace.log_scales[BRA, after], start
    for position in range(change.count):
        log_scale -= (proposed[position].tau - now) * local.blocks[proposed[position].block].floor
        now = proposed[position].tau
    log_scale -= (following.tau - now) * local.blocks[following.block].floor
    if walker.bosons.modes:
        log_scale += _exponent_of_bosons(walker)
    factor = np.exp(min(log_scale - trace.head.log_scale, LARGEST_EXPONENT)) / trace.head.value
    least_norm = needed**2 / (abs(factor) ** 2 * trace.norms[BRA, after])
    if trace.norms[KET, before] < least_norm:
        return 0 * factor

    ket, now = trace.vectors[KET, before], start
    for position in range(change.count):
        vertex = proposed[position]
        if not local.is_narrow and _decayed_norm(walker, vertex.block, vertex.tau - now, ket) < least_norm:
            return 0 * factor
        propagate(
            walker, vertex.block, vertex.tau - now, vertex.creates, vertex.flavor, ket, walker.scratch.ket
        )
        ket, now = walker.scratch.ket, vertex.tau
    change.trace = close(walker, following.block, following.tau - now, ket, trace.vectors[BRA, after])
    change.log_scale = log_scale
    return change.trace * factor


@inlined
def accept_trace(walker: Walker) -> None:
    """Take over the result of `trace_ratio`. Call it before the vertices are spliced."""
    trace, change = walker.trace, walker.proposal.head
    trace.head.value, trace.head.log_scale = change.trace, change.log_scale
    trace.known[KET], trace.known[BRA] = change.first, walker.configuration.head.count - change.last


@inlined
def to_occupation_basis(
    walker: Walker, block: int, duration: float, vector: np.ndarray, out: np.ndarray
) -> None:
    """Set out = exp(-duration (H - floor)) vector, between the block's occupation states."""
    local, evolved = walker.local, walker.scratch.evolved
    dimension = local.blocks[block].dimension
    evolve(local, block, duration, vector, evolved)
    multiply(local, local.blocks[block].basis_start, dimension, dimension, evolved, out)


@kernel
def sides_at(walker: Walker, position: int, tau: float, ket: np.ndarray, bra: np.ndarray) -> None:
    """Write both sides, in the occupation basis, at a time in the interval before vertices[position]."""
    vertices, vectors = walker.configuration.vertices, walker.trace.vectors
    after = walker.configuration.head.count - position
    update_partial_products(walker, position, after)
    block = vertices[position].block
    to_occupation_basis(walker, block, tau - time_before(vertices, position), vectors[KET, position], ket)
    to_occupation_basis(walker, block, vertices[position].tau - tau, vectors[BRA, after], bra)
