"""Insert or remove a pair, or shift one operator, within the present window of time.

A worm's operators move like any others, but weigh eta in place of a line.
"""

from hyblens.fast.lowlevel.compiler import inlined
from hyblens.fast.walker.configuration import (
    copy_vertices,
    first_from,
    has_line,
    list_worm_operator,
    next_of_flavor,
    on_grid,
    set_vertex,
    worm_rows,
)
from hyblens.fast.walker.draws import (
    distance_density,
    random_displacement,
    random_distance,
    random_index,
    random_partner,
    random_worm_operator,
    uniform,
)
from hyblens.fast.walker.model_arrays import ANNIHILATOR, BY_WORM, CREATOR
from hyblens.fast.walker.proposal import begin
from hyblens.fast.walker.state import ADD_LINE, BOSONIC, DROP_LINE, MOVE_LINE, MOVED, NO_LINE, WORM, Walker

NONE = -1


@inlined
def _insertion_density(walker: Walker, block: int, flavor: int, length: float, room: float) -> float:
    """Return how likely `propose_insertion` is to place a given pair, once its two flavors are chosen.

    The first operator has any time in the window, and any kind that does not vanish on `block`.
    The second follows at a random distance, before the next operator of its flavor.
    """
    actions = walker.local.actions
    kinds = 1 + (min(actions[block, CREATOR, flavor].target, actions[block, ANNIHILATOR, flavor].target) >= 0)
    choices = kinds * (walker.window.end - walker.window.start)
    return distance_density(length, walker.schedule.pair_length, room) / choices


@inlined
def _worm_choices(walker: Walker, flavor: int) -> float:
    """Count the choices of flavors for a new worm. Those of a line are chosen alike in both directions."""
    return float(len(walker.bath.block_of) * walker.moves.partner_count[BY_WORM, flavor])


@inlined
def _list_in_window(walker: Walker, flavor: int) -> int:
    """Note the positions of a flavor's operators in the window, and return their number."""
    vertices, listed, count = walker.configuration.vertices, walker.scratch.positions, 0
    for position in range(walker.window.first, walker.window.last):
        listed[count] = position
        count += vertices[position].flavor == flavor
    return count


@inlined
def propose_insertion(walker: Walker, worm: bool) -> float:
    """Propose to insert a creator and an annihilator, the earlier one in the window, as a line or a worm."""
    vertices, window, actions = walker.configuration.vertices, walker.window, walker.local.actions
    flavor = random_index(walker, len(walker.bath.block_of)) if worm else walker.clock.flavor_in_turn
    tau = on_grid(window.start + (window.end - window.start) * uniform(walker))
    first = first_from(vertices, window.first, tau)
    block = vertices[first].block
    creates = actions[block, CREATOR, flavor].target >= 0
    if creates and actions[block, ANNIHILATOR, flavor].target >= 0:
        creates = uniform(walker) < 0.5
    partner = random_partner(walker, flavor, worm)
    room = vertices[next_of_flavor(vertices, first, partner)].tau - tau
    length = random_distance(walker, walker.schedule.pair_length, room)
    last = first_from(vertices, first, tau + length)
    if not 0 < length < room or vertices[first].tau == tau or vertices[last].tau == tau + length:
        return 0.0

    proposed, change, worms = walker.proposal.vertices, walker.proposal.head, walker.proposal.worms
    begin(walker, NO_LINE if worm else ADD_LINE, worm)
    if worm:
        ends, slot = worms.operators[worms.head.count], WORM - worms.head.count
        worms.head.count += 1
        backward = _worm_choices(walker, flavor)
    else:
        ends, slot = walker.proposal.ends, walker.lines.size[walker.bath.block_of[flavor]]
        new_candidates = 2 if partner == flavor and tau + length < window.end else 1
        backward = 1 / (_list_in_window(walker, flavor) + new_candidates)
    end = copy_vertices(vertices, first, last, proposed, 1)
    set_vertex(proposed[0], tau, creates, flavor, slot)
    set_vertex(proposed[end], tau + length, not creates, partner, slot)
    set_vertex(ends[int(creates)], tau, creates, flavor, slot)
    set_vertex(ends[int(not creates)], tau + length, not creates, partner, slot)
    change.first, change.last, change.count = first, last, end + 1
    return backward / _insertion_density(walker, block, flavor, length, room)


