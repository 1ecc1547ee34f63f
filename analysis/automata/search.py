"""Shortest words with given properties, by A* search on the product of the local and the bath graphs."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import count, islice, takewhile
from typing import Any, NamedTuple

import numpy as np

from hyblens.analysis.algebra.modular import Span
from hyblens.analysis.algebra.words import Letter, Word, change, creator, flavor_of, mirror
from hyblens.analysis.automata.reservoirs import BathWalks
from hyblens.analysis.automata.structure import Structure
from hyblens.analysis.automata.walks import DEAD
from hyblens.core.modular import Matrix

State = tuple[Any, ...]
FAR = 10_000  # more letters than any search reaches


class OutOfEffort(Exception):
    """The search was cut short, having ruled out all words of fewer than `length` letters."""

    def __init__(self, length: int) -> None:
        self.length = length


class _Candidate(NamedTuple):
    """A word that waits to be continued. The first three fields order the queue."""

    bound: int  # on the length of any goal that it leads to
    minus_length: int  # among equal bounds the longest word goes first, and crosses a plateau in a line
    ticket: int
    word: Word
    state: State
    amplitude: Matrix | None  # before the last letter


class Search:
    """The graphs allow every word with a non-zero weight, but also some whose local weight cancels.

    So a first pass merges all words that reach the same state, and checks the word it ends with. If that
    one cancels, a second pass carries each word's amplitude along and drops a word only if its amplitude
    is a linear combination of earlier ones in the same state. Either pass proves, by coming to an end,
    that there is no word at all.
    """

    prefix: Word
    start: State
    baths: list[BathWalks]

    def __init__(self, structure: Structure, effort: int) -> None:
        self.structure, self.effort, self.spent = structure, effort, 0

    def successors(self, state: State) -> Iterator[tuple[Letter, State]]:
        raise NotImplementedError

    def estimate(self, state: State) -> int:
        """Return a lower bound on the letters that are still needed."""
        raise NotImplementedError

    def is_goal(self, state: State) -> bool:
        raise NotImplementedError

    def survives(self, word: Word) -> bool:
        """Tell whether the local weight of a word that reached the goal is not zero."""
        raise NotImplementedError

    def first_amplitude(self) -> Matrix | None:
        """Return the amplitude of the empty word.

        It is None where amplitudes are too large to keep, and the second pass then merges nothing.
        """
        raise NotImplementedError

    def words(self) -> Iterator[Word]:
        """Yield words that reach the goal and survive, from a shortest one on. Later ones may be left out."""
        found = False
        for word in self._best_first(merge=True):
            if self.survives(word):
                found = True
                yield word
            elif not found:
                yield from filter(self.survives, self._best_first(merge=False))
                return

    def _candidate(self, word: Word, state: State, amplitude: Matrix | None, ticket: int) -> _Candidate:
        return _Candidate(len(word) + self.estimate(state), -len(word), ticket, word, state, amplitude)

    def _bath_work(self) -> int:
        return sum(bath.work for bath in self.baths)

    def _best_first(self, merge: bool) -> Iterator[Word]:
        spans: dict[State, Span] = defaultdict(Span)
        shortest, tickets = {self.start: len(self.prefix)}, count()
        amplitude = None if merge else self.first_amplitude()
        queue = [self._candidate(self.prefix, self.start, amplitude, next(tickets))]
        while queue and queue[0].bound < FAR:
            best = heapq.heappop(queue)
            word, state, amplitude = best.word, best.state, best.amplitude
            if self.spent > self.effort:
                raise OutOfEffort(best.bound)
            if self.is_goal(state):
                self.spent += 4 * 2 ** (self.structure.n_flavors // 2)  # for the test of its local weight
                yield word
            if merge and shortest.get(state, FAR) < len(word):
                continue
            if amplitude is not None:
                if word:
                    amplitude = self.structure.traces.advance(amplitude, word[-1], len(word))
                self.spent += 10 + amplitude.size // 32 + len(spans[state].rows)
                if not spans[state].add(amplitude.ravel()):
                    continue
            work_before = self._bath_work()
            for letter, after in self.successors(state):
                self.spent += 1
                longer = (*word, letter)
                if merge and shortest.get(after, FAR) <= len(longer):
                    continue
                shortest[after] = len(longer)
                heapq.heappush(queue, self._candidate(longer, after, amplitude, next(tickets)))
            self.spent += self._bath_work() - work_before


class Budget:
    """The effort that the searches for one model share.

    Each search may spend a part of what is left, so that one hard component does not starve the others.
    """

    def __init__(self, effort: int, parts: int, least: int) -> None:
        self.left, self.parts, self.least = effort, parts, least

    @property
    def allowance(self) -> int:
        return max(self.left // self.parts, self.least)

    def shortest(self, search: Search, most: int = 1) -> list[Word]:
        """Run a search for up to `most` words of the least length, and charge its effort."""
        words, found = search.words(), list[Word]()
        try:
            found += islice(words, 1)
            if found and most > 1:
                search.effort = search.spent + self.least
                for word in takewhile(lambda w: len(w) == len(found[0]), islice(words, most - 1)):
                    found.append(word)
        except OutOfEffort:
            if not found:
                raise
        finally:
            self.left -= search.spent
        return found


def replaced(numbers: tuple[int, ...], index: int, number: int) -> tuple[int, ...]:
    return (*numbers[:index], number, *numbers[index + 1 :])


class Rise(Search):
    """An open word in which one block's running count climbs by `height`, and no other bath overflows.

    A state is (local walks, count, the other baths' walks, the last letter once the top is reached).
    """

    def __init__(self, structure: Structure, effort: int, block: int, height: int) -> None:
        super().__init__(structure, effort)
        self.block, self.height = block, height
        self.local, self.baths = structure.open_walks, structure.open_baths
        self.prefix, self.start = (), (self.local.start, 0, tuple(bath.start for bath in self.baths), None)
        self._distances = self._distances_with_free_baths()
        self._estimates: dict[tuple[int, int], int] = {}

    def _distances_with_free_baths(self) -> np.ndarray:
        """Count the fewest letters from [count, local block] to the top, ignoring the other baths."""
        targets = self.local.targets
        distances = np.full((self.height + 1, targets.shape[1]), FAR, np.int32)
        distances[-1, :-1] = 0
        while True:
            before = distances.copy()
            for letter, target in enumerate(targets):
                if self.structure.block_of[flavor_of(letter)] != self.block:
                    here, there = distances[:-1], distances[:-1]
                elif change(letter) > 0:
                    here, there = distances[:-1], distances[1:]
                else:
                    here, there = distances[1:-1], distances[:-2]
                np.minimum(here, there[:, target] + 1, out=here)
            if (distances == before).all():
                return distances

    def successors(self, state: State) -> Iterator[tuple[Letter, State]]:
        local, height, baths, top = state
        for letter in self.structure.letters if top is None else ():
            if (after := self.local.step(local, letter)) == DEAD:
                continue
            block = self.structure.block_of[flavor_of(letter)]
            if block == self.block:
                if (reached := height + change(letter)) >= 0:
                    yield letter, (after, reached, baths, letter if reached == self.height else None)
            elif (bath := self.baths[block].step(baths[block], letter)) != DEAD:
                yield letter, (after, height, replaced(baths, block, bath), None)

    def estimate(self, state: State) -> int:
        if state[:2] not in self._estimates:
            self._estimates[state[:2]] = int(self._distances[state[1], self.local.blocks(state[0])].min())
        return self._estimates[state[:2]]

    def is_goal(self, state: State) -> bool:
        return state[3] is not None

    def survives(self, word: Word) -> bool:
        return self.structure.traces.has_product(word)

    def first_amplitude(self) -> Matrix:
        return self.structure.traces.random_state()


class Mirrored(Search):
    """A word u c+_b c_a adjoint(u), where u leaves the bath without an electron for c+_b.

    Its determinant is zero and the cofactor, a sum of squares, is not: it is critical if it has a trace.
    It need not be a shortest critical word. A state is (local walks, the baths' walks).
    """

    def __init__(self, structure: Structure, effort: int, a: int, b: int) -> None:
        super().__init__(structure, effort)
        self.local, self.baths, self.a, self.b = structure.open_walks, structure.open_baths, a, b
        self.block = structure.block_of[b]
        self.prefix, self.start = (), (self.local.start, tuple(bath.start for bath in self.baths))
        self._supply = cache(lambda number: self.baths[self.block].supply(number, b))

    def successors(self, state: State) -> Iterator[tuple[Letter, State]]:
        local, baths = state
        for letter in self.structure.letters:
            block, after = self.structure.block_of[flavor_of(letter)], self.local.step(local, letter)
            if after != DEAD and (bath := self.baths[block].step(baths[block], letter)) != DEAD:
                yield letter, (after, replaced(baths, block, bath))

    def estimate(self, state: State) -> int:
        """Estimate the letters that are still needed.

        This is more than a lower bound, so as to head for an empty bath.
        """
        return 2 * self._supply(state[1][self.block])

    def is_goal(self, state: State) -> bool:
        local, baths = state
        blocked = self.baths[self.block].step(baths[self.block], creator(self.b)) == DEAD
        return blocked and all(self.local.step(local, creator(x)) != DEAD for x in (self.a, self.b))

    def words(self) -> Iterator[Word]:
        mirrored = (mirror(word, self.a, self.b) for word in self._best_first(merge=True))
        return filter(self.structure.traces.has_trace, mirrored)
