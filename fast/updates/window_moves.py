"""The frequent moves: a pair or one operator, within the present window of time.

A `propose_` function fills the proposal and returns p(new -> old) / p(old -> new), times the sign that time
ordering picks up, or 0 if there is nothing to propose. The worm's ends move like any other vertices, but
weigh eta instead of a line.
"""

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.linalg import Scalar, phase
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.walker.configuration import (
    copy_spliced,
    copy_vertices,
    first_from,
    has_line,
    next_of_flavor,
    on_grid,
    random_end,
    random_index,
    random_partner,
    set_vertex,
    splice,
    uniform,
    worm_ends,
)
from hyblens.fast.walker.model_arrays import ANNIHILATOR, BY_WORM, CREATOR
from hyblens.fast.walker.state import (
    INSERT_PAIR,
    INSERT_WORM,
    REMOVE_PAIR,
    REMOVE_WORM,
    SHIFT_OPERATOR,
    SHIFT_WORM,
    SHIFTED,
    WORM,
    Walker,
)
from hyblens.fast.weights.determinant import (
    insert_line,
    insertion_ratio,
    removal_ratio,
    remove_line,
    replace_line,
    replacement_ratio,
)
from hyblens.fast.weights.pauli import forbids, is_suspicious
from hyblens.fast.weights.trace import accept_trace, rejoins_blocks, trace_ratio
from hyblens.fast.weights.worm import present_worm_weight, weight_with_end, worm_weight

FLAVOR_CHANGES, WORM_FLAVOR_CHANGES = 0.25, 0.75  # shares of the shifts that draw a new flavor too
NONE = -1


@inlined
def _insertion_density(walker: Walker, block: int, flavor: int, length: float, room: float) -> float:
    """How likely `propose_insertion` is to place a given pair, once its two flavors are chosen.

    The first operator has any time in the window, and any kind that does not vanish on `block`.
    The second follows at a distance with density ~ 1 / (typical + length)^2, before the next of its flavor.
    """
    actions, typical = walker.local.actions, walker.tuning.length
    kinds = 1 + (min(actions[block, CREATOR, flavor].target, actions[block, ANNIHILATOR, flavor].target) >= 0)
    choices = kinds * (walker.window.end - walker.window.start)
    return typical * (typical + room) / (room * (typical + length) ** 2 * choices)


@inlined
def _random_length(walker: Walker, room: float) -> float:
    """Between 0 and `room`, with a density ~ 1 / (typical + length)^2: its distribution function inverted."""
    typical = walker.tuning.length
    drawn = uniform(walker) * room
    return on_grid(typical * drawn / (typical + room - drawn))


@inlined
def _pair_sign(earlier: Record, between: int) -> int:
    """The sign that time ordering gives to c c+."""
    exchanges = between + (earlier.creates == ANNIHILATOR)
    return 1 - 2 * (exchanges & 1)


@inlined
def _worm_choices(walker: Walker, flavor: int) -> float:
    """The odds against the two flavors of a new worm. Those of a line are chosen alike in both directions."""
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
    """Backward, the earlier operator is one of its flavor in the window, or simply the worm's earlier end."""
    vertices, window, actions = walker.configuration.vertices, walker.window, walker.local.actions
    flavor = random_index(walker, actions.shape[2]) if worm else walker.clock.flavor_in_turn
    tau = on_grid(window.start + (window.end - window.start) * uniform(walker))
    first = first_from(vertices, window.first, tau)
    block = vertices[first].block
    creates = actions[block, CREATOR, flavor].target >= 0
    if creates and actions[block, ANNIHILATOR, flavor].target >= 0:
        creates = uniform(walker) < 0.5
    partner = random_partner(walker, flavor, worm)
    room = vertices[next_of_flavor(vertices, first, partner)].tau - tau
    length = _random_length(walker, room)
    last = first_from(vertices, first, tau + length)
    if not 0 < length < room or vertices[first].tau == tau or vertices[last].tau == tau + length:
        return 0.0

    proposed, change, ends = walker.proposal.vertices, walker.proposal.head, walker.proposal.ends
    slot = WORM if worm else walker.lines.size[walker.bath.block_of[flavor]]
    end = copy_vertices(vertices, first, last, proposed, 1)
    set_vertex(proposed[0], tau, creates, flavor, slot)
    set_vertex(proposed[end], tau + length, not creates, partner, slot)
    set_vertex(ends[int(creates)], tau, creates, flavor, slot)
    set_vertex(ends[int(not creates)], tau + length, not creates, partner, slot)
    change.first, change.last, change.count = first, last, end + 1
    if worm:
        backward = _worm_choices(walker, flavor)
    else:
        new_candidates = 2 if partner == flavor and tau + length < window.end else 1
        backward = 1 / (_list_in_window(walker, flavor) + new_candidates)
    forward = _insertion_density(walker, block, flavor, length, room)
    return _pair_sign(proposed[0], last - first) * backward / forward


