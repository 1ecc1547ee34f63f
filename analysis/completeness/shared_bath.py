"""What the graphs of bottlenecks tell of one block of Delta: a proof, or a witness."""

from __future__ import annotations

from functools import cached_property
from itertools import chain

from hyblens.analysis.algebra.words import Word, adjoint, flavor_of
from hyblens.analysis.automata.structure import Structure
from hyblens.analysis.automata.subspaces import subspace_targets
from hyblens.analysis.completeness.bottleneck import Bottlenecks
from hyblens.analysis.completeness.cycles import Cycles


class SharedBath:
    def __init__(self, structure: Structure, block: int) -> None:
        self.structure, self.block = structure, block
        self._on_blocks = [Bottlenecks(structure, block, tight) for tight in (False, True)]
        self._critical_words: list[Word] = []  # one often serves several components

    @cached_property
    def _on_subspaces(self) -> list[Bottlenecks]:
        if (targets := subspace_targets(self.structure)) is None:
            return []
        return [Bottlenecks(self.structure, self.block, tight, targets) for tight in (False, True)]

    def has_no_bottleneck(self, a: int, b: int, finest: bool = False) -> bool:
        """Tell whether G_ab is proven complete.

        The `finest` graphs take longer, and see hidden symmetries.
        """
        return any(graph.rules_out(a, b) for graph in (self._on_subspaces if finest else self._on_blocks))

    def critical_word(self, a: int, b: int, goals: int) -> Word | None:
        """Look for a critical word by random walks to so many goals, on the finest graph that fits."""
        graph = next((graph for graph in reversed(self._on_blocks + self._on_subspaces) if graph.steps), None)
        if graph is None:
            return None
        pairs = [(a, b), (b, a)] if graph.n_continua and a != b else [(a, b)]
        walked = chain.from_iterable(Cycles(graph, *pair).words(goals) for pair in pairs)
        for word in chain(list(self._critical_words), walked):
            cuts = self.structure.bath.rank_and_cuts(word)[1]
            if not cuts or not self.structure.traces.has_trace(word):
                continue
            if word not in self._critical_words:
                self._critical_words.append(word)
            components = {(flavor_of(word[i]), flavor_of(word[j])) for i, j in cuts}
            if (a, b) in components:
                return word
            if (b, a) in components:
                return adjoint(word)
        return None
