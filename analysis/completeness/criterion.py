"""The exact criterion: for each component of G a proof that resampling is complete, or a witness."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

from hyblens.analysis.algebra.words import Word, adjoint, mirror, parse
from hyblens.analysis.automata.critical_words import CriticalWord
from hyblens.analysis.automata.reservoirs import BathBlock
from hyblens.analysis.automata.search import Budget, Mirrored, OutOfEffort, Rise
from hyblens.analysis.automata.structure import LimitError, Structure
from hyblens.analysis.listing.diagram import Diagram, classified
from hyblens.core.models.model import Model
from hyblens.core.validation import whole_number

if TYPE_CHECKING:
    from hyblens.analysis.completeness.shared_bath import SharedBath

COMPLETE, INCOMPLETE, UNDECIDED = "complete", "incomplete", "undecided"
EFFORT = 400_000  # steps on the graphs for one model
MAX_LEVELS = 64  # in the bath of a component that needs a search
_MIRRORS = 40
_STEPS_FOR_A_GOAL = 2500  # the random walks to one end of a cycle take as long as so many steps of a search
BY_SYMMETRY = "A symmetry of the whole model makes this component zero, and resampling gives zero too."
_NO_BOTTLENECK = (
    "However H_loc moves the electrons, the levels that these flavors reach leave room for one more line: "
    "the graph of the bath's bottlenecks has no cycle through this component."
)
_SHORT = 8  # letters; words up to this length are searched one length at a time


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether resampling reaches every diagram of G_ab."""

    a: str
    b: str
    verdict: str  # "complete", "incomplete" or "undecided"
    reason: str
    witness: Diagram | None = None  # a critical diagram, of lowest order unless `searched_order` is set
    searched_order: int | None = None  # if the search was cut short: nothing is critical up to this order
    missed_entirely: bool = False  # resampling gives zero

    @property
    def first_critical_order(self) -> int | None:
        return self.witness.order if self.witness and self.searched_order is None else None


def overall(verdicts: Sequence[Verdict]) -> str:
    found = {verdict.verdict for verdict in verdicts}
    return next((word for word in (INCOMPLETE, UNDECIDED) if word in found), COMPLETE)


def listed_components(verdicts: Sequence[Verdict], most: int = 4) -> str:
    names = ", ".join(f"G[{verdict.a}, {verdict.b}]" for verdict in verdicts[:most])
    return f"{names} and {len(verdicts) - most} more" if len(verdicts) > most else names


def _listed(structure: Structure, flavors: tuple[int, ...]) -> str:
    return ", ".join(structure.model.flavors[a] for a in flavors)


def _counted(number: float, noun: str) -> str:
    return f"{number:g} {noun}" + "s" * (number != 1)


def _largest_swing(structure: Structure, block: BathBlock) -> tuple[float, tuple[int, ...]]:
    """Return a bound on the span of a block's running count, and the conserved set of flavors that gives it.

    The electrons that the block's bath gives up must stay in that set or in the baths of its other flavors.
    """
    bounds = []
    for flavors in structure.conserved_sets:
        touched = [structure.blocks[i] for i in {structure.block_of[a] for a in flavors}]
        if block.flavors[0] in flavors and sum(len(other.flavors) for other in touched) == len(flavors):
            bounds.append((len(flavors) + sum(x.capacity for x in touched if x is not block), flavors))
            if flavors == block.flavors:
                break
    return min(bounds)


def proof_without_search(structure: Structure, a: int, b: int) -> str | None:
    """Say why G_ab is complete at all orders, if a conservation law or a continuum shows it."""
    if not structure.possible[a, b]:
        return "A conservation law leaves this component without any diagram."
    if structure.bath.continuum[a, b]:
        return "The bath is continuous, so there is always a free level for one more line."
    block = structure.blocks[structure.block_of[a]]
    if b not in block.flavors:
        return None
    swing, flavors = _largest_swing(structure, block)
    if swing > block.common_capacity or swing == math.inf:
        return None
    return (
        f"H_loc conserves the number of electrons in {_listed(structure, flavors)}, so the bath of "
        f"{_listed(structure, block.flavors)} never has to supply more than {swing:g} in a row, and "
        f"it has {_counted(block.common_capacity, 'distinct level')} for that."
    )


