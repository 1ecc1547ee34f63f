"""A proof of completeness for shared baths: no walk can squeeze through a bottleneck of the bath.

F = sum_p D_p K_p D'_p, with generic diagonal matrices for each level p, so it is singular exactly when
there are sets I of annihilators and J of creators with |I| - |not J| - sum_p rank K_p[I, J] > 0.
The ranks follow from a walk: an annihilator in I adds its orbital to a subspace X of the bath, a creator
in J removes from X what it overlaps with, and the dimensions removed add up to the ranks.

In a critical word the sum is 1, with the cut c_a in I and the cut c+_b in J. Without these two no part of
the word is singular, which keeps the running sum between 0 and dim X: it is the number of electrons in X.
So (block of H_loc, X, electrons) is a graph in which every critical word is a cycle through both cuts.

No choice of I and J has a larger sum. So an operator that would leave X as it is belongs to them. One that
would change its dimension by 1 makes a tie, and we may count all those of one kind in too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, cached_property, reduce
from itertools import product as combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hyblens.analysis.algebra.words import Letter, annihilator, change, creator, flavor_of
from hyblens.analysis.automata.reservoirs import Reservoir
from hyblens.analysis.automata.structure import Structure
from hyblens.analysis.automata.walks import letter_targets
from hyblens.core.hilbert.local import NO_BLOCK
from hyblens.core.modular import rank

MAX_SUBSPACES, MAX_NODES = 2000, 150_000


class _Part(NamedTuple):
    """What is known of X within one reservoir. X itself can take infinitely many values from rank 3 on."""

    holds: frozenset[int]  # flavors whose orbital lies in X
    misses: frozenset[int]  # flavors whose orbital does not overlap with X
    dimension: int


Basis = _Part  # its name in the first release
Subspace = tuple[_Part, ...]


class _Move(NamedTuple):
    subspaces: list[int]  # to which an operator of I or J can lead
    is_forced: bool  # whether the operator must belong to I or J


Moves = dict[Letter, _Move]


class _Filling(NamedTuple):
    subspace: int  # the number of X
    inside: int  # electrons in X
    outside: int  # electrons in the rest of the bath, where they are counted


class _Orbitals:
    """The orbital of one reservoir that each operator fills or empties."""

    def __init__(self, reservoir: Reservoir, n_flavors: int) -> None:
        inside = np.isin(np.arange(n_flavors), reservoir.flavors).astype(np.int64)
        # overlaps[y, x] is that of the orbital which c+_y empties with the one which c_x fills.
        self.overlaps = reservoir.pole.residue if reservoir.pole else np.outer(inside, inside)
        self.size, self.flavors = rank(self.overlaps), frozenset(range(n_flavors))
        self.copies = 1 if reservoir.pole else reservoir.capacity
        self.after, self._rank = cache(self._after), cache(self._uncached_rank)
        self.empty = self._deduced(frozenset(), frozenset(), 0)[0]

    def _uncached_rank(self, emptied: frozenset[int], filled: frozenset[int]) -> int:
        return rank(self.overlaps[sorted(emptied)][:, sorted(filled)])

    def _deduced(self, holds: frozenset[int], misses: frozenset[int], dimension: int) -> list[_Part]:
        """Return the part with all that follows from these facts, or nothing if they conflict."""
        every, rank_of = self.flavors, self._rank
        least, most = rank_of(every, holds), self.size - rank_of(misses, every)
        if rank_of(misses, holds) or not least <= dimension <= most:
            return []
        held = {x for x in every if rank_of(every, holds | {x}) == least}
        missed = {y for y in every if self.size - rank_of(misses | {y}, every) == most}
        if dimension == least:  # X is the span of what it holds
            missed |= {y for y in every if not rank_of(frozenset([y]), holds)}
        if dimension == most:  # X is all that the missed orbitals leave
            held |= {x for x in every if not rank_of(misses, frozenset([x]))}
        return [_Part(frozenset(held), frozenset(missed), dimension)]

    def _after(self, part: _Part, letter: Letter) -> list[_Part]:
        """List what may hold after an operator.

        The operator changes the dimension, unless X held or missed its orbital all along.
        """
        holds, misses, dimension = part
        flavor = flavor_of(letter)
        if change(letter) < 0:
            if flavor in holds:
                return [part]
            still_missed = frozenset(y for y in misses if not self.overlaps[y, flavor])
            grown = self._deduced(holds | {flavor}, still_missed, dimension + 1)
            return grown + self._deduced(holds | {flavor}, misses, dimension)
        if flavor in misses:
            return [part]
        still_held = frozenset(x for x in holds if not self.overlaps[flavor, x])
        shrunk = self._deduced(still_held, misses | {flavor}, dimension - 1)
        return shrunk + self._deduced(holds, misses | {flavor}, dimension)


class Steps(NamedTuple):
    """The edges of the graph, by the operator that takes them."""

    lines: dict[Letter, sparse.csr_array]  # with a bath line
    cuts: dict[Letter, sparse.csr_array]
    any_line: sparse.csr_array


def _graph(edges: list[tuple[int, int]] | np.ndarray, size: int) -> sparse.csr_array:
    sources, targets = np.reshape(edges, (-1, 2)).astype(int).T
    return sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), shape=(size, size))


class Bottlenecks:
    """The graph for one block of Delta. With `tight` it also counts the electrons in the rest of the bath.

    `targets` [letter, node] is a graph of H_loc to take the place of that of its blocks. Ties are counted in
    for the creators if `tight`, and else for the annihilators.
    """

    def __init__(
        self, structure: Structure, block: int, tight: bool, targets: np.ndarray | None = None
    ) -> None:
        self.structure, self.index, self.tight = structure, block, tight
        self.targets = letter_targets(structure.local)[:, :-1] if targets is None else targets
        self.block = structure.blocks[block]
        self.letters = [x for x in structure.letters if flavor_of(x) in self.block.flavors]
        self.orbitals = [_Orbitals(reservoir, structure.n_flavors) for reservoir in self.block.reservoirs]
        self.n_continua = sum(orbitals.copies == math.inf for orbitals in self.orbitals)

    def _dimension(self, subspace: Subspace) -> float:
        parts = zip(subspace, self.orbitals, strict=True)
        return sum(part.dimension * orbitals.copies for part, orbitals in parts if part.dimension)

    @cached_property
    def _subspaces(self) -> tuple[list[int], list[Moves]] | None:
        """The dimension of each X that holds no continuum, and where an operator of I or J takes it."""
        found: list[Subspace] = [tuple(orbitals.empty for orbitals in self.orbitals)]
        numbers, moves = {found[0]: 0}, []

        def number(subspace: Subspace) -> int:
            if subspace not in numbers:
                numbers[subspace] = len(found)
                found.append(subspace)
            return numbers[subspace]

        for subspace in found:
            move = {}
            for letter in self.letters:
                options = [o.after(part, letter) for part, o in zip(subspace, self.orbitals, strict=True)]
                results = {after: self._dimension(after) for after in combinations(*options)}
                largest = max(abs(dimension - self._dimension(subspace)) for dimension in results.values())
                # With a continuum the proof needs the adjoint word too, which exchanges the two kinds.
                wins_ties = not self.n_continua and (change(letter) > 0) == self.tight
                finite = [number(after) for after, dimension in results.items() if dimension < math.inf]
                move[letter] = _Move(finite, is_forced=largest <= int(wins_ties))
            moves.append(move)
            if len(found) > MAX_SUBSPACES:
                return None
        return [int(self._dimension(subspace)) for subspace in found], moves

    @property
    def _counts_the_rest(self) -> bool:
        return self.tight and not self.n_continua

    def _room_outside(self, dimension: int) -> int:
        """Return the most electrons that are counted outside an X of this dimension."""
        return int(self.block.capacity) - dimension if self._counts_the_rest else 0

    def _following(
        self, state: _Filling, letter: Letter, cut: bool, dimensions: list[int], move: Moves
    ) -> Iterator[_Filling]:
        """Find where an operator can lead, whether or not the electrons fit. A cut one brings no electron."""
        gain = 0 if cut else -change(letter)

        def filling(subspace: int, gain_inside: int) -> _Filling:
            outside = state.outside + gain - gain_inside if self._counts_the_rest else 0
            return _Filling(subspace, state.inside + gain_inside, outside)

        if (
            not cut and not move[letter].is_forced
        ):  # in neither I nor J: X stays, and only loses an electron to a creator
            yield filling(state.subspace, min(gain, 0))
        for after in move[letter].subspaces:
            is_annihilator = change(letter) < 0
            yield filling(after, gain if is_annihilator else dimensions[after] - dimensions[state.subspace])

    def _bath_graphs(
        self, dimensions: list[int], moves: list[Moves]
    ) -> dict[tuple[Letter, bool], sparse.csr_array]:
        """Build for each [letter, is cut] the steps between the fillings of the bath."""
        states = [
            _Filling(subspace, inside, outside)
            for subspace, dimension in enumerate(dimensions)
            for inside, outside in np.ndindex(dimension + 1, self._room_outside(dimension) + 1)
        ]
        numbers, graphs = {state: i for i, state in enumerate(states)}, {}
        for letter, cut in combinations(self.letters, (False, True)):
            edges = [
                (numbers[state], numbers[after])
                for state in states
                for after in self._following(state, letter, cut, dimensions, moves[state.subspace])
                if after in numbers
            ]
            graphs[letter, cut] = _graph(edges, len(states))
        return graphs

    def _other_graphs(self, letter: Letter) -> list[sparse.csr_array]:
        """Return the letter's steps on the blocks of H_loc, and on the filling of other finite baths."""
        targets = self.targets[letter]
        sources = np.flatnonzero(targets != NO_BLOCK)
        graphs = [_graph(np.column_stack([sources, targets[sources]]), len(targets))]
        for block in self.structure.blocks:
            if self.tight and block is not self.block and block.capacity < math.inf:
                size, shift = int(block.capacity) + 1, -change(letter) * (flavor_of(letter) in block.flavors)
                graphs.append(_graph([(n, n + shift) for n in range(size) if 0 <= n + shift < size], size))
        return graphs

    @cached_property
    def steps(self) -> Steps | None:
        """Build the steps of the graph, or return None if there are too many."""
        if self.n_continua > 1 or self._subspaces is None:
            return None
        others = math.prod(graph.shape[0] for graph in self._other_graphs(0))
        fillings = sum((size + 1) * (self._room_outside(size) + 1) for size in self._subspaces[0])
        if others * fillings > MAX_NODES:
            return None
        bath = self._bath_graphs(*self._subspaces)
        idle = sparse.eye_array(bath[self.letters[0], True].shape[0], dtype=bool)

        def joined(letter: Letter, cut: bool) -> sparse.csr_array:
            factors = [*self._other_graphs(letter), bath.get((letter, cut), idle)]
            return reduce(lambda left, right: sparse.kron(left, right, "coo"), factors).tocsr()

        lines = {letter: joined(letter, False) for letter in self.structure.letters}
        cuts = {letter: joined(letter, True) for letter in self.letters}
        return Steps(lines, cuts, reduce(sparse.csr_array.__add__, lines.values()))

    def cycle_labels(self, a: int, b: int) -> tuple[np.ndarray, np.ndarray]:
        """Label each node, before the cut c_a and after it, so that nodes on one cycle share a label."""
        assert self.steps
        _, cuts, line = self.steps
        graph = sparse.block_array([[line, cuts[annihilator(a)]], [cuts[creator(b)], line]], format="csr")
        before, after = np.split(connected_components(graph, connection="strong")[1], 2)
        return before, after

    def _has_cycle(self, a: int, b: int) -> bool:
        return self.steps is None or bool(np.isin(*self.cycle_labels(a, b)).any())

    def rules_out(self, a: int, b: int) -> bool:
        """Tell whether the graph proves G_ab complete.

        A continuum can never leave X. If it is in X throughout, then it is outside for the adjoint word.
        """
        return not self._has_cycle(a, b) and not (self.n_continua and self._has_cycle(b, a))
