"""The weight eta of the worm operators, which stands in for their missing lines.

Any positive table gives the right answers. `tuning.eta` makes it large where a function is small.
"""

import numpy as np

from hyblens.core.sampling.worm_lengths import LENGTH_BINS
from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import BOSONIC, Walker, Worms
from hyblens.fast.walker.worm_sectors import MOST_WORMS, NO_TERM, UNSAMPLED, Z_SECTOR


@inlined
def length_bin(length: float) -> int:
    """Find the bin of -1 < length < 1, modulo 1. Both steps are exact, so a rotation of time keeps it."""
    return int((length + 1) * LENGTH_BINS) & (LENGTH_BINS - 1)


@inlined
def worm_sector(walker: Walker, worms: Worms) -> int:
    head, sectors, first, second = worms.head, walker.sectors, worms.operators[0], worms.operators[1]
    if head.term != NO_TERM:
        return sectors.of_term[head.term, head.count]
    if head.count == MOST_WORMS:
        a, b, c, d = first[CREATOR], first[ANNIHILATOR], second[CREATOR], second[ANNIHILATOR]
        return sectors.of_two_worms[a.flavor, b.flavor, c.flavor, d.flavor]
    return sectors.of_one_worm[first[CREATOR].flavor, first[ANNIHILATOR].flavor] if head.count else Z_SECTOR


@inlined
def _leading_length_bin(worms: Worms) -> int:
    pair = worms.operators[0 if worms.head.term == NO_TERM else BOSONIC]
    return length_bin(pair[ANNIHILATOR].tau - pair[CREATOR].tau)


@inlined
def _distance(first: Record, second: Record) -> float:
    """Return the distance on the circle of time."""
    forward = abs(first.tau - second.tau)
    return min(forward, 1 - forward)


@inlined
def _binding(walker: Walker, first: np.ndarray, second: np.ndarray) -> float:
    """Return the factor 1 / (1 + (d / binding_length)^2)^2 that holds two worms together.

    d tells how far their operators are from lying two by two, as a pair of electrons or as an electron and a
    hole. The latter must change a conserved number, or they would be a mere density, which leads nowhere.
    """
    apart = _distance(first[ANNIHILATOR], second[ANNIHILATOR]) + _distance(first[CREATOR], second[CREATOR])
    if walker.sectors.of_one_worm[second[CREATOR].flavor, first[ANNIHILATOR].flavor] == UNSAMPLED:
        crossed = _distance(first[ANNIHILATOR], second[CREATOR])
        apart = min(apart, crossed + _distance(first[CREATOR], second[ANNIHILATOR]))
    return 1 / (1 + (apart / walker.schedule.binding_length) ** 2) ** 2


@kernel
def eta_of(walker: Walker, worms: Worms) -> float:
    """Return the weight of a list of worm operators, which is 1 for an empty one."""
    eta = walker.sectors.eta[worm_sector(walker, worms), _leading_length_bin(worms)]
    if worms.head.term != NO_TERM:
        eta *= walker.sectors.term_weights[worms.head.term]
    if worms.head.count == MOST_WORMS:
        eta *= _binding(walker, worms.operators[0], worms.operators[1])
    return eta


@inlined
def eta_ratio(walker: Walker) -> float:
    """Return eta of the proposal over that of the configuration."""
    if not walker.proposal.head.changes_worms:
        return 1.0
    return eta_of(walker, walker.proposal.worms) / eta_of(walker, walker.configuration.worms)


@inlined
def density_entry(walker: Walker, ket: int, bra: int) -> int:
    """Return where rho[bra, ket] is stored, for two states with equal charges."""
    return walker.measurement.density_row_start[bra] + walker.measurement.density_column[ket]


@inlined
def open_eta_of(walker: Walker, ket: int, bra: int) -> float:
    """Return the weight of two outer states: 1 if they are equal, and 0 for a pair that is not sampled."""
    layout = walker.measurement
    if ket == bra or layout.charges_of[ket] != layout.charges_of[bra]:
        return 1.0 * (ket == bra)
    return walker.schedule.open_eta * layout.open_weights[density_entry(walker, ket, bra)]


@inlined
def count_visit(walker: Walker) -> None:
    """Note the present worm sector and length in the histogram from which eta is tuned and judged."""
    head, worms = walker.configuration.head, walker.configuration.worms
    if head.ket == head.bra:
        walker.sectors.visits[worm_sector(walker, worms), _leading_length_bin(worms)] += 1
