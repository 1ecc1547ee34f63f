"""The loop. A window slides from tau = 0 to 1, so that each move needs only a few new partial products.

After each such sweep come the global moves and a rotation of time. All of it is counted in steps, never
timed, so a run depends on its seed alone.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import by_pointer, entry_point, inlined, kernel, merged
from hyblens.fast.measures.estimators import measure
from hyblens.fast.measures.observables import observe, observe_open
from hyblens.fast.updates.global_moves import global_move
from hyblens.fast.updates.rotation import rotate
from hyblens.fast.updates.window_moves import window_move
from hyblens.fast.updates.worm_moves import cut_line, join_worm, replace_worm
from hyblens.fast.walker.configuration import first_from, on_grid, position_of, random_index
from hyblens.fast.walker.state import (
    ACCEPTED,
    CHANGE_OUTER_STATE,
    CUT_OR_JOIN,
    EXCHANGE_FLAVORS,
    INSERT_TWO_PAIRS,
    MENU_SIZE,
    OPEN_OR_CLOSE,
    PROPOSED,
    REPLACE_WORM,
    ROTATE,
    SHIFT_TWO_OPERATORS,
    Walker,
)
from hyblens.fast.weights.rebuild import any_block_forbids, refresh
from hyblens.fast.weights.trace import walk_blocks

SERIOUS_DRIFT = 1e-5
NO_WEIGHT = -1


@inlined
def _count(walker: Walker, move: int, accepted: bool) -> None:
    walker.counts[move, PROPOSED] += 1
    walker.counts[move, ACCEPTED] += accepted


@merged
def step(walker: Walker) -> None:
    move, has_worm = walker.menu[random_index(walker, MENU_SIZE)], walker.configuration.head.has_worm
    if move == CUT_OR_JOIN:
        accepted = join_worm(walker) if has_worm else cut_line(walker)
    elif move == REPLACE_WORM:
        accepted = has_worm and replace_worm(walker)
    else:
        accepted = window_move(walker, move)
    _count(walker, move, accepted)


@merged
def _try_global(walker: Walker, first_move: int, kinds: int, rate: float) -> None:
    """Try `rate` moves on average, each drawn from `kinds` consecutive ones."""
    for _ in range(int(rate + walker.random.random())):
        if walker.health.crowded:
            break
        move = first_move + random_index(walker, kinds)
        _count(walker, move, global_move(walker, move))


@merged
def _end_sweep(walker: Walker) -> None:
    tuning, clock, health = walker.tuning, walker.clock, walker.health
    _try_global(walker, INSERT_TWO_PAIRS, 2, tuning.two_pair_moves_per_sweep)
    _try_global(walker, SHIFT_TWO_OPERATORS, 1, tuning.double_shifts_per_sweep)
    _try_global(walker, EXCHANGE_FLAVORS, 1, tuning.exchanges_per_sweep)
    _try_global(walker, CHANGE_OUTER_STATE, 1, tuning.outer_moves_per_sweep)
    if tuning.open_eta > 0:
        _try_global(walker, OPEN_OR_CLOSE, 1, tuning.closing_moves_per_sweep)
    _count(walker, ROTATE, rotate(walker))
    clock.to_refresh -= 1
    if clock.to_refresh <= 0:
        drift = refresh(walker)
        health.refreshes, health.drifted = health.refreshes + 1, health.drifted + (not drift < SERIOUS_DRIFT)
        health.largest_drift = max(health.largest_drift, drift)
        clock.to_refresh = tuning.sweeps_per_refresh


@kernel
def _place_window(walker: Walker) -> None:
    window, vertices, index = walker.window, walker.configuration.vertices, walker.clock.window
    window.start = on_grid(index / walker.tuning.windows)
    window.end = on_grid((index + 1) / walker.tuning.windows)
    window.first = position_of(vertices, walker.configuration.head.count, window.start)
    window.last = first_from(vertices, window.first, window.end)


@merged
def _next_window(walker: Walker) -> None:
    clock = walker.clock
    clock.window, clock.to_window = clock.window + 1, walker.tuning.steps_per_window
    if clock.window >= walker.tuning.windows:
        clock.window = 0
        _end_sweep(walker)
    _place_window(walker)


@merged
def _take_measurement(walker: Walker) -> None:
    clock, head = walker.clock, walker.configuration.head
    clock.to_measurement = walker.tuning.steps_per_measurement
    clock.to_observation -= 1
    observing = clock.to_observation <= 0
    if observing:
        clock.to_observation = walker.tuning.measurements_per_observation
    if head.ket == head.bra:
        z, factor, cut_weight = measure(walker, observing and walker.measurement.wants_sigma)
        if observing:
            observe(walker, z, factor, cut_weight)
    elif observing:
        observe_open(walker)


@merged
def _load(walker: Walker) -> bool:
    """Take up vertices and outer states that Python has written. False if they have no weight."""
    head, vertices, block_of = walker.configuration.head, walker.configuration.vertices, walker.local.block_of
    if walk_blocks(walker.local, vertices, head.count, block_of[head.ket]) != block_of[head.bra]:
        return False
    vertices[head.count].block = block_of[head.bra]
    return not any_block_forbids(walker, False) and refresh(walker) < np.inf


@entry_point
def run(bundles: Walker, steps: int, load: bool) -> int:
    """Make up to `steps` steps and return how many: fewer if the arrays must grow first, or NO_WEIGHT."""
    walker = by_pointer(bundles)
    if load and not _load(walker):
        return NO_WEIGHT
    clock, health = walker.clock, walker.health
    _place_window(walker)
    for done in range(steps):
        if health.crowded:
            return done
        step(walker)
        clock.to_measurement -= 1
        if clock.to_measurement <= 0:
            _take_measurement(walker)
        clock.to_window -= 1
        if clock.to_window <= 0:
            _next_window(walker)
    return steps
