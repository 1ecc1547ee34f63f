"""The time-averaged estimator: each cut is recorded at several times of its annihilator.

The cofactor C_ij does not depend on tau_i. Between the neighbours of i only the trace does, and cheaply.
The same traces give the commutator that the improved estimator of Sigma needs in place of c.
"""

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.walker.configuration import has_line
from hyblens.fast.walker.model_arrays import ANNIHILATOR
from hyblens.fast.walker.state import COMMUTATOR, PLAIN, Walker
from hyblens.fast.weights.trace import update_partial_products
from hyblens.fast.weights.trace_in_time import trace_in_time


@inlined
def _store_time_weights(walker: Walker, block: int, slot: int) -> None:
    """After `trace_in_time`, give the time tau_m of one annihilator the weight t(tau_m) / sum |t(tau_m)|."""
    cuts, traces, points, total = walker.cuts, walker.moving.traces, walker.schedule.times_per_cut, 0.0
    for point in range(points):
        total += abs(traces[PLAIN, point])
    plain, commutator = 1 / total, 1 / (total * walker.measurement.beta)
    for point in range(points):
        cuts.times[block, point, slot] = walker.moving.times[point]
        cuts.time_weights[PLAIN, block, point, slot] = plain * traces[PLAIN, point]
        cuts.time_weights[COMMUTATOR, block, point, slot] = commutator * traces[COMMUTATOR, point]


@kernel
def fill_time_weights(walker: Walker, with_commutators: bool) -> None:
    """Fill `times` and `time_weights` for every annihilator. A single time needs no trace, but for Sigma."""
    vertices, count, cuts = walker.configuration.vertices, walker.configuration.head.count, walker.cuts
    needs_traces = with_commutators or walker.schedule.times_per_cut > 1
    if needs_traces:
        update_partial_products(walker, count, count)
    for position in range(count):
        vertex = vertices[position]
        if vertex.creates != ANNIHILATOR:
            continue
        block = walker.bath.block_of[vertex.flavor]
        slot = vertex.slot if has_line(vertex) else walker.lines.size[block]
        if needs_traces:
            trace_in_time(walker, position, walker.schedule.times_per_cut, with_commutators)
            _store_time_weights(walker, block, slot)
        else:
            cuts.times[block, 0, slot], cuts.time_weights[PLAIN, block, 0, slot] = vertex.tau, 1
