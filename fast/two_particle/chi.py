"""The two estimators of a susceptibility."""

import numpy as np

from hyblens.core.two_particle.tally import KINKS, VALUES
from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import load, store
from hyblens.fast.lowlevel.linalg import Scalar, phase
from hyblens.fast.lowlevel.series import powers
from hyblens.fast.two_particle.data.state import PROBES, A, Explorer
from hyblens.fast.two_particle.excursions.loose_moves import time_cell, wrapped
from hyblens.fast.walker.configuration import on_grid, position_of, random_index, time_before
from hyblens.fast.walker.state import BRA, KET, Walker
from hyblens.fast.weights.trace import close, propagate, update_partial_products


@inlined
def _deposit(explorer: Explorer, part: int, chi: int, tau: float, value: complex) -> None:
    histogram = explorer.tally.chi
    position = tau * histogram.shape[2]
    where = int(position)
    moments = value * powers(2 * (position - where) - 1)
    store(histogram, (part, chi, where, 0), load(histogram, (part, chi, where, 0)) + moments)


@inlined
def _trace_at(walker: Walker, position: int, tau: float) -> Scalar:
    """The trace if vertices[position] stood at `tau`, between the same neighbours; up to a constant."""
    vertices, vectors, blocks = walker.configuration.vertices, walker.trace.vectors, walker.local.blocks
    vertex, following, ket = vertices[position], vertices[position + 1], walker.scratch.ket
    before, after = tau - time_before(vertices, position), following.tau - tau
    propagate(walker, vertex.block, before, vertex.creates, vertex.flavor, vectors[KET, position], ket)
    bra = vectors[BRA, walker.configuration.head.count - position - 1]
    rise = blocks[following.block].floor - blocks[vertex.block].floor
    decay = np.exp(-rise * after if rise > 0 else rise * before)
    return decay * close(walker, following.block, after, ket, bra)


@kernel
def add_probes(explorer: Explorer, weight: float) -> None:
    """A diagram with A and B in its trace adds its sign, over eta, at tau_A - tau_B.

    That is averaged over evenly spaced times of A or B between its neighbours, the present one among them,
    as in `hyblens.fast.measures.spreading`: each records t / sum eta |t|.
    """
    walker, loose, points = explorer.walker, explorer.loose, explorer.points
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    place = random_index(walker, 2)
    tau, other = loose.ends[PROBES, place].tau, loose.ends[PROBES, 1 - place].tau
    position = position_of(vertices, count, tau)
    update_partial_products(walker, position, count - position - 1)
    start, end = time_before(vertices, position), vertices[position + 1].tau
    spacing, total = on_grid((end - start) / len(points)), 0.0
    for point in points:
        point.distance = wrapped(tau - other if place == A else other - tau)
        point.trace = trace = _trace_at(walker, position, tau)
        total += explorer.tuning.eta[time_cell(explorer, loose.head.term, point.distance)] * abs(trace)
        tau += spacing - (end - start) * (tau + spacing >= end)
    if abs(points[0].trace) > 1e-300:  # or it has underflowed, which happens once in a lifetime
        term, sign = explorer.chi.terms[loose.head.term], walker.configuration.head.sign
        factor = weight * term.factor * sign * np.conj(phase(points[0].trace)) / (term.share * total)
        for point in points:
            _deposit(explorer, VALUES, term.chi, point.distance, factor * point.trace)


@inlined
def _list_steps(explorer: Explorer, main: Walker, operator: int) -> None:
    vertices, values, steps = main.configuration.vertices, explorer.chi.step_values[operator], explorer.steps
    count, mean = 0, values[vertices[0].block]
    for position in range(main.configuration.head.count):
        height = values[vertices[position + 1].block] - values[vertices[position].block]
        if height != 0:
            steps.times[operator, count], steps.heights[operator, count] = vertices[position].tau, height
            count, mean = count + 1, mean + height * (1 - vertices[position].tau)
    steps.counts[operator], steps.means[operator] = count, mean


@kernel
def add_step_functions(explorer: Explorer, main: Walker) -> None:
    """If A and B are numbers on each block, a Z-diagram gives all of chi(x) = integral of a(x + y) b(y) dy.

    With steps of height a_i and b_j, chi''(x) = -sum_ij a_i b_j delta(x - (tau_i - tau_j)).
    """
    steps, sign = explorer.steps, main.configuration.head.sign
    for operator in range(len(steps.counts)):
        _list_steps(explorer, main, operator)
    for pair in explorer.chi.step_pairs:
        explorer.tally.means[pair.chi] += sign * steps.means[pair.a] * steps.means[pair.b]
        for i in range(steps.counts[pair.a]):
            tau, factor = steps.times[pair.a, i], -sign * steps.heights[pair.a, i]
            for j in range(steps.counts[pair.b]):
                distance = tau - steps.times[pair.b, j]
                _deposit(explorer, KINKS, pair.chi, wrapped(distance), factor * steps.heights[pair.b, j])
