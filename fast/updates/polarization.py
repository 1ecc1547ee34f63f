"""A rough measure of the slowest mode of a local moment. It only steers the rates of moves."""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.walker.state import Walker

USUAL_SWEEPS = 128


@inlined
def _add_by_blocks(walker: Walker, occupations: np.ndarray) -> None:
    """Between two operators, the impurity counts as being in the lowest state of its block."""
    in_lowest_state, now = walker.local.occupations, 0.0
    for vertex in walker.configuration.vertices[: walker.configuration.head.count + 1]:
        for flavor in range(len(occupations)):
            occupations[flavor] += (vertex.tau - now) * in_lowest_state[vertex.block, flavor]
        now = vertex.tau


@inlined
def _add_by_operators(walker: Walker, occupations: np.ndarray) -> None:
    """A flavor counts as occupied while its next operator is an annihilator."""
    vertices, latest = walker.configuration.vertices[: walker.configuration.head.count], walker.scratch.latest
    for vertex in vertices:
        latest[vertex.flavor] = vertex.tau - 1
    for vertex in vertices:
        occupations[vertex.flavor] += (vertex.tau - latest[vertex.flavor]) * (1 - vertex.creates)
        latest[vertex.flavor] = vertex.tau


@kernel
def polarization(walker: Walker) -> float:
    """sqrt(sum_a (n_a - usual n_a)^2), with n_a averaged over time: large while a moment keeps its direction.

    The blocks give the quieter n_a, but a hopping can put both directions of a moment into one of them.
    """
    occupations, squares = walker.scratch.occupations, 0.0
    for flavor in range(len(occupations)):
        occupations[flavor] = 0
    if walker.moves.has_hopping:
        _add_by_operators(walker, occupations)
    else:
        _add_by_blocks(walker, occupations)
    for flavor in range(len(occupations)):
        squares += (occupations[flavor] - walker.stretches.usual[flavor]) ** 2
    return np.sqrt(squares)


@inlined
def note_occupations(walker: Walker) -> None:
    """After `polarization`, average its n_a into the usual ones."""
    head, usual = walker.stretches.head, walker.stretches.usual
    head.averaged = min(head.averaged + 1, USUAL_SWEEPS)
    for flavor in range(len(usual)):
        usual[flavor] += (walker.scratch.occupations[flavor] - usual[flavor]) / head.averaged
