"""Witnesses from the cycles of the graph of bottlenecks, for baths that are too large to be searched.

Every critical word is such a cycle, and every cycle has det F = 0. But its trace may cancel, or a second
bottleneck may spoil its cofactor. So we walk round at random, and avoid the steps that already show either.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hyblens.analysis.algebra.words import Letter, Word, adjoint, annihilator, creator
from hyblens.analysis.completeness.bottleneck import Bottlenecks
from hyblens.core.modular import rank

_WALKS_TO_A_GOAL, _DETOUR = 6, 12  # the second in letters


def _neighbors(graph: sparse.csr_array, node: int) -> np.ndarray:
    return graph.indices[graph.indptr[node] : graph.indptr[node + 1]]


class Cycles:
    """A node from `size` on stands for the same node after the cut c_a."""

    def __init__(self, bottlenecks: Bottlenecks, a: int, b: int) -> None:
        assert bottlenecks.steps
        self.structure, self.steps = bottlenecks.structure, bottlenecks.steps
        self.cut, self.first, self.size = annihilator(a), creator(b), self.steps.any_line.shape[0]
        self.random = np.random.default_rng([a, b])  # fixed, so that a model always gets the same verdict
        self.bath_allows = cache(self._bath_allows)
        before, after = bottlenecks.cycle_labels(a, b)
        ends, starts = self.steps.cuts[self.first].nonzero()
        self.ends_and_starts = np.column_stack([ends + self.size, starts])[after[ends] == before[starts]]
        line = self.steps.any_line
        self.backwards = sparse.block_array([[line, self.steps.cuts[self.cut]], [None, line]]).T.tocsr()

    def _bath_allows(self, lines: Word) -> bool:
        """Tell whether these operators leave any state of the bath alive, so that their norm is not zero."""
        matrix = self.structure.bath.matrix((*lines, *adjoint(lines))) if lines else np.zeros((0, 0))
        return rank(matrix) == len(matrix)

    def _options(self, node: int, distances: np.ndarray, left: int) -> list[tuple[Letter, int]]:
        """Return the steps that can still reach the goal, roughly from the most direct one on."""
        offset = node - node % self.size
        options = [
            (letter, offset + after)
            for letter, graph in self.steps.lines.items()
            for after in _neighbors(graph, node - offset).tolist()
        ]
        if not offset:
            options += [
                (self.cut, self.size + x) for x in _neighbors(self.steps.cuts[self.cut], node).tolist()
            ]
        options = [option for option in options if distances[option[1]] < left]
        return sorted(options, key=lambda option: distances[option[1]] + 2.5 * self.random.random())

    def _walk(self, node: int, distances: np.ndarray) -> Word | None:
        traces, longest = self.structure.traces, 1 + int(distances[node]) + _DETOUR
        word, lines, state = Word([self.first]), Word(), traces.advance(traces.random_state(), self.first, 0)
        while distances[node]:
            for letter, after in self._options(node, distances, longest - len(word)):
                with_letter = lines if node < self.size <= after else (*lines, letter)
                advanced = traces.advance(state, letter, len(word))
                if advanced.any() and self.bath_allows(with_letter):
                    word, lines, state, node = (*word, letter), with_letter, advanced, after
                    break
            else:
                return None
        return word

    def words(self, goals: int) -> Iterator[Word]:
        """Yield closed words with det F = 0, which start with the cut c+_b."""
        for end, start in self.random.permutation(self.ends_and_starts)[:goals].tolist():
            distances = dijkstra(self.backwards, indices=end, unweighted=True)
            for _ in range(_WALKS_TO_A_GOAL if np.isfinite(distances[start]) else 0):
                word = self._walk(start, distances)
                if word and 2 * sum(letter & 1 for letter in word) == len(word):
                    yield word
