"""How long to warm up: a sequence of rounds, after each of which the chain is tuned anew."""

from collections.abc import Iterator
from typing import NamedTuple

STEPS_PER_LINE = 180  # in a round, which renews each line some twenty times
# Where steps are cheap, a round has more of them: this many, unless they cost more than so much in all.
CHEAP_STEPS, CHEAP_ROUND = 20_000, 2e7
FEWEST_STEPS = 1000
# Rounds after the last in which the order rose by more than GROWTH, from nothing and from an earlier run.
SETTLING_ROUNDS, SETTLING_ROUNDS_WHEN_WARM = 16, 3
GROWTH = 1.05
LONGER_ROUNDS = (2, 2, 4, 4, 8, 8, 16, 16)
STEADY_ROUNDS = 2
# The weight that a round leaves to the earlier ones, in the estimates behind eta.
SHORT_MEMORY, LONG_MEMORY = 0.25, 0.7


class Round(NamedTuple):
    length: int  # in shortest rounds
    memory: float
    progress: float  # a guess at the share of the warm-up that lies before it


class Outcome(NamedTuple):
    order: float
    eta_was_right: bool


def shortest_round(order: float, step_cost: float) -> int:
    """In steps. The cost is in the units of `costs`."""
    return int(max(STEPS_PER_LINE * order, min(CHEAP_STEPS, CHEAP_ROUND / step_cost), FEWEST_STEPS))


def rounds(outcomes: list[Outcome], is_warm: bool) -> Iterator[Round]:
    """Until the order has stopped rising, and then ever longer ones until the worm's weights hold still.

    The caller appends each round's outcome to `outcomes` before it asks for the next.
    """
    needed = SETTLING_ROUNDS_WHEN_WARM if is_warm else SETTLING_ROUNDS
    settled, highest_order = 0, 0.0
    while settled < needed:
        memory = LONG_MEMORY if is_warm or 2 * settled >= needed else SHORT_MEMORY
        yield Round(1, memory, 0.8 * settled / needed)
        order = outcomes[-1].order
        settled = 0 if order > GROWTH * highest_order + 0.1 else settled + 1
        highest_order = max(highest_order, order)
    for done, length in enumerate(LONGER_ROUNDS):
        if all(outcome.eta_was_right for outcome in outcomes[-STEADY_ROUNDS:]):
            return
        yield Round(length, LONG_MEMORY, 0.8 + 0.2 * done / len(LONGER_ROUNDS))
