"""The estimator of G2: all k^4 ways to cut two lines, in a box of frequencies.

A set of operators can be met as a Z-diagram, or with any of these cuts as its two worms. Each of them
records a share of the whole sum: in proportion to cutoff |det F|^2 for the former, and to the square of
its second cofactor for each of the latter. The shares add up to 1, and none makes a measurement large.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import LANES, load, store
from hyblens.fast.lowlevel.linalg import add_outer, combine_rows, lane_count
from hyblens.fast.two_particle.second_cofactors import (
    IN_FREQUENCY,
    factors_in_time,
    prepare_cuts,
    squared_norm,
)
from hyblens.fast.two_particle.state import IN_WORMS, IN_Z, Excursion
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.weights.eta import eta_of
from hyblens.fast.weights.sign import configuration_sign

ORDERINGS = 4  # of two creators and two annihilators as two worms


@kernel
def _fill_phases(excursion: Excursion, creates: int, flavor: int) -> None:
    """Make sure of exp(-i v_n tau) for the creators of a flavor, or exp(i v_n tau) for its annihilators."""
    cuts, phases = excursion.cuts, excursion.cuts.phases[creates, flavor]
    if not cuts.has_phases[creates, flavor]:
        cuts.has_phases[creates, flavor] = True
        negative = excursion.tally.g2.shape[2] // 2
        for index in range(cuts.counts[creates, flavor]):
            angle = (1 - 2 * creates) * np.pi * cuts.times[creates, flavor, index]
            value = complex(np.cos(angle), np.sin(angle))
            step = value * value
            for n in range(excursion.transforms.in_frequency.shape[2] - negative):
                phases[index, negative + n] = value
                if n < negative:
                    phases[index, negative - 1 - n] = value.conjugate()
                value *= step


@kernel
def _factors_in_frequency(excursion: Excursion, a: int, b: int) -> int:
    """Make sure of X(v, v') = sum_ji exp(-i v tau_j) X_ji exp(i v' tau_i), and of Y. Returns their place."""
    transforms, pair = excursion.transforms, factors_in_time(excursion, a, b)
    if transforms.stage[pair] == IN_FREQUENCY:
        return pair
    transforms.stage[pair] = IN_FREQUENCY
    rows, columns = excursion.cuts.counts[CREATOR, a], excursion.cuts.counts[ANNIHILATOR, b]
    size, weights = transforms.in_frequency.shape[2], transforms.lines[0]
    for factor in range(excursion.cuts.head.factors):
        if transforms.is_zero[pair, factor]:
            continue
        _fill_phases(excursion, CREATOR, a)
        _fill_phases(excursion, ANNIHILATOR, b)
        left, right = excursion.cuts.phases[CREATOR, a], excursion.cuts.phases[ANNIHILATOR, b]
        for j in range(rows):
            combine_rows(transforms.in_time[pair, factor, j], right, columns, size, transforms.halfway[j])
        out = transforms.in_frequency[pair, factor]
        for n in range(size):
            for j in range(rows):
                weights[j] = left[j, n]
            combine_rows(weights, transforms.halfway, rows, size, out[n])
            for other in range(size):
                transforms.transposed[pair, factor, other, n] = out[n, other]
    return pair


@inlined
def _add_direct(excursion: Excursion, box: np.ndarray, weight: complex, x: np.ndarray, y: np.ndarray) -> None:
    """Add weight X_ab(v, v + w) Y_cd(v' + w, v')."""
    size, row, column = box.shape[1], excursion.transforms.lines[0], excursion.transforms.lines[1]
    for m in range(len(box)):
        for n in range(size):
            row[n], column[n] = x[n, n + m], y[n + m, n]
        add_outer(box[m], weight, row, column, size, size)


@inlined
def _add_exchange(box: np.ndarray, weight: complex, x: np.ndarray, y_transposed: np.ndarray) -> None:
    """Add -weight X_ad(v, v') Y_cb(v' + w, v + w)."""
    for m in range(len(box)):
        for n in range(box.shape[1]):
            for lane in range(lane_count(box.shape[1])):
                start = LANES * lane
                term = (-weight * load(x, (n, start))) * load(y_transposed, (n + m, start + m))
                store(box, (m, n, start), load(box, (m, n, start)) + term)


@kernel
def add_component(excursion: Excursion, component: int, weight: complex) -> None:
    """Add `weight` times the transform of all second cofactors that `prepare_cuts` has listed."""
    flavors, box = excursion.g2.components[component], excursion.tally.g2[component]
    last = excursion.cuts.head.factors - 1
    a, b, c, d = flavors[0], flavors[1], flavors[2], flavors[3]
    ab, cd = _factors_in_frequency(excursion, a, b), _factors_in_frequency(excursion, c, d)
    ad, cb = _factors_in_frequency(excursion, a, d), _factors_in_frequency(excursion, c, b)
    transforms, is_zero = excursion.transforms, excursion.transforms.is_zero
    for x in range(last + 1):
        y = last - x
        if not (is_zero[ab, x] or is_zero[cd, y]):
            _add_direct(
                excursion, box, weight, transforms.in_frequency[ab, x], transforms.in_frequency[cd, y]
            )
        if not (is_zero[ad, x] or is_zero[cb, y]):
            _add_exchange(box, weight, transforms.in_frequency[ad, x], transforms.transposed[cb, y])


@kernel
def add_g2(excursion: Excursion, first_family: int, last_family: int, weight: float) -> None:
    """Record these families from a Z-diagram, or the one that two worms belong to."""
    walker, g2, determinant = excursion.walker, excursion.g2, prepare_cuts(excursion)
    worms, sign = walker.configuration.worms, configuration_sign(walker)
    for family in range(first_family, last_family):
        members = g2.by_family[g2.family_start[family] : g2.family_start[family + 1]]
        norm, flavors = squared_norm(excursion, members[0]), g2.components[members[0]]
        if norm == 0:
            continue
        if worms.head.count:
            # The worms' own cofactor is 1. So many of their orderings are cuts of a member.
            own = (1 + (flavors[0] == flavors[2])) * (1 + (flavors[1] == flavors[3]))
            norm = max(norm, own)
            share = own / (excursion.cutoff[family] * determinant**2 + norm)
            where, share = IN_WORMS, share / (ORDERINGS * eta_of(walker, worms))
        else:
            where, share = IN_Z, 1 / (1 + norm / excursion.cutoff[family])
        excursion.norms[where, family] += weight * share * np.sqrt(norm)
        for component in members[: len(members) * excursion.schedule.wants_g2]:
            add_component(excursion, component, complex(weight * share * sign))
