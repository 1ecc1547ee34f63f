"""The warm-up: a sequence of rounds, after each of which a chain is tuned anew."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from hyblens.fast.tuning.eta import EtaTuner
from hyblens.fast.tuning.parameters import Parameters
from hyblens.fast.walker.state import Walker

PIECE_SECONDS = 0.05  # between two looks at the signals
LONGER_ROUNDS = (2, 2, 4, 4, 8, 8, 16, 16)


def advance_until(advance: Callable[[int], None], steps: int, interrupted: Callable[[], bool]) -> int:
    """Make so many steps unless interrupted, and return how many. The clock only cuts them into pieces."""
    done, piece = 0, 16
    while done < steps and not interrupted():
        started, piece = time.monotonic(), min(piece, steps - done)
        advance(piece)
        done += piece
        piece = max(1, int(piece * min(4, PIECE_SECONDS / (time.monotonic() - started + 1e-9))))
    return done


class Tuner(ABC):
    """What the chain of G and the excursions each have. Its methods get the walker of the chain of G."""

    parameters: Parameters
    eta: EtaTuner
    checked: np.ndarray  # [sector]: those whose visits must come true before the warm-up ends
    is_tuned, progress = False, 0.0

    @property
    def affordable_rounds(self) -> float:
        """How many shortest rounds may be spent on eta alone, once all else has settled."""
        return np.inf

    @abstractmethod
    def state(self, walker: Walker) -> list[np.ndarray]:
        """Return the arrays that a run needs to go on as it is tuned now."""

    @abstractmethod
    def is_usable(self, walker: Walker) -> bool:
        """Tell whether the state keeps the kernels within their arrays, since they check no index."""

    @abstractmethod
    def begin_round(self, walker: Walker) -> int:
        """Set the schedule for a round, and return the steps of a shortest one."""

    @abstractmethod
    def retune(self, walker: Walker) -> bool:
        """Adapt to the round that has ended, after eta has learnt. Returns whether the order still rises."""

    @abstractmethod
    def finish(self, walker: Walker) -> None:
        """Set the schedule for sampling."""

    def _round_lengths(self, outcomes: list[bool]) -> Iterator[int]:
        """Yield 1 until each sector has settled, and then ever more until eta was right twice in a row."""
        eta, needed = self.eta, self.parameters.settling_rounds
        while (settled := eta.rounds[eta.scales > 0].min()) < needed:
            self.progress = 0.8 * settled / needed
            yield 1
        for done, length in enumerate(LONGER_ROUNDS):
            if all(outcomes[-2:]) or sum(LONGER_ROUNDS[: done + 1]) > self.affordable_rounds:
                return
            self.progress = 0.8 + 0.2 * done / len(LONGER_ROUNDS)
            yield length

    def warm_up(
        self, walker: Callable[[], Walker], advance: Callable[[int], None], interrupted: Callable[[], bool]
    ) -> int:
        """Equilibrate and tune until `interrupted()`, and return the steps made.

        A tuning from an earlier run counts as nearly settled. Rounds in which the order rises do not count.
        """
        eta, parameters, steps = self.eta, self.parameters, 0
        first_rounds = np.minimum(eta.rounds, parameters.settling_rounds - parameters.warm_settling_rounds)
        eta.rounds[:] = first_rounds
        outcomes: list[bool] = []
        for length in self._round_lengths(outcomes):
            wanted = length * self.begin_round(walker())
            made = advance_until(advance, wanted, interrupted)
            steps += made
            outcomes.append(eta.was_right(self.checked))
            eta.learn()
            if self.retune(walker()):
                eta.rounds[:] = first_rounds
            if made < wanted:
                break
        self.finish(walker())
        self.is_tuned = True
        return steps
