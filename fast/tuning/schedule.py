"""The rates of the moves and of the measurements. Each kind of work gets a share of the steps' time."""

from typing import NamedTuple

import numpy as np

from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.tuning.costs import (
    PRODUCTS_PER_STEP,
    Costs,
    compressed_update_cost,
    estimated_costs,
    update_cost,
)
from hyblens.fast.tuning.parameters import Parameters
from hyblens.fast.tuning.proxies import ProxyFinder
from hyblens.fast.tuning.transformations import schedule_interval_moves, schedule_permutations
from hyblens.fast.walker.model_arrays import BY_LINE, BY_WORM, RECONNECTION, RESAMPLING, WORM_SAMPLING
from hyblens.fast.walker.state import (
    CUT_OR_JOIN,
    CUT_OR_JOIN_SECOND,
    INSERT_PAIR,
    INSERT_WORM,
    MOVE_TABLE_SIZE,
    REMOVE_PAIR,
    REMOVE_WORM,
    REPLACE_WORM,
    SHIFT_OPERATOR,
    SHIFT_WORM,
    Walker,
)
from hyblens.fast.walker.worm_sectors import MOST_WORMS


class Habits(NamedTuple):
    """What the warm-up has found out about a chain, from which its schedule follows."""

    order: float
    pair_length: float  # the mean of the accepted insertions
    centred_rate: float  # the worm-centred updates of each operator, for one sliding window


def _period(cost: float, budget: float) -> int:
    return max(1, round(cost / budget))


