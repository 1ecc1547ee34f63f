"""The random choices that the moves share."""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.lowlevel.randomness import next_uniform
from hyblens.fast.walker.configuration import on_grid, worm_rows
from hyblens.fast.walker.state import BOSONIC, Walker


@inlined
def uniform(walker: Walker) -> float:
    """Draw a number in [0, 1)."""
    return next_uniform(walker.random)


@inlined
def random_index(walker: Walker, count: int) -> int:
    return int(uniform(walker) * count)


@inlined
def random_entry(walker: Walker, table: np.ndarray) -> int:
    return int(table[random_index(walker, len(table))])


@inlined
def random_by_odds(walker: Walker, running_sums: np.ndarray) -> int:
    """Draw an index with the odds whose running sums are given, by bisection."""
    draw, index, end = uniform(walker) * running_sums[len(running_sums) - 1], 0, len(running_sums)
    while end - index > 1:
        middle = (index + end) >> 1
        index, end = (middle, end) if running_sums[middle - 1] <= draw else (index, middle)
    return index


@inlined
def odds_of(running_sums: np.ndarray, index: int) -> float:
    return running_sums[index] - (running_sums[index - 1] if index else 0.0)


@inlined
def random_count(walker: Walker, mean: float) -> int:
    """Draw one of the two whole numbers next to `mean`, so that it is their mean."""
    return int(mean + uniform(walker))


@inlined
def random_partner(walker: Walker, flavor: int, worm: bool) -> int:
    """Draw a flavor that a line, or a worm, can join to `flavor`."""
    count = walker.moves.partner_count[int(worm), flavor]
    return walker.moves.partners[int(worm), flavor, random_index(walker, count) if count > 1 else 0]


@inlined
def random_worm_place(walker: Walker) -> tuple[int, int]:
    """Draw the row and `creates` of any worm operator. The configuration must have one."""
    worms = walker.configuration.worms
    index = random_index(walker, 2 * worm_rows(worms))
    return index >> 1 if index < 2 * worms.head.count else BOSONIC, index & 1


@inlined
def random_worm_operator(walker: Walker) -> Record:
    row, creates = random_worm_place(walker)
    return walker.configuration.worms.operators[row, creates]


@inlined
def random_distance(walker: Walker, typical: float, room: float) -> float:
    """Draw a distance between 0 and `room` with `distance_density`, by inverting its integral."""
    drawn = uniform(walker) * room
    return on_grid(typical * drawn / (typical + room - drawn))


@inlined
def distance_density(distance: float, typical: float, room: float) -> float:
    """Return the density ~ 1 / (typical + distance)^2, normalized between 0 and `room`."""
    return typical * (typical + room) / (room * (typical + distance) ** 2)


@inlined
def random_displacement(walker: Walker, typical: float) -> float:
    """Draw a number between -1 and 1, whose size has the `distance_density`."""
    drawn = 2 * uniform(walker) - 1
    return on_grid(typical * drawn / (typical + 1 - abs(drawn)))
