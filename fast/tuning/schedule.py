"""The rates of the moves and of the measurements. Each kind of work gets a share of the steps' time."""

import numpy as np

from hyblens.core.sampling.tally import MEASUREMENTS, ORDER, SUM
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.tuning.costs import Costs, estimated_costs
from hyblens.fast.tuning.transformations import schedule_exchanges, schedule_stretches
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
VERTICES_PER_FLAVOR = 1.2  # in a window, or most removals would find nothing to remove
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
REFRESHING, TURNING, RARE_MOVES, CLOSING_MOVES = 0.01, 0.17, 0.02, 0.5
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


def _steps_per_window(windows: int, level: float, costs: Costs) -> int:
    """The first steps in a window gain the most, but a sweep has its own cost, and so has each pursuit."""
    for_short_sweep = np.clip(SHORT_SWEEP // windows, FEWEST_STEPS_PER_WINDOW, STEPS_PER_WINDOW)
    for_dear_traces = costs.turn / (TURNING * costs.step * windows)
    return int(max(STEPS_PER_WINDOW if level > 0 else for_short_sweep, for_dear_traces))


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


def set_schedule(walker: Walker, order: float, level: float, explores: bool = False) -> float:
    """For a mean order and a level of pursuit. Returns the estimated time of all moves for one step.

    Only the warm-up `explores`.
    """
    tuning = walker.tuning
    filling = tuning["length"] / _length_factor(order, level) * (2 * order + 1)  # a pair's length, in gaps
    spreads = walker.measurement.estimator == RECONNECTION and order < SPREAD_BELOW_ORDER
    spreads &= filling > SPREAD_ABOVE_FILLING
    tuning["points"] = LANES if spreads else 1
    tuning["windows"] = _period(
        2 * order, max(VERTICES_PER_WINDOW, VERTICES_PER_FLAVOR * len(walker.bath.block_of))
    )
    walker.clock["window"] %= tuning["windows"]

    costs = estimated_costs(walker, order, tuning["points"])
    tuning["steps_per_window"] = _steps_per_window(tuning["windows"], level, costs)
    sweep = tuning["windows"] * tuning["steps_per_window"] * costs.step
    _schedule_global_moves(walker, costs, sweep, order)
    tuning["pursuits_per_window"] = level
    stretches = schedule_stretches(walker, costs, sweep, order, explores)

    tuning["pursuit_width"] = min(1.0, VERTICES_PER_PURSUIT / (2 * order + 1))
    carries = CARRIES / (1 + (order / CARRIED_BELOW_ORDER) ** 2)
    tuning["carries_per_pursuit"] = carries * STEPS_PER_PURSUIT * costs.step / costs.refresh
    tuning["binding_length"] = BINDING_VERTICES / (2 * order + BINDING_VERTICES)

    effort = costs.step * (1 + stretches + level)
    _schedule_measurements(walker, costs, effort)
    schedule_exchanges(walker, costs, sweep * (1 + level))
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
    return set_schedule(walker, order, level, explores=True)
