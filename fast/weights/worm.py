"""The weight eta_ab(tau - tau') of a worm c_a(tau) c+_b(tau'), which stands in for its missing line.

Any positive table gives the right G. `tuning.worm_weights` makes it large where G is small.
"""

import numpy as np

from hyblens.core.sampling.worm_lengths import LENGTH_BINS
from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.walker.configuration import has_line, worm_ends
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import WORM, Walker


@inlined
def length_bin(length: float) -> int:
    """For -1 < length < 1, modulo 1. Both steps are exact, so a rotation of time leaves the bin as it is."""
    return int((length + 1) * LENGTH_BINS) & (LENGTH_BINS - 1)


@inlined
def worm_weight(walker: Walker, annihilator: Record, creator: Record) -> float:
    return walker.worms.eta[annihilator.flavor, creator.flavor, length_bin(annihilator.tau - creator.tau)]


@inlined
def _distance(first: Record, second: Record) -> float:
    """On the circle of time."""
    forward = abs(first.tau - second.tau)
    return min(forward, 1 - forward)


@kernel
def double_worm_weight(walker: Walker, first: np.ndarray, second: np.ndarray) -> float:
    """double_eta(length of the first) / (1 + (d / binding_length)^2)^2, for the ends of two worms.

    d tells how far they are from lying two by two, as a pair of electrons or as an electron and a hole. The
    latter must change a conserved number, or they would be a mere density, which leads to no other sector.
    """
    apart = _distance(first[ANNIHILATOR], second[ANNIHILATOR]) + _distance(first[CREATOR], second[CREATOR])
    if walker.worms.eta[first[ANNIHILATOR].flavor, second[CREATOR].flavor, 0] == 0:
        crossed = _distance(first[ANNIHILATOR], second[CREATOR]) + _distance(
            first[CREATOR], second[ANNIHILATOR]
        )
        apart = min(apart, crossed)
    strain = apart / walker.tuning.binding_length
    length = first[ANNIHILATOR].tau - first[CREATOR].tau
    return walker.worms.double_eta[length_bin(length)] / (1 + strain**2) ** 2


@inlined
def _weight_of(walker: Walker, first: np.ndarray, second: np.ndarray) -> float:
    """Of as many worms as the configuration has, if they had these ends."""
    head = walker.configuration.head
    if head.has_second_worm:
        return double_worm_weight(walker, first, second)
    return worm_weight(walker, first[ANNIHILATOR], first[CREATOR]) if head.has_worm else 1.0


@kernel
def present_worm_weight(walker: Walker) -> float:
    """1 without a worm."""
    return _weight_of(walker, walker.configuration.worm, walker.configuration.second_worm)


@inlined
def weight_with_end(walker: Walker, worm: int, creates: int, flavor: int, tau: float) -> float:
    """The same, if one end of WORM or SECOND_WORM had this flavor and time."""
    end = worm_ends(walker, worm)[creates]
    old_flavor, old_tau = end.flavor, end.tau
    end.flavor, end.tau = flavor, tau
    weight = _weight_of(walker, walker.configuration.worm, walker.configuration.second_worm)
    end.flavor, end.tau = old_flavor, old_tau
    return weight


@kernel
def worm_weight_among(walker: Walker, vertices: np.ndarray) -> float:
    """The same, if the ends were those in a list of vertices; 0 unless half of them create."""
    if not walker.configuration.head.has_worm:
        return 1.0
    first, second, excess = walker.scratch.worm, walker.scratch.second_worm, 0
    for vertex in vertices:
        if not has_line(vertex):
            (first if vertex.slot == WORM else second)[vertex.creates] = vertex
            excess += 2 * vertex.creates - 1
    return 0.0 if excess else _weight_of(walker, first, second)


@inlined
def count_visit(walker: Walker) -> None:
    """Note the present worm, or its absence, in the histogram from which eta is tuned and judged."""
    head, worm, worms = walker.configuration.head, walker.configuration.worm, walker.worms
    if head.ket != head.bra:
        return
    worms.head.visits += 1
    if head.has_worm:
        annihilator, creator = worm[ANNIHILATOR], worm[CREATOR]
        worms.visits[annihilator.flavor, creator.flavor, length_bin(annihilator.tau - creator.tau)] += 1
        worms.head.age += walker.clock.worm_age
        walker.clock.worm_age += 1
    else:
        worms.head.z_visits += 1
