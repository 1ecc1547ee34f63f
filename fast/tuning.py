"""How often to do what. The choices follow from a model of the costs and from counts, never from a clock."""

from typing import NamedTuple

import numpy as np

from hyblens.core.sampling.tally import MEASUREMENTS, ORDER, SUM, retuned_eta
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.lowlevel.memory import padded
from hyblens.fast.walker.model_arrays import BY_LINE, BY_WORM, RECONNECTION, RESAMPLING, WORM_SAMPLING
from hyblens.fast.walker.state import (
    ACCEPTED,
    CUT_OR_JOIN,
    INSERT_PAIR,
    INSERT_WORM,
    MENU_SIZE,
    REMOVE_PAIR,
    REMOVE_WORM,
    REPLACE_WORM,
    SHIFT_OPERATOR,
    SHIFT_WORM,
    Walker,
)

# These were chosen with benchmarks/cost.py. The cost changes little within a factor 2 of any of them.
VERTICES_PER_WINDOW, STEPS_PER_WINDOW = 8, 24
# Entries on the menu, for each move of that kind.
PAIR_ENTRIES, WORM_ENTRIES, RELINKING_ENTRIES, WORM_SHIFT_ENTRIES = 21, 3, 5, 8
# In a locked bath, the slowest thing is the worm's way round beta. This makes it 3 to 12 times shorter.
LOCKED_ENTRIES = {
    **dict.fromkeys((INSERT_PAIR, REMOVE_PAIR), 17),
    **dict.fromkeys((INSERT_WORM, REMOVE_WORM), 2),
    **dict.fromkeys((REPLACE_WORM, CUT_OR_JOIN), 3),
    SHIFT_WORM: 16,
}
SPREAD_BELOW_ORDER = 20  # at higher order, the cuts lie densely enough as they are
# Shares of the visits.
WORM_SHARES = {RECONNECTION: 0.4, WORM_SAMPLING: 0.6}
OPEN_SHARE = 0.15
LARGEST_OPEN_ETA = 20.0  # or open configurations that the warm-up has missed could take over the run
ETA_TOLERANCE = 3.0
# For each component. |G| < 1, so in equilibrium no smaller eta is called for. But on its way there, a chain
# can keep its worm for many rounds, and eta would fall until reconnection became resampling.
SMALLEST_ETA = 0.3
SMALLEST_LOCKED_ETA = 10.0  # for each flavor: one long worm can outlast the whole warm-up
# Time for each kind of work, as a share of the time that the steps take.
MEASURING, MEASURING_WITH_SPREADING = 0.12, 0.4
OBSERVING, OBSERVING_SIGMA_WITH_SPREADING = 0.08, 0.3
REFRESHING, RARE_MOVES, EXCHANGES, CLOSING_MOVES = 0.01, 0.02, 0.12, 0.5


class Costs(NamedTuple):
    """Rough nanoseconds; only their ratios matter."""

    step: float
    measurement: float
    observation: float
    refresh: float


def _product_cost(walker: Walker) -> float:
    """Of one operator in the trace, for the blocks of H_loc that the configuration passes through."""
    if walker.local.is_diagonal:
        return 3
    vertices = walker.configuration.vertices[: walker.configuration.head["count"] + 1]
    dimensions = walker.local.blocks["dimension"][vertices["block"]].astype(int)
    lane_products = float(np.mean(dimensions * padded(dimensions))) / LANES
    return 12 + 0.6 * lane_products


def _costs(walker: Walker, order: float, points: int) -> Costs:
    lines = order * walker.bath.width / walker.bath.width.sum()  # in each block of Delta
    entries = float((lines**2).sum())  # of all bath matrices
    product = _product_cost(walker)

    determinant_update = float(np.mean(2 * lines + lines**2 / 16))
    step = 50 + 3 * product + determinant_update

    deposit = 2 + min(order / 50, 6)  # at low temperature the histogram outgrows the cache
    cuts = 0 if walker.measurement.estimator == WORM_SAMPLING else entries + order
    deposits = deposit * points * cuts
    spreading = order * (20 + 8 * product)
    measurement = 40 + 10 * len(lines) + deposits + (spreading if points > 1 else 0)

    density_matrix = 12 * order * product
    observation = 2 * deposits + spreading + density_matrix + 50

    inversions = float((lines**3).sum()) / 5
    refresh = 100 + 3 * order * product + 5 * entries + inversions
    return Costs(step, measurement, observation, refresh)


def _worm_must_unlock(walker: Walker) -> bool:
    """The order is read off the windows, which a snapshot keeps."""
    order = walker.tuning["windows"] * VERTICES_PER_WINDOW / 2
    return walker.measurement.estimator != RESAMPLING and order > walker.pauli.locking_order


