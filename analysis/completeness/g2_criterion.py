"""The criterion for two cuts: for each component of G2 a proof that resampling is complete, or a witness.

A witness has a trace and det F = 0, but without a c+_a, a c_b, a c+_c and a c_d its determinant is not zero.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import permutations
from typing import NamedTuple

import numpy as np

from hyblens.analysis.algebra.words import Word, adjoint, parse
from hyblens.analysis.automata.critical_words import CriticalWord, cut_letters, is_balanced
from hyblens.analysis.automata.search import Budget, OutOfEffort, Rise
from hyblens.analysis.automata.structure import LimitError, Structure
from hyblens.analysis.completeness.criterion import (
    COMPLETE,
    EFFORT,
    INCOMPLETE,
    MAX_LEVELS,
    UNDECIDED,
    Verdict,
    proof_without_search,
)
from hyblens.analysis.completeness.two_bottlenecks import TwoBottlenecks
from hyblens.analysis.listing.diagram import Diagram, classified
from hyblens.core.models.model import Model
from hyblens.core.modular import PRIME, rank
from hyblens.core.two_particle.request import Component, allowed_components

Flavors = tuple[int, ...]  # (a, b, c, d)
_LENGTHS = (6, 8, None)  # of the words that are searched, one after the other; None for all


@dataclass(frozen=True, eq=False)
class G2Verdict:
    """Whether resampling reaches every diagram of G2 for the flavors (a, b, c, d)."""

    component: Component
    verdict: str  # "complete", "incomplete" or "undecided"
    reason: str
    witness: Diagram | None = None  # not always of the lowest order
    cut: tuple[int, ...] | None = None  # the positions of its c+_a, c_b, c+_c and c_d
    missed_entirely: bool = False  # resampling gives zero

    @property
    def name(self) -> str:
        return f"G2[{', '.join(self.component)}]"


class _Outcome(NamedTuple):
    verdict: str
    reason: str
    word: Word | None = None


def missed_cut(structure: Structure, word: Word, component: Flavors) -> tuple[int, ...] | None:
    """Find four positions whose second cofactor is not zero although det F = 0, or return None.

    The trace is not asked.

    Border F by two rows and columns, each with random entries for the operators of one letter. The new
    determinant is a random sum of the cofactors in question. Then narrow each border down to one operator.
    """
    matrix, letters, size = structure.bath.matrix(word), np.array(word), len(word) // 2
    if not size - 2 <= rank(matrix) < size:
        return None
    random = np.random.default_rng(0).integers(1, PRIME, (4, len(word)))

    def is_regular(candidates: np.ndarray) -> bool:
        borders = random * candidates
        rows, columns = borders[::2, letters % 2 == 1], borders[1::2, letters % 2 == 0].T
        return rank(np.block([[matrix, columns], [rows, np.zeros((2, 2), np.int64)]])) == size + 2

    candidates = letters == np.array(cut_letters(component))[:, None]
    if not is_regular(candidates):
        return None
    for row in candidates:
        for position in np.flatnonzero(row):
            row[position] = False
            row[position] = not is_regular(candidates)
    return tuple(candidates.argmax(axis=1).tolist())


def _lacks_a_bath(structure: Structure, component: Flavors) -> bool:
    return not all(structure.blocks[structure.block_of[flavor]].reservoirs for flavor in component)


def _cause(structure: Structure, component: Flavors) -> str:
    if _lacks_a_bath(structure, component):
        return "One of these flavors has no bath, so no Z-diagram holds an operator of it to cut."
    if not is_balanced(structure, component):
        return (
            "H_loc can move electrons between these flavors, but no two bath lines join the four operators. "
            "Every diagram would have to be cut from a Z-diagram that leaves a bath an electron short."
        )
    return (
        "The bath has no room for some diagrams as long as all operators have lines. The Pauli principle "
        "forbids such a Z-diagram, but not the diagram of G2 that is cut from it."
    )


class _Judge:
    """Decides family after family, within one allowance of effort. It starts from the witnesses for G."""

    def __init__(self, structure: Structure, green: Sequence[Verdict], effort: int) -> None:
        self.structure, self.budget = structure, Budget(effort, parts=4, least=effort // 100)
        names = structure.model.flavors
        self.known = {
            (names.index(verdict.a), names.index(verdict.b)): parse(verdict.witness.word, names)
            for verdict in green
            if verdict.witness
        }
        self.rises, self.outcome = cache(self._rises), cache(self._outcome)
        self.graph = cache(partial(TwoBottlenecks, structure))

    def _rises(self, block: int) -> bool:
        """Tell whether a walk may draw more in a row from this bath than its common levels hold."""
        capacity = self.structure.blocks[block].common_capacity
        try:
            return capacity > MAX_LEVELS or bool(
                self.budget.shortest(Rise(self.structure, self.budget.allowance, block, int(capacity) + 1))
            )
        except OutOfEffort:
            return True

    def _proof(self, component: Flavors, searches: bool) -> str | None:
        """Give the four operators their lines pair by pair: each pair finds room, for a reason of its own."""
        structure, (a, b, c, d) = self.structure, component
        for pairs in (((b, a), (d, c)), ((d, a), (b, c))):
            if any(structure.block_of[x] != structure.block_of[y] for x, y in pairs):
                continue
            reasons = [proof_without_search(structure, x, y) for x, y in pairs]
            for index, (x, _) in enumerate(pairs):
                if searches and not reasons[index] and not self.rises(structure.block_of[x]):
                    name = structure.model.flavors[x]
                    reasons[index] = (
                        f"No walk that H_loc and the other baths allow overfills the bath of {name}."
                    )
            if all(reasons):
                return " ".join(map(str, dict.fromkeys(reasons)))
        return None

    def _has_no_bottleneck(self, component: Flavors) -> bool:
        """Tell whether the graphs of bottlenecks prove a component complete.

        For pairs in two blocks, only the loose graph holds: it presumes nothing of the other bath.
        """
        structure, (a, b, c, d) = self.structure, component
        blocks = {structure.block_of[flavor] for flavor in component}
        if len(blocks) == 1:
            return any(self.graph(*blocks, tight).rules_out_two_cuts(component) for tight in (False, True))
        pairs = ((b, a), (d, c)) if structure.block_of[a] == structure.block_of[b] else ((d, a), (b, c))
        return is_balanced(structure, component) and all(
            structure.bath.continuum[x, y] or self.graph(structure.block_of[x], False).rules_out(x, y)
            for x, y in pairs
        )

    def _guesses(self, component: Flavors) -> Iterator[Word]:
        """Yield likely witnesses: one for G of one pair, as it is or with the other pair put in anywhere."""
        a, b, c, d = component
        for x, y, others in ((b, a, (c, d)), (d, c, (a, b)), (d, a, (c, b)), (b, c, (a, d))):
            if word := self.known.get((x, y)):
                yield word
                for position in range(len(word)):
                    for pair in permutations(cut_letters(others)):
                        yield *word[:position], *pair, *word[position:]

    def _is_witness(self, word: Word, component: Flavors) -> bool:
        walk = self.structure.closed_walks.start
        for letter in word:
            walk = self.structure.closed_walks.step(walk, letter)
        if not self.structure.closed_walks.is_closed(walk):
            return False
        return bool(missed_cut(self.structure, word, component)) and self.structure.traces.has_trace(word)

    def _decide(self, component: Flavors) -> Word | str:
        """Find a witness, or the reason why there is none."""
        if proof := self._proof(component, searches=False):
            return proof
        first, *others = cut_letters(component)
        shortest = dict.fromkeys((first, *rest) for rest in permutations(others))
        for word in (*shortest, *self._guesses(component)):
            if self._is_witness(word, component):
                return word
        if proof := self._proof(component, searches=True):
            return proof
        if self._has_no_bottleneck(component):
            return (
                "However H_loc moves the electrons, the levels that these flavors reach leave room for two "
                "more lines: the graph of the bath's bottlenecks has no cycle through this component."
            )
        for length in _LENGTHS:
            search = CriticalWord(self.structure, self.budget.allowance, component, length)
            for found in self.budget.shortest(search):
                if self._is_witness(found, component):
                    return found
                raise OutOfEffort(len(found))
        return "Every walk on the local and the bath graph was followed, to all orders, and none is missed."

    def _outcome(self, component: Flavors) -> _Outcome:
        try:
            found = self._decide(component)
        except LimitError as limit:
            return _Outcome(UNDECIDED, f"Not searched: {limit}.")
        except OutOfEffort:
            return _Outcome(UNDECIDED, "The search ran out of effort without a witness or a proof.")
        if isinstance(found, str):
            return _Outcome(COMPLETE, found)
        return _Outcome(INCOMPLETE, _cause(self.structure, component), found)

    def verdict(self, component: Flavors) -> G2Verdict:
        """Decide one component.

        Those that differ in the order of the creators or of the annihilators share one search, and so do
        adjoints.
        """
        structure, names = self.structure, tuple(self.structure.model.flavors[flavor] for flavor in component)
        (a, c), (b, d) = sorted(component[::2]), sorted(component[1::2])
        verdict, reason, word = self.outcome(min((a, b, c, d), (b, a, d, c)))
        if word is None:
            return G2Verdict(names, verdict, reason)
        word = word if (a, b, c, d) <= (b, a, d, c) else adjoint(word)
        entirely = not is_balanced(structure, component) or _lacks_a_bath(structure, component)
        cut = missed_cut(structure, word, component)
        return G2Verdict(names, verdict, reason, classified(structure, word), cut, entirely)


def g2_criterion(
    model: Model, components: np.ndarray, green: Sequence[Verdict], effort: int = EFFORT
) -> list[G2Verdict]:
    """Give a verdict for each row (a, b, c, d) of `components`.

    The verdicts for G, `green`, only save time.
    """
    judge, excluded = (
        _Judge(Structure(model), green, effort),
        "A conservation law leaves this component without any diagram.",
    )
    return [
        judge.verdict(tuple(component))
        if allowed
        else G2Verdict(tuple(model.flavors[flavor] for flavor in component), COMPLETE, excluded)
        for component, allowed in zip(components.tolist(), allowed_components(model, components), strict=True)
    ]
