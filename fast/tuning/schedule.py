"""The rates of the moves and of the measurements. Each kind of work gets a share of the steps' time."""

import numpy as np

from hyblens.core.sampling.tally import MEASUREMENTS, ORDER, SUM
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.tuning.costs import Costs, estimated_costs, stretch_costs
from hyblens.fast.updates.pursuit import STEPS_PER_PURSUIT
from hyblens.fast.walker.model_arrays import BY_LINE, BY_WORM, RECONNECTION, RESAMPLING
from hyblens.fast.walker.state import (
    ACCEPTED,
    CUT_OR_JOIN,
    CUT_OR_JOIN_SECOND,
    INSERT_PAIR,
    INSERT_WORM,
    MENU_SIZE,
    PROPOSED,
    REMOVE_PAIR,
    REMOVE_WORM,
    REPLACE_WORM,
    SHIFT_OPERATOR,
    SHIFT_WORM,
    Walker,
)

# These were chosen with benchmarks/cost.py. The cost changes little within a factor 2 of any of them.
VERTICES_PER_WINDOW, STEPS_PER_WINDOW = 8, 24
FEWEST_STEPS_PER_WINDOW, SHORT_SWEEP = 12, 48
SPREAD_BELOW_ORDER = 20  # at higher order, the cuts lie densely enough as they are
SPREAD_ABOVE_FILLING = 0.12  # in a wider gap, an operator has weight only next to its partner
# The typical length of a proposed pair, over the mean of the accepted ones, at low and at high order.
LENGTHS, AT_ORDERS = (1.3, 5.0), (10, 30)
# Entries on the menu. Pairs take those that are left.
SHIFT_REPLACE_AND_CUT_ENTRIES, WORM_SHIFT_ENTRIES, SECOND_WORM_ENTRIES = (4, 2, 4), 8, 4
# With this many windows and a quick worm, G waits only for new lines, so pairs get more.
MANY_WINDOWS, ENTRIES_WITH_MANY_WINDOWS = 7, (1, 1, 2)
MOST_WORM_ENTRIES, WORM_ENTRIES_BY_ACCEPTANCE = 8, 40
PURSUIT_ENTRIES = {INSERT_PAIR: 15, REMOVE_PAIR: 15, SHIFT_WORM: 25, SHIFT_OPERATOR: 9}
# Shares of the time.
MEASURING, MEASURING_WITH_SPREADING = 0.22, 0.4
OBSERVING, OBSERVING_SIGMA_WITH_SPREADING = 0.05, 0.3
REFRESHING, RARE_MOVES, EXCHANGES, SYMMETRIES, CLOSING_MOVES = 0.01, 0.02, 0.06, 0.09, 0.5
NEARLY_ALWAYS = 0.9  # the acceptance of an exchange that counts as a symmetry
UNLIKELY_EXCHANGES = 0.05  # the odds of one that is never accepted, beside 1 for one that always is
FEWEST_STRETCHES, MOST_STRETCHES, STRETCHES_BY_GAIN = 0.03, 1.5, 0.01
STRETCH_OCTAVES, QUICK_WINDOWS = 3, 2
# The worm is pursued if it grows older than so many steps, and so many more for each line.
PATIENCE, PATIENCE_PER_LINE = 150, 8
MOST_PURSUITS = 2.0  # for each window
VERTICES_PER_PURSUIT, BINDING_VERTICES = 20, 6
CARRIES, CARRIED_BELOW_ORDER = 2.0, 30  # at higher order, no gap is worth a leap
OPEN_SHARE = 0.15  # of the visits
LARGEST_OPEN_ETA = 20.0  # or open configurations that the warm-up has missed could take over the run


def _length_factor(order: float, level: float) -> float:
    """Among many operators, a long pair changes more than a short one. A slow worm needs short steps."""
    return max(LENGTHS[0], float(np.interp(order, AT_ORDERS, LENGTHS)) / (1 + level))