def _cause(structure: Structure, a: int, b: int, witness: Diagram) -> str:
    names, block = structure.model.flavors, structure.blocks[structure.block_of[a]]
    for flavor in (a, b):
        if not structure.blocks[structure.block_of[flavor]].reservoirs:
            return f"{names[flavor]} has no bath, so no Z-diagram holds an operator of it to cut."
    if b not in block.flavors:
        first, second = (names[flavor] for flavor in sorted((a, b)))
        return (
            f"H_loc can turn {first} into {second}, but no bath line joins the two. Every diagram of this "
            "component would have to be cut from a Z-diagram that leaves one bath an electron short."
        )
    owners = _listed(structure, block.flavors)
    if len(block.flavors) == 1:
        return (
            f"H_loc moves electrons out of {owners}, so the impurity can draw {block.capacity + 1} in a row "
            f"from a bath that holds {block.capacity}. The Pauli principle forbids that Z-diagram, but not "
            "the G-diagram that is cut from it."
        )
    if any(any(row.impossible) for row in witness.occupations):
        return (
            f"{owners} share a bath that holds {_counted(block.capacity, 'electron')}, and the impurity can "
            "draw more in a row. The Pauli principle forbids that Z-diagram, but not the G-diagram that is "
            "cut from it."
        )
    return (
        f"The bath of {owners} has room, but not where it is needed: each flavor reaches only some levels, "
        "and only one orbital among sites of equal energy. The Pauli principle forbids a Z-diagram, but not "
        "the G-diagram that is cut from it."
    )


