"""Excursions with two worms, which lead between sectors that differ by two electrons or by a spin flip.

One worm changes the number of electrons by one. Where all such neighbours cost much energy, as they do for a
molecule with a high spin, it cannot link the sectors that matter. Two worms whose ends travel together can.

Nothing is measured on an excursion, and the clocks stand still. All its moves are reversible and drawn at
random, so the chain that is left when the excursions are cut out keeps its distribution.
"""

from hyblens.fast.lowlevel.compiler import merged
from hyblens.fast.updates.cluster_moves import carry_worm
from hyblens.fast.updates.pursuit import work_around
from hyblens.fast.updates.rotation import rotate
from hyblens.fast.updates.worm_moves import join_worm, replace_worm
from hyblens.fast.walker.configuration import count_move, random_end, uniform, worm_ends
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import CARRY_WORM, CUT_OR_JOIN_SECOND, SECOND_WORM, Walker
from hyblens.fast.weights.rebuild import refresh
from hyblens.fast.weights.worm import length_bin

# The odds of the moves. Those that go through the whole configuration get rarer as the order rises.
JOIN, REPLACE, WORK = 0.2, 0.3, 0.3
ROTATIONS = 0.1  # if a single window covers beta
MOST_CARRIES = 1.0  # for each round of work
REFRESHED_ROTATIONS = 0.1


@merged
def excursion_step(walker: Walker) -> None:
    first, tuning = walker.configuration.worm, walker.tuning
    walker.worms.double_visits[length_bin(first[ANNIHILATOR].tau - first[CREATOR].tau)] += 1
    worm, creates = random_end(walker)
    tau = worm_ends(walker, worm)[creates].tau
    carry = WORK * min(tuning.carries_per_pursuit, MOST_CARRIES)
    draw = uniform(walker) * (JOIN + REPLACE + WORK + carry + ROTATIONS / tuning.windows)
    if draw < JOIN:
        count_move(walker, CUT_OR_JOIN_SECOND, join_worm(walker, SECOND_WORM))
    elif draw < JOIN + REPLACE:
        replace_worm(walker, worm, creates)
    elif draw < JOIN + REPLACE + WORK:
        work_around(walker, tau)
    elif draw < JOIN + REPLACE + WORK + carry:
        count_move(walker, CARRY_WORM, carry_worm(walker, tau))
    else:
        rotate(walker)
        if uniform(walker) < REFRESHED_ROTATIONS:
            refresh(walker)
