"""Move a few consecutive operators together, by any distance.

A costly state between two operators binds them, so that neither can move far alone. The end of a long worm is
often such a cluster: it adds an electron that goes into the bath at once.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.walker.configuration import copy_vertices, count_move, has_line, position_of
from hyblens.fast.walker.draws import (
    random_count,
    random_displacement,
    random_entry,
    random_index,
    random_worm_operator,
)
from hyblens.fast.walker.proposal import touch, touch_nothing
from hyblens.fast.walker.state import SHIFT_CLUSTER, Walker
from hyblens.fast.weights.metropolis import PASSED, decide_in_two_tests
from hyblens.fast.weights.rebuild import refresh

WORM_CLUSTER_SIZES = np.array([1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 3, 4])


@inlined
def _draw_cluster(walker: Walker, move: int) -> tuple[int, int]:
    """Draw vertices[first:last]: any two neighbours, or a worm operator with one or more of them."""
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    if move == SHIFT_CLUSTER:
        first = random_index(walker, count)
        return first, first + 2
    size = random_entry(walker, WORM_CLUSTER_SIZES)
    first = position_of(vertices, count, random_worm_operator(walker).tau) - random_index(walker, size)
    return first, first + size


@kernel
def propose_cluster_shift(walker: Walker, move: int) -> bool:
    """Propose to move a cluster into one gap between vertices, where the reverse move finds it again."""
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    first, last = _draw_cluster(walker, move)
    if first < 0 or last > count:
        return False
    displacement = random_displacement(walker, 2 / (count + 4))  # about as far as clusters are apart
    start, end = vertices[first].tau + displacement, vertices[last - 1].tau + displacement
    if start <= 0 or end >= 1:
        return False
    gap = position_of(vertices, count, start)
    if first <= gap < last:
        gap = last
    if vertices[gap].tau <= end:
        return False
    low, high = min(gap, first), max(gap, last)

    proposed, change, size = walker.proposal.vertices, walker.proposal.head, last - first
    change.first, change.last, change.count = low, high, high - low
    landing = copy_vertices(vertices, last, high, proposed, 0)
    copy_vertices(vertices, first, last, proposed, landing)
    copy_vertices(vertices, low, first, proposed, size)
    touch_nothing(walker)
    for vertex in proposed[landing : landing + size]:
        vertex.tau += displacement
        if has_line(vertex):
            touch(walker, vertex.flavor)
    return True


@merged
def shift_clusters(walker: Walker, move: int, mean_tries: float) -> None:
    """Try SHIFT_CLUSTER or SHIFT_WORM_CLUSTER so often on average, with one refresh for all."""
    has_changed = False
    for _ in range(random_count(walker, mean_tries)):
        accepted = propose_cluster_shift(walker, move) and decide_in_two_tests(walker) == PASSED
        count_move(walker, move, accepted)
        has_changed |= accepted
    if has_changed:
        refresh(walker)
