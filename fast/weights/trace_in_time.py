"""The local weight as a function of one operator's time, between its two neighbours.

It is evaluated at evenly spaced times tau_m in that interval, with the present one as tau_0. Each of these
would have led to the same set of times, which makes an average over them exact.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import LANES, load, store, zeros_for
from hyblens.fast.lowlevel.linalg import lane_count, phase
from hyblens.fast.lowlevel.series import LOG2_E, exp2
from hyblens.fast.walker.configuration import on_grid, time_before
from hyblens.fast.walker.state import AFTER, BEFORE, BRA, COMMUTATOR, KET, PLAIN, Walker
from hyblens.fast.weights.bosons import dress_traces_in_time
from hyblens.fast.weights.large_blocks import multiply_rounded_lanes

UNDERFLOW = 1e-300


@inlined
def _place_points(walker: Walker, position: int, points: int) -> None:
    """Write the times tau_m, and how long each leaves before and after the operator."""
    vertices, moving = walker.configuration.vertices, walker.moving
    start, end = time_before(vertices, position), vertices[position + 1].tau
    tau, spacing = vertices[position].tau, on_grid((end - start) / points)
    for point in range(points):
        moving.times[point] = tau
        moving.durations[BEFORE, point], moving.durations[AFTER, point] = tau - start, end - tau
        tau += spacing - (end - start) * (tau + spacing >= end)


@kernel
def _apply_operator(walker: Walker, position: int) -> None:
    """Set images[n] = sum_m O_nm kets[m], at all points. Four n are summed at once, so that none waits."""
    local, moving, vertices = walker.local, walker.moving, walker.configuration.vertices
    vertex, outgoing = vertices[position], local.blocks[vertices[position + 1].block].dimension
    if len(local.rounded):
        multiply_rounded_lanes(local, vertex.block, vertex.creates, vertex.flavor, moving.kets, moving.images)
        return
    start = local.actions[vertex.block, vertex.creates, vertex.flavor].start
    matrices, row = local.matrices, LANES * lane_count(outgoing)
    for n in range(0, outgoing, 4):
        first = second = third = fourth = zeros_for(matrices)
        for m in range(local.blocks[vertex.block].dimension):
            ket, entry = load(moving.kets, (m, 0)), start + m * row + n
            first, second = first + matrices[entry] * ket, second + matrices[entry + 1] * ket
            third, fourth = third + matrices[entry + 2] * ket, fourth + matrices[entry + 3] * ket
        store(moving.images, (n, 0), first)
        store(moving.images, (n + 1, 0), second)
        store(moving.images, (n + 2, 0), third)
        store(moving.images, (n + 3, 0), fourth)


@inlined
def trace_in_time(walker: Walker, position: int, points: int, with_commutators: bool) -> None:
    """Fill `moving.times` and `moving.traces` for vertices[position], up to a factor that makes t(tau_0) > 0:

        t(tau) = sum_nm conj(bra_n) exp(-(end - tau) E_n) O_nm exp(-(tau - start) E_m) ket_m.

    The commutator [O, H_loc] gives each term the factor E_m - E_n. The partial products on both sides of the
    operator must be up to date.
    """
    local, moving, vertices = walker.local, walker.moving, walker.configuration.vertices
    _place_points(walker, position, points)
    source, target = vertices[position].block, vertices[position + 1].block
    ket = walker.trace.vectors[KET, position]
    bra = walker.trace.vectors[BRA, walker.configuration.head.count - position - 1]
    drop = local.blocks[source].floor - local.blocks[target].floor
    before, after = load(moving.durations, (BEFORE, 0)), load(moving.durations, (AFTER, 0))
    # Energies count from the lower of the two floors, so that no exponential exceeds 1.
    for m in range(local.blocks[source].dimension):
        energy_m = local.excitations[source, m] + max(drop, 0.0)
        store(moving.kets, (m, 0), ket[m] * exp2(-LOG2_E * energy_m * before))
    _apply_operator(walker, position)
    traces = commutators = zeros_for(ket)
    for n in range(local.blocks[target].dimension):
        energy_n = local.excitations[target, n] + max(-drop, 0.0)
        decayed_bra = np.conj(bra[n]) * exp2(-LOG2_E * energy_n * after)
        store(moving.bras, (n, 0), decayed_bra)
        term = decayed_bra * load(moving.images, (n, 0))
        traces, commutators = traces + term, commutators + (drop - local.excitations[target, n]) * term
    if with_commutators and local.blocks[source].dimension > 1:
        for m in range(local.blocks[source].dimension):
            store(moving.kets, (m, 0), local.excitations[source, m] * load(moving.kets, (m, 0)))
        _apply_operator(walker, position)
        for n in range(local.blocks[target].dimension):
            commutators = commutators + load(moving.bras, (n, 0)) * load(moving.images, (n, 0))
    store(moving.traces, (PLAIN, 0), traces)
    if not abs(moving.traces[PLAIN, 0]) > UNDERFLOW:  # a chain is here once in a lifetime
        moving.traces[PLAIN, 0] = UNDERFLOW
    unit = np.conj(phase(moving.traces[PLAIN, 0]))
    store(moving.traces, (PLAIN, 0), unit * load(moving.traces, (PLAIN, 0)))
    store(moving.traces, (COMMUTATOR, 0), unit * commutators)
    if walker.bosons.modes:
        dress_traces_in_time(walker, position)