def _steps_per_window(windows: int, level: float) -> int:
    """The first steps in a window gain the most, but a sweep has its own cost, and so has each pursuit."""
    if level > 0:
        return STEPS_PER_WINDOW
    return int(np.clip(SHORT_SWEEP // windows, FEWEST_STEPS_PER_WINDOW, STEPS_PER_WINDOW))


def fill_menus(walker: Walker) -> None:
    wants_pairs = walker.tuning["windows"] >= MANY_WINDOWS and not walker.tuning["pursuits_per_window"]
    wants_pairs &= walker.measurement.estimator == RECONNECTION
    shifts, replacements, cuts = ENTRIES_WITH_MANY_WINDOWS if wants_pairs else SHIFT_REPLACE_AND_CUT_ENTRIES
    entries = {SHIFT_OPERATOR: shifts}
    if walker.measurement.estimator != RESAMPLING:
        entries |= dict.fromkeys((INSERT_WORM, REMOVE_WORM), int(walker.tuning["worm_entries"]))
        entries |= {REPLACE_WORM: replacements, CUT_OR_JOIN: cuts}
        # Where the worm joins flavors that no line does, relinking cannot move it there or back.
        if (walker.moves.partner_count[BY_WORM] > walker.moves.partner_count[BY_LINE]).any():
            entries[SHIFT_WORM] = WORM_SHIFT_ENTRIES
        if walker.worms.double_eta.any():
            entries[CUT_OR_JOIN_SECOND] = SECOND_WORM_ENTRIES
    entries |= dict.fromkeys((INSERT_PAIR, REMOVE_PAIR), (MENU_SIZE - sum(entries.values())) // 2)
    for menu, listed in ((walker.menu, entries), (walker.worms.menu, PURSUIT_ENTRIES)):
        menu[:] = np.repeat(list(listed), list(listed.values()))


def _period(cost: float, budget: float) -> int:
    return max(1, round(cost / budget))


def _schedule_measurements(walker: Walker, costs: Costs, effort: float) -> None:
    """`effort` is the time of all moves for one step. Odd periods never fall in step with the windows."""
    tuning, spreads = walker.tuning, walker.tuning["points"] > 1
    measuring = MEASURING_WITH_SPREADING if spreads else MEASURING
    observing = OBSERVING_SIGMA_WITH_SPREADING if spreads and walker.measurement.wants_sigma else OBSERVING
    tuning["steps_per_measurement"] = _period(costs.measurement, measuring * effort) | 1
    between_measurements = tuning["steps_per_measurement"] * effort
    tuning["measurements_per_observation"] = _period(costs.observation, observing * between_measurements) | 1


def _schedule_global_moves(walker: Walker, costs: Costs, sweep: float, order: float) -> None:
    tuning = walker.tuning
    affordable = sweep / costs.refresh  # a global move costs as much as a refresh, at most
    tuning["sweeps_per_refresh"] = _period(costs.refresh, REFRESHING * sweep)
    tuning["double_shifts_per_sweep"] = RARE_MOVES * affordable
    tuning["outer_moves_per_sweep"] = 1 / (1 + order)
    tuning["closing_moves_per_sweep"] = CLOSING_MOVES * affordable
    # Off the diagonal of Delta, a pair can have weight only together with another. Few such moves get
    # as far as the determinant.
    tuning["two_pair_moves_per_sweep"] = (1.0 if walker.bath.width.max() > 1 else RARE_MOVES) * affordable


def _places(odds: np.ndarray, size: int) -> np.ndarray:
    """A menu on which each choice has a place, so that none is ruled out, and more by its odds."""
    spare = size - len(odds)
    places = 1 + np.diff(np.round(spare * np.cumsum(odds) / odds.sum()), prepend=0).astype(int)
    return np.repeat(np.arange(len(odds)), places)


def _schedule_exchanges(walker: Walker, costs: Costs, sweep: float) -> None:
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
    is_symmetry = keeps_bath & ((acceptance > NEARLY_ALWAYS) | walker.moves.is_spin_symmetry[: len(counts)])
    measurements = tuning["windows"] * tuning["steps_per_window"] / tuning["steps_per_measurement"]
    more = min(measurements - rates @ acceptance, SYMMETRIES * sweep / costs.trace)
    if is_symmetry.any() and more > 0:
        rates += more * is_symmetry / is_symmetry.sum()
    menu[:], tuning["exchanges_per_sweep"] = _places(rates, len(menu)), rates.sum()


def _schedule_stretches(walker: Walker, costs: Costs, sweep: float, order: float) -> float:
    """Each transformation gets time by its squared gain for its cost, and all by how a sweep compares.

    Returns their share of the time.
    """
    head, menu, counts = walker.stretches
    spent = stretch_costs(costs, counts)
    trial = 3 * costs.refresh  # credited with a fair gain, so that bad luck at first rules nothing out
    rate_of_others = (head["other_gain"] + 1e-9) / (head["sweeps"] + 1) / sweep
    mean_rate = max(counts["gain"].sum() / (spent.sum() + trial), rate_of_others)
    rates = (counts["gain"] + mean_rate * trial) / (spent + trial)
    cost_of_try = (spent + costs.refresh) / (counts["tried"] + 10)
    running = np.cumsum(rates**2 / cost_of_try)
    menu[:] = np.searchsorted(running / running[-1], (np.arange(len(menu)) + 0.5) / len(menu))

    advantage = np.average(rates, weights=rates**2) / rate_of_others
    # The other moves need the longer for a slow mode, the more windows it spans. A stretch does not.
    span = walker.tuning["windows"] - QUICK_WINDOWS
    # Where the worm is slow, it is the slowest mode, and no stretch helps it.
    span /= 1 + 3 * walker.tuning["pursuits_per_window"]
    share = float(np.clip(STRETCHES_BY_GAIN * advantage * span, FEWEST_STRETCHES, MOST_STRETCHES))
    walker.tuning["stretches_per_sweep"] = share * sweep / cost_of_try[menu].mean()
    walker.tuning["stretch_octaves"] = np.clip(int(np.log2(order + 1)), 1, STRETCH_OCTAVES)
    return share


def set_schedule(walker: Walker, order: float, level: float) -> float:
    """For a mean order and a level of pursuit. Returns the estimated time of all moves for one step."""
    tuning = walker.tuning
    filling = tuning["length"] / _length_factor(order, level) * (2 * order + 1)  # a pair's length, in gaps
    spreads = walker.measurement.estimator == RECONNECTION and order < SPREAD_BELOW_ORDER
    spreads &= filling > SPREAD_ABOVE_FILLING
    tuning["points"] = LANES if spreads else 1
    tuning["windows"] = _period(2 * order, VERTICES_PER_WINDOW)
    tuning["steps_per_window"] = _steps_per_window(tuning["windows"], level)
    walker.clock["window"] %= tuning["windows"]

    costs = estimated_costs(walker, order, tuning["points"])
    sweep = tuning["windows"] * tuning["steps_per_window"] * costs.step
    _schedule_global_moves(walker, costs, sweep, order)
    tuning["pursuits_per_window"] = level
    stretches = _schedule_stretches(walker, costs, sweep, order)

    tuning["pursuit_width"] = min(1.0, VERTICES_PER_PURSUIT / (2 * order + 1))
    carries = CARRIES / (1 + (order / CARRIED_BELOW_ORDER) ** 2)
    tuning["carries_per_pursuit"] = carries * STEPS_PER_PURSUIT * costs.step / costs.refresh
    tuning["binding_length"] = BINDING_VERTICES / (2 * order + BINDING_VERTICES)

    effort = costs.step * (1 + stretches + level)
    _schedule_measurements(walker, costs, effort)
    _schedule_exchanges(walker, costs, sweep * (1 + level))
    return effort


def start(walker: Walker, needs_open_sector: bool) -> None:
    walker.tuning["length"], walker.tuning["open_eta"] = 0.1, 1.0 * needs_open_sector
    walker.tuning["worm_entries"] = MOST_WORM_ENTRIES


def mean_order(walker: Walker) -> float:
    """Over the measurements, or the present order if there was none."""
    measurements = walker.tally.totals[MEASUREMENTS]
    present = walker.configuration.head["count"] / 2
    return float(walker.tally.monitors[SUM, ORDER] / measurements if measurements else present)


def _needed_pursuit(walker: Walker, order: float) -> float:
    """It rises at once and falls slowly, since a short round may see no long worm."""
    head, level = walker.worms.head, walker.tuning["pursuits_per_window"]
    age = walker.tuning["steps_per_window"] * head["age"] / max(head["visits"] - head["z_visits"], 1)
    needed = (1 + level) * np.sqrt(age / (PATIENCE + PATIENCE_PER_LINE * order)) - 1
    return float(np.clip(needed, max(0.0, 0.9 * level - 0.02), MOST_PURSUITS))


def retune(walker: Walker) -> float:
    """Adapt to what has been tallied and counted since the last call. Returns what `set_schedule` does."""
    tuning, sums, counts = walker.tuning, walker.observables.head, walker.counts
    odds = (sums["visits"] + 1) / (sums["open_visits"] + 1) * OPEN_SHARE / (1 - OPEN_SHARE)
    tuning["open_eta"] = min(tuning["open_eta"] * np.clip(odds, 0.1, 10) ** 0.5, LARGEST_OPEN_ETA)
    order = mean_order(walker)
    level = _needed_pursuit(walker, order)
    if insertions := counts[INSERT_PAIR, ACCEPTED]:
        tuning["length"] = min(0.9, _length_factor(order, level) * walker.health["pair_length"] / insertions)
    acceptance = counts[INSERT_WORM, ACCEPTED] / max(counts[INSERT_WORM, PROPOSED], 1)
    tuning["worm_entries"] = min(1 + int(WORM_ENTRIES_BY_ACCEPTANCE * acceptance), MOST_WORM_ENTRIES)
    return set_schedule(walker, order, level)
