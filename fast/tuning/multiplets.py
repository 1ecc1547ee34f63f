"""The end of a warm-up: find out whether the chain sticks in one multiplet, and if so, temper it."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Protocol

import numpy as np

from hyblens.core.sampling.sampler import Snapshot
from hyblens.fast.tuning.green import ONE_WORM, GreenTuner
from hyblens.fast.tuning.tempering import PIECES_OF_A_ROUND, learn_tempering, switch_tempering
from hyblens.fast.tuning.warm_up import advance_until
from hyblens.fast.walker.state import Walker

ESCAPES = 12  # from each multiplet, over which the stay is averaged


class TunedChain(Protocol):
    walker: Walker
    tuner: GreenTuner

    def advance(self, steps: int) -> None: ...

    def start_from(self, multiplet: int) -> None: ...

    def configuration(self) -> Snapshot: ...

    def return_to(self, configuration: Snapshot) -> None: ...


class MultipletSearch:
    """`gaps` are the energies of the lowest multiplets, times beta. `steps` counts those that it makes."""

    def __init__(self, chain: TunedChain, gaps: np.ndarray, interrupted: Callable[[], bool]) -> None:
        self.chain, self.tuner, self.interrupted, self.steps = chain, chain.tuner, interrupted, 0
        self.order, schedule = self.tuner.habits["order"], chain.walker.schedule
        self.sweep = int(schedule["windows"] * schedule["steps_per_window"])
        self.competing = int((gaps < self.order + self.tuner.parameters.competing_gap).sum())

    def _advance(self, wanted: int) -> bool:
        """Make so many steps. Returns False if it was interrupted."""
        made = advance_until(self.chain.advance, wanted, self.interrupted)
        self.steps += made
        return made == wanted

    def _present_multiplet(self) -> int:
        """Return the competing multiplet in which the configuration spends most of the time."""
        walker = self.chain.walker
        vertices = walker.configuration.vertices[: walker.configuration.head["count"] + 1]
        multiplets = walker.local.multiplet_of[vertices["block"]]
        durations = np.diff(vertices["tau"], prepend=0)
        return int(np.bincount(multiplets, durations, self.competing)[: self.competing].argmax())

    def _orders_on_the_way(self, home: int, start: int) -> Iterator[float]:
        """Start from one multiplet without any line, and yield the order after each sweep until `home`."""
        self.chain.start_from(start)
        schedule = self.chain.walker.schedule
        # In the first sweep, a new outer state would take it away before it has any lines.
        outer_rate, schedule["outer_moves_per_sweep"] = schedule["outer_moves_per_sweep"], 0
        goes_on = self._advance(self.sweep)
        schedule["outer_moves_per_sweep"] = outer_rate
        while goes_on and self._present_multiplet() != home:
            yield self.chain.walker.configuration.head["count"] / 2
            goes_on = self._advance(self.sweep)

    def _harmless_stay(self) -> float:
        """Return the longest stay in a multiplet, in sweeps, that needs no tempering.

        If one lasts for L steps, a run of N steps may well miss a multiplet of a weight near L / N. That is
        many error bars in a gap, where G is tiny. At high order, a round trip may be the slower way.
        """
        parameters, green = self.tuner.parameters, self.tuner.eta.histogram[ONE_WORM][self.tuner.is_diagonal]
        by_gap = (green.min(axis=1) / green.max(axis=1)).min() / parameters.gapped_green
        by_order = self.order**2 / self.sweep * (self.order > parameters.high_order)
        return float(parameters.longest_stay * max(1, by_gap, by_order))

    def _leads_to(self, home: int, start: int) -> bool:
        """Tell whether a chain gets from `start` to `home` within a harmless stay, on average."""
        allowed = round(ESCAPES * self._harmless_stay())
        stays = (order for _ in range(ESCAPES) for order in self._orders_on_the_way(home, start))
        if len(orders := list(islice(stays, allowed))) < allowed:
            return True
        self.order = max(self.order, np.mean(orders))  # the weights must lead down from there too
        return False

    def sticks(self) -> bool:
        """Tell whether a chain in another of the competing multiplets fails to reach the present one."""
        if self.competing < 2:
            return False
        home, present = self._present_multiplet(), self.chain.configuration()
        sticks = not all(self._leads_to(home, start) for start in range(self.competing) if start != home)
        self.chain.return_to(present)
        return sticks

    def _advance_and_learn_eta(self, pieces: int = 1, forgets: bool = False) -> bool:
        """Suit eta to all multiplets together, since that of one may trap the worm in another."""
        goes_on = self._advance(pieces * self.tuner.round_steps // PIECES_OF_A_ROUND)
        self.tuner.eta.learn(forgets)
        self.tuner.aim(self.chain.walker)
        return goes_on

    def temper(self) -> None:
        """Switch tempering on, and learn its weights."""
        chain, habits = self.chain, self.tuner.habits
        # The worm must grow long within one stay in a multiplet, or G lacks the tail of that multiplet.
        habits["centred_rate"] = max(habits["centred_rate"], self.tuner.parameters.tempered_centred_rate)
        switch_tempering(chain.walker, self.competing, self.order)
        chain.return_to(chain.configuration())  # which finds the time in each multiplet
        self.tuner.finish(chain.walker)
        learn_tempering(chain.walker, self.tuner.parameters, self._advance_and_learn_eta)
        for _ in range(self.tuner.parameters.settling_rounds):  # the final weights favour other diagrams
            self._advance_and_learn_eta(PIECES_OF_A_ROUND, forgets=True)
        self.tuner.finish(chain.walker)
