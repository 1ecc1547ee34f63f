"""Z-diagrams order by order: listed lazily, or counted without listing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from hyblens.analysis.algebra.words import MAX_WORD_ORDER, Letter, Word, flavor_of
from hyblens.analysis.automata.reservoirs import BathWalks
from hyblens.analysis.automata.structure import LimitError, Structure
from hyblens.analysis.automata.walks import DEAD, Automaton
from hyblens.analysis.listing.diagram import KINDS, Diagram, classified
from hyblens.core.models.model import Model
from hyblens.core.validation import choice, whole_number

MAX_CLASSES = 400_000  # of words of one length that behave alike
# The highest order of a census, by the number of flavors.
MAX_CENSUS_ORDER = {1: 30, 2: 30, 3: 8, 4: 6, 5: 4, 6: 4, 7: 3, 8: 3, 9: 3, 10: 3, 11: 2, 12: 2, 13: 2, 14: 2}
# What must be cut in the one or two blocks that fail: 1 stands for a c, 2 for a c+ and 3 for both.
_REPAIRS: dict[int, list[tuple[int, ...]]] = {1: [(3,)], 2: [(1, 2), (2, 1)]}

Baths = tuple[int, ...] | None  # the state of each block's _Cuts, or None once the word is surely forbidden


class Count(NamedTuple):
    """The words of one order. Rotations count as different words."""

    order: int
    local: int  # with a non-zero local trace
    allowed: int  # of these, with a non-zero determinant
    critical: int
    traces_checked: bool  # if not, a closed walk on the graph of blocks was taken to have a trace


class _Cuts(Automaton):
    """A state holds one block's bath walks with nothing cut, with a c cut, a c+ cut, and both cut."""

    def __init__(self, bath: BathWalks) -> None:
        super().__init__()
        self.bath = bath
        self.start = self.number((bath.start, DEAD, DEAD, DEAD))

    def _advance(self, state: tuple[int, ...], letter: Letter) -> tuple[int, ...]:
        after, bit = [self.bath.step(number, letter) for number in state], 1 << (letter & 1)
        for cut in (bit, 3):
            after[cut] = self.bath.union(after[cut], state[cut ^ bit])
        return tuple(after) if max(after) != DEAD else ()

    def _measure(self, state: tuple[int, ...]) -> tuple[bool, int]:
        """Tell whether a state is closed, and bound the letters that it still needs.

        A cut operator counts as a letter here, so a whole word has two more of them to spend.
        """
        distances = (self.bath.distance[n] + cut.bit_count() for cut, n in enumerate(state) if n != DEAD)
        return self.bath.is_closed(state[0]), min(distances)

    def closes(self, number: int, cut: int) -> bool:
        return self.bath.is_closed(self.states[number][cut])


