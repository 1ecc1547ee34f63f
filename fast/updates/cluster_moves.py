"""Move a few consecutive operators together, by any distance.

A costly state between two operators binds them, so that neither can move far alone. The end of a long worm is
often such a cluster: it adds an electron that goes into the bath at once.
"""

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.updates.two_tests import passes_bath_test, passes_trace_test, take_weight, touch_nothing
from hyblens.fast.walker.configuration import (
    copy_vertices,
    has_line,
    on_grid,
    position_of,
    random_index,
    uniform,
)
from hyblens.fast.walker.state import Walker
from hyblens.fast.weights.rebuild import refresh

LARGEST_CLUSTER, PAIR_SHARE = 4, 0.7  # this share of the worm's clusters are pairs in any case


@inlined
def _random_leap(walker: Walker) -> float:
    """Symmetric about zero, and mostly about as far as clusters are apart."""
    share = 2 * uniform(walker) - 1
    reach = 2 / (walker.configuration.head.count + 4)
    return on_grid(reach * share / (1 + reach - abs(share)))


@kernel
def _propose_leap(walker: Walker, first: int, last: int) -> bool:
    """vertices[first:last] must land within one gap, so that the reverse move finds the same cluster."""
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    if first < 0 or last > count:
        return False
    leap = _random_leap(walker)
    start, end = vertices[first].tau + leap, vertices[last - 1].tau + leap
    if start <= 0 or end >= 1:
        return False
    gap = position_of(vertices, count, start)
    if first <= gap < last:
        gap = last
    if vertices[gap].tau <= end:
        return False
    if gap < first:
        low, high = gap, last
    else:
        low, high = first, gap

    proposed, change, size = walker.proposal.vertices, walker.proposal.head, last - first
    change.first, change.last, change.count = low, high, high - low
    landing = 0 if gap < first else copy_vertices(vertices, last, high, proposed, 0)
    copy_vertices(vertices, first, last, proposed, landing)
    copy_vertices(vertices, low, first, proposed, size)
    touch_nothing(walker)
    for vertex in proposed[landing : landing + size]:
        vertex.tau += leap
        if has_line(vertex):
            walker.proposal.touched[walker.bath.block_of[vertex.flavor]] = True
    return True


@merged
def _leap(walker: Walker, first: int, size: int) -> bool:
    if not (
        _propose_leap(walker, first, first + size) and passes_trace_test(walker) and passes_bath_test(walker)
    ):
        return False
    take_weight(walker)
    refresh(walker)
    return True


@merged
def shift_two_operators(walker: Walker) -> bool:
    return _leap(walker, random_index(walker, walker.configuration.head.count), 2)


@merged
def carry_worm(walker: Walker, tau: float) -> bool:
    """Move the end of the worm that lies at `tau`, together with some of its neighbours."""
    size = 2 if uniform(walker) < PAIR_SHARE else 1 + random_index(walker, LARGEST_CLUSTER)
    position = position_of(walker.configuration.vertices, walker.configuration.head.count, tau)
    return _leap(walker, position - random_index(walker, size), size)
