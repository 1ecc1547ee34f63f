"""A rough measure of the slowest mode of a local moment. It only steers the rates of moves."""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.walker.state import Walker

USUAL_SWEEPS = 128


@inlined
def _add_by_blocks(walker: Walker, occupations: np.ndarray) -> None:
    """Add up the occupations as if the impurity were always in the lowest state of its block."""
    in_lowest_state, now = walker.local.occupations, 0.0
    for vertex in walker.configuration.vertices[: walker.configuration.head.count + 1]:
        for flavor in range(len(occupations)):
            occupations[flavor] += (vertex.tau - now) * in_lowest_state[vertex.block, flavor]
        now = vertex.tau


@inlined
def _add_by_operators(walker: Walker, occupations: np.ndarray) -> None:
    """Add up the times at which the next operator of a flavor is an annihilator."""
    vertices, latest = walker.configuration.vertices[: walker.configuration.head.count], walker.scratch.latest
    for vertex in vertices:
        latest[vertex.flavor] = vertex.tau - 1
    for vertex in vertices:
        occupations[vertex.flavor] += (vertex.tau - latest[vertex.flavor]) * (1 - vertex.creates)
        latest[vertex.flavor] = vertex.tau


@kernel
def polarization(walker: Walker) -> float:
    """Return sqrt(sum_a (n_a - usual n_a)^2), with n_a averaged over time.

    It is large while a moment keeps its direction. The blocks of H_loc give the quieter n_a, but a hopping
    can put both directions of a moment into one of them.
    """
    occupations, squares = walker.scratch.occupations, 0.0
    for flavor in range(len(occupations)):
        occupations[flavor] = 0
    if walker.moves.has_hopping:
        _add_by_operators(walker, occupations)
    else:
        _add_by_blocks(walker, occupations)
    for flavor in range(len(occupations)):
        squares += (occupations[flavor] - walker.intervals.usual[flavor]) ** 2
    return np.sqrt(squares)


@inlined
def note_occupations(walker: Walker) -> None:
    """Average the n_a of the last `polarization` into the usual ones."""
    head, usual = walker.intervals.head, walker.intervals.usual
    head.averaged = min(head.averaged + 1, USUAL_SWEEPS)
    for flavor in range(len(usual)):
        usual[flavor] += (walker.scratch.occupations[flavor] - usual[flavor]) / head.averaged
