"""The end of a warm-up: find out whether the chain sticks in one multiplet, and if so, temper it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from hyblens.core.sampling.sampler import Snapshot
from hyblens.fast.tuning.green import GreenTuner
from hyblens.fast.tuning.tempering import PIECES_OF_A_ROUND, learn_tempering, switch_tempering
from hyblens.fast.tuning.warm_up import advance_until
from hyblens.fast.walker.state import Walker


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
        self.order = self.tuner.habits["order"]
        self.competing = int((gaps < self.order + self.tuner.parameters.competing_gap).sum())

    def _advance(self) -> bool:
        """Make one piece of a round. Returns False if it was interrupted."""
        wanted = self.tuner.round_steps // PIECES_OF_A_ROUND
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

    def _leads_to(self, home: int, start: int) -> bool:
        """Start from one multiplet without any line, and tell whether the chain soon reaches `home`."""
        self.chain.start_from(start)
        for _ in range(PIECES_OF_A_ROUND * self.tuner.parameters.escape_rounds):
            if not self._advance() or self._present_multiplet() == home:
                return True
        return False

    def sticks(self) -> bool:
        """Tell whether a chain in another of the competing multiplets fails to reach the present one."""
        if self.competing < 2:
            return False
        home, present = self._present_multiplet(), self.chain.configuration()
        self.chain.walker.schedule["outer_moves_per_sweep"] = 0  # or it would leave before it has any lines
        sticks = not all(self._leads_to(home, start) for start in range(self.competing) if start != home)
        self.chain.return_to(present)
        self.tuner.finish(self.chain.walker)
        return sticks

    def _advance_and_learn_eta(self) -> bool:
        """Suit eta to all multiplets together, since that of one may trap the worm in another."""
        goes_on = self._advance()
        self.tuner.eta.learn(forgets=False)
        self.tuner.aim(self.chain.walker)
        return goes_on

    def temper(self) -> None:
        """Switch tempering on, and learn its weights."""
        chain = self.chain
        switch_tempering(chain.walker, self.competing, self.order)
        chain.return_to(chain.configuration())  # which finds the time in each multiplet
        self.tuner.finish(chain.walker)
        learn_tempering(chain.walker, self.tuner.parameters, self._advance_and_learn_eta)
        self.tuner.finish(chain.walker)
