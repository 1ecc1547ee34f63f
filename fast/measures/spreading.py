"""An average over the time of the cut annihilator, and the commutator that Sigma needs in its place.

The cofactor C_ij does not depend on tau_i. Between the neighbours of i, only the trace does, and cheaply.
So a cut is recorded at several evenly spaced times tau_m in that interval, tau_0 = tau_i among them.
Each of these times would have led to the same set, which makes the average exact.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import LANES, load, store, zeros_for
from hyblens.fast.lowlevel.linalg import lane_count, phase
from hyblens.fast.lowlevel.series import exp2
from hyblens.fast.walker.configuration import on_grid, time_before
from hyblens.fast.walker.model_arrays import ANNIHILATOR
from hyblens.fast.walker.state import AFTER, BEFORE, BRA, COMMUTATOR, KET, PLAIN, WORM, Walker
from hyblens.fast.weights.trace import LOG2_E, update_partial_products


@inlined
def _place_points(walker: Walker, position: int, block: int, slot: int) -> None:
    """Write the times tau_m, and how long each leaves before and after the operator."""
    vertices = walker.configuration.vertices
    durations = walker.scratch.durations
    points = walker.tuning.points
    start, end = time_before(vertices, position), vertices[position + 1].tau
    tau, spacing = vertices[position].tau, on_grid((end - start) / points)
    for point in range(points):
        walker.cuts.times[block, point, slot] = tau
        durations[BEFORE, point], durations[AFTER, point] = tau - start, end - tau
        tau += spacing - (end - start) * (tau + spacing >= end)


@kernel
def _apply_annihilator(walker: Walker, position: int) -> None:
    """images[n] = sum_m c_nm kets[m], at all points. Four n are summed at once, so that none waits."""
    local, scratch, vertices = walker.local, walker.scratch, walker.configuration.vertices
    source, outgoing = vertices[position].block, local.blocks[vertices[position + 1].block].dimension
    start = local.actions[source, ANNIHILATOR, vertices[position].flavor].start
    matrices, row = local.matrices, LANES * lane_count(outgoing)
    for n in range(0, outgoing, 4):
        first = second = third = fourth = zeros_for(matrices)
        for m in range(local.blocks[source].dimension):
            ket, entry = load(scratch.kets, (m, 0)), start + m * row + n
            first, second = first + matrices[entry] * ket, second + matrices[entry + 1] * ket
            third, fourth = third + matrices[entry + 2] * ket, fourth + matrices[entry + 3] * ket
        store(scratch.images, (n, 0), first)
        store(scratch.images, (n + 1, 0), second)
        store(scratch.images, (n + 2, 0), third)
        store(scratch.images, (n + 3, 0), fourth)


@inlined
def _fill_traces(walker: Walker, position: int, with_commutators: bool) -> None:
    """t(tau) = sum_nm conj(bra_n) exp(-(end - tau) E_n) c_nm exp(-(tau - start) E_m) ket_m, up to a factor.

    One lane holds all points. The commutator [c, H_loc] gives each term the factor E_m - E_n.
    """
    local, scratch, vertices = walker.local, walker.scratch, walker.configuration.vertices
    source, target = vertices[position].block, vertices[position + 1].block
    ket = walker.trace.vectors[KET, position]
    bra = walker.trace.vectors[BRA, walker.configuration.head.count - position - 1]
    drop = local.blocks[source].floor - local.blocks[target].floor
    before, after = load(scratch.durations, (BEFORE, 0)), load(scratch.durations, (AFTER, 0))
    # Energies count from the lower of the two floors, so that no exponential exceeds 1.
    for m in range(local.blocks[source].dimension):
        energy_m = local.excitations[source, m] + max(drop, 0.0)
        store(scratch.kets, (m, 0), ket[m] * exp2(-LOG2_E * energy_m * before))
    _apply_annihilator(walker, position)
    traces = commutators = zeros_for(ket)
    for n in range(local.blocks[target].dimension):
        energy_n = local.excitations[target, n] + max(-drop, 0.0)
        decayed_bra = np.conj(bra[n]) * exp2(-LOG2_E * energy_n * after)
        store(scratch.bras, (n, 0), decayed_bra)
        term = decayed_bra * load(scratch.images, (n, 0))
        traces, commutators = traces + term, commutators + (drop - local.excitations[target, n]) * term
    if with_commutators and local.blocks[source].dimension > 1:
        for m in range(local.blocks[source].dimension):
            store(scratch.kets, (m, 0), local.excitations[source, m] * load(scratch.kets, (m, 0)))
        _apply_annihilator(walker, position)
        for n in range(local.blocks[target].dimension):
            commutators = commutators + load(scratch.bras, (n, 0)) * load(scratch.images, (n, 0))
    store(scratch.traces, (PLAIN, 0), traces)
    store(scratch.traces, (COMMUTATOR, 0), commutators)


@inlined
def _fill_shares(walker: Walker, block: int, slot: int) -> None:
    """share_m = t(tau_m) / sum |t(tau_m)|, without the phase of t(tau_0), which the sign has already."""
    traces, shares, total = walker.scratch.traces, walker.cuts.shares, 0.0
    if not abs(traces[PLAIN, 0]) > 1e-300:  # it has underflowed: the chain is here once in a lifetime
        traces[PLAIN, 0] = 1e-300
    for point in range(walker.tuning.points):
        total += abs(traces[PLAIN, point])
    factor = np.conj(phase(traces[PLAIN, 0])) / total
    for point in range(walker.tuning.points):
        shares[PLAIN, block, point, slot] = factor * traces[PLAIN, point]
        shares[COMMUTATOR, block, point, slot] = factor * traces[COMMUTATOR, point] / walker.measurement.beta


@kernel
def spread(walker: Walker, with_commutators: bool) -> None:
    """Fill `times` and `shares` for every annihilator. A single point needs no trace, unless for Sigma."""
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    needs_traces = with_commutators or walker.tuning.points > 1
    if needs_traces:
        update_partial_products(walker, count, count)
    for position in range(count):
        vertex = vertices[position]
        if vertex.creates != ANNIHILATOR:
            continue
        block = walker.bath.block_of[vertex.flavor]
        slot = walker.lines.size[block] if vertex.slot == WORM else vertex.slot
        if needs_traces:
            _place_points(walker, position, block, slot)
            _fill_traces(walker, position, with_commutators)
            _fill_shares(walker, block, slot)
        else:
            walker.cuts.times[block, 0, slot], walker.cuts.shares[PLAIN, block, 0, slot] = vertex.tau, 1
