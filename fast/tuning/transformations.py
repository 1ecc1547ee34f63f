"""How often each transformation is tried, on all operators and on an interval, by how it has fared."""

import numpy as np

from hyblens.fast.tuning.costs import Costs, interval_costs
from hyblens.fast.tuning.parameters import Parameters
from hyblens.fast.walker.state import ACCEPTED, PROPOSED, Walker


def _proposal_table(odds: np.ndarray, size: int) -> np.ndarray:
    """List each choice once, so that none is ruled out, and more often by its odds."""
    spare = size - len(odds)
    entries = 1 + np.diff(np.round(spare * np.cumsum(odds) / odds.sum()), prepend=0).astype(int)
    return np.repeat(np.arange(len(odds)), entries)


def schedule_permutations(walker: Walker, parameters: Parameters, costs: Costs, effort: float) -> None:
    """Share some time among all permutations, and give more to symmetries, for steps of this effort.

    More than one symmetry between two measurements would only undo each other.
    """
    table, counts = walker.permutations
    between_measurements = walker.schedule["steps_per_measurement"] * effort
    acceptance = (counts[:, ACCEPTED] + 0.5) / (counts[:, PROPOSED] + 1)
    # Uneven weights of the worm can make even the model's own spin flip look doubtful in a few tries.
    is_symmetry = walker.moves.keeps_bath[: len(counts)] & (acceptance > 0.9)
    is_symmetry |= np.arange(len(counts)) == walker.moves.spin_flip
    of_symmetries = min(1.0, parameters.symmetry_share * between_measurements / costs.trace)
    cost = costs.trace + acceptance * costs.refresh
    of_others = parameters.permutation_share * between_measurements / cost
    rates = np.where(is_symmetry, of_symmetries / max(is_symmetry.sum(), 1), of_others / len(counts))
    table[:] = _proposal_table(rates, len(table))
    walker.schedule["permutations_per_measurement"] = rates.sum()


def schedule_interval_moves(
    walker: Walker, parameters: Parameters, costs: Costs, sweep: float, order: float, explores: bool
) -> float:
    """Give each transformation time by its squared gain for its cost, and all by how a sweep compares.

    A large gain is rare, so a chain that `explores` tries more of them, and more evenly.
    Returns the share of the time that they have earned.
    """
    head, table, counts = walker.intervals.head, walker.intervals.table, walker.intervals.counts
    spent = interval_costs(costs, counts)
    trial = 8 * costs.refresh  # credited with a fair gain, so that bad luck at first rules nothing out
    rate_of_others = (head["other_gain"] + 1e-9) / (head["sweeps"] + 1) / sweep
    mean_rate = (counts["gain"].sum() + rate_of_others * trial) / (spent.sum() + trial)
    credit = mean_rate * trial * (1.0 if explores else parameters.final_credit)
    rates = (counts["gain"] + credit) / (spent + trial)
    cost_of_try = (spent + costs.refresh) / (counts["tried"] + 10)
    running = np.cumsum(rates**2 / cost_of_try)
    table[:] = np.searchsorted(running / running[-1], (np.arange(len(table)) + 0.5) / len(table))

    advantage = np.average(rates, weights=rates**2) / rate_of_others
    # The other moves need the longer for a slow mode, the more windows it spans. In a cold metal it spans few
    # of them, and they renew it within a few sweeps.
    schedule, sweeps_to_renew = walker.schedule, head["squares"] / (head["other_gain"] + 1e-9)
    need = parameters.interval_share_per_window * min(schedule["windows"] - 2, sweeps_to_renew)
    earned = np.clip(advantage * need - parameters.unearned_interval_share, *parameters.interval_shares)
    share = max(earned, min(parameters.hoped_advantage * need, 0.5)) if explores else earned
    schedule["interval_moves_per_sweep"] = share * sweep / cost_of_try[table].mean()
    schedule["interval_octaves"] = np.clip(int(np.log2(order + 1)), 1, parameters.interval_octaves)
    return float(earned)
