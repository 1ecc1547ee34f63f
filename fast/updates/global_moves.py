"""The rare moves, which reach what single pairs cannot. Each edits a copy of the whole configuration."""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.walker.configuration import first_from, has_line, on_grid, set_vertex
from hyblens.fast.walker.draws import odds_of, random_by_odds, random_index, random_partner, uniform
from hyblens.fast.walker.proposal import open_everything, put, take, touch
from hyblens.fast.walker.state import (
    BRA,
    CHANGE_OUTER_STATE,
    END,
    INSERT_TWO_PAIRS,
    KET,
    OPEN_OR_CLOSE,
    Walker,
)
from hyblens.fast.weights.eta import open_eta_of
from hyblens.fast.weights.metropolis import decide_from_scratch, whole_trace_ratio
from hyblens.fast.weights.rebuild import refresh, swap_with_proposal
from hyblens.fast.weights.trace import walk_blocks

ANY_BLOCK = -1


@kernel
def _list_candidates(walker: Walker, creates: int, block: int, start: float, span: float) -> int:
    """Count the operators of one kind that have lines, in an interval of time, and list them in `members`."""
    vertices, positions, count = walker.proposal.vertices, walker.scratch.members[creates], 0
    for position in range(walker.proposal.head.count):
        vertex = vertices[position]
        if start <= vertex.tau < start + span and vertex.creates == creates and has_line(vertex):
            positions[count] = position
            count += block == ANY_BLOCK or walker.bath.block_of[vertex.flavor] == block
    return count


@kernel
def propose_pairs(walker: Walker, pairs_gained: int, start: float, span: float) -> float:
    """Propose to insert or remove pairs anywhere in one interval of time.

    Forward, a pair has the density 1 / (span^2 flavors partners). Backward, it is one of the annihilators in
    the interval, and one of the creators of the same block.
    """
    n_flavors, proposal_ratio = len(walker.bath.block_of), 1.0
    for _ in range(abs(pairs_gained)):
        flavor, block = 0, ANY_BLOCK
        for creates in range(2):
            if pairs_gained > 0:
                flavor = random_partner(walker, flavor, False) if creates else random_index(walker, n_flavors)
                new = walker.proposal.ends[creates]
                set_vertex(new, on_grid(start + span * uniform(walker)), creates, flavor, 0)  # any slot
                if not put(walker, new):
                    return 0.0
            candidates = _list_candidates(walker, creates, block, start, span)
            if candidates == 0:
                return 0.0
            odds = span * (walker.bath.width[block] if creates else n_flavors) / candidates
            proposal_ratio *= odds if pairs_gained > 0 else 1 / odds
            if pairs_gained < 0:
                old = walker.proposal.vertices[
                    walker.scratch.members[creates, random_index(walker, candidates)]
                ]
                flavor = old.flavor
                take(walker, old.tau)
            touch(walker, flavor)
            block = walker.bath.block_of[flavor]
    return proposal_ratio


@inlined
def propose_two_pairs(walker: Walker, inserts: bool) -> float:
    """Propose two pairs in an interval that lies anywhere, and is beta or one of its halvings."""
    span = 0.5 ** random_index(walker, 3 + int(np.log2(walker.schedule.windows)))
    return propose_pairs(walker, 2 if inserts else -2, on_grid((1 - span) * uniform(walker)), span)


@inlined
def propose_new_ending(walker: Walker, side: int) -> float:
    """Propose to add a pair, drop one, or give an operator another flavor, next to the KET or the BRA.

    That outer state must follow. A change any further in would leave the impurity in a costly state for long.
    The interval is half, once or twice as long as a typical pair.
    """
    span = on_grid(min(1.0, walker.schedule.pair_length * 2.0 ** (random_index(walker, 3) - 1)))
    start, pairs_gained = 0.0 if side == KET else 1 - span, random_index(walker, 3) - 1
    if pairs_gained:
        return propose_pairs(walker, pairs_gained, start, span)
    first = first_from(walker.configuration.vertices, 0, start)
    last = first_from(walker.configuration.vertices, first, start + span)
    if first < last:
        vertex = walker.proposal.vertices[first + random_index(walker, last - first)]
        vertex.flavor = random_partner(walker, vertex.flavor, False)
        touch(walker, vertex.flavor)
    return 1.0


