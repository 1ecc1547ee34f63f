"""The two estimators of a susceptibility."""

from hyblens.core.two_particle.tally import KINKS, VALUES
from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.lowlevel.linalg import Scalar, modulus
from hyblens.fast.measures.estimators import add_to_histogram
from hyblens.fast.two_particle.state import Excursion
from hyblens.fast.walker.configuration import position_of
from hyblens.fast.walker.draws import random_index
from hyblens.fast.walker.model_arrays import ANNIHILATOR
from hyblens.fast.walker.state import BOSONIC, PLAIN, Walker
from hyblens.fast.weights.eta import length_bin
from hyblens.fast.weights.sign import configuration_sign
from hyblens.fast.weights.trace import update_partial_products
from hyblens.fast.weights.trace_in_time import trace_in_time


@inlined
def _deposit(excursion: Excursion, part: int, chi: int, tau: float, value: complex) -> None:
    """Record a value at -1 < tau < 1, where chi is periodic."""
    add_to_histogram(excursion.tally.chi[part], chi, tau + (tau < 0), value)


@kernel
def add_insertions(excursion: Excursion, weight: float) -> None:
    """Record a diagram with A and B in its trace: its sign, over eta, at tau_A - tau_B.

    That is averaged over the time of A or of B: each point records t / sum eta |t|.
    """
    walker = excursion.walker
    moving = excursion.walker.moving
    count = excursion.walker.configuration.head.count
    pair, term = walker.configuration.worms.operators[BOSONIC], walker.configuration.worms.head.term
    creates = random_index(walker, 2)
    position = position_of(walker.configuration.vertices, count, pair[creates].tau)
    update_partial_products(walker, position, count - position - 1)
    trace_in_time(walker, position, LANES, False)
    other, direction = pair[1 - creates].tau, 1 if creates == ANNIHILATOR else -1
    eta, total = walker.sectors.eta[walker.sectors.of_term[term, 0]], 0.0
    for point in range(LANES):
        length = direction * (moving.times[point] - other)
        total += eta[length_bin(length)] * modulus(moving.traces[PLAIN, point])
    factor = excursion.chi.terms[term].factor * configuration_sign(walker)
    factor *= weight / (walker.sectors.term_weights[term] * total)
    for point in range(LANES):
        length, value = direction * (moving.times[point] - other), factor * moving.traces[PLAIN, point]
        _deposit(excursion, VALUES, excursion.chi.terms[term].chi, length, value)


@inlined
def _list_steps(excursion: Excursion, main: Walker, operator: int) -> None:
    vertices = main.configuration.vertices
    values = excursion.chi.step_values[operator]
    steps = excursion.steps
    count, mean = 0, values[vertices[0].block]
    for position in range(main.configuration.head.count):
        height = values[vertices[position + 1].block] - values[vertices[position].block]
        if height != 0:
            steps.times[operator, count], steps.heights[operator, count] = vertices[position].tau, height
            count, mean = count + 1, mean + height * (1 - vertices[position].tau)
    steps.counts[operator], steps.means[operator] = count, mean


@kernel
def add_step_functions(excursion: Excursion, main: Walker, sign: Scalar) -> None:
    """Record all of chi(x) = integral of a(x + y) b(y) dy from a Z-diagram, for A and B that are numbers on
    each block.

    With steps of height a_i and b_j, chi''(x) = -sum_ij a_i b_j delta(x - (tau_i - tau_j)).
    """
    steps = excursion.steps
    for operator in range(len(steps.counts)):
        _list_steps(excursion, main, operator)
    for pair in excursion.chi.step_pairs:
        excursion.tally.means[pair.chi] += sign * steps.means[pair.a] * steps.means[pair.b]
        for i in range(steps.counts[pair.a]):
            tau, factor = steps.times[pair.a, i], -sign * steps.heights[pair.a, i]
            for j in range(steps.counts[pair.b]):
                distance = tau - steps.times[pair.b, j]
                _deposit(excursion, KINKS, pair.chi, distance, factor * steps.heights[pair.b, j])
