"""4. The moves. Each returns a new list of vertices and the proposal ratio

    p(new -> old) / p(old -> new),

or None where it does not apply. Its reverse must be tried as often as it is.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hyblens.core.models.model import Model

from .configuration import Vertex

Proposal = tuple[list[Vertex], float] | None
Move = Callable[[list[Vertex], Model, np.random.Generator], Proposal]


def _candidates(vertices: list[Vertex], creates: bool, worm: bool) -> list[Vertex]:
    return [vertex for vertex in vertices if vertex.creates == creates and vertex.worm == worm]


def insert_pairs(
    vertices: list[Vertex], model: Model, random: np.random.Generator, pairs: int = 1, worm: bool = False
) -> Proposal:
    """Add a creator and an annihilator, each of any flavor at any time, `pairs` times over.

    Forward, one pair has the density 1 / (beta n_flavors)^2. Backward, it is one of k^2 pairs.
    """
    if worm and any(vertex.worm for vertex in vertices):
        return None
    n_flavors, proposal_ratio = len(model.flavors), 1.0
    for _ in range(pairs):
        vertices = vertices + [
            Vertex(model.beta * random.random(), creates, int(random.integers(n_flavors)), worm)
            for creates in (False, True)
        ]
        proposal_ratio *= (model.beta * n_flavors / len(_candidates(vertices, True, worm))) ** 2
    return vertices, proposal_ratio


def remove_pairs(
    vertices: list[Vertex], model: Model, random: np.random.Generator, pairs: int = 1, worm: bool = False
) -> Proposal:
    """Remove a creator and an annihilator, `pairs` times over. This is the reverse of `insert_pairs`."""
    proposal_ratio = 1.0
    for _ in range(pairs):
        count = len(_candidates(vertices, True, worm))
        if not count:
            return None
        chosen = [_candidates(vertices, creates, worm)[random.integers(count)] for creates in (False, True)]
        vertices = [vertex for vertex in vertices if vertex not in chosen]
        proposal_ratio *= (count / (model.beta * len(model.flavors))) ** 2
    return vertices, proposal_ratio


def shift_operator(vertices: list[Vertex], model: Model, random: np.random.Generator) -> Proposal:
    """Give one operator a new time and, half of the time, a new flavor. This is its own reverse."""
    if not vertices:
        return None
    old = vertices[random.integers(len(vertices))]
    flavor = old.flavor if random.random() < 0.5 else int(random.integers(len(model.flavors)))
    new = old._replace(tau=model.beta * random.random(), flavor=flavor)
    return [new if vertex == old else vertex for vertex in vertices], 1.0


def exchange_flavors(vertices: list[Vertex], model: Model, random: np.random.Generator) -> Proposal:
    """Swap two flavors everywhere: a jump between regions that small steps hardly connect."""
    a, b = random.integers(len(model.flavors), size=2).tolist()
    swap = {a: b, b: a}
    return [vertex._replace(flavor=swap.get(vertex.flavor, vertex.flavor)) for vertex in vertices], 1.0


def replace_worm(vertices: list[Vertex], model: Model, random: np.random.Generator) -> Proposal:
    """Hand the line of some operator to the worm operator of the same kind. The trace stays as it is."""
    creates = bool(random.integers(2))
    ends, others = _candidates(vertices, creates, True), _candidates(vertices, creates, False)
    if not ends or not others:
        return None
    chosen = [ends[0], others[random.integers(len(others))]]
    return [vertex._replace(worm=not vertex.worm) if vertex in chosen else vertex for vertex in vertices], 1.0


# name: (move, how often it is tried). Two pairs at once reach diagrams whose halves have no weight.
MOVES: dict[str, tuple[Move, int]] = {
    "insert_pair": (insert_pairs, 6),
    "remove_pair": (remove_pairs, 6),
    "insert_two_pairs": (partial(insert_pairs, pairs=2), 1),
    "remove_two_pairs": (partial(remove_pairs, pairs=2), 1),
    "shift_operator": (shift_operator, 4),
    "exchange_flavors": (exchange_flavors, 1),
}
WORM_MOVES: dict[str, tuple[Move, int]] = {
    "insert_worm": (partial(insert_pairs, worm=True), 4),
    "remove_worm": (partial(remove_pairs, worm=True), 4),
    "replace_worm": (replace_worm, 4),
}
