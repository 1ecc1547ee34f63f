"""The factor exp(sum_{i<j} s_i s_j K(tau_j - tau_i)) that the bosons give to the local weight.

An operator changes the displacement g n / w of each mode by a jump s. K is a sum of exponentials, so the
exponent of one mode is

    -sum_{i<j} s_i s_j exp(-w (tau_j - tau_i)) - sum_i s_i^2 / 2 - B_0 B_1 / (1 - exp(-w)),

with B_0 = sum_i s_i exp(-w tau_i) and B_1 = sum_i s_i exp(-w (1 - tau_i)). Each side of the trace therefore
needs only two sums over its jumps, decayed to its NEAR end and to its FAR one at tau = 0 or 1. They are kept
beside the partial products, and a step costs the same at any order.
"""

from typing import Any

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import HALF_LANES, LANES, element, leading, load, store, total, zeros_for
from hyblens.fast.lowlevel.series import LOG2_E, exp2
from hyblens.fast.walker.configuration import time_before
from hyblens.fast.walker.state import AFTER, BEFORE, BRA, COMMUTATOR, FAR, KET, NEAR, PLAIN, Walker


@inlined
def _decay(walker: Walker, first: int, duration: float) -> Any:
    """Return exp(-w duration) for eight modes."""
    exponents = -LOG2_E * duration * load(walker.bosons.energies, first)
    # A few modes need only half of the lanes, which halves the cost of the exponential.
    return leading(exp2(exponents), HALF_LANES) if walker.bosons.modes <= HALF_LANES else exp2(exponents)


@inlined
def add_jump(
    walker: Walker,
    before: int,
    after: int,
    duration: float,
    distance: float,
    sums: np.ndarray,
    out: np.ndarray,
) -> float:
    """Extend a side by an operator between two blocks, and return what that adds to the exponent.

    The operator lies `duration` beyond the side's near end, and `distance` from its far one.
    """
    bosons, exponent = walker.bosons, zeros_for(sums)
    for first in range(0, bosons.modes, LANES):
        jump = load(bosons.displacements, (after, first)) - load(bosons.displacements, (before, first))
        near = _decay(walker, first, duration) * load(sums, (NEAR, first))
        exponent = exponent - load(bosons.signs, first) * jump * (near + 0.5 * jump)
        store(out, (NEAR, first), near + jump)
        store(out, (FAR, first), load(sums, (FAR, first)) + jump * _decay(walker, first, distance))
    return total(exponent)


@inlined
def _sums_at_ends(
    walker: Walker, first: int, start: float, end: float, ket: np.ndarray, bra: np.ndarray
) -> tuple[Any, Any]:
    """Return B_0 and B_1 for eight modes, from two sides that end at the times `start` and `end`."""
    at_zero = load(ket, (FAR, first)) + load(bra, (NEAR, first)) * _decay(walker, first, end)
    at_one = load(bra, (FAR, first)) + load(ket, (NEAR, first)) * _decay(walker, first, 1 - start)
    return at_zero, at_one


@inlined
def join_sides(walker: Walker, start: float, end: float, ket: np.ndarray, bra: np.ndarray) -> float:
    """Return the rest of the exponent, for the sums of two sides that end at the times `start` and `end`."""
    bosons, exponent = walker.bosons, zeros_for(ket)
    for first in range(0, bosons.modes, LANES):
        at_zero, at_one = _sums_at_ends(walker, first, start, end, ket, bra)
        across = load(ket, (NEAR, first)) * load(bra, (NEAR, first)) * _decay(walker, first, end - start)
        exponent = exponent - load(bosons.signs, first) * (
            across + load(bosons.echoes, first) * at_zero * at_one
        )
    return total(exponent)


@kernel
def _fill_surroundings(walker: Walker, first_vertex: int, last_vertex: int) -> None:
    """Sum the jumps outside vertices[first:last] and all their periodic images, at both ends of that gap."""
    vertices, jumps, out = walker.configuration.vertices, walker.trace.jumps, walker.scratch.jumps
    ket, bra = jumps[KET, first_vertex], jumps[BRA, walker.configuration.head.count - last_vertex]
    start, end = time_before(vertices, first_vertex), vertices[last_vertex].tau
    for first in range(0, walker.bosons.modes, LANES):
        earlier, later = load(ket, (NEAR, first)), load(bra, (NEAR, first))
        at_zero, at_one = _sums_at_ends(walker, first, start, end, ket, bra)
        echoes = load(walker.bosons.echoes, first)
        store(out, (BEFORE, first), earlier + echoes * at_one * _decay(walker, first, start))
        store(out, (AFTER, first), later + echoes * at_zero * _decay(walker, first, 1 - end))


@kernel
def dress_traces_in_time(walker: Walker, position: int) -> None:
    """Multiply `moving.traces` by the bosons' factor at each time. The commutator gains its -d / dtau."""
    bosons, moving, vertices = walker.bosons, walker.moving, walker.configuration.vertices
    _fill_surroundings(walker, position, position + 1)
    before, after = load(moving.durations, (BEFORE, 0)), load(moving.durations, (AFTER, 0))
    displacements, surroundings = bosons.displacements, walker.scratch.jumps
    exponent = slope = zeros_for(moving.times)
    for mode in range(bosons.modes):
        jump = (
            displacements[vertices[position + 1].block, mode] - displacements[vertices[position].block, mode]
        )
        strength, energy = -bosons.signs[mode] * jump, bosons.energies[mode]
        past = strength * surroundings[BEFORE, mode] * exp2(-LOG2_E * energy * before)
        future = strength * surroundings[AFTER, mode] * exp2(-LOG2_E * energy * after)
        exponent, slope = exponent + past + future, slope + energy * (future - past)
    factor, traces = exp2(LOG2_E * (-element(exponent, 0) + exponent)), load(moving.traces, (PLAIN, 0))
    store(moving.traces, (COMMUTATOR, 0), factor * (load(moving.traces, (COMMUTATOR, 0)) - slope * traces))
    store(moving.traces, (PLAIN, 0), factor * traces)


@kernel
def fill_fields(walker: Walker, position: int, tau: float, out: np.ndarray) -> None:
    """Set out[class] = sum_j s_j K'(tau - tau_j), at a time before vertices[position].

    Both sides must reach there. This is the mean field of the bosons on that class, less its static part.
    """
    bosons, vertices, surroundings = walker.bosons, walker.configuration.vertices, walker.scratch.jumps
    _fill_surroundings(walker, position, position)
    for index in range(len(bosons.couplings)):
        field = zeros_for(out)
        for first in range(0, bosons.modes, LANES):
            past = load(surroundings, (BEFORE, first)) * _decay(
                walker, first, tau - time_before(vertices, position)
            )
            future = load(surroundings, (AFTER, first)) * _decay(walker, first, vertices[position].tau - tau)
            field = field + load(bosons.couplings, (index, first)) * (past - future)
        out[index] = total(field)
