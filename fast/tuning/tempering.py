"""Learn the weights w(m, k) of `weights.tempering`.

With P(m, k) for the share of the untempered chain, w = 1 + c / P adds as many
visits to each entry as to any other, down to the atom.
"""

from collections.abc import Callable

import numpy as np

from hyblens.fast.tuning.parameters import Parameters
from hyblens.fast.walker.state import Walker

PIECES_OF_A_ROUND = 8
Advance = Callable[[], bool]  # makes one such piece, and returns False if it was interrupted


def switch_tempering(walker: Walker, multiplets: int, order: float = 0.0) -> None:
    """Begin with w = 1 for so many multiplets, or none, and for the orders up to the chain's own."""
    head, log_weights = walker.tempering.head, walker.tempering.log_weights
    head["multiplets"], head["top_order"] = multiplets, min(round(order), log_weights.shape[1] - 1)
    head["learning_step"], head["comes_from_atom"], log_weights[...] = 0.0, False, 0.0


def _final_log_weights(log_shares: np.ndarray, visits: float) -> np.ndarray:
    """Return ln w for ln P[m, k], with one entry for all orders from a multiplet's median up.

    No way to the atom leads through those. A weight that rose there would favour configurations that lie
    almost half in a multiplet of higher order, which are hard to enter and could then hold the chain.
    """
    from_here_up = np.logaddexp.accumulate(log_shares[:, ::-1], axis=1)[:, ::-1]
    medians = (from_here_up > from_here_up[:, :1] - np.log(2)).sum(axis=1, keepdims=True) - 1
    is_below = np.arange(log_shares.shape[1]) < medians
    of_entry = np.where(is_below, log_shares, np.take_along_axis(from_here_up, medians, axis=1))
    total = np.logaddexp.reduce(log_shares, axis=None)
    return np.logaddexp(0, np.log(visits / (medians + 1).sum()) + total - of_entry)


def learn_tempering(walker: Walker, parameters: Parameters, advance: Advance) -> None:
    """Find P by the method of Wang and Landau, and set w from it.

    Each visit lowers ln w by a step. A stage lasts for a few round trips and until its visits are about flat,
    and then halves the step. The last one changes an entry by less than `tempering_accuracy` in a round trip.
    """
    head, log_weights = walker.tempering.head, walker.tempering.log_weights
    used = log_weights[: head["multiplets"], : head["top_order"] + 1]
    head["learning_step"], goes_on = parameters.first_learning_step, True
    while goes_on:
        head["round_trips"], before = 0, used.copy()
        for _ in range(PIECES_OF_A_ROUND * parameters.stage_rounds * used.size):
            goes_on, fall = advance(), before - used
            is_flat = fall.min() > parameters.flatness * fall.mean()
            if not goes_on or (is_flat and head["round_trips"] >= parameters.stage_round_trips):
                break
        goes_on &= fall.mean() > parameters.tempering_accuracy * max(head["round_trips"], 1)
        head["learning_step"] /= 2
    used[...], head["learning_step"] = _final_log_weights(-used, parameters.tempering_visits), 0.0


def is_usable_tempering(walker: Walker) -> bool:
    head, (multiplets, orders) = walker.tempering.head, walker.tempering.log_weights.shape
    return bool(0 <= head["multiplets"] <= multiplets and 0 <= head["top_order"] < orders)