class _Walker:
    """Follows a word on the local graph and on all bath graphs."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.local = structure, structure.closed_walks
        self.cuts = [_Cuts(bath) for bath in structure.closed_baths]
        self.start: tuple[int, Baths] = self.local.start, tuple(cuts.start for cuts in self.cuts)

    def successors(self, local: int, baths: Baths, left: int) -> Iterator[tuple[Letter, int, Baths]]:
        """Return the next letters after which the local walk can still close within `left` more."""
        spare = left + 2 - sum(cuts.distance[n] for cuts, n in zip(self.cuts, baths or (), strict=False))
        for letter in self.structure.letters:
            after = self.local.step(local, letter)
            if after == DEAD or self.local.distance[after] > left:
                continue
            if baths is not None:
                block = self.structure.block_of[flavor_of(letter)]
                cuts = self.cuts[block]
                number = cuts.step(baths[block], letter)
                if number != DEAD and cuts.distance[number] - cuts.distance[baths[block]] <= spare:
                    yield letter, after, (*baths[:block], number, *baths[block + 1 :])
                    continue
            yield letter, after, None

    def kind(self, baths: Baths) -> str:
        if baths is None:
            return "forbidden"
        failed = [(cuts, n) for cuts, n in zip(self.cuts, baths, strict=True) if not cuts.closed[n]]
        repairs = _REPAIRS.get(len(failed), [])
        if any(all(c.closes(n, cut) for (c, n), cut in zip(failed, way, strict=True)) for way in repairs):
            return "critical"
        return "forbidden" if failed else "allowed"

    def words(self, order: int, only: str | None = None) -> Iterator[tuple[Word, str]]:
        """Yield the closed walks of one order on the local graph, depth first, with their kinds."""
        # A state that led nowhere is not entered again, or a rare kind would take exponential time to find.
        barren: set[tuple[int, Baths, int]] = set()

        def endings(word: Word, local: int, baths: Baths) -> Iterator[tuple[Word, str]]:
            left = 2 * order - len(word)
            if (local, baths, left) in barren or (baths is None and only in ("allowed", "critical")):
                return
            if not left:
                if self.local.closed[local] and only in (None, kind := self.kind(baths)):
                    yield word, kind
                return
            is_barren = True
            for letter, after, state in reversed(list(self.successors(local, baths, left - 1))):
                for ending in endings((*word, letter), after, state):
                    is_barren = False
                    yield ending
            if is_barren:
                barren.add((local, baths, left))

        return endings((), *self.start)


def diagrams(model: Model, order: int, kind: str | None = None) -> Iterator[Diagram]:
    """Yield the diagrams of one order that have a local trace. `kind` picks one of the three kinds."""
    order = whole_number("order", order, 1, MAX_WORD_ORDER)
    if kind is not None:
        choice("kind", kind, KINDS)
    structure = Structure(model)
    traces, words = structure.traces, _Walker(structure).words(order, kind)
    return (classified(structure, word) for word, _ in words if traces.has_trace(word))


def _walks_by_kind(walker: _Walker, order: int) -> Iterator[Counter[str]]:
    """Count the closed walks of each kind, for each order from 1 on.

    Words that reach the same state on all graphs are counted together.
    """
    classes = Counter([walker.start])
    for length in range(1, 2 * order + 1):
        before, classes = classes, Counter()
        for (local, baths), number in before.items():
            for _, after, state in walker.successors(local, baths, 2 * order - length):
                classes[after, state] += number
            if len(classes) + sum(cuts.bath.work for cuts in walker.cuts) // 20 > MAX_CLASSES:
                raise LimitError(
                    f"order: the words of order {order} fall into more than {MAX_CLASSES} classes, which is "
                    f"the limit for a census of this model"
                )
        if length % 2 == 0:
            kinds: Counter[str] = Counter()
            for (local, baths), number in classes.items():
                if walker.local.closed[local]:
                    kinds[walker.kind(baths)] += number
            yield kinds


def _traceless(walker: _Walker, order: int) -> Counter[str]:
    """Return the closed walks whose trace cancels. One rotation of each word stands for all."""
    kinds: Counter[str] = Counter()
    for word, kind in walker.words(order):
        rotations = {word[i:] + word[:i] for i in range(len(word))}
        if word == min(rotations) and not walker.structure.traces.has_trace(word):
            kinds[kind] += len(rotations)
    return kinds


def census(model: Model, order: int) -> list[Count]:
    """Count the diagrams of each kind, at the orders 1 to `order`.

    Traces are tested one by one where that is quick. Beyond, a symmetry that the occupation basis hides
    can make some of the counted words traceless, and `traces_checked` is False.
    """
    structure = Structure(model)
    limit = MAX_CENSUS_ORDER[structure.n_flavors]
    if (order := whole_number("order", order, 1)) > limit:
        raise LimitError(
            f"order: the limit for a census of {structure.n_flavors} flavors is {limit}, got {order}"
        )
    walker, counts = _Walker(structure), []
    cost = max(1, int((structure.local.dimensions**3).sum()) // 50_000, (structure.n_flavors > 5) * 3)
    for k, kinds in enumerate(list(_walks_by_kind(walker, order)), 1):
        # Blocks of one state cannot cancel: the states that a word closes on all give it the same sign.
        checked = bool(structure.local.dimensions.max() == 1)
        if not checked and kinds.total() * cost <= 100_000:
            kinds, checked = kinds - _traceless(walker, k), True
        counts.append(Count(k, kinds.total(), kinds["allowed"], kinds["critical"], checked))
    return counts