class _Judge:
    """Decides component after component, within one allowance of effort."""

    def __init__(self, structure: Structure, effort: int) -> None:
        self.structure, self.budget = structure, Budget(effort, parts=2, least=effort // 10)
        self._rises: dict[int, list[Word] | OutOfEffort] = {}
        self._shared_baths: dict[int, SharedBath] = {}

    def _shortest_rises(self, index: int) -> list[Word] | OutOfEffort:
        block = self.structure.blocks[index]
        if block.common_capacity > MAX_LEVELS:
            raise LimitError(f"the bath has {block.common_capacity} levels, and the limit is {MAX_LEVELS}")
        if index not in self._rises:
            rise = Rise(self.structure, self.budget.allowance, index, int(block.common_capacity) + 1)
            try:
                self._rises[index] = self.budget.shortest(rise, 1 if len(block.flavors) == 1 else _MIRRORS)
            except OutOfEffort as stop:
                self._rises[index] = stop
        return self._rises[index]

    def _witness(self, word: Word, a: int, b: int) -> Diagram | None:
        """Return the diagram if the rank test and the trace, apart from the search, find it critical."""
        diagram, names = classified(self.structure, word), self.structure.model.flavors
        return diagram if (names[a], names[b]) in diagram.costs else None

    def _decide(self, a: int, b: int) -> Diagram | str:
        """Find a witness of lowest order, or the reason why there is none."""
        structure, index = self.structure, self.structure.block_of[a]
        if proof := proof_without_search(structure, a, b):
            return proof
        if a != b and structure.symmetries.vanishes(a, b):
            return BY_SYMMETRY
        if witness := self._witness(mirror((), a, b), a, b):
            return witness
        block, ruled_out = structure.blocks[index], 4
        if b in block.flavors:
            # A forbidden word climbs past the common levels and comes down again: it is as long as two rises.
            rises = self._shortest_rises(index)
            if isinstance(rises, OutOfEffort):
                if len(block.flavors) == 1:
                    raise OutOfEffort(2 * rises.length)
                ruled_out, rises = 2 * rises.length, []
            elif rises:
                ruled_out = 2 * len(rises[0])
            else:
                return (
                    f"No walk that H_loc and the other baths allow draws more than {block.common_capacity} "
                    f"in a row from the bath of {_listed(structure, block.flavors)}, which has that room."
                )
            for rise in rises:
                if witness := self._witness(mirror(rise[:-1], a, b), a, b):
                    return witness
            if self._shared_bath(index).has_no_bottleneck(a, b):
                return _NO_BOTTLENECK
        return self._compare_walks(a, b, ruled_out)

    def _shared_bath(self, index: int) -> SharedBath:
        from hyblens.analysis.completeness.shared_bath import SharedBath  # SciPy's graphs are slow to import

        if index not in self._shared_baths:
            self._shared_baths[index] = SharedBath(self.structure, index)
        return self._shared_baths[index]

    def _compare_walks(self, a: int, b: int, ruled_out: int) -> Diagram | str:
        """Search the critical words, of which none has fewer than `ruled_out` letters."""
        structure = self.structure
        block = structure.blocks[structure.block_of[a]]
        is_simple = len(block.reservoirs) == 1 and not block.reservoirs[0].pole
        lengths = [] if is_simple else list(range(ruled_out, _SHORT + 1, 2))
        for length in (*lengths, None):
            try:
                words = self.budget.shortest(CriticalWord(structure, self.budget.allowance, (b, a), length))
            except OutOfEffort as stop:
                raise OutOfEffort(max(stop.length, ruled_out)) from None
            if words:
                if witness := self._witness(words[0], a, b):
                    return witness
                raise OutOfEffort(len(words[0]))
            ruled_out += 2
        return "Every walk on the local and the bath graph was followed, to all orders: " + (
            "each G-diagram has an allowed Z-diagram." if b in block.flavors else "there is no diagram."
        )

    def _last_resort(self, a: int, b: int) -> Diagram | str | None:
        """Look for a proof on a finer graph, or any witness, after the search has run out of effort."""
        index, goals = self.structure.block_of[a], self.budget.least // _STEPS_FOR_A_GOAL
        flavors = self.structure.blocks[index].flavors
        if goals and b in flavors and len(flavors) > 1:
            bath = self._shared_bath(index)
            if bath.has_no_bottleneck(a, b, finest=True):
                return _NO_BOTTLENECK
            if (word := bath.critical_word(a, b, goals)) and (witness := self._witness(word, a, b)):
                return witness
        try:
            words = self.budget.shortest(Mirrored(self.structure, self.budget.allowance, a, b))
        except OutOfEffort:
            return None
        return self._witness(words[0], a, b) if words else None

    def verdict(self, a: int, b: int) -> Verdict:
        structure, searched = self.structure, None
        names = structure.model.flavors[a], structure.model.flavors[b]
        try:
            outcome: Diagram | str | None = self._decide(a, b)
        except LimitError as limit:
            return Verdict(*names, UNDECIDED, f"Not searched: {limit}.", searched_order=0)
        except OutOfEffort as stop:
            searched, outcome = (stop.length - 1) // 2, self._last_resort(a, b)
        if outcome is None:
            reason = f"No diagram is critical up to order {searched}, where the search ran out of effort."
            return Verdict(*names, UNDECIDED, reason, searched_order=searched)
        if isinstance(outcome, str):
            return Verdict(*names, COMPLETE, outcome)
        if searched == outcome.order - 1:
            searched = None
        block = structure.blocks[structure.block_of[a]]
        entirely = b not in block.flavors or not block.reservoirs
        return Verdict(*names, INCOMPLETE, _cause(structure, a, b, outcome), outcome, searched, entirely)

    def transposed(self, verdict: Verdict) -> Verdict:
        """Derive the verdict for G_ba, whose diagrams are the adjoints of those of G_ab."""
        witness = verdict.witness
        if witness:
            witness = classified(self.structure, adjoint(parse(witness.word, self.structure.model.flavors)))
        return replace(verdict, a=verdict.b, b=verdict.a, witness=witness)


def exact_criterion(model: Model, *, diagonal: bool = False, effort: int = EFFORT) -> list[Verdict]:
    """Give a verdict for each component of G, row by row, or for each G_aa.

    `effort` bounds the steps of the searches. It is a count, so a verdict does not depend on the machine.
    """
    judge = _Judge(Structure(model), whole_number("effort", effort, 1))
    flavors = range(len(model.flavors))
    found = {(a, a): judge.verdict(a, a) for a in flavors}
    for a, b in combinations_with_replacement(() if diagonal else flavors, 2):
        if a != b:
            found[a, b] = judge.verdict(a, b)
            found[b, a] = judge.transposed(found[a, b])
    return [found[pair] for pair in sorted(found)]
