"""Walks of a word on the graph of H_loc's invariant blocks, followed from all blocks at once."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from hyblens.analysis.algebra.words import Letter, flavor_of
from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.models.model import Model, require_model

DEAD = -1  # no walk is left
_MOST_BLOCKS_FOR_DISTANCES = 400


class Automaton:
    """A deterministic automaton over letters, whose states are numbered as they are first reached."""

    def __init__(self) -> None:
        self.states: list[Any] = []
        self.closed: list[bool] = []  # whether a walk is back where it began
        self.distance: list[int] = []  # a lower bound on the letters needed for that
        self._numbers: dict[Hashable, int] = {}
        self._steps: dict[tuple[int, Letter], int] = {}

    def _advance(self, state: Any, letter: Letter) -> Hashable:
        """Return the next state, or something empty."""
        raise NotImplementedError

    def _measure(self, state: Any) -> tuple[bool, int]:
        """Tell whether a state is closed, and bound the letters that it needs to close."""
        raise NotImplementedError

    def number(self, state: Hashable) -> int:
        if not state:
            return DEAD
        if state not in self._numbers:
            self._numbers[state] = len(self.states)
            self.states.append(state)
            closed, distance = self._measure(state)
            self.closed.append(closed)
            self.distance.append(distance)
        return self._numbers[state]

    def step(self, number: int, letter: Letter) -> int:
        try:
            return self._steps[number, letter]
        except KeyError:
            after = DEAD if number == DEAD else self.number(self._advance(self.states[number], letter))
            self._steps[number, letter] = after
            return after

    def is_closed(self, number: int) -> bool:
        return number != DEAD and self.closed[number]


def _graph(local: LocalSpace) -> nx.MultiDiGraph:
    graph = nx.MultiDiGraph()
    for block, states in enumerate(local.states):
        graph.add_node(block, particles=int(states[0]).bit_count(), states=states.tolist())
    for creates, flavor, block in np.argwhere(local.target != NO_BLOCK).tolist():
        graph.add_edge(block, int(local.target[creates, flavor, block]), creates=bool(creates), flavor=flavor)
    return graph


def block_graph(model: Model) -> nx.MultiDiGraph:
    """Build the graph of H_loc's blocks (`particles`, `states`) and operators (`creates`, `flavor`)."""
    require_model(model)
    return _graph(LocalSpace(model))


def letter_targets(local: LocalSpace) -> np.ndarray:
    """List the edges of the graph, as the target of each [letter, block].

    A last column keeps NO_BLOCK where it is.
    """
    targets = [local.target[letter & 1, flavor_of(letter)] for letter in range(2 * local.n_flavors)]
    return np.pad(targets, ((0, 0), (0, 1)), constant_values=NO_BLOCK).astype(np.int16)


class ClosedWalks(Automaton):
    """A state tells, for each block at tau = 0, where the word has led it."""

    def __init__(self, local: LocalSpace) -> None:
        super().__init__()
        self._local, self._targets = local, letter_targets(local)
        self._particles = np.array([int(states[0]).bit_count() for states in local.states])
        self.start = self.number(np.arange(len(local.states), dtype=np.int16).tobytes())

    @cached_property
    def _distances(self) -> np.ndarray:
        size = len(self._particles)
        distances = np.zeros((size, size), int)
        for source, lengths in nx.all_pairs_shortest_path_length(_graph(self._local)):
            distances[source, list(lengths)] = list(lengths.values())
        return distances

    def _advance(self, state: bytes, letter: Letter) -> bytes:
        after = self._targets[letter, np.frombuffer(state, np.int16)]
        return after.tobytes() if after.max() != NO_BLOCK else b""

    def _measure(self, state: bytes) -> tuple[bool, int]:
        now = np.frombuffer(state, np.int16)
        origins = np.flatnonzero(now != NO_BLOCK)
        if (now[origins] == origins).any():
            return True, 0
        if len(now) <= _MOST_BLOCKS_FOR_DISTANCES:
            return False, int(self._distances[origins, now[origins]].min())
        return False, abs(int(self._particles[origins[0]] - self._particles[now[origins[0]]]))


class OpenWalks(Automaton):
    """A state is the set of blocks in which the word can end."""

    def __init__(self, local: LocalSpace) -> None:
        super().__init__()
        self.targets = letter_targets(local)
        self.start = self.number(np.arange(len(local.states), dtype=np.int16).tobytes())

    def blocks(self, number: int) -> np.ndarray:
        return np.frombuffer(self.states[number], np.int16)

    def _advance(self, state: bytes, letter: Letter) -> bytes:
        after = np.unique(self.targets[letter, np.frombuffer(state, np.int16)])
        return after[after != NO_BLOCK].tobytes()

    def _measure(self, state: bytes) -> tuple[bool, int]:
        return True, 0
