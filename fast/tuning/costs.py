"""A model of what each kind of work costs."""

from typing import NamedTuple

import numpy as np

from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.lowlevel.memory import padded
from hyblens.fast.walker.model_arrays import WORM_SAMPLING
from hyblens.fast.walker.state import Walker

COMPLEX_ARITHMETIC = 1.7  # the time of a step in a complex model, over that in a real one
NARROW_PRODUCT = 12  # nanoseconds for an operator between blocks of a few states
PRODUCTS_PER_STEP = 3
BOSON_LANE = 10  # nanoseconds that eight modes add to a product


class Costs(NamedTuple):
    """Rough nanoseconds; only their ratios matter."""

    step: float
    measurement: float
    observation: float
    refresh: float
    product: float  # one operator in the trace
    trace: float  # a whole one, with the copies that a global move makes
    determinant: float  # one block of Delta, from scratch


def _product_cost(walker: Walker) -> float:
    """Estimate the cost of one operator in the trace, in the blocks that the configuration passes through."""
    if walker.local.is_diagonal:
        return 3
    vertices = walker.configuration.vertices[: walker.configuration.head["count"] + 1]
    dimensions = walker.local.blocks["dimension"][vertices["block"]].astype(int)
    lane_products = float(np.mean(dimensions * padded(dimensions))) / LANES
    return NARROW_PRODUCT + (1.2 if len(walker.local.rounded) else 0.6) * lane_products


def update_cost(lines: np.ndarray) -> np.ndarray:
    """Estimate what a step spends on a bath matrix of so many lines."""
    return 2 * lines + lines**2 / 16


def compressed_update_cost(lines: float, proxies: int, wide_windows: int, steps: float) -> float:
    """Estimate the same if it is compressed for each wide window, in which it gets so many steps."""
    inside = lines / wide_windows
    products = 4 * proxies * (lines - inside) ** 2 + 10 * proxies * lines * (inside + proxies / 2)
    compression = products / 32 + lines**2 / 2 + 4 * proxies * lines
    return float(update_cost(np.array(proxies + inside)) + compression / steps)


def estimated_costs(walker: Walker, lines: np.ndarray, updates: np.ndarray, points: int) -> Costs:
    """Estimate the costs for so many `lines` in each block of Delta, whose `updates` cost so much."""
    order = float(lines.sum())
    entries = float((lines**2).sum())  # of all bath matrices
    product = _product_cost(walker) + BOSON_LANE * len(walker.bosons.energies) / LANES

    step = 50 + PRODUCTS_PER_STEP * product + float(updates.mean())

    deposit = 2 + min(order / 150, 2)  # at low temperature the histogram outgrows the cache
    cuts = 0 if walker.measurement.estimator == WORM_SAMPLING else entries + order
    deposits = deposit * points * cuts
    wide_part = max(product - NARROW_PRODUCT, 0)  # what the matrix costs, which each point pays anew
    time_average = order * (20 + 8 * (product + wide_part))
    measurement = 40 + 10 * len(lines) + 4 * order + cuts + deposits + (time_average if points > 1 else 0)

    density_matrix = 12 * order * product
    observation = 2 * deposits + time_average + density_matrix + 50

    inversions = float((lines**3).sum()) / 10
    refresh = 100 + 3 * order * product + 5 * entries + inversions
    determinant = 60 + 4 * order + float(np.mean(2.5 * lines**2 + lines**3 / 20))
    trace = 60 + 2 * order * (product + 4)
    return Costs(step, measurement, observation, refresh, product, trace, determinant)


def interval_costs(costs: Costs, counts: np.ndarray) -> np.ndarray:
    """Estimate the cost of all the tries in `counts`, for each transformation."""
    of_traces = 30 * counts["tried"] + (costs.product + 8) * counts["traced"]
    return of_traces + costs.determinant * counts["inverted"] + costs.refresh * counts["accepted"]
