"""The search for a critical word: one whose bath walks close once some lines are cut, but not with them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from hyblens.analysis.algebra.words import Letter, Word, annihilator, change, creator, flavor_of
from hyblens.analysis.automata.search import Search, State, replaced
from hyblens.analysis.automata.structure import Structure
from hyblens.analysis.automata.walks import DEAD
from hyblens.core.modular import Matrix

Swing = tuple[int, int, int] | None  # a block's running count, its lowest value and its highest
_MOST_FLAVORS_FOR_OPERATORS = 5


def cut_letters(flavors: Sequence[int]) -> Word:
    """Spell c+_a c_b for the flavors (a, b), and c+_a c_b c+_c c_d for (a, b, c, d)."""
    return tuple(annihilator(a) if position % 2 else creator(a) for position, a in enumerate(flavors))


def is_balanced(structure: Structure, flavors: Sequence[int]) -> bool:
    """Tell whether lines could join these operators: each block of Delta has a creator per annihilator."""
    blocks = [structure.block_of[flavor] for flavor in flavors]
    return sorted(blocks[::2]) == sorted(blocks[1::2])


class CriticalWord(Search):
    """A closed word whose bath walks close once the operators `cut_letters(flavors)` lose their lines.

    The flavors are (b, a) for G_ab, and those of the component for G2. Weights do not change under rotation,
    so the word starts with the first cut creator. Without a `length` all orders are searched. With one, the
    states of a shared bath stay much smaller.

    A state is (local walks, the letters still to cut, the baths' walks without the cut operators, the walks
    with them in the blocks that they touch, the swing, the letters left). The fourth is empty once one of
    those walks has died. The swing guides the search for G, until it has outgrown the common levels.
    """

    def __init__(
        self, structure: Structure, effort: int, flavors: Sequence[int], length: int | None = None
    ) -> None:
        super().__init__(structure, effort)
        self.local, self.baths = structure.closed_walks, structure.closed_baths
        first, *others = cut_letters(flavors)
        self.prefix, self.touched = (first,), sorted({structure.block_of[flavor] for flavor in flavors})
        self.common = structure.blocks[self.touched[0]].common_capacity
        baths, left = tuple(bath.start for bath in self.baths), None if length is None else length - 1
        uncut = tuple(baths[block] for block in self.touched) if is_balanced(structure, flavors) else ()
        self.start = (
            self.local.step(self.local.start, first),
            tuple(sorted(others)),
            baths,
            self._uncut_after(uncut, structure.block_of[flavors[0]], first, left),
            self._swing_after((0, 0, 0), first) if uncut and len(flavors) == 2 else None,
            left,
        )

    def _step(self, block: int, number: int, letter: Letter | None, left: int | None) -> int:
        if left is not None and block in self.touched:
            return self.baths[block].step_within(number, letter, left)
        return number if letter is None else self.baths[block].step(number, letter)

    def _uncut_after(
        self, uncut: tuple[int, ...], block: int, letter: Letter, left: int | None
    ) -> tuple[int, ...]:
        if not uncut:
            return ()
        index = self.touched.index(block)
        after = self._step(block, uncut[index], letter, left)
        return () if after == DEAD else replaced(uncut, index, after)

    def _swing_after(self, swing: Swing, letter: Letter) -> Swing:
        if swing is None:
            return None
        now = swing[0] + change(letter)
        low, high = min(swing[1], now), max(swing[2], now)
        return (now, low, high) if high - low <= self.common else None

    def successors(self, state: State) -> Iterator[tuple[Letter, State]]:
        local, to_cut, baths, uncut, swing, left = state
        if left is not None:
            if self.estimate(state) > left or left == 0:
                return
            left -= 1
        for letter in self.structure.letters:
            if (after := self.local.step(local, letter)) == DEAD:
                continue
            block, new_uncut, new_swing = self.structure.block_of[flavor_of(letter)], uncut, swing
            if block in self.touched:
                new_uncut = self._uncut_after(uncut, block, letter, left)
                new_swing = self._swing_after(swing, letter)
            options = [(to_cut, self._step(block, baths[block], letter, left))]
            if letter in to_cut:
                place = to_cut.index(letter)
                rest = to_cut[:place] + to_cut[place + 1 :]
                options.append((rest, self._step(block, baths[block], None, left)))
            for rest, bath in options:
                if not rest and new_uncut and self.touched == [block]:
                    bath = self.baths[block].difference(bath, new_uncut[0])
                if bath != DEAD:
                    yield letter, (after, rest, replaced(baths, block, bath), new_uncut, new_swing, left)

    def estimate(self, state: State) -> int:
        local, to_cut, baths, _, swing, _ = state
        needed = [bath.distance[number] for bath, number in zip(self.baths, baths, strict=True)]
        needed[self.touched[0]] += len(to_cut)
        if swing is not None:
            now, low, high = swing
            # The count must reach one of two turning points to outgrow the common levels, and return to zero.
            turns = low + int(self.common) + 1, high - int(self.common) - 1
            detour = min(abs(turn - now) + abs(turn) for turn in turns)
            needed[self.touched[0]] = max(needed[self.touched[0]], detour)
        return max(sum(needed), self.local.distance[local])

    def is_goal(self, state: State) -> bool:
        local, to_cut, baths, uncut, _, _ = state
        return (
            not to_cut
            and self.local.closed[local]
            and not (uncut and all(self.baths[x].closed[k] for x, k in zip(self.touched, uncut, strict=True)))
            and all(bath.closed[number] for bath, number in zip(self.baths, baths, strict=True))
        )

    def survives(self, word: Word) -> bool:
        return self.structure.traces.has_trace(word)

    def first_amplitude(self) -> Matrix | None:
        small = self.structure.n_flavors <= _MOST_FLAVORS_FOR_OPERATORS
        return self.structure.traces.identity if small else None
