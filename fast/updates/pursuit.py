"""Windows that follow an end of the worm.

In a cold discrete bath the number of electrons changes only when the worm goes once round beta. It gets there
by diffusion, and would move only while the sliding window happens to hold one of its ends.
"""

from hyblens.fast.lowlevel.compiler import kernel, merged
from hyblens.fast.updates.cluster_moves import carry_worm
from hyblens.fast.updates.lifting import make_window_move
from hyblens.fast.updates.worm_moves import replace_worm
from hyblens.fast.walker.configuration import (
    count_move,
    on_grid,
    place_window,
    random_count,
    random_index,
    uniform,
)
from hyblens.fast.walker.state import CARRY_WORM, MENU_SIZE, WORM, Walker

STEPS_PER_PURSUIT = 16
NARROWEST = 2  # window, in typical lengths of a proposed pair


@kernel
def _place_window_around(walker: Walker, tau: float) -> None:
    """Its width is log-uniform, and any window of that width which holds `tau` is as likely as another."""
    widest = walker.tuning.pursuit_width
    narrowest = min(widest, NARROWEST * walker.tuning.length)
    width = on_grid(widest * (narrowest / widest) ** uniform(walker))
    start = tau - on_grid(width * uniform(walker))
    place_window(walker, max(start, 0.0), min(start + width, 1.0))


@merged
def work_around(walker: Walker, tau: float) -> None:
    """Window moves near the end of a worm. None takes it out of the window, so they stay balanced."""
    _place_window_around(walker, tau)
    for _ in range(STEPS_PER_PURSUIT):
        if not walker.health.crowded:
            make_window_move(walker, walker.worms.menu[random_index(walker, MENU_SIZE)])


@merged
def pursue_worm(walker: Walker) -> None:
    """None of these moves closes the worm, so making them only when there is one keeps the distribution."""
    ends, tuning = walker.configuration.worm, walker.tuning
    for creates in range(2 * walker.configuration.head.has_worm):
        for _ in range(random_count(walker, tuning.pursuits_per_window)):
            work_around(walker, ends[creates].tau)
            replace_worm(walker, WORM, creates)
            for _ in range(random_count(walker, tuning.carries_per_pursuit)):
                count_move(walker, CARRY_WORM, carry_worm(walker, ends[creates].tau))
