"""The loop. A window slides from tau = 0 to 1, so that each move needs only a few new partial products.

Between two windows come the worm-centred updates, before a measurement the flavor permutations, and after
each sweep the other global moves and a rotation of time. All of it is counted in steps, never timed, so a run
depends on its seed alone.

At high order, several windows form a wide one, for which the bath matrices are compressed. Whatever needs
the whole matrices then waits for the gap between two wide windows.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import by_pointer, entry_point, inlined, merged
from hyblens.fast.measures.estimators import measure
from hyblens.fast.measures.observables import add_block_times, observe, observe_open
from hyblens.fast.updates.cluster_shifts import shift_clusters
from hyblens.fast.updates.global_moves import decide_global, propose_global
from hyblens.fast.updates.interval_moves import transform_intervals
from hyblens.fast.updates.local_moves import make_local_move
from hyblens.fast.updates.permutations import permute_flavors
from hyblens.fast.updates.rotation import rotate
from hyblens.fast.updates.worm_centred import centred_update
from hyblens.fast.walker.configuration import count_move, on_grid, place_window
from hyblens.fast.walker.draws import random_count, random_entry, random_index
from hyblens.fast.walker.state import (
    CHANGE_OUTER_STATE,
    CUT_OR_JOIN_SECOND,
    INSERT_TWO_PAIRS,
    OPEN_OR_CLOSE,
    REPLACE_WORM,
    SHIFT_CLUSTER,
    SHIFT_WORM_CLUSTER,
    Walker,
)
from hyblens.fast.walker.worm_sectors import MOST_WORMS
from hyblens.fast.weights.compression import compress, expand
from hyblens.fast.weights.eta import count_visit
from hyblens.fast.weights.pauli import any_block_forbids
from hyblens.fast.weights.rebuild import refresh
from hyblens.fast.weights.tempering import note_order
from hyblens.fast.weights.trace import walk_blocks

NO_WEIGHT = -1
STEPS_PER_VISIT = 8  # of those between two wide windows, after which a worm is mostly a new one


@merged
def _make_global_move(walker: Walker, move: int) -> None:
    count_move(walker, move, decide_global(walker, propose_global(walker, move), False))


@merged
def _make_global_moves(walker: Walker) -> None:
    """Make the moves of `global_moves` that are due after one sweep."""
    schedule = walker.schedule
    two_pairs = random_count(walker, schedule.two_pair_moves_per_sweep)
    closed = two_pairs + random_count(walker, schedule.outer_moves_per_sweep)
    for done in range(closed + random_count(walker, schedule.closing_moves_per_sweep)):
        if done < two_pairs:
            move = INSERT_TWO_PAIRS + random_index(walker, 2)
        else:
            move = CHANGE_OUTER_STATE if done < closed else OPEN_OR_CLOSE
        _make_global_move(walker, move)


@merged
def _follow_worms(walker: Walker) -> None:
    centred_update(walker)
    shift_clusters(walker, SHIFT_WORM_CLUSTER, walker.schedule.cluster_shifts_per_centred_update)


@merged
def _step_with_two_worms(walker: Walker) -> None:
    """Move two worms, and try to join the second.

    One worm changes the number of electrons by one. Where all such states cost much energy, as they do for a
    molecule with a high spin, it cannot link those that matter. Two worms that travel together can.
    Nothing is measured meanwhile and no window slides, so the chain without these steps keeps its
    distribution.
    """
    count_visit(walker)
    _follow_worms(walker)
    rotate(walker, walker.schedule.rotations_per_centred_update)
    make_local_move(walker, CUT_OR_JOIN_SECOND)


@inlined
def _place_window(walker: Walker) -> None:
    index, windows = walker.clock.window, walker.schedule.windows
    place_window(walker, on_grid(index / windows), on_grid((index + 1) / windows))


@inlined
def _wide_window(walker: Walker) -> tuple[float, float]:
    windows, group = walker.schedule.windows, walker.schedule.windows_per_compression
    first = walker.clock.window - walker.clock.window % max(group, 1)
    return on_grid(first / windows), on_grid((first + group) / windows)


@merged
def _compress_if_due(walker: Walker) -> None:
    is_due = walker.schedule.windows_per_compression > 0 and walker.clock.to_compression <= 0
    if is_due and not walker.compression.head.is_on and walker.configuration.worms.head.count < MOST_WORMS:
        start, end = _wide_window(walker)
        compress(walker, start, end)


@inlined
def _draw_move(walker: Walker) -> int:
    """Draw from the table, or between two wide windows one of the three moves that relink a worm."""
    if walker.clock.to_compression > 0:
        walker.clock.to_compression -= 1
        if walker.clock.to_compression % STEPS_PER_VISIT == 1:
            count_visit(walker)
        return REPLACE_WORM + random_index(walker, 3)
    return random_entry(walker, walker.move_table)


@merged
def _next_window(walker: Walker) -> None:
    clock, schedule = walker.clock, walker.schedule
    group = max(schedule.windows_per_compression, 1)
    is_gap = group == 1 or (clock.window + 1) % group == 0
    if is_gap:
        expand(walker)
        clock.to_compression = schedule.relinking_steps
        count_visit(walker)  # within a wide window, one worm would count many times
    if walker.tempering.head.multiplets:
        note_order(walker)
        if walker.configuration.head.count == 0:  # the one place where any multiplet can be drawn
            _make_global_move(walker, CHANGE_OUTER_STATE)
    if walker.configuration.worms.head.count:
        walker.diagnostics.worm_windows += 1
        walker.diagnostics.worm_ages += clock.worm_age
        clock.worm_age += 1
        for _ in range(random_count(walker, schedule.centred_updates_per_window * group * is_gap)):
            _follow_worms(walker)
    clock.window, clock.to_window = clock.window + 1, schedule.steps_per_window
    if clock.window >= schedule.windows:
        clock.window = 0
        _make_global_moves(walker)
        shift_clusters(walker, SHIFT_CLUSTER, schedule.cluster_shifts_per_sweep)
        transform_intervals(walker)
        rotate(walker, schedule.rotations_per_sweep)
    _place_window(walker)


@merged
def _take_measurement(walker: Walker) -> None:
    clock, head = walker.clock, walker.configuration.head
    permute_flavors(walker)
    clock.to_measurement = walker.schedule.steps_per_measurement
    clock.to_observation -= 1
    observing = clock.to_observation <= 0
    if observing:
        clock.to_observation = walker.schedule.measurements_per_observation
    share = 1 / walker.schedule.measurements_per_observation
    if head.ket == head.bra:
        z, factor, cut_weight = measure(walker, observing and walker.measurement.wants_sigma)
        add_block_times(walker, share * z.real)
        if observing:
            observe(walker, z, factor, cut_weight)
    else:
        walker.diagnostics.open_measurements += 1
        observe_open(walker, share)


@merged
def _load(walker: Walker) -> bool:
    """Take up vertices and outer states that Python has written. Returns whether they have a weight."""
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
    clock, diagnostics, worms = walker.clock, walker.diagnostics, walker.configuration.worms.head
    wide = walker.compression.head
    _place_window(walker)
    if (wide.start, wide.end) != _wide_window(walker):  # the schedule has changed
        expand(walker)
    for done in range(steps):
        _compress_if_due(walker)
        if diagnostics.arrays_full:
            return done
        if worms.count == MOST_WORMS:
            _step_with_two_worms(walker)
            _place_window(walker)
        else:
            make_local_move(walker, _draw_move(walker))
        if worms.count == MOST_WORMS:
            continue
        clock.to_measurement -= 1
        if clock.to_measurement <= 0 and not wide.is_on:
            _take_measurement(walker)
        clock.to_window -= 1
        if clock.to_window <= 0:
            _next_window(walker)
    return steps
