"""How often to do what. The choices follow from a model of the costs and from counts, never from a clock."""

import json
import os
from typing import NamedTuple

import numpy as np

from hyblens.core.tally import MEASUREMENTS, ORDER, retuned_eta
from hyblens.fast.lanes import LANES
from hyblens.fast.memory import padded
from hyblens.fast.state import (
    ACCEPTED,
    CUT_OR_JOIN,
    INSERT_PAIR,
    INSERT_WORM,
    MENU_SIZE,
    REMOVE_PAIR,
    REMOVE_WORM,
    REPLACE_WORM,
    SHIFT_OPERATOR,
    Walker,
)
from hyblens.fast.tables import RECONNECTION, RESAMPLING, WORM_SAMPLING

K = dict(
    vpw=8,
    spv=2.0,
    meas=0.3,
    obs=0.08,
    glob=0.03,
    share=0.3,
    length=0.7,
    pair=18,
    worm=3,
    repl=5,
    cut=5,
    minsteps=16,
    points=8,
    closing=1.0,
    spread_below=20,
) | json.loads(os.environ.get("KNOBS", "{}"))
OPEN_SHARE = 0.15


class Costs(NamedTuple):
    """Rough nanoseconds; only their ratios matter."""

    step: float
    measurement: float
    observation: float
    refresh: float


def _costs(walker: Walker, order: float, points: int) -> Costs:
    widths = walker.bath.width
    sizes = order * widths / widths.sum()
    vertices = walker.configuration.vertices[: walker.configuration.head["count"] + 1]
    dimensions = walker.local.blocks["dimension"][vertices["block"]].astype(int)
    product = (
        3 if walker.local.is_diagonal else 12 + 0.6 * float(np.mean(dimensions * padded(dimensions))) / LANES
    )
    entries = float((sizes**2).sum())
    step = 50 + 3 * product + float(np.mean(2 * sizes + sizes**2 / 16))
    deposits = 0 if walker.measurement.estimator == WORM_SAMPLING else 2 * points * (entries + order)
    spreading = order * (20 + 8 * product)
    measurement = 40 + 10 * len(sizes) + deposits + (spreading if points > 1 else 0)
    refresh = 100 + 3 * order * product + 5 * entries + float((sizes**3).sum()) / 12
    return Costs(step, measurement, 2 * deposits + spreading + 12 * order * product + 50, refresh)


def fill_menu(walker: Walker) -> None:
    """Shifts take the entries that are left."""
    entries = {INSERT_PAIR: K["pair"], REMOVE_PAIR: K["pair"]}
    if walker.measurement.estimator != RESAMPLING:
        entries |= {
            INSERT_WORM: K["worm"],
            REMOVE_WORM: K["worm"],
            REPLACE_WORM: K["repl"],
            CUT_OR_JOIN: K["cut"],
        }
    entries[SHIFT_OPERATOR] = MENU_SIZE - sum(entries.values())
    walker.menu[:] = np.repeat(list(entries), list(entries.values()))


def set_schedule(walker: Walker, order: float) -> None:
    """Give each kind of work a fixed share of the time that the steps take."""
    spreads = walker.measurement.estimator == RECONNECTION and order < K["spread_below"]
    tuning = walker.tuning
    tuning["points"] = K["points"] if spreads else 1
    costs = _costs(walker, order, tuning["points"])
    tuning["windows"] = max(1, round(2 * order / K["vpw"]))
    walker.clock["window"] %= tuning["windows"]
    tuning["steps_per_window"] = max(K["minsteps"], round(K["spv"] * K["vpw"]))
    tuning["steps_per_measurement"] = max(1, round(costs.measurement / (K["meas"] * costs.step)))
    between_measurements = tuning["steps_per_measurement"] * costs.step
    tuning["measurements_per_observation"] = max(
        1, round(costs.observation / (K["obs"] * between_measurements))
    )
    refreshes_per_sweep = tuning["windows"] * tuning["steps_per_window"] * costs.step / costs.refresh
    tuning["sweeps_per_refresh"] = max(1, round(1 / (0.01 * refreshes_per_sweep)))
    tuning["global_moves_per_sweep"] = K["glob"] / 3 * refreshes_per_sweep
    tuning["outer_moves_per_sweep"] = 1 / (1 + order)
    tuning["closing_moves_per_sweep"] = K["closing"] * refreshes_per_sweep
    # Off the diagonal of Delta, a pair can have weight only together with another. Few such moves get
    # as far as the determinant.
    off_diagonal = walker.bath.width.max() > 1
    tuning["two_pair_moves_per_sweep"] = (1.0 if off_diagonal else K["glob"]) * refreshes_per_sweep


def start(walker: Walker, needs_open_sector: bool) -> None:
    flavors = len(walker.bath.block_of)
    walker.tuning["eta"], walker.tuning["length"] = 1 / flavors, 0.1
    walker.tuning["open_eta"] = 0.1 * needs_open_sector
    set_schedule(walker, 1.0)


def mean_order(walker: Walker) -> float:
    """Over the measurements, or the present order if there was none."""
    measurements = walker.tally.totals[MEASUREMENTS]
    present = walker.configuration.head["count"] / 2
    return float(walker.tally.monitors[0, ORDER] / measurements if measurements else present)


def retune(walker: Walker) -> None:
    """Adapt to what has been tallied and counted since the last call."""
    tuning, sums = walker.tuning, walker.observables.head
    if walker.measurement.estimator != RESAMPLING and walker.tally.totals[MEASUREMENTS]:
        worm_share = K["share"] if walker.measurement.estimator == RECONNECTION else 0.6
        tuning["eta"] = retuned_eta(tuning["eta"], walker.tally, worm_share)
    odds = (sums["visits"] + 1) / (sums["open_visits"] + 1) * OPEN_SHARE / (1 - OPEN_SHARE)
    tuning["open_eta"] = min(tuning["open_eta"] * np.clip(odds, 0.1, 10) ** 0.5, 1.0)
    if insertions := walker.counts[INSERT_PAIR, ACCEPTED]:
        tuning["length"] = K["length"] * walker.health["pair_length"] / insertions
    set_schedule(walker, mean_order(walker))
