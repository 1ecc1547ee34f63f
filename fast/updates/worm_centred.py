"""Worm-centred updates: local moves in a window that follows a worm operator.

A worm operator travels by diffusion, and would otherwise move only while the sliding window holds it. In a
cold discrete bath, the number of electrons changes only when a worm has gone once round beta.
"""

from hyblens.fast.lowlevel.compiler import kernel, merged
from hyblens.fast.updates.local_moves import make_local_move
from hyblens.fast.walker.configuration import on_grid, place_window
from hyblens.fast.walker.draws import random_entry, random_worm_operator, uniform
from hyblens.fast.walker.state import REPLACE_WORM, Walker


@kernel
def _place_window_around(walker: Walker, tau: float) -> None:
    """Place a window of log-uniform width, such that any position which holds `tau` is equally likely."""
    widest, narrowest = walker.schedule.widest_centred_window, walker.schedule.narrowest_centred_window
    width = on_grid(widest * (narrowest / widest) ** uniform(walker))
    start = tau - on_grid(width * uniform(walker))
    place_window(walker, max(start, 0.0), min(start + width, 1.0))


@merged
def centred_update(walker: Walker) -> None:
    """Make local moves near a random worm operator, and then replace one.

    No move takes that operator out of the window, so they stay balanced. None changes the number of worm
    operators either, so making them only where there are any keeps the distribution.
    """
    _place_window_around(walker, random_worm_operator(walker).tau)
    for _ in range(walker.schedule.steps_per_centred_update):
        make_local_move(walker, random_entry(walker, walker.centred_table))
    make_local_move(walker, REPLACE_WORM)
