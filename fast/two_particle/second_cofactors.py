"""The second cofactors of F, relative to the determinant of the lines that the configuration has.

For creators j, l and annihilators i, k they are the sum of X_ji Y_lk - X_jk Y_li over one or two pairs of
factors (X, Y). Without worms that is (M, M). Two worms border the matrix A of the lines by columns u and rows
v. Let P = (M u, -1) and Q = (v M, -1), and combine the worms such that the Schur complement d - v M u is
diag(s_0, s_1), with |s_1| <= 2 |s_0|. Then the pairs are (X, Y) and (Y, X), with

    X = s_0 M + P_0 Q_0,      Y = (s_1 / 2) M + (s_1 / (2 s_0)) P_0 Q_0 + P_1 Q_1,      det F = s_0 s_1.

Nothing here is large where F lacks one or two ranks.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import LANES, store, zeros_for
from hyblens.fast.lowlevel.linalg import Scalar, copy, dot, overlap
from hyblens.fast.two_particle.state import Excursion
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import WORM
from hyblens.fast.walker.worm_sectors import MOST_WORMS
from hyblens.fast.weights.determinant import fill_border, line, solve_border

STALE, IN_TIME, IN_FREQUENCY = range(3)  # the stages of a pair of flavors
ROUND_OFF = 1e-14


@kernel
def fill_schur_complement(excursion: Excursion, ends: np.ndarray) -> None:
    """Compute d - v M u for two pairs without lines, ends[worm, creates], and keep M u and v M."""
    walker, cuts = excursion.walker, excursion.cuts
    block_of = walker.bath.block_of
    for creates in (ANNIHILATOR, CREATOR):
        for worm in range(MOST_WORMS):
            block = block_of[ends[worm, creates].flavor]
            size = walker.lines.size[block]
            fill_border(walker, block, ends[worm, creates])
            solve_border(walker, block, creates)
            copy(walker.scratch.solved[creates], size, cuts.solved[creates, worm])
            for other in range(MOST_WORMS * creates):
                cuts.schur[other, worm] = 0
                if block_of[ends[other, ANNIHILATOR].flavor] == block:
                    through = dot(cuts.solved[ANNIHILATOR, other], walker.scratch.borders[CREATOR], size)
                    cuts.schur[other, worm] = (
                        line(walker, ends[other, ANNIHILATOR], ends[worm, CREATOR]) - through
                    )


@inlined
def _set_mixing(mixing: np.ndarray, pivot: int, multiplier: Scalar) -> None:
    """Take the pivot's worm first, and then the other less a multiple of it, with the determinant 1."""
    sign = 1 - 2 * pivot
    mixing[0, pivot], mixing[0, 1 - pivot] = 1, 0
    mixing[1, pivot], mixing[1, 1 - pivot] = -sign * multiplier, sign


@inlined
def _eliminate(excursion: Excursion) -> float:
    """Make the Schur complement diagonal by elimination from its largest entry. Returns |det F|."""
    cuts, schur, row, column = excursion.cuts, excursion.cuts.schur, 0, 0
    for i in range(MOST_WORMS):
        for j in range(MOST_WORMS):
            if abs(schur[i, j]) > abs(schur[row, column]):
                row, column = i, j
    first = schur[row, column]
    inverse = 1 / first if abs(first) > 1e-150 else 0 * first
    second = (schur[0, 0] * schur[1, 1] - schur[0, 1] * schur[1, 0]) * inverse
    _set_mixing(cuts.mixing[CREATOR], column, schur[row, 1 - column] * inverse)
    _set_mixing(cuts.mixing[ANNIHILATOR], row, schur[1 - row, column] * inverse)
    cuts.recipe[0, 0], cuts.recipe[0, 1], cuts.recipe[0, 2] = first, 1, 0
    cuts.recipe[1, 0], cuts.recipe[1, 1], cuts.recipe[1, 2] = second / 2, second * inverse / 2, 1
    return abs(first * second)


@kernel
def _add_operator(
    excursion: Excursion, creates: int, flavor: int, tau: float, slot: int, own_worm: int
) -> None:
    """List an operator with a line, or an end of `own_worm`, with its entries of P or Q."""
    cuts = excursion.cuts
    block_of = excursion.walker.bath.block_of
    worms = excursion.walker.configuration.worms
    index = cuts.counts[creates, flavor]
    cuts.counts[creates, flavor] += 1
    cuts.slots[creates, flavor, index], cuts.times[creates, flavor, index] = slot, tau
    for rank in range(MOST_WORMS):
        entry = cuts.solved.dtype.type(0)
        for worm in range(worms.head.count):
            if worm == own_worm:
                entry -= cuts.mixing[creates, rank, worm]
            elif slot != WORM and block_of[worms.operators[worm, creates].flavor] == block_of[flavor]:
                entry += cuts.mixing[creates, rank, worm] * cuts.solved[creates, worm, slot]
        cuts.vectors[creates, flavor, rank, index] = entry


