"""The three estimators of G, as in `hyblens.reference.estimators`.

det F and its cofactors C_ij are taken relative to the determinant of the lines that the configuration has.
"""

import numpy as np

from hyblens.core.sampling.tally import (
    ABSOLUTE_Z,
    CRITICAL_PART,
    MEASUREMENTS,
    NONCRITICAL,
    NONCRITICAL_PART,
    ORDER,
    PARTICLES,
    SUM,
    SUM_OF_SQUARES,
    WEIGHT,
)
from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import load, store
from hyblens.fast.lowlevel.linalg import Scalar, absolute_sum, add_outer, modulus, scale
from hyblens.fast.lowlevel.series import powers
from hyblens.fast.measures.time_average import fill_time_weights
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR, OWN_CAPACITY, RESAMPLING, WORM_SAMPLING
from hyblens.fast.walker.state import ADD_LINE, PLAIN, Walker
from hyblens.fast.weights.determinant import fill_border, insertion_ratio, put_in_slot, solve_border
from hyblens.fast.weights.eta import eta_of, length_bin
from hyblens.fast.weights.pauli import exceeds_capacity, forbids, is_suspicious
from hyblens.fast.weights.sign import configuration_sign
from hyblens.fast.weights.tempering import tempering_weight


@kernel
def joined_determinant(walker: Walker) -> Scalar:
    """Return det F if the worm had a line too: exactly 0 for a forbidden word. Solves v M and M u."""
    configuration, worm = walker.configuration, walker.configuration.worms.operators[0]
    zero, block = walker.lines.inverse.dtype.type(0), walker.bath.block_of[worm[CREATOR].flavor]
    if not configuration.worms.head.count:
        return zero + 1
    if block != walker.bath.block_of[worm[ANNIHILATOR].flavor]:
        for end in worm:
            fill_border(walker, walker.bath.block_of[end.flavor], end)
            solve_border(walker, walker.bath.block_of[end.flavor], end.creates)
        return zero
    determinant = insertion_ratio(walker, block, worm)
    solve_border(walker, block, CREATOR)
    vertices = configuration.vertices[: configuration.head.count]
    if is_suspicious(walker, block, abs(determinant), ADD_LINE) and forbids(walker, vertices, block, True):
        return zero
    return determinant


@kernel
def fill_cofactors(walker: Walker, determinant: Scalar) -> float:
    """Set C = s M + (M u, -1) (v M, -1), for the s of `joined_determinant`. Returns sum |C_ij|.

    Nothing is divided by s. Without a worm there is only the first term, and for s = 0 only the second.
    """
    cuts, lines, solved = walker.cuts, walker.lines, walker.scratch.solved
    worm = walker.configuration.worms.operators[0]
    for block in range(len(lines.size)):
        size = lines.size[block] if determinant != 0 else 0
        cuts.counts[block, ANNIHILATOR] = cuts.counts[block, CREATOR] = size
        cuts.annihilator_block[block] = block
    if walker.configuration.worms.head.count:
        home = walker.bath.block_of[worm[CREATOR].flavor]
        cuts.annihilator_block[home] = walker.bath.block_of[worm[ANNIHILATOR].flavor]
        for end in worm:
            block = walker.bath.block_of[end.flavor]
            put_in_slot(walker, block, lines.size[block], end)
            solved[end.creates, lines.size[block]] = -1
            cuts.counts[home, end.creates] = lines.size[block] + 1
    absolute = 0.0
    for block in range(len(lines.size)):
        cofactors = cuts.cofactors[block]
        rows = cuts.counts[block, CREATOR]
        columns = cuts.counts[block, ANNIHILATOR]
        for j in range(rows):
            scale(determinant, lines.inverse[block, j], columns, cofactors[j])
        if rows > lines.size[block]:
            add_outer(cofactors, 1.0, solved[CREATOR], solved[ANNIHILATOR], rows, columns)
        absolute += absolute_sum(cofactors, rows, columns)
    return absolute


@kernel
def weighted_cofactor_sum(walker: Walker) -> float:
    """Return sum_ij eta_ij |C_ij|, where eta_ij is the weight of a worm at that cut."""
    cuts, lines, eta, total = walker.cuts, walker.lines, walker.sectors.eta, 0.0
    for block in range(len(lines.size)):
        other, columns = cuts.annihilator_block[block], cuts.counts[block, ANNIHILATOR]
        times, flavors = lines.tau[other, ANNIHILATOR], lines.flavor[other, ANNIHILATOR]
        for j in range(cuts.counts[block, CREATOR]):
            tau, flavor = lines.tau[block, CREATOR, j], lines.flavor[block, CREATOR, j]
            cofactors, sectors, in_row = cuts.cofactors[block, j], walker.sectors.of_one_worm[flavor], 0.0
            for i in range(columns):
                in_row += eta[sectors[flavors[i]], length_bin(times[i] - tau)] * modulus(cofactors[i])
            total += in_row
    return total


@inlined
def add_to_histogram(histogram: np.ndarray, pair: int, tau: float, g: Scalar) -> Scalar:
    """Record g at -1 < tau < 1, where G(tau) = -G(tau + 1) below zero. Returns what was recorded."""
    whole_turns = np.floor(tau)
    position = (tau - whole_turns) * histogram.shape[1]
    where = int(position)
    g *= 1 + 2 * whole_turns
    store(
        histogram,
        (pair, where, 0),
        load(histogram, (pair, where, 0)) + g * powers(2 * (position - where) - 1),
    )
    return g