@inlined
def propose_outer_state(walker: Walker) -> float:
    """Propose to flip the occupation of one flavor at tau = 0, or of any set of them.

    Without any operator, propose half of the time a state of any low multiplet instead.
    """
    n_flavors, change, odds = len(walker.bath.block_of), walker.proposal.head, walker.local.atom_odds
    if change.count == 0 and uniform(walker) < 0.5:
        change.ket = change.bra = random_by_odds(walker, odds)
        return odds_of(odds, walker.configuration.head.ket) / odds_of(odds, change.ket)
    flips = 1 << random_index(walker, n_flavors)
    if uniform(walker) < 0.5:
        flips = 1 + random_index(walker, (1 << n_flavors) - 1)
    change.ket ^= flips
    change.bra ^= flips
    return 1.0


@inlined
def _redraw_outer_state(walker: Walker, side: int, block: int) -> float:
    """Draw any state of `block` as the KET or the BRA, so that the configuration is open before or after."""
    local, change = walker.local, walker.proposal.head
    old, choices = change.ket if side == KET else change.bra, local.blocks[block].dimension
    was_open, new = change.bra != change.ket, local.states[block, random_index(walker, choices)]
    change.ket, change.bra = (new, change.bra) if side == KET else (change.ket, new)
    return choices / local.blocks[local.block_of[old]].dimension if was_open or new != old else 0.0


@kernel
def _outer_block(walker: Walker, side: int) -> int:
    """Return the block of H_loc that the proposal's operators ask of the KET or the BRA, or NO_BLOCK."""
    change, local = walker.proposal.head, walker.local
    if side == BRA:
        return walk_blocks(local, walker.proposal.vertices, change.count, local.block_of[change.ket])
    block = local.block_of[change.bra]
    for position in range(change.count - 1, -1, -1):
        vertex = walker.proposal.vertices[position]
        block = local.actions[block, 1 - vertex.creates, vertex.flavor].target
        if block < 0:
            break
    return block


@kernel
def _reaches_bra(walker: Walker) -> bool:
    """End the proposal's list. Returns whether it leads from its ket to its bra."""
    change, block = walker.proposal.head, _outer_block(walker, BRA)
    end = walker.proposal.vertices[change.count]
    end.tau, end.flavor, end.block = 1.0, END, block
    return block == walker.local.block_of[change.bra]


@merged
def decide_global(walker: Walker, proposal_ratio: float, keeps_lines: bool) -> bool:
    """Accept or reject an edited copy of the whole configuration, and say which."""
    head, change = walker.configuration.head, walker.proposal.head
    if proposal_ratio != 0:
        proposal_ratio *= open_eta_of(walker, change.ket, change.bra) / open_eta_of(
            walker, head.ket, head.bra
        )
    if proposal_ratio == 0 or not _reaches_bra(walker):
        return False
    swap_with_proposal(walker)
    # The partial products then meet where the next steps need them.
    local_ratio = whole_trace_ratio(walker, walker.window.first)
    accepted = decide_from_scratch(walker, proposal_ratio, local_ratio, keeps_lines)
    if accepted and not keeps_lines:
        refresh(walker)
    return accepted


@kernel
def propose_global(walker: Walker, move: int) -> float:
    """Propose INSERT_TWO_PAIRS, REMOVE_TWO_PAIRS, CHANGE_OUTER_STATE or OPEN_OR_CLOSE."""
    if move == OPEN_OR_CLOSE and walker.configuration.worms.head.count:
        return 0.0
    open_everything(walker)
    if move == CHANGE_OUTER_STATE:
        return propose_outer_state(walker)
    if move != OPEN_OR_CLOSE:
        return propose_two_pairs(walker, move == INSERT_TWO_PAIRS)
    # What opens at one end can drift to the other, and would be trapped if it could not close there.
    side = random_index(walker, 2)
    proposal_ratio = propose_new_ending(walker, side)
    if proposal_ratio == 0:
        return 0.0
    block = _outer_block(walker, side)
    return proposal_ratio * _redraw_outer_state(walker, side, block) if block >= 0 else 0.0