@kernel
def prepare_cuts(excursion: Excursion) -> float:
    """List the operators of a Z-diagram, or of one with two worms, by flavor. Returns |det F|."""
    cuts = excursion.cuts
    lines = excursion.walker.lines
    worms = excursion.walker.configuration.worms
    determinant = 1.0
    if worms.head.count:
        fill_schur_complement(excursion, worms.operators)
        cuts.head.factors, determinant = 2, _eliminate(excursion)
    else:
        cuts.head.factors, cuts.recipe[0, 0] = 1, 1
    for pair in range(len(excursion.transforms.stage)):
        excursion.transforms.stage[pair] = STALE
    for creates in range(2):
        for flavor in range(len(excursion.g2.pair_of)):
            cuts.counts[creates, flavor], cuts.has_phases[creates, flavor] = 0, False
        for block in range(len(lines.size)):
            for slot in range(lines.size[block]):
                flavor, tau = lines.flavor[block, creates, slot], lines.tau[block, creates, slot]
                _add_operator(excursion, creates, flavor, tau, slot, -1)
        for worm in range(worms.head.count):
            end = worms.operators[worm, creates]
            _add_operator(excursion, creates, end.flavor, end.tau, WORM, worm)
    return determinant


@kernel
def factors_in_time(excursion: Excursion, a: int, b: int) -> int:
    """Make sure of X and Y between the creators of a and the annihilators of b. Returns their place."""
    cuts, transforms, pair = excursion.cuts, excursion.transforms, excursion.g2.pair_of[a, b]
    if transforms.stage[pair] != STALE:
        return pair
    transforms.stage[pair] = IN_TIME
    block, columns = excursion.walker.bath.block_of[a], cuts.counts[ANNIHILATOR, b]
    has_lines, inverse = block == excursion.walker.bath.block_of[b], excursion.walker.lines.inverse[block]
    p, q, slots = cuts.vectors[CREATOR, a], cuts.vectors[ANNIHILATOR, b], cuts.slots[ANNIHILATOR, b]
    for factor in range(cuts.head.factors):
        recipe, is_zero = cuts.recipe[factor], True
        for j in range(cuts.counts[CREATOR, a]):
            row, slot = transforms.in_time[pair, factor, j], cuts.slots[CREATOR, a, j]
            store(row, columns & -LANES, zeros_for(row))
            for i in range(columns):
                row[i] = recipe[1] * p[0, j] * q[0, i] + recipe[2] * p[1, j] * q[1, i]
                if has_lines and slot != WORM and slots[i] != WORM:
                    row[i] += recipe[0] * inverse[slot, slots[i]]
                is_zero &= row[i] == 0
        transforms.is_zero[pair, factor] = is_zero
    return pair


@kernel
def _inner_product(left: np.ndarray, right: np.ndarray, rows: int, columns: int) -> Scalar:
    total = left.dtype.type(0)
    for row in range(rows):
        total += overlap(left[row], right[row], columns)
    return total


@kernel
def squared_norm(excursion: Excursion, component: int) -> float:
    """Sum the squares of all k^4 second cofactors of a component, in k^3 operations.

    They are D - E, with the direct terms D = X_ji Y_lk and the exchange terms E = X_jk Y_li.
    """
    flavors, counts = excursion.g2.components[component], excursion.cuts.counts
    last = excursion.cuts.head.factors - 1
    a, b, c, d = flavors[0], flavors[1], flavors[2], flavors[3]
    n_a, n_c = counts[CREATOR, a], counts[CREATOR, c]
    n_b, n_d = counts[ANNIHILATOR, b], counts[ANNIHILATOR, d]
    ab, cd = factors_in_time(excursion, a, b), factors_in_time(excursion, c, d)
    ad, cb = factors_in_time(excursion, a, d), factors_in_time(excursion, c, b)
    matrices, is_zero, squares, mixed = excursion.transforms.in_time, excursion.transforms.is_zero, 0.0, 0.0
    for x in range(last + 1):
        for other_x in range(last + 1):
            y, other_y = last - x, last - other_x
            direct = _inner_product(matrices[ab, other_x], matrices[ab, x], n_a, n_b)
            direct *= _inner_product(matrices[cd, other_y], matrices[cd, y], n_c, n_d)
            exchange = _inner_product(matrices[ad, other_x], matrices[ad, x], n_a, n_d)
            exchange *= _inner_product(matrices[cb, other_y], matrices[cb, y], n_c, n_b)
            squares += (direct + exchange).real
            if is_zero[ab, x] or is_zero[cd, y] or is_zero[ad, other_x] or is_zero[cb, other_y]:
                continue
            for first in range(n_a):
                for second in range(n_c):
                    over_i = overlap(matrices[cb, other_y, second], matrices[ab, x, first], n_b)
                    over_k = overlap(matrices[ad, other_x, first], matrices[cd, y, second], n_d)
                    mixed += (over_i * over_k).real
    return max(squares - 2 * mixed, ROUND_OFF * squares)