@inlined
def propose_removal(walker: Walker, worm: bool) -> float:
    """The reverse of `propose_insertion`."""
    vertices, window = walker.configuration.vertices, walker.window
    if worm:
        old = walker.configuration.worm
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
    if has_line(head) == worm or has_line(tail) == worm:
        return 0.0

    change, ends = walker.proposal.head, walker.proposal.ends
    change.first, change.last = first, last + 1
    change.count = copy_vertices(vertices, first + 1, last, walker.proposal.vertices, 0)
    ends[head.creates], ends[tail.creates] = head, tail
    room = vertices[next_of_flavor(vertices, last + 1, partner)].tau - head.tau
    backward = _insertion_density(walker, head.block, head.flavor, tail.tau - head.tau, room)
    return _pair_sign(head, last - first - 1) * backward / forward


@inlined
def random_displacement(walker: Walker) -> float:
    """Symmetric about zero, mostly of the typical length, with a long tail."""
    share = 2 * uniform(walker) - 1
    return walker.tuning.length * share / (1.001 - abs(share))


@inlined
def _operator_to_shift(walker: Walker, worm_only: bool) -> int:
    """The position of any operator in the window, or of any end of a worm; NONE if there is none."""
    vertices, window = walker.configuration.vertices, walker.window
    if worm_only:
        worm, creates = random_end(walker)
        tau = worm_ends(walker, worm)[creates].tau
        inside = walker.configuration.head.has_worm and window.start <= tau < window.end
        return first_from(vertices, window.first, tau) if inside else NONE
    in_window = window.last - window.first
    return window.first + random_index(walker, in_window) if in_window > 0 else NONE


@inlined
def propose_shift(walker: Walker, worm_only: bool) -> float:
    """One operator moves within the window, and now and then changes its flavor. This is its own reverse."""
    vertices = walker.configuration.vertices
    window = walker.window
    source = _operator_to_shift(walker, worm_only)
    if source == NONE:
        return 0.0
    old, new = vertices[source], walker.proposal.ends[SHIFTED]
    tau, flavor, worm = on_grid(old.tau + random_displacement(walker)), old.flavor, not has_line(old)
    if not window.start <= tau < window.end:
        return 0.0
    flavor_changes = WORM_FLAVOR_CHANGES if worm_only else FLAVOR_CHANGES
    if walker.moves.partner_count[int(worm), flavor] > 1 and uniform(walker) < flavor_changes:
        flavor = random_partner(walker, flavor, worm)
    target = first_from(vertices, window.first, tau)
    if vertices[target].tau == tau:
        return 0.0

    proposed, change = walker.proposal.vertices, walker.proposal.head
    set_vertex(new, tau, old.creates, flavor, old.slot)
    if target <= source:
        change.first, change.last, proposed[0] = target, source + 1, new
        change.count = copy_vertices(vertices, target, source, proposed, 1)
    else:
        change.first, change.last, change.count = source, target, target - source
        proposed[copy_vertices(vertices, source + 1, target, proposed, 0)] = new
    return 1.0 if change.count & 1 else -1.0