def _fill_move_table(table: np.ndarray, entries: dict[int, int]) -> None:
    """Give the moves so many entries each, and the pair moves all that are left."""
    pairs = dict.fromkeys((INSERT_PAIR, REMOVE_PAIR), (MOVE_TABLE_SIZE - sum(entries.values())) // 2)
    table[:] = np.repeat([*entries, *pairs], [*entries.values(), *pairs.values()])


def _schedule_local_moves(walker: Walker, parameters: Parameters, favours_pairs: bool) -> None:
    shifts, cuts = parameters.shift_entries[favours_pairs], parameters.cut_entries[favours_pairs]
    entries = {SHIFT_OPERATOR: 2 * shifts}
    if walker.measurement.estimator != RESAMPLING:
        entries = {SHIFT_OPERATOR: shifts, REPLACE_WORM: shifts, CUT_OR_JOIN: cuts}
        entries |= dict.fromkeys((INSERT_WORM, REMOVE_WORM), parameters.worm_entries[favours_pairs])
        # Where the worm joins flavors that no line does, relinking cannot move it there or back.
        if (walker.moves.partner_count[BY_WORM] > walker.moves.partner_count[BY_LINE]).any():
            entries[SHIFT_WORM] = parameters.worm_shift_entries
        if walker.sectors.eta[walker.sectors.of_two_worms.flat[0]].any():
            entries[CUT_OR_JOIN_SECOND] = cuts
    _fill_move_table(walker.move_table, entries)
    of_worm, of_any = parameters.centred_shift_entries
    _fill_move_table(walker.centred_table, {SHIFT_WORM: of_worm, SHIFT_OPERATOR: of_any})
    walker.schedule["most_inserted_worms"] = MOST_WORMS - 1


def _schedule_windows(walker: Walker, parameters: Parameters, habits: Habits, favours_pairs: bool) -> None:
    schedule = walker.schedule
    shortening = 1 + habits.centred_rate  # a slow worm travels by short steps
    excess = favours_pairs * (habits.order / parameters.high_order - 1)
    factor = np.interp(excess, (0, 1), parameters.pair_lengths) / shortening
    schedule["pair_length"] = min(0.9, factor * habits.pair_length)
    schedule["windows"] = _period(2 * habits.order, parameters.vertices_per_window)
    schedule["steps_per_window"] = parameters.steps_per_window[favours_pairs]


def _schedule_compression(
    walker: Walker, parameters: Parameters, lines: np.ndarray, find_proxies: ProxyFinder | None
) -> np.ndarray:
    """Compress each block of Delta that gains by it. Returns the cost of an update, for each block."""
    schedule, updates = walker.schedule, update_cost(lines)
    schedule["compressed_blocks"] = schedule["windows_per_compression"] = schedule["relinking_steps"] = 0
    wide_windows = max(2, round(parameters.wide_windows * lines.max() ** (1 / 3)))
    group = max(1, round(schedule["windows"] / wide_windows))
    steps = group * parameters.steps_per_compressed_window / len(lines)
    for block in np.flatnonzero(lines > parameters.fewest_compressed_lines).tolist():
        if proxies := find_proxies and find_proxies(block, wide_windows):
            cost = compressed_update_cost(lines[block], proxies.size, wide_windows, steps)
            if parameters.least_compression_gain * cost < updates[block]:
                updates[block] = cost
                schedule["compressed_blocks"] |= 1 << block
    if schedule["compressed_blocks"]:
        schedule["windows"], schedule["windows_per_compression"] = group * wide_windows, group
        schedule["steps_per_window"] = parameters.steps_per_compressed_window
        schedule["relinking_steps"] = parameters.relinking_steps
    walker.clock["window"] %= schedule["windows"]
    return updates


def _schedule_global_moves(
    walker: Walker, parameters: Parameters, costs: Costs, sweep: float, order: float
) -> None:
    schedule = walker.schedule
    affordable = sweep / costs.refresh  # a global move costs as much as a refresh, at most
    schedule["rotations_per_sweep"] = 1
    schedule["rotations_per_refresh"] = _period(2, parameters.rare_share * affordable)
    schedule["cluster_shifts_per_sweep"] = parameters.rare_share * affordable
    # Only among many operators can two kinks drift far apart. Most tries end after a third of a trace.
    has_exchanges = len(walker.moves.exchanging) > 0 and order > parameters.high_order
    schedule["exchange_moves_per_sweep"] = (
        parameters.exchange_share * sweep / (costs.trace / 3) * has_exchanges
    )
    schedule["outer_moves_per_sweep"] = 1 / (1 + order)
    schedule["closing_moves_per_sweep"] = parameters.closing_share * affordable * (schedule["open_eta"] > 0)
    # Off the diagonal of Delta, a pair can have weight only together with another. Few such moves get
    # as far as the determinant.
    is_needed = walker.bath.width.max() > 1
    schedule["two_pair_moves_per_sweep"] = (1.0 if is_needed else parameters.rare_share) * affordable


def _schedule_centred_updates(walker: Walker, parameters: Parameters, costs: Costs, habits: Habits) -> None:
    schedule, order, steps = walker.schedule, habits.order, parameters.steps_per_centred_update
    schedule["centred_updates_per_window"] = 2 * habits.centred_rate
    schedule["steps_per_centred_update"] = steps
    widest = min(1.0, parameters.vertices_per_centred_window / (2 * order + 1))
    schedule["widest_centred_window"] = widest
    schedule["narrowest_centred_window"] = min(widest, 2 * schedule["pair_length"])
    affordable = steps * costs.step / costs.refresh
    schedule["cluster_shifts_per_centred_update"] = parameters.worm_cluster_share * affordable
    schedule["rotations_per_centred_update"] = 1 / (3 + 2 * schedule["windows"])
    schedule["binding_length"] = parameters.binding_vertices / (2 * order + parameters.binding_vertices)


def _schedule_measurements(walker: Walker, parameters: Parameters, costs: Costs, effort: float) -> None:
    """Choose periods for a step of this effort. Odd ones never fall in step with the windows."""
    schedule, averages = walker.schedule, bool(walker.schedule["times_per_cut"] > 1)
    measuring = parameters.measuring_shares[averages or bool(schedule["compressed_blocks"])]
    observing = parameters.observing_shares[averages and walker.measurement.wants_sigma]
    schedule["steps_per_measurement"] = _period(costs.measurement, measuring * effort) | 1
    budget = observing * schedule["steps_per_measurement"] * effort
    schedule["measurements_per_observation"] = _period(costs.observation, budget) | 1


def set_schedule(
    walker: Walker,
    parameters: Parameters,
    habits: Habits,
    explores: bool,
    find_proxies: ProxyFinder | None = None,
) -> float:
    """Fill the schedule and the tables of moves, and return the estimated time of all moves for one step.

    Only the warm-up `explores`. No bath matrix is compressed without a way to `find_proxies`.
    """
    has_quick_worm = walker.measurement.estimator != WORM_SAMPLING and not habits.centred_rate
    favours_pairs = bool(habits.order > parameters.high_order and has_quick_worm)
    _schedule_windows(walker, parameters, habits, favours_pairs)
    lines = habits.order * walker.bath.width / walker.bath.width.sum()  # in each block of Delta
    averages = walker.measurement.estimator == RECONNECTION and lines.max() < parameters.averaged_below_lines
    averages &= habits.pair_length * (2 * habits.order + 1) > parameters.averaged_above_filling
    walker.schedule["times_per_cut"] = LANES if averages else 1
    updates = _schedule_compression(walker, parameters, lines, find_proxies)
    costs = estimated_costs(walker, lines, updates, walker.schedule["times_per_cut"])
    # A sweep redoes both sides of the trace, which more steps must share if that is dear.
    stay = 1 + parameters.dear_trace_stay * (PRODUCTS_PER_STEP * costs.product / costs.step) ** 3
    walker.schedule["steps_per_window"] = round(stay * walker.schedule["steps_per_window"])
    sweep = walker.schedule["windows"] * walker.schedule["steps_per_window"] * costs.step
    _schedule_local_moves(walker, parameters, favours_pairs)
    _schedule_global_moves(walker, parameters, costs, sweep, habits.order)
    _schedule_centred_updates(walker, parameters, costs, habits)
    intervals = schedule_interval_moves(walker, parameters, costs, sweep, habits.order, explores)
    effort = costs.step * (1 + intervals + habits.centred_rate)
    _schedule_measurements(walker, parameters, costs, effort)
    schedule_permutations(walker, parameters, costs, effort)
    return effort


def is_usable_schedule(walker: Walker) -> bool:
    """Tell whether the schedule, the clock and the tables keep every index of the kernels in its array."""
    schedule, clock = walker.schedule, walker.clock
    lengths = "pair_length", "narrowest_centred_window", "widest_centred_window"
    return bool(
        all(schedule[name] >= 0 for name in schedule.dtype.names)
        and all(0 < schedule[name] <= 1 for name in lengths)
        and 1 <= schedule["times_per_cut"] <= LANES
        and schedule["interval_octaves"] < 64
        and (len(walker.moves.exchanging) > 0 or schedule["exchange_moves_per_sweep"] == 0)
        and schedule["most_inserted_worms"] <= MOST_WORMS
        and schedule["windows"] % max(schedule["windows_per_compression"], 1) == 0
        and schedule["windows"] >= 2 * schedule["windows_per_compression"]
        and (schedule["windows_per_compression"] > 0 or schedule["compressed_blocks"] == 0)
        and not (schedule["compressed_blocks"] and walker.tempering.head["multiplets"])
        and 0 <= clock["window"] < schedule["windows"]
        and 0 <= clock["flavor_in_turn"] < len(walker.bath.block_of)
        and abs(clock["to_permutation"]) <= 1
        and np.isin([walker.move_table, walker.centred_table], range(CUT_OR_JOIN_SECOND + 1)).all()
        and all(np.isin(x.table, range(len(x.counts))).all() for x in (walker.intervals, walker.permutations))
    )