@inlined
def propose_removal(walker: Walker, worm: bool) -> float:
    """Propose to remove the last worm, or an operator in the window and the next of a partner's flavor."""
    vertices, window, worms = walker.configuration.vertices, walker.window, walker.configuration.worms
    if worm:
        old = worms.operators[worms.head.count - 1]
        earlier = int(old[CREATOR].tau < old[ANNIHILATOR].tau)
        if not window.start <= old[earlier].tau < window.end:
            return 0.0
        first, partner = first_from(vertices, window.first, old[earlier].tau), old[1 - earlier].flavor
        forward = _worm_choices(walker, old[earlier].flavor)
    else:
        candidates = _list_in_window(walker, walker.clock.flavor_in_turn)
        if candidates == 0:
            return 0.0
        first, forward = walker.scratch.positions[random_index(walker, candidates)], 1 / candidates
        partner = random_partner(walker, walker.clock.flavor_in_turn, False)
    last = next_of_flavor(vertices, first + 1, partner)
    head, tail = vertices[first], vertices[last]
    if tail.flavor != partner or tail.creates == head.creates:
        return 0.0
    if tail.slot != head.slot if worm else not (has_line(head) and has_line(tail)):
        return 0.0

    change, ends = walker.proposal.head, walker.proposal.ends
    begin(walker, NO_LINE if worm else DROP_LINE, worm)
    walker.proposal.worms.head.count -= worm
    change.first, change.last = first, last + 1
    change.count = copy_vertices(vertices, first + 1, last, walker.proposal.vertices, 0)
    ends[head.creates], ends[tail.creates] = head, tail
    room = vertices[next_of_flavor(vertices, last + 1, partner)].tau - head.tau
    return _insertion_density(walker, head.block, head.flavor, tail.tau - head.tau, room) / forward


@inlined
def _operator_to_shift(walker: Walker, worm_only: bool) -> int:
    """Draw the position of any operator in the window, or of any worm operator; NONE if it lies outside."""
    vertices, window = walker.configuration.vertices, walker.window
    if not worm_only:
        in_window = window.last - window.first
        return window.first + random_index(walker, in_window) if in_window > 0 else NONE
    if worm_rows(walker.configuration.worms) == 0:
        return NONE
    tau = random_worm_operator(walker).tau
    return first_from(vertices, window.first, tau) if window.start <= tau < window.end else NONE


@inlined
def propose_shift(walker: Walker, worm_only: bool) -> float:
    """Propose to move one operator within the window, half of the time with a new flavor."""
    vertices = walker.configuration.vertices
    window = walker.window
    source = _operator_to_shift(walker, worm_only)
    if source == NONE:
        return 0.0
    old, new = vertices[source], walker.proposal.ends[MOVED]
    tau, flavor = old.tau + random_displacement(walker, walker.schedule.pair_length), old.flavor
    if not window.start <= tau < window.end:
        return 0.0
    target, worm = first_from(vertices, window.first, tau), not has_line(old)
    if vertices[target].tau == tau:
        return 0.0
    if old.slot != WORM - BOSONIC and uniform(walker) < 0.5:
        flavor = random_partner(walker, flavor, worm)

    proposed, change = walker.proposal.vertices, walker.proposal.head
    set_vertex(new, tau, old.creates, flavor, old.slot)
    begin(walker, NO_LINE if worm else MOVE_LINE, worm)
    if worm:
        list_worm_operator(walker.proposal.worms, new)
    if target <= source:
        change.first, change.last, proposed[0] = target, source + 1, new
        change.count = copy_vertices(vertices, target, source, proposed, 1)
    else:
        change.first, change.last, change.count = source, target, target - source
        proposed[copy_vertices(vertices, source + 1, target, proposed, 0)] = new
    return 1.0