@inlined
def _propose(walker: Walker, move: int) -> float:
    head = walker.configuration.head
    if move == INSERT_PAIR or (move == INSERT_WORM and not head.has_worm and head.ket == head.bra):
        return propose_insertion(walker, move == INSERT_WORM)
    if move == REMOVE_PAIR or (move == REMOVE_WORM and head.has_worm):
        return propose_removal(walker, move == REMOVE_WORM)
    worm_only = move == SHIFT_WORM
    return propose_shift(walker, worm_only) if worm_only or move == SHIFT_OPERATOR else 0.0


@inlined
def _moves_worm(walker: Walker) -> bool:
    return not has_line(walker.proposal.ends[SHIFTED])  # of a pair, either end would tell


@kernel
def _eta_ratio(walker: Walker, pairs_gained: int) -> float:
    ends, new_weight = walker.proposal.ends, 1.0
    if pairs_gained > 0:
        new_weight = worm_weight(walker, ends[ANNIHILATOR], ends[CREATOR])
    elif pairs_gained == 0:
        end = ends[SHIFTED]
        new_weight = weight_with_end(walker, end.slot, end.creates, end.flavor, end.tau)
    return new_weight / present_worm_weight(walker)


@inlined
def _determinant_ratio(walker: Walker, block: int, pairs_gained: int) -> Scalar:
    ends = walker.proposal.ends
    if _moves_worm(walker):
        return _eta_ratio(walker, pairs_gained)
    if pairs_gained > 0:
        return insertion_ratio(walker, block, ends)
    if pairs_gained < 0:
        return removal_ratio(walker, block, ends)
    return replacement_ratio(walker, block, ends[SHIFTED])


@inlined
def _commit(walker: Walker, block: int, pairs_gained: int, determinant_ratio: Scalar) -> None:
    configuration, ends, window = walker.configuration, walker.proposal.ends, walker.window
    accept_trace(walker)
    splice(walker)
    window.last = first_from(configuration.vertices, window.first, window.end)
    if _moves_worm(walker):
        configuration.head.has_worm = pairs_gained >= 0
        for end in range(1 + (pairs_gained > 0)):
            worm_ends(walker, ends[end].slot)[ends[end].creates] = ends[end]
        walker.clock.worm_age *= pairs_gained == 0
    elif pairs_gained > 0:
        insert_line(walker, block, ends, determinant_ratio)
        walker.health.pair_length += abs(ends[CREATOR].tau - ends[ANNIHILATOR].tau)
    elif pairs_gained < 0:
        remove_line(walker, block, ends)
    else:
        replace_line(walker, block, ends[SHIFTED], determinant_ratio)


@kernel
def window_move(walker: Walker, move: int) -> bool:
    """Metropolis: accept with probability min(1, |trace ratio * determinant ratio * proposal ratio|)."""
    proposal_ratio = _propose(walker, move)
    if proposal_ratio == 0 or not rejoins_blocks(walker):
        return False
    change = walker.proposal.head
    block = walker.bath.block_of[walker.proposal.ends[SHIFTED].flavor]
    pairs_gained = (change.first + change.count - change.last) >> 1
    determinant_ratio = _determinant_ratio(walker, block, pairs_gained)
    draw = uniform(walker)  # even for a zero, or round-off would decide where a seed leads
    if determinant_ratio == 0:
        return False
    needed = draw / abs(proposal_ratio * determinant_ratio)
    local_ratio = trace_ratio(walker, needed)
    if not abs(local_ratio) > needed:
        return False
    suspicious = not _moves_worm(walker) and is_suspicious(
        walker, block, abs(determinant_ratio), pairs_gained
    )
    spare = walker.scratch.vertices
    if suspicious and forbids(walker, spare[: copy_spliced(walker, spare)], block, False):
        return False
    walker.configuration.head.sign *= phase(local_ratio * determinant_ratio * proposal_ratio)
    _commit(walker, block, pairs_gained, determinant_ratio)
    return True