@kernel
def add_cuts(walker: Walker, histogram: np.ndarray, factor: Scalar, weights: np.ndarray, point: int) -> float:
    """Record factor * weight_i * C_ij at tau_i - tau'_j for every cut. Returns their sum on G's diagonal."""
    cuts, lines, pair_index, diagonal = walker.cuts, walker.lines, walker.measurement.pair_index, 0.0
    factors = walker.scratch.row
    for block in range(len(lines.size)):
        other, columns = cuts.annihilator_block[block], cuts.counts[block, ANNIHILATOR]
        times, flavors = cuts.times[other, point], lines.flavor[other, ANNIHILATOR]
        scale(factor, weights[other, point], columns, factors)
        for j in range(cuts.counts[block, CREATOR]):
            tau, flavor = lines.tau[block, CREATOR, j], lines.flavor[block, CREATOR, j]
            cofactors = cuts.cofactors[block, j]
            for i in range(columns):
                pair = pair_index[flavors[i], flavor]
                if pair >= 0:
                    g = add_to_histogram(histogram, pair, times[i] - tau, factors[i] * cofactors[i])
                    diagonal += g.real if flavors[i] == flavor else 0.0
    return diagonal


@kernel
def add_worm(walker: Walker, histogram: np.ndarray, factor: Scalar, weights: np.ndarray) -> float:
    """Do as `add_cuts`, for the worm's own cut alone."""
    worm = walker.configuration.worms.operators[0]
    annihilator, creator = worm[ANNIHILATOR], worm[CREATOR]
    pair = walker.measurement.pair_index[annihilator.flavor, creator.flavor]
    if not walker.configuration.worms.head.count or pair < 0:
        return 0.0
    block = walker.bath.block_of[annihilator.flavor]
    g = factor * weights[block, 0, walker.lines.size[block]]
    g = add_to_histogram(histogram, pair, annihilator.tau - creator.tau, g)
    return g.real if annihilator.flavor == creator.flavor else 0.0


@kernel
def add_green(walker: Walker, histogram: np.ndarray, factor: Scalar, operator: int) -> float:
    """Record all cuts at the times of `fill_time_weights`. The operator is PLAIN or COMMUTATOR."""
    weights, diagonal = walker.cuts.time_weights[operator], 0.0
    if walker.measurement.estimator == WORM_SAMPLING:
        return add_worm(walker, histogram, factor, weights)
    for point in range(walker.schedule.times_per_cut):
        diagonal += add_cuts(walker, histogram, factor, weights, point)
    return diagonal


@inlined
def _is_critical(walker: Walker, determinant: Scalar) -> bool:
    """Tell whether the word is forbidden: by the model's own bath, or by the capacity in the settings."""
    capacity = walker.measurement.capacity
    vertices = walker.configuration.vertices[: walker.configuration.head.count]
    if capacity == OWN_CAPACITY:
        return determinant == 0
    critical = False
    for flavor in range(len(walker.bath.block_of)):
        critical |= exceeds_capacity(vertices, flavor, capacity)
    return critical


@inlined
def _monitor(walker: Walker, monitor: int, value: float) -> None:
    walker.tally.monitors[SUM, monitor] += value
    walker.tally.monitors[SUM_OF_SQUARES, monitor] += value * value


@kernel
def measure(walker: Walker, with_commutators: bool) -> tuple[Scalar, Scalar, float]:
    """Add z = t det F / (|t| W) to Z, and -t C_ij / (|t| W beta) to G.

    W = |det F| + sum_ij eta_ij |C_ij|, times the weight of tempering. Returns z, the factor that C_ij was
    given, and sum |C_ij| / W.
    """
    head, tally, estimator = walker.configuration.head, walker.tally, walker.measurement.estimator
    determinant = joined_determinant(walker)
    part = CRITICAL_PART if _is_critical(walker, determinant) else NONCRITICAL_PART
    if estimator == WORM_SAMPLING:
        absolute = float(walker.configuration.worms.head.count)
        determinant *= 1 - absolute
        of_worms = absolute * eta_of(walker, walker.configuration.worms)
    else:
        absolute = fill_cofactors(walker, determinant)
        of_worms = 0.0 if estimator == RESAMPLING else weighted_cofactor_sum(walker)
    weight, sign = (abs(determinant) + of_worms) * tempering_weight(walker), configuration_sign(walker)
    # In our units C_ij / det F lacks a factor beta^2.
    z, factor = sign * determinant / weight, -walker.measurement.beta * sign / weight
    fill_time_weights(walker, with_commutators)
    _monitor(walker, NONCRITICAL + part, add_green(walker, tally.green[part], factor, PLAIN))
    particles = 0
    for flavor in range(len(walker.bath.block_of)):
        particles += head.ket >> flavor & 1
    _monitor(walker, WEIGHT, z.real)
    _monitor(walker, ORDER, head.count / 2)
    _monitor(walker, PARTICLES, float(particles))
    tally.order[min(head.count // 2, len(tally.order) - 1)] += z.real
    tally.totals[MEASUREMENTS] += 1
    tally.totals[ABSOLUTE_Z] += abs(z)
    return z, factor, absolute / weight
