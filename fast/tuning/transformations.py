"""How often each transformation is tried, on all operators and on a stretch, by how it has fared."""

import numpy as np

from hyblens.fast.tuning.costs import Costs, stretch_costs
from hyblens.fast.walker.state import ACCEPTED, PROPOSED, Walker

# Shares of the steps' time.
EXCHANGES, SYMMETRIES = 0.06, 0.09
FEWEST_STRETCHES, MOST_STRETCHES, MOST_FOR_EXPLORING = 0.03, 2.0, 0.5
STRETCHES_BY_GAIN, MERE_NOISE = 0.012, 0.14  # the latter is what a model without a slow moment earns
NEARLY_ALWAYS = 0.9  # the acceptance of an exchange that counts as a symmetry
UNLIKELY_EXCHANGES = 0.05  # the odds of one that is never accepted, beside 1 for one that always is
STRETCH_OCTAVES, QUICK_WINDOWS = 3, 2
HOPED_ADVANTAGE = 3  # of stretches over the other moves, while the warm-up explores
FINAL_CREDIT = 0.2  # what is left of the benefit of the doubt after it


def _places(odds: np.ndarray, size: int) -> np.ndarray:
    """A menu on which each choice has a place, so that none is ruled out, and more by its odds."""
    spare = size - len(odds)
    places = 1 + np.diff(np.round(spare * np.cumsum(odds) / odds.sum()), prepend=0).astype(int)
    return np.repeat(np.arange(len(odds)), places)


def schedule_exchanges(walker: Walker, costs: Costs, sweep: float) -> None:
    """Each gets time by its acceptance. Symmetries get more, so that one comes between any two measurements.

    More than one accepted there, or in a sweep if that is shorter, would only undo each other.
    """
    tuning, (menu, counts) = walker.tuning, walker.exchanges
    acceptance = (counts[:, ACCEPTED] + 0.5) / (counts[:, PROPOSED] + 1)
    keeps_bath = walker.moves.keeps_bath[: len(counts)]
    cost = costs.trace + np.where(keeps_bath, 0, 1.5 * acceptance * costs.refresh)
    odds = (acceptance**2 + UNLIKELY_EXCHANGES) / (cost + np.where(keeps_bath, 0, costs.refresh / 2))
    listed = _places(odds, len(menu))
    per_sweep = min(EXCHANGES * sweep / cost[listed].mean(), 1 / acceptance[listed].mean())
    rates = per_sweep * odds / odds.sum()

    # Uneven weights of the worm can make even the model's own spin flip look doubtful in a few tries.
    is_flip = np.arange(len(counts)) == walker.moves.spin_flip
    is_symmetry = is_flip | keeps_bath & (acceptance > NEARLY_ALWAYS)
    measurements = tuning["windows"] * tuning["steps_per_window"] / tuning["steps_per_measurement"]
    more = min(measurements - rates @ is_symmetry, SYMMETRIES * sweep / costs.trace)
    if is_symmetry.any() and more > 0:
        rates += more * is_symmetry / is_symmetry.sum()
    tuning["flips_per_measurement"] = min(1.0, rates @ is_flip / measurements)
    rates[is_flip] = 0
    menu[:], tuning["exchanges_per_sweep"] = _places(rates, len(menu)), rates.sum()


def _slowness(walker: Walker) -> float:
    """The other moves need the longer for a slow mode, the more windows it spans. A stretch does not."""
    span = walker.tuning["windows"] - QUICK_WINDOWS
    # Where the worm is slow, it is the slowest mode, and no stretch helps it.
    return float(span / (1 + 3 * walker.tuning["pursuits_per_window"]))


def schedule_stretches(walker: Walker, costs: Costs, sweep: float, order: float, explores: bool) -> float:
    """Each transformation gets time by its squared gain for its cost, and all by how a sweep compares.

    A large gain is rare, so a chain that `explores` tries more of them, and more evenly.
    Returns the share of the time that they have earned.
    """
    head, menu, counts = walker.stretches.head, walker.stretches.menu, walker.stretches.counts
    spent = stretch_costs(costs, counts)
    trial = 8 * costs.refresh  # credited with a fair gain, so that bad luck at first rules nothing out
    rate_of_others = (head["other_gain"] + 1e-9) / (head["sweeps"] + 1) / sweep
    mean_rate = (counts["gain"].sum() + rate_of_others * trial) / (spent.sum() + trial)
    rates = (counts["gain"] + mean_rate * trial * (1.0 if explores else FINAL_CREDIT)) / (spent + trial)
    cost_of_try = (spent + costs.refresh) / (counts["tried"] + 10)
    running = np.cumsum(rates**2 / cost_of_try)
    menu[:] = np.searchsorted(running / running[-1], (np.arange(len(menu)) + 0.5) / len(menu))

    advantage = np.average(rates, weights=rates**2) / rate_of_others
    need = STRETCHES_BY_GAIN * _slowness(walker)
    earned = float(np.clip(advantage * need - MERE_NOISE, FEWEST_STRETCHES, MOST_STRETCHES))
    share = max(earned, min(HOPED_ADVANTAGE * need, MOST_FOR_EXPLORING)) if explores else earned
    walker.tuning["stretches_per_sweep"] = share * sweep / cost_of_try[menu].mean()
    walker.tuning["stretch_octaves"] = np.clip(int(np.log2(order + 1)), 1, STRETCH_OCTAVES)
    return earned
