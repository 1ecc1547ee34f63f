"""Transform all operators in a stretch of time: swap their flavors, or mirror the stretch.

A local moment keeps its direction for a long time, and pair moves shift the ends of such a domain only by
diffusion. Swapping the spins between two times creates or removes a whole domain, and mirroring moves one.
The choice of the stretch depends only on the number of operators, so each move is its own reverse.
"""

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.updates.exchanges import transform_operators
from hyblens.fast.updates.polarization import note_occupations, polarization
from hyblens.fast.updates.two_tests import passes_bath_test, passes_trace_test, take_weight, touch_nothing
from hyblens.fast.walker.configuration import copy_vertices, count_move, random_count, random_index
from hyblens.fast.walker.state import STRETCH_MENU_SIZE, TRANSFORM_STRETCH, Walker
from hyblens.fast.weights.rebuild import refresh

SHORTEST = 2  # operators


@inlined
def _choose_stretch(walker: Walker, choice: int) -> bool:
    """Short ones are the likelier. Once transformed, it must fit the blocks of H_loc at its two ends."""
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    longest = count >> random_index(walker, walker.tuning.stretch_octaves)
    length = SHORTEST + random_index(walker, longest)
    if length > count:
        return False
    first = random_index(walker, count - length + 1)
    change, images = walker.proposal.head, walker.moves.images[choice]
    change.first, change.last, change.count = first, first + length, length
    before, after = vertices[first].block, vertices[first + length].block
    if walker.moves.transformations[choice].mirrors:
        return images[before] == after
    return images[before] == before and images[after] == after


@kernel
def _fill_proposal(walker: Walker, choice: int) -> None:
    vertices, proposal, change = walker.configuration.vertices, walker.proposal, walker.proposal.head
    if walker.moves.transformations[choice].mirrors:
        ends = vertices[change.first].tau + vertices[change.last - 1].tau
        for offset in range(change.count):
            proposal.vertices[offset] = vertices[change.last - 1 - offset]
            proposal.vertices[offset].tau = ends - proposal.vertices[offset].tau
    else:
        copy_vertices(vertices, change.first, change.last, proposal.vertices, 0)
    touch_nothing(walker)
    transform_operators(walker, proposal.vertices[: change.count], choice)


@inlined
def _gain(walker: Walker) -> float:
    """The squared change of the polarization since the last call."""
    head, present = walker.stretches.head, polarization(walker)
    gain, head.polarization = (present - head.polarization) ** 2, present
    return gain


@merged
def _transform_stretch(walker: Walker) -> bool:
    choice = walker.stretches.menu[random_index(walker, STRETCH_MENU_SIZE)]
    counts = walker.stretches.counts[choice]
    counts.tried += 1
    if not _choose_stretch(walker, choice):
        return False
    counts.traced += walker.proposal.head.count
    _fill_proposal(walker, choice)
    if not passes_trace_test(walker):
        return False
    for block in range(len(walker.proposal.touched)):
        counts.inverted += walker.proposal.touched[block]
    if not passes_bath_test(walker):
        return False
    take_weight(walker)
    counts.accepted += 1
    counts.gain += _gain(walker)
    return True


@merged
def transform_stretches(walker: Walker) -> None:
    """Those of one sweep, with one refresh for all. The warm-up compares their gain with that of the rest."""
    walker.stretches.head.sweeps += 1
    walker.stretches.head.other_gain += _gain(walker)
    note_occupations(walker)
    has_changed = False
    for _ in range(random_count(walker, walker.tuning.stretches_per_sweep)):
        if not walker.health.crowded:
            accepted = _transform_stretch(walker)
            count_move(walker, TRANSFORM_STRETCH, accepted)
            has_changed |= accepted
    if has_changed:
        refresh(walker)
