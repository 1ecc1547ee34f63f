"""Transform all operators in an interval of time: swap their flavors, or mirror the interval.

A local moment keeps its direction for a long time, and pair moves shift the ends of such a domain only by
diffusion. Swapping the spins between two times creates or removes a whole domain, and mirroring moves one.
The choice of the interval depends only on the number of operators, so each move is its own reverse.

A spin flip or a pair hopping of H_loc is a kink of the same kind. Two of them far apart can only annihilate
after diffusing to each other, unless an interval ends at just these two. So some intervals are chosen for it.
"""

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.updates.permutations import transform_operators
from hyblens.fast.updates.polarization import note_occupations, polarization
from hyblens.fast.walker.configuration import copy_vertices, count_move
from hyblens.fast.walker.draws import random_count, random_entry, random_index
from hyblens.fast.walker.proposal import touch_nothing
from hyblens.fast.walker.state import TRANSFORM_INTERVAL, Walker
from hyblens.fast.weights.metropolis import FAILED_TRACE, PASSED, decide_in_two_tests
from hyblens.fast.weights.rebuild import refresh


@inlined
def _choose_interval(walker: Walker, choice: int) -> bool:
    """Draw two or more consecutive vertices. Returns whether their image fits the blocks at both ends."""
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    longest = count >> random_index(walker, walker.schedule.interval_octaves)
    length = 2 + random_index(walker, longest)
    if length > count:
        return False
    first = random_index(walker, count - length + 1)
    change, images = walker.proposal.head, walker.moves.images[choice]
    change.first, change.last, change.count = first, first + length, length
    before, after = vertices[first].block, vertices[first + length].block
    if walker.moves.transformations[choice].mirrors:
        return images[before] == after
    return images[before] == before and images[after] == after


@inlined
def _choose_exchanges(walker: Walker, choice: int) -> bool:
    """Draw both ends among the blocks whose states the transformation swaps. Those stay as they are."""
    vertices, positions, listed = walker.configuration.vertices, walker.scratch.positions, 0
    for position in range(walker.configuration.head.count + 1):
        positions[listed] = position
        listed += walker.moves.exchanges[choice, vertices[position].block]
    if listed < 2:
        return False
    one, change = random_index(walker, listed), walker.proposal.head
    other = (one + 1 + random_index(walker, listed - 1)) % listed
    change.first, change.last = positions[min(one, other)], positions[max(one, other)]
    change.count = change.last - change.first
    return True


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
    """Return the squared change of the polarization since the last call."""
    head, present = walker.intervals.head, polarization(walker)
    gain, head.polarization = (present - head.polarization) ** 2, present
    return gain


@merged
def _transform_interval(walker: Walker, ends_at_exchanges: bool) -> bool:
    """Try one move. Those that end at exchanges have a fixed rate, so the tuner does not hear of them."""
    if ends_at_exchanges:
        choice = random_entry(walker, walker.moves.exchanging)
    else:
        choice = random_entry(walker, walker.intervals.table)
    counts = walker.intervals.counts[choice]
    counts.tried += not ends_at_exchanges
    if not (_choose_exchanges(walker, choice) if ends_at_exchanges else _choose_interval(walker, choice)):
        return False
    _fill_proposal(walker, choice)
    outcome = decide_in_two_tests(walker)
    if ends_at_exchanges:
        return outcome == PASSED
    counts.traced += walker.proposal.head.count
    for block in range(len(walker.proposal.touched) * (outcome != FAILED_TRACE)):
        counts.inverted += walker.proposal.touched[block]
    if outcome == PASSED:
        counts.accepted += 1
        counts.gain += _gain(walker)
    return outcome == PASSED


@merged
def transform_intervals(walker: Walker) -> None:
    """Make those of one sweep, with one refresh for all, and note what they and the other moves gained."""
    walker.intervals.head.sweeps += 1
    walker.intervals.head.other_gain += _gain(walker)
    walker.intervals.head.squares += walker.intervals.head.polarization**2
    note_occupations(walker)
    has_changed, anywhere = False, random_count(walker, walker.schedule.interval_moves_per_sweep)
    for done in range(anywhere + random_count(walker, walker.schedule.exchange_moves_per_sweep)):
        accepted = _transform_interval(walker, done >= anywhere)
        count_move(walker, TRANSFORM_INTERVAL, accepted)
        has_changed |= accepted
    if has_changed:
        refresh(walker)
