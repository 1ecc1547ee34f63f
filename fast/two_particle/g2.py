"""The estimator of G2: all k^4 ways to cut two lines, in a box of frequencies.

A set of operators can be met as a Z-diagram, or with any of these cuts as its two worms. Each of them
records a share of the whole sum: in proportion to cutoff |det F|^2 for the former, and to the square of
its second cofactor for each of the latter. The shares add up to 1, and none makes a measurement large.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import LANES, load, store
from hyblens.fast.lowlevel.linalg import add_outer, combine_rows, lane_count
from hyblens.fast.two_particle.data.second_cofactors import (
    IN_FREQUENCY,
    factors_in_time,
    prepare_cuts,
    squared_norm,
)
from hyblens.fast.two_particle.data.state import FIRST_FAMILY_CELL, IN_WORMS, IN_Z, Explorer
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR

ORDERINGS = 4  # of two creators and two annihilators as two worms


@kernel
def _fill_phases(explorer: Explorer, creates: int, flavor: int) -> None:
    """[operator, n]: exp(-i v_n tau) for creators and exp(i v_n tau) for annihilators, from the lowest n."""
    cuts, phases = explorer.cuts, explorer.cuts.phases[creates, flavor]
    if not cuts.has_phases[creates, flavor]:
        cuts.has_phases[creates, flavor] = True
        negative = explorer.tally.g2.shape[2] // 2
        for index in range(cuts.counts[creates, flavor]):
            angle = (1 - 2 * creates) * np.pi * cuts.times[creates, flavor, index]
            value = complex(np.cos(angle), np.sin(angle))
            step = value * value
            for n in range(explorer.transforms.in_frequency.shape[2] - negative):
                phases[index, negative + n] = value
                if n < negative:
                    phases[index, negative - 1 - n] = value.conjugate()
                value *= step


@kernel
def _factors_in_frequency(explorer: Explorer, a: int, b: int) -> int:
    """Make sure of X(v, v') = sum_ji exp(-i v tau_j) X_ji exp(i v' tau_i), and of Y. Returns their place."""
    transforms, pair = explorer.transforms, factors_in_time(explorer, a, b)
    if transforms.stage[pair] == IN_FREQUENCY:
        return pair
    transforms.stage[pair] = IN_FREQUENCY
    rows, columns = explorer.cuts.counts[CREATOR, a], explorer.cuts.counts[ANNIHILATOR, b]
    size, weights = transforms.in_frequency.shape[2], transforms.lines[0]
    for factor in range(explorer.cuts.head.factors):
        if transforms.is_zero[pair, factor]:
            continue
        _fill_phases(explorer, CREATOR, a)
        _fill_phases(explorer, ANNIHILATOR, b)
        left, right = explorer.cuts.phases[CREATOR, a], explorer.cuts.phases[ANNIHILATOR, b]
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
def _add_direct(explorer: Explorer, box: np.ndarray, weight: complex, x: np.ndarray, y: np.ndarray) -> None:
    """weight X_ab(v, v + w) Y_cd(v' + w, v')."""
    size, row, column = box.shape[1], explorer.transforms.lines[0], explorer.transforms.lines[1]
    for m in range(len(box)):
        for n in range(size):
            row[n], column[n] = x[n, n + m], y[n + m, n]
        add_outer(box[m], weight, row, column, size, size)


@inlined
def _add_exchange(box: np.ndarray, weight: complex, x: np.ndarray, y_transposed: np.ndarray) -> None:
    """-weight X_ad(v, v') Y_cb(v' + w, v + w)."""
    for m in range(len(box)):
        for n in range(box.shape[1]):
            for lane in range(lane_count(box.shape[1])):
                start = LANES * lane
                term = (-weight * load(x, (n, start))) * load(y_transposed, (n + m, start + m))
                store(box, (m, n, start), load(box, (m, n, start)) + term)


@kernel
def add_component(explorer: Explorer, component: int, weight: complex) -> None:
    """After `prepare_cuts`: add `weight` times the transform of all second cofactors."""
    flavors, box, last = (
        explorer.worms.components[component],
        explorer.tally.g2[component],
        explorer.cuts.head.factors - 1,
    )
    a, b, c, d = flavors[0], flavors[1], flavors[2], flavors[3]
    ab, cd = _factors_in_frequency(explorer, a, b), _factors_in_frequency(explorer, c, d)
    ad, cb = _factors_in_frequency(explorer, a, d), _factors_in_frequency(explorer, c, b)
    transforms, is_zero = explorer.transforms, explorer.transforms.is_zero
    for x in range(last + 1):
        y = last - x
        if not (is_zero[ab, x] or is_zero[cd, y]):
            _add_direct(explorer, box, weight, transforms.in_frequency[ab, x], transforms.in_frequency[cd, y])
        if not (is_zero[ad, x] or is_zero[cb, y]):
            _add_exchange(box, weight, transforms.in_frequency[ad, x], transforms.transposed[cb, y])


@kernel
def add_g2(explorer: Explorer, first_family: int, last_family: int, weight: float) -> None:
    """A Z-diagram measures any families. Two worms measure their own, and `weight` lacks its 1 / eta."""
    worms, tuning, determinant = explorer.worms, explorer.tuning, prepare_cuts(explorer)
    for family in range(first_family, last_family):
        members = worms.by_family[worms.family_start[family] : worms.family_start[family + 1]]
        norm, flavors = squared_norm(explorer, members[0]), worms.components[members[0]]
        if norm == 0:
            continue
        if explorer.loose.head.worms:
            # The worms' own cofactor is 1. So many of their orderings are cuts of a member.
            own = (1 + (flavors[0] == flavors[2])) * (1 + (flavors[1] == flavors[3]))
            norm = max(norm, own)
            share = own / (tuning.cutoff[family] * determinant**2 + norm)
            where, share = IN_WORMS, share / (ORDERINGS * tuning.eta[FIRST_FAMILY_CELL + family])
        else:
            where, share = IN_Z, 1 / (1 + norm / tuning.cutoff[family])
        explorer.sizes[where, family] += weight * share * np.sqrt(norm)
        for component in members[: len(members) * tuning.schedule.wants_g2]:
            add_component(
                explorer, component, complex(weight * share * explorer.walker.configuration.head.sign)
            )
