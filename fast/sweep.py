"""The loop. A window slides from tau = 0 to 1, so that each move needs only a few new partial products.

Between two windows the worm is pursued and flavors are exchanged. After each sweep come the other global
moves and a rotation of time. All of it is counted in steps, never timed, so a run depends on its seed alone.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import by_pointer, entry_point, inlined, merged
from hyblens.fast.measures.estimators import measure
from hyblens.fast.measures.observables import observe, observe_open
from hyblens.fast.updates.cluster_moves import shift_two_operators
from hyblens.fast.updates.exchanges import flip_spins, make_exchanges
from hyblens.fast.updates.global_moves import global_move
from hyblens.fast.updates.lifting import make_window_move
from hyblens.fast.updates.pursuit import pursue_worm
from hyblens.fast.updates.rotation import rotate
from hyblens.fast.updates.second_worm import excursion_step
from hyblens.fast.updates.stretch_moves import transform_stretches
from hyblens.fast.updates.worm_moves import cut_line, join_worm, replace_worm
from hyblens.fast.walker.configuration import count_move, on_grid, place_window, random_count, random_index
from hyblens.fast.walker.state import (
    CHANGE_OUTER_STATE,
    CUT_OR_JOIN,
    CUT_OR_JOIN_SECOND,
    INSERT_TWO_PAIRS,
    MENU_SIZE,
    OPEN_OR_CLOSE,
    REPLACE_WORM,
    ROTATE,
    SECOND_WORM,
    SHIFT_TWO_OPERATORS,
    WORM,
    Walker,
)
from hyblens.fast.weights.rebuild import any_block_forbids, refresh
from hyblens.fast.weights.trace import walk_blocks
from hyblens.fast.weights.worm import count_visit

SERIOUS_DRIFT = 1e-5
NO_WEIGHT = -1


@merged
def step(walker: Walker) -> None:
    move, has_worm = walker.menu[random_index(walker, MENU_SIZE)], walker.configuration.head.has_worm
    if move == CUT_OR_JOIN:
        count_move(walker, move, join_worm(walker, WORM) if has_worm else cut_line(walker, WORM))
    elif move == REPLACE_WORM:
        count_move(walker, move, has_worm and replace_worm(walker, WORM, random_index(walker, 2)))
    elif move == CUT_OR_JOIN_SECOND:
        count_move(walker, move, has_worm and cut_line(walker, SECOND_WORM))
    else:
        make_window_move(walker, move)


@merged
def _try_global(walker: Walker, first_move: int, kinds: int, tries: int) -> None:
    """Each try draws one of `kinds` consecutive moves."""
    for _ in range(tries):
        if walker.health.crowded:
            break
        move = first_move + random_index(walker, kinds)
        count_move(walker, move, global_move(walker, move))


@merged
def _end_sweep(walker: Walker) -> None:
    tuning, clock, health = walker.tuning, walker.clock, walker.health
    _try_global(walker, INSERT_TWO_PAIRS, 2, random_count(walker, tuning.two_pair_moves_per_sweep))
    _try_global(walker, CHANGE_OUTER_STATE, 1, random_count(walker, tuning.outer_moves_per_sweep))
    if tuning.open_eta > 0:
        _try_global(walker, OPEN_OR_CLOSE, 1, random_count(walker, tuning.closing_moves_per_sweep))
    for _ in range(random_count(walker, tuning.double_shifts_per_sweep)):
        count_move(walker, SHIFT_TWO_OPERATORS, shift_two_operators(walker))
    transform_stretches(walker)
    count_move(walker, ROTATE, rotate(walker))
    clock.to_refresh -= 1
    if clock.to_refresh <= 0:
        drift = refresh(walker)
        health.refreshes, health.drifted = health.refreshes + 1, health.drifted + (not drift < SERIOUS_DRIFT)
        health.largest_drift = max(health.largest_drift, drift)
        clock.to_refresh = tuning.sweeps_per_refresh


@inlined
def _place_window(walker: Walker) -> None:
    index, windows = walker.clock.window, walker.tuning.windows
    place_window(walker, on_grid(index / windows), on_grid((index + 1) / windows))


@merged
def _next_window(walker: Walker) -> None:
    clock = walker.clock
    count_visit(walker)
    pursue_worm(walker)
    make_exchanges(walker)
    clock.window, clock.to_window = clock.window + 1, walker.tuning.steps_per_window
    if clock.window >= walker.tuning.windows:
        clock.window = 0
        _end_sweep(walker)
    _place_window(walker)


@merged
def _take_measurement(walker: Walker) -> None:
    clock, head = walker.clock, walker.configuration.head
    flip_spins(walker)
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
    return not any_block_forbids(walker, vertices[: head.count], False) and refresh(walker) < np.inf


@entry_point
def run(bundles: Walker, steps: int, load: bool) -> int:
    """Make up to `steps` steps and return how many: fewer if the arrays must grow first, or NO_WEIGHT."""
    walker = by_pointer(bundles)
    if load and not _load(walker):
        return NO_WEIGHT
    clock, health, head = walker.clock, walker.health, walker.configuration.head
    _place_window(walker)
    for done in range(steps):
        if health.crowded:
            return done
        if head.has_second_worm:
            excursion_step(walker)
            _place_window(walker)
        else:
            step(walker)
        if head.has_second_worm:
            continue
        clock.to_measurement -= 1
        if clock.to_measurement <= 0:
            _take_measurement(walker)
        clock.to_window -= 1
        if clock.to_window <= 0:
            _next_window(walker)
    return steps