def fill_menu(walker: Walker) -> None:
    """Shifts take the entries that are left."""
    entries = dict.fromkeys((INSERT_PAIR, REMOVE_PAIR), PAIR_ENTRIES)
    if _worm_must_unlock(walker):
        entries |= LOCKED_ENTRIES
    elif walker.measurement.estimator != RESAMPLING:
        entries |= dict.fromkeys((INSERT_WORM, REMOVE_WORM), WORM_ENTRIES)
        entries |= dict.fromkeys((REPLACE_WORM, CUT_OR_JOIN), RELINKING_ENTRIES)
        # Where the worm joins flavors that no line does, relinking cannot move it there or back.
        if (walker.moves.partner_count[BY_WORM] > walker.moves.partner_count[BY_LINE]).any():
            entries |= dict.fromkeys((INSERT_PAIR, REMOVE_PAIR), PAIR_ENTRIES - WORM_SHIFT_ENTRIES // 2)
            entries[SHIFT_WORM] = WORM_SHIFT_ENTRIES
    entries[SHIFT_OPERATOR] = MENU_SIZE - sum(entries.values())
    walker.menu[:] = np.repeat(list(entries), list(entries.values()))


def set_schedule(walker: Walker, order: float) -> None:
    """Give each kind of work a fixed share of the time that the steps take."""
    tuning = walker.tuning
    spreads = walker.measurement.estimator == RECONNECTION and order < SPREAD_BELOW_ORDER
    tuning["points"] = LANES if spreads else 1
    costs = _costs(walker, order, tuning["points"])

    def period(cost: float, budget: float) -> int:
        return max(1, round(cost / budget))

    tuning["windows"], tuning["steps_per_window"] = period(2 * order, VERTICES_PER_WINDOW), STEPS_PER_WINDOW
    walker.clock["window"] %= tuning["windows"]
    fill_menu(walker)
    measuring = MEASURING_WITH_SPREADING if spreads else MEASURING
    tuning["steps_per_measurement"] = period(costs.measurement, measuring * costs.step)
    between_measurements = tuning["steps_per_measurement"] * costs.step
    observing = OBSERVING_SIGMA_WITH_SPREADING if spreads and walker.measurement.wants_sigma else OBSERVING
    tuning["measurements_per_observation"] = period(costs.observation, observing * between_measurements)

    sweep = tuning["windows"] * STEPS_PER_WINDOW * costs.step
    tuning["sweeps_per_refresh"] = period(costs.refresh, REFRESHING * sweep)
    affordable = sweep / costs.refresh  # a global move costs as much as a refresh, at most
    tuning["double_shifts_per_sweep"] = RARE_MOVES * affordable
    tuning["exchanges_per_sweep"] = EXCHANGES * affordable
    tuning["outer_moves_per_sweep"] = 1 / (1 + order)
    tuning["closing_moves_per_sweep"] = CLOSING_MOVES * affordable
    # Off the diagonal of Delta, a pair can have weight only together with another. Few such moves get
    # as far as the determinant.
    tuning["two_pair_moves_per_sweep"] = (1.0 if walker.bath.width.max() > 1 else RARE_MOVES) * affordable


def start(walker: Walker, needs_open_sector: bool) -> None:
    flavors = len(walker.bath.block_of)
    walker.tuning["eta"], walker.tuning["length"] = 1 / flavors, 0.1
    walker.tuning["open_eta"] = 1.0 * needs_open_sector
    set_schedule(walker, 1.0)


def mean_order(walker: Walker) -> float:
    """Over the measurements, or the present order if there was none."""
    measurements = walker.tally.totals[MEASUREMENTS]
    present = walker.configuration.head["count"] / 2
    return float(walker.tally.monitors[SUM, ORDER] / measurements if measurements else present)


def retune(walker: Walker) -> bool:
    """Adapt to what has been tallied and counted since the last call. Returns whether eta was about right."""
    tuning, sums, wanted = walker.tuning, walker.observables.head, walker.tuning["eta"]
    if walker.measurement.estimator != RESAMPLING and walker.tally.totals[MEASUREMENTS]:
        wanted = retuned_eta(tuning["eta"], walker.tally, WORM_SHARES[walker.measurement.estimator])
    if _worm_must_unlock(walker):
        wanted = max(wanted, SMALLEST_LOCKED_ETA / len(walker.bath.block_of))
    was_right = 1 / ETA_TOLERANCE < wanted / tuning["eta"] < ETA_TOLERANCE
    tuning["eta"] = max(wanted, SMALLEST_ETA / walker.moves.partner_count[BY_WORM].sum())
    odds = (sums["visits"] + 1) / (sums["open_visits"] + 1) * OPEN_SHARE / (1 - OPEN_SHARE)
    tuning["open_eta"] = min(tuning["open_eta"] * np.clip(odds, 0.1, 10) ** 0.5, LARGEST_OPEN_ETA)
    if insertions := walker.counts[INSERT_PAIR, ACCEPTED]:
        tuning["length"] = walker.health["pair_length"] / insertions
    set_schedule(walker, mean_order(walker))
    return bool(was_right)
