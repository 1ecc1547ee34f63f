"""Walks of a word on the bath's occupations.

Levels of different energy bring different exponentials of the times, which cannot cancel. So det F is not
zero exactly when the operators can be shared out among the levels such that no level's own trace is zero.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from functools import cache, cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from hyblens.analysis.algebra.rank import BathRank
from hyblens.analysis.algebra.words import Letter, change, flavor_of
from hyblens.analysis.automata.walks import DEAD, Automaton
from hyblens.core.baths.bath_matrix import Pole
from hyblens.core.graphs import component_labels, groups
from hyblens.core.hilbert.fock import sparse_matrix
from hyblens.core.modular import PRIME, echelon, normalized, product

MAX_LEVEL_RANK = 6

Load = tuple[int, int, int]  # a reservoir's running count, and its lowest and highest value so far
Share = tuple[Load, ...]  # one way to share out the word so far: a load for each reservoir


class Reservoir(NamedTuple):
    """Distinct levels that all couple to the same flavors, or one degenerate level of higher rank."""

    flavors: tuple[int, ...]
    capacity: float  # electrons; infinite for a continuum
    pole: Pole | None = None  # the degenerate level


class BathBlock(NamedTuple):
    """A diagonal block of Delta."""

    flavors: tuple[int, ...]
    reservoirs: tuple[Reservoir, ...]

    @property
    def capacity(self) -> float:
        return sum(reservoir.capacity for reservoir in self.reservoirs)

    @property
    def common_capacity(self) -> float:
        """The number of distinct levels that join every flavor of the block to every other."""
        inside = np.ix_(self.flavors, self.flavors)
        return sum(
            r.capacity if r.pole is None else int(r.pole.residue[inside].all())
            for r in self.reservoirs
            if r.flavors == self.flavors
        )


def bath_blocks(bath: BathRank) -> list[BathBlock]:
    links = bath.continuum.copy()
    cliques = nx.find_cliques(nx.from_numpy_array(links))
    reservoirs = [Reservoir(tuple(sorted(clique)), math.inf) for clique in cliques if links[clique[0]].any()]
    # A level adds no possibility where a continuum joins the same flavors.
    needed = [pole for pole in bath.poles if not links[np.ix_(pole.flavors, pole.flavors)].all()]
    simple = Counter(pole.flavors for pole in needed if pole.rank == 1)
    reservoirs += [Reservoir(flavors, count) for flavors, count in simple.items()]
    reservoirs += [Reservoir(pole.flavors, pole.rank, pole) for pole in needed if pole.rank > 1]
    for reservoir in reservoirs:
        links[reservoir.flavors[0], reservoir.flavors] = True
    blocks = [tuple(g.tolist()) for g in groups(component_labels(len(links), *np.nonzero(links)))]
    return [BathBlock(block, tuple(r for r in reservoirs if r.flavors[0] in block)) for block in blocks]


class _DegenerateLevel(Automaton):
    """A state is the product of the level's operators, up to a factor: their order matters, not the times."""

    def __init__(self, pole: Pole) -> None:
        super().__init__()
        self.pole, self.size = pole, 1 << pole.rank
        self.number(np.eye(self.size, dtype=np.int64).tobytes())

    @cached_property
    def _operators(self) -> dict[Letter, np.ndarray]:
        """Express the flavors' operators by those of the bath.

        With R = L U, c+_a comes with sum_k L[a,k] b_k, and c_a with sum_k U[k,a] b+_k.
        """
        upper, pivots = echelon(self.pole.residue)
        operators = {}
        for flavor in self.pole.flavors:
            for creates, vector in enumerate((upper[:, flavor], self.pole.residue[flavor, pivots])):
                terms = [(value, [(not creates, k)]) for k, value in enumerate(vector)]
                rows, columns, values = sparse_matrix(terms, self.pole.rank)
                matrix = operators[2 * flavor + creates] = np.zeros((self.size, self.size), np.int64)
                matrix[rows, columns] = values.astype(np.int64) % PRIME
        return operators

    def _matrix(self, state: bytes) -> np.ndarray:
        return np.frombuffer(state, np.int64).reshape(self.size, self.size)

    def _advance(self, state: bytes, letter: Letter) -> bytes:
        after = product(self._operators[letter], self._matrix(state))
        return normalized(after).tobytes() if after.any() else b""

    def _measure(self, state: bytes) -> tuple[bool, int]:
        """Tell whether a state is closed, and bound the letters that it still needs.

        Each number of electrons has its own power of the Fermi factor.
        """
        traces = np.bincount(np.bitwise_count(np.arange(self.size)), self._matrix(state).diagonal())
        return bool((traces % PRIME).any()), 0


def _distance(share: Share) -> int:
    return sum([abs(load[0]) for load in share])


def _has_more_room(share: Share, other: Share) -> bool:
    """Tell whether `share` can go on in every way that `other`, of the same family, can."""
    return all(x[1] >= y[1] and x[2] <= y[2] for x, y in zip(share, other, strict=True))


