"""The search for a word whose bath walks close once two lines are cut, but not with them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from hyblens.analysis.algebra.words import Letter, Word, annihilator, creator, flavor_of
from hyblens.analysis.automata.search import CriticalWord, Search, State
from hyblens.analysis.automata.structure import Structure
from hyblens.analysis.automata.walks import DEAD


def cut_letters(component: Sequence[int]) -> Word:
    a, b, c, d = component
    return creator(a), annihilator(b), creator(c), annihilator(d)


class TwoCuts(Search):
    """As in `CriticalWord`, the word starts with a cut creator, and a `length` keeps the states small.

    A state is (local walks, the letters still to cut, the baths' walks without the cut operators, the walks
    with them for the blocks that they touch, the letters left). The fourth is empty once one of them dies.
    """

    survives, first_amplitude = CriticalWord.survives, CriticalWord.first_amplitude  # type: ignore[assignment]

    def __init__(
        self, structure: Structure, effort: int, component: Sequence[int], length: int | None
    ) -> None:
        super().__init__(structure, effort)
        self.local, self.baths = structure.closed_walks, structure.closed_baths
        first, *others = cut_letters(component)
        a, b, c, d = (structure.block_of[flavor] for flavor in component)
        self.prefix, self.touched = (first,), sorted({a, b, c, d})
        is_balanced = sorted((a, c)) == sorted((b, d))
        wholes = tuple(self.baths[block].start for block in self.touched) if is_balanced else ()
        left = None if length is None else length - 1
        baths = tuple(bath.start for bath in self.baths)
        local = self.local.step(self.local.start, first)
        self.start = local, tuple(sorted(others)), baths, self._wholes_after(wholes, first, left), left

    def _step(self, block: int, number: int, letter: Letter | None, left: int | None) -> int:
        if left is not None and block in self.touched:
            return self.baths[block].step_within(number, letter, left)
        return number if letter is None else self.baths[block].step(number, letter)

    def _wholes_after(self, wholes: tuple[int, ...], letter: Letter, left: int | None) -> tuple[int, ...]:
        own = self.structure.block_of[flavor_of(letter)]
        after = tuple(
            self._step(block, number, letter, left) if block == own else number
            for block, number in zip(self.touched, wholes, strict=False)
        )
        return () if DEAD in after else after

    def successors(self, state: State) -> Iterator[tuple[Letter, State]]:
        local, to_cut, baths, wholes, left = state
        if left is not None:
            if self.estimate(state) > left or left == 0:
                return
            left -= 1
        for letter in self.structure.letters:
            if (after := self.local.step(local, letter)) == DEAD:
                continue
            block, new_wholes = (
                self.structure.block_of[flavor_of(letter)],
                self._wholes_after(wholes, letter, left),
            )
            options = [(to_cut, self._step(block, baths[block], letter, left))]
            if letter in to_cut:
                place = to_cut.index(letter)
                options.append(
                    (to_cut[:place] + to_cut[place + 1 :], self._step(block, baths[block], None, left))
                )
            for rest, bath in options:
                if not rest and new_wholes and self.touched == [block]:
                    bath = self.baths[block].difference(bath, new_wholes[0])
                if bath != DEAD:
                    yield letter, (after, rest, (*baths[:block], bath, *baths[block + 1 :]), new_wholes, left)

    def estimate(self, state: State) -> int:
        local, to_cut, baths, _, _ = state
        needed = len(to_cut) + sum(
            bath.distance[number] for bath, number in zip(self.baths, baths, strict=True)
        )
        return max(needed, self.local.distance[local])

    def is_goal(self, state: State) -> bool:
        local, to_cut, baths, wholes, _ = state
        closed = [
            self.baths[block].closed[number] for block, number in zip(self.touched, wholes, strict=False)
        ]
        return (
            not to_cut
            and self.local.closed[local]
            and not (closed and all(closed))
            and all(bath.closed[number] for bath, number in zip(self.baths, baths, strict=True))
        )
