"""A proof of completeness for shared baths: no walk can squeeze through a bottleneck of the bath.

F = sum_p D_p K_p D'_p, with generic diagonal matrices for each level p, so it is singular exactly when
there are sets I of annihilators and J of creators with |I| - |not J| - sum_p rank K_p[I, J] > 0.
The ranks follow from a walk: an annihilator in I adds its orbital to a subspace X of the bath, a creator
in J removes from X what it overlaps with, and the dimensions removed add up to the ranks.

In a critical word the sum is 1, with the cut c_a in I and the cut c+_b in J. Without these two no part of
the word is singular, which keeps the running sum between 0 and dim X: it is the number of electrons in X.
So (block of H_loc, X, electrons) is a graph in which every critical word is a cycle through both cuts.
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
from hyblens.core.modular import PRIME, echelon, product

MAX_SUBSPACES, MAX_NODES = 400, 150_000

Basis = tuple[tuple[int, ...], ...]  # a subspace of one reservoir, in reduced echelon form
Subspace = tuple[Basis, ...]


class _Filling(NamedTuple):
    subspace: int  # the number of X
    inside: int  # electrons in X
    outside: int  # electrons in the rest of the bath, where they are counted


class _Orbitals:
    """The orbital of one reservoir that each operator fills or empties."""

    def __init__(self, reservoir: Reservoir, n_flavors: int) -> None:
        inside = np.isin(np.arange(n_flavors), reservoir.flavors).astype(np.int64)
        residue = reservoir.pole.residue if reservoir.pole else np.outer(inside, inside)
        self.filled, pivots = echelon(residue)
        self.emptied = residue[:, pivots]
        self.copies = 1 if reservoir.pole else reservoir.capacity
        self.after = cache(self._after)

    def _after(self, basis: Basis, letter: Letter) -> Basis:
        rows = np.array(basis, np.int64).reshape(-1, len(self.filled))
        if change(letter) < 0:
            rows = np.vstack([rows, self.filled[:, flavor_of(letter)]])
        elif (overlaps := product(rows, self.emptied[flavor_of(letter)])).any():
            pivot = overlaps.argmax()
            rows = (rows * overlaps[pivot] - np.outer(overlaps, rows[pivot])) % PRIME
        return tuple(map(tuple, echelon(rows)[0].tolist()))


def _graph(edges: list[tuple[int, int]] | np.ndarray, size: int) -> sparse.csr_array:
    sources, targets = np.reshape(edges, (-1, 2)).astype(int).T
    return sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), shape=(size, size))


class Bottlenecks:
    """The graph for one block of Delta. With `tight` it also counts the electrons in the rest of the bath."""

    def __init__(self, structure: Structure, block: int, tight: bool) -> None:
        self.structure, self.index, self.tight = structure, block, tight
        self.block = structure.blocks[block]
        self.letters = [x for x in structure.letters if flavor_of(x) in self.block.flavors]
        self.orbitals = [_Orbitals(reservoir, structure.n_flavors) for reservoir in self.block.reservoirs]
        self.n_continua = sum(orbitals.copies == math.inf for orbitals in self.orbitals)

    def _dimension(self, subspace: Subspace) -> float:
        return sum(len(basis) * o.copies for basis, o in zip(subspace, self.orbitals, strict=True) if basis)

    @cached_property
    def _subspaces(self) -> tuple[list[int], list[dict[Letter, int]]] | None:
        """The dimension of each X that holds no continuum, and where an operator of I or J takes it."""
        found: list[Subspace] = [((),) * len(self.orbitals)]
        numbers, moves = {found[0]: 0}, []
        for subspace in found:
            move = {}
            for letter in self.letters:
                after = tuple(
                    o.after(basis, letter) for basis, o in zip(subspace, self.orbitals, strict=True)
                )
                if self._dimension(after) < math.inf:
                    if after not in numbers:
                        numbers[after] = len(found)
                        found.append(after)
                    move[letter] = numbers[after]
            moves.append(move)
            if len(found) > MAX_SUBSPACES:
                return None
        return [int(self._dimension(subspace)) for subspace in found], moves

    @property
    def _counts_the_rest(self) -> bool:
        return self.tight and not self.n_continua

    def _room_outside(self, dimension: int) -> int:
        """The most electrons that are counted outside an X of this dimension."""
        return int(self.block.capacity) - dimension if self._counts_the_rest else 0

    def _following(
        self, state: _Filling, letter: Letter, cut: bool, dimensions: list[int], move: dict[Letter, int]
    ) -> Iterator[_Filling]:
        """Where an operator can lead, whether or not the electrons fit. A cut one brings no electron."""
        gain = 0 if cut else -change(letter)

        def filling(subspace: int, gain_inside: int) -> _Filling:
            outside = state.outside + gain - gain_inside if self._counts_the_rest else 0
            return _Filling(subspace, state.inside + gain_inside, outside)

        if not cut:  # in neither I nor J: X stays, and only loses an electron to a creator
            yield filling(state.subspace, min(gain, 0))
        if (after := move.get(letter)) is not None:
            is_annihilator = change(letter) < 0
            yield filling(after, gain if is_annihilator else dimensions[after] - dimensions[state.subspace])

    def _bath_graphs(
        self, dimensions: list[int], moves: list[dict[Letter, int]]
    ) -> dict[tuple[Letter, bool], sparse.csr_array]:
        """[letter, is cut]: the steps between the fillings of the bath."""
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
        """The letter's steps on the blocks of H_loc, and on the number of electrons in other finite baths."""
        targets = letter_targets(self.structure.local)[letter, :-1]
        sources = np.flatnonzero(targets != NO_BLOCK)
        graphs = [_graph(np.column_stack([sources, targets[sources]]), len(targets))]
        for block in self.structure.blocks:
            if self.tight and block is not self.block and block.capacity < math.inf:
                size, shift = int(block.capacity) + 1, -change(letter) * (flavor_of(letter) in block.flavors)
                graphs.append(_graph([(n, n + shift) for n in range(size) if 0 <= n + shift < size], size))
        return graphs

    @cached_property
    def _steps(self) -> tuple[sparse.csr_array, dict[Letter, sparse.csr_array]] | None:
        """The steps of all operators with a bath line, and those of each cut operator; None if too many."""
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

        lines = reduce(sparse.csr_array.__add__, (joined(letter, False) for letter in self.structure.letters))
        return lines, {letter: joined(letter, True) for letter in self.letters}

    def _has_cycle(self, a: int, b: int) -> bool:
        if self._steps is None:
            return True
        lines, cuts = self._steps
        graph = sparse.block_array([[lines, cuts[annihilator(a)]], [cuts[creator(b)], lines]], format="csr")
        before, after = np.split(connected_components(graph, connection="strong")[1], 2)
        return bool(np.isin(before, after).any())

    def rules_out(self, a: int, b: int) -> bool:
        """Whether the graph proves G_ab complete.

        A continuum can never leave X. If it is in X throughout, then it is outside for the adjoint word.
        """
        return not self._has_cycle(a, b) and not (self.n_continua and self._has_cycle(b, a))