class BathWalks(Automaton):
    """A state holds the ways to share out one block's operators among its reservoirs.

    A degenerate level's load holds the number of its own state in place of both extremes. With
    `closing=False` the walks need not return, so a state keeps only the room that is left.
    """

    def __init__(self, block: BathBlock, closing: bool = True) -> None:
        super().__init__()
        self.reservoirs, self.closing, self.work = block.reservoirs, closing, 0
        self._levels = {i: _DegenerateLevel(r.pole) for i, r in enumerate(self.reservoirs) if r.pole}
        self._sides = [int(i in self._levels) for i in range(len(self.reservoirs))]
        self._loaded = cache(self._load_after)
        self._bounded: dict[tuple[int, Letter | None, int], int] = {}
        self._unions: dict[tuple[int, int], int] = {}
        self._differences: dict[tuple[int, int], int] = {}
        self.start = self.number(frozenset([((0, 0, 0),) * len(self.reservoirs)]))

    def _load_after(self, index: int, load: Load, letter: Letter) -> Load | None:
        count, capacity = load[0] + change(letter), self.reservoirs[index].capacity
        if index in self._levels:
            level = self._levels[index].step(load[1], letter)
            return None if level == DEAD else (count, level, level)
        if capacity == math.inf:
            return count * self.closing, 0, 0
        low, high = min(load[1], count), max(load[2], count)
        if high - low > capacity:
            return None
        return (count, low, high) if self.closing else (0, low - count, high - count)

    def _family(self, share: Share) -> tuple[int, ...]:
        """Return what two shares must have in common for one to stand in for the other."""
        return tuple([load[side] for load, side in zip(share, self._sides, strict=True)])

    def _best(self, shares: Iterable[Share]) -> frozenset[Share]:
        families: dict[tuple[int, ...], list[Share]] = {}
        for share in shares:
            families.setdefault(self._family(share), []).append(share)
        self.work += sum(len(group) * (1 + len(group)) for group in families.values()) // 2
        return frozenset(
            share
            for group in families.values()
            for share in group
            if len(group) == 1 or not any(x is not share and _has_more_room(x, share) for x in group)
        )

    def _following(self, state: frozenset[Share], letter: Letter) -> set[Share]:
        reachable = [i for i, r in enumerate(self.reservoirs) if flavor_of(letter) in r.flavors]
        return {
            (*share[:i], load, *share[i + 1 :])
            for share in state
            for i in reachable
            if (load := self._loaded(i, share[i], letter))
        }

    def _advance(self, state: frozenset[Share], letter: Letter) -> frozenset[Share]:
        return self._best(self._following(state, letter))

    def _measure(self, state: frozenset[Share]) -> tuple[bool, int]:
        distances = {share: _distance(share) for share in state}
        closed = any(
            distance == 0 and all(level.closed[share[i][1]] for i, level in self._levels.items())
            for share, distance in distances.items()
        )
        return closed, min(distances.values())

    def supply(self, number: int, flavor: int) -> int:
        """Estimate how many electrons the finite reservoirs of a flavor can still give, in an open walk."""
        finite = [
            (i, r) for i, r in enumerate(self.reservoirs) if flavor in r.flavors and r.capacity < math.inf
        ]

        def left_in(reservoir: Reservoir, load: Load) -> int:
            count, lowest, _ = load
            drawn = max(count, 0) if reservoir.pole else -lowest
            return int(reservoir.capacity) - drawn

        return max(sum(left_in(r, share[i]) for i, r in finite) for share in self.states[number])

    def step_within(self, number: int, letter: Letter | None, left: int) -> int:
        """Make a step, or none, and keep only the shares which `left` more letters can close."""
        if number == DEAD:
            return DEAD
        if (key := (number, letter, left)) not in self._bounded:
            shares = self.states[number] if letter is None else self._following(self.states[number], letter)
            self.work += len(shares) // 2
            self._bounded[key] = self.number(self._best(x for x in shares if _distance(x) <= left))
        return self._bounded[key]

    def union(self, first: int, second: int) -> int:
        if DEAD in (first, second):
            return max(first, second)
        if (first, second) not in self._unions:
            self._unions[first, second] = self.number(self._best(self.states[first] | self.states[second]))
        return self._unions[first, second]

    def difference(self, first: int, second: int) -> int:
        """Return `first` without the shares that can only close when one of `second` closes too."""
        if DEAD in (first, second):
            return first
        if (first, second) not in self._differences:
            rivals: dict[tuple[int, ...], list[Share]] = {}
            for share in self.states[second]:
                rivals.setdefault(self._family(share), []).append(share)
            self.work += (len(self.states[first]) + len(self.states[second])) // 4
            kept = frozenset(
                share
                for share in self.states[first]
                if not any(_has_more_room(other, share) for other in rivals.get(self._family(share), ()))
            )
            self._differences[first, second] = self.number(kept)
        return self._differences[first, second]
