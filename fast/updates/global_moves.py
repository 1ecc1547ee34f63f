"""The rare moves, which reach what single pairs cannot. They weigh the proposal from scratch.

A `propose_` function edits a copy of the whole configuration, marks the blocks of Delta that it touches,
and returns p(new -> old) / p(old -> new), or 0.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.walker.configuration import (
    copy_vertices,
    first_from,
    make_gap,
    on_grid,
    random_index,
    random_partner,
    set_vertex,
    uniform,
)
from hyblens.fast.walker.state import (
    CHANGE_OUTER_STATE,
    INSERT_TWO_PAIRS,
    OPEN_OR_CLOSE,
    WORM,
    Walker,
)
from hyblens.fast.weights.determinant import log_determinant_ratio
from hyblens.fast.weights.rebuild import any_block_forbids, refresh, swap_with_proposal
from hyblens.fast.weights.trace import local_trace, walk_blocks
from hyblens.fast.weights.worm import present_worm_weight, worm_weight_among

ANY_BLOCK = -1
ENDING_SPANS = 3  # half the typical length of a pair, and its doublings


@kernel
def _insert_vertex(walker: Walker, tau: float, creates: int, flavor: int) -> bool:
    vertices, change = walker.proposal.vertices, walker.proposal.head
    position = first_from(vertices, 0, tau)
    if vertices[position].tau == tau:
        return False
    make_gap(vertices, position, change.count + 1, 1)
    set_vertex(vertices[position], tau, creates, flavor, 0)  # `renumber_slots` gives it a slot
    change.count += 1
    walker.proposal.touched[walker.bath.block_of[flavor]] = True
    return True


@kernel
def _remove_vertex(walker: Walker, position: int) -> None:
    vertices, change = walker.proposal.vertices, walker.proposal.head
    walker.proposal.touched[walker.bath.block_of[vertices[position].flavor]] = True
    copy_vertices(vertices, position + 1, change.count + 1, vertices, position)
    change.count -= 1


@kernel
def _list_candidates(walker: Walker, creates: int, block: int, start: float, span: float) -> int:
    """Count the operators of one kind that have lines, in a stretch of time, and list them in `members`."""
    vertices, positions, count = walker.proposal.vertices, walker.scratch.members[creates], 0
    for position in range(first_from(vertices, 0, start), first_from(vertices, 0, start + span)):
        vertex = vertices[position]
        in_block = block == ANY_BLOCK or walker.bath.block_of[vertex.flavor] == block
        if vertex.creates == creates and vertex.slot != WORM and in_block:
            positions[count] = position
            count += 1
    return count


@kernel
def propose_pairs(walker: Walker, pairs_gained: int, start: float, span: float) -> float:
    """Insert or remove pairs anywhere in one stretch of time.

    Forward, a pair has the density 1 / (span^2 flavors partners). Backward, it is one of the annihilators in
    the stretch, and one of the creators of the same block.
    """
    n_flavors = len(walker.bath.block_of)
    proposal_ratio = 1.0
    for _ in range(abs(pairs_gained)):
        flavor, block = 0, ANY_BLOCK
        for creates in range(2):
            if pairs_gained > 0:
                flavor = random_partner(walker, flavor, False) if creates else random_index(walker, n_flavors)
                tau = on_grid(start + span * uniform(walker))
                if not _insert_vertex(walker, tau, creates, flavor):
                    return 0.0
            candidates = _list_candidates(walker, creates, block, start, span)
            if candidates == 0:
                return 0.0
            odds = span * (walker.bath.width[block] if creates else n_flavors) / candidates
            proposal_ratio *= odds if pairs_gained > 0 else 1 / odds
            if pairs_gained < 0:
                position = walker.scratch.members[creates, random_index(walker, candidates)]
                flavor = walker.proposal.vertices[position].flavor
                _remove_vertex(walker, position)
            block = walker.bath.block_of[flavor]
    return proposal_ratio


@kernel
def propose_two_pairs(walker: Walker, inserts: bool) -> float:
    """The stretch is beta or any of its halvings, and lies anywhere."""
    span = 0.5 ** random_index(walker, 3 + int(np.log2(walker.tuning.windows)))
    return propose_pairs(walker, 2 if inserts else -2, on_grid((1 - span) * uniform(walker)), span)


@kernel
def propose_new_ending(walker: Walker) -> float:
    """Just before tau = 1, add a pair, drop one, or give an operator another flavor. The bra must follow.

    A change any earlier would leave the impurity in a costly state for all the rest of the time.
    """
    span = on_grid(min(1.0, walker.tuning.length * 2.0 ** (random_index(walker, ENDING_SPANS) - 1)))
    pairs_gained = random_index(walker, 3) - 1
    if pairs_gained:
        return propose_pairs(walker, pairs_gained, 1 - span, span)
    vertices = walker.proposal.vertices
    first = first_from(vertices, 0, 1 - span)
    if first < walker.proposal.head.count:
        vertex = vertices[first + random_index(walker, walker.proposal.head.count - first)]
        vertex.flavor = random_partner(walker, vertex.flavor, False)
        walker.proposal.touched[walker.bath.block_of[vertex.flavor]] = True
    return 1.0


@kernel
def propose_outer_state(walker: Walker) -> float:
    """Flip the occupation of one flavor at tau = 0, or of any set of them."""
    n_flavors, change = len(walker.bath.block_of), walker.proposal.head
    flips = 1 << random_index(walker, n_flavors)
    if uniform(walker) < 0.5:
        flips = 1 + random_index(walker, (1 << n_flavors) - 1)
    change.ket ^= flips
    change.bra ^= flips
    return 1.0


@inlined
def _is_sampled(walker: Walker, ket: int, bra: int) -> bool:
    """Closed configurations are, and open ones for the entries of the density matrix that no trace sees."""
    sector, component = walker.measurement.density_sector, walker.local.component_of
    return ket == bra or (sector[ket] == sector[bra] and component[ket] != component[bra])


@kernel
def _redraw_bra(walker: Walker, block: int) -> float:
    """Any state of the block that the operators lead to. Open configurations weigh open_eta times more."""
    local, change = walker.local, walker.proposal.head
    old_choices, choices = local.blocks[local.block_of[change.bra]].dimension, local.blocks[block].dimension
    was_open = change.bra != change.ket
    change.bra = local.states[block, random_index(walker, choices)]
    if change.bra == change.ket:
        return choices / old_choices / walker.tuning.open_eta if was_open else 0.0
    return choices / old_choices * (1.0 if was_open else walker.tuning.open_eta)


@kernel
def copy_to_proposal(walker: Walker) -> None:
    head, proposal, change = walker.configuration.head, walker.proposal, walker.proposal.head
    copy_vertices(walker.configuration.vertices, 0, head.count + 1, proposal.vertices, 0)
    change.count, change.ket, change.bra = head.count, head.ket, head.bra
    for block in range(len(proposal.touched)):
        proposal.touched[block] = False


@inlined
def _final_block(walker: Walker) -> int:
    """The block of H_loc to which the proposal's operators lead its ket, or NO_BLOCK."""
    change = walker.proposal.head
    return walk_blocks(
        walker.local, walker.proposal.vertices, change.count, walker.local.block_of[change.ket]
    )


@kernel
def reaches_bra(walker: Walker) -> bool:
    """Whether the proposal's operators lead from its ket to its bra, and the chain samples that pair."""
    change, block = walker.proposal.head, _final_block(walker)
    walker.proposal.vertices[change.count].block = block
    return block == walker.local.block_of[change.bra] and _is_sampled(walker, change.ket, change.bra)


@kernel
def _propose(walker: Walker, move: int) -> float:
    copy_to_proposal(walker)
    if move == CHANGE_OUTER_STATE:
        return propose_outer_state(walker)
    if move != OPEN_OR_CLOSE:
        return propose_two_pairs(walker, move == INSERT_TWO_PAIRS)
    proposal_ratio = propose_new_ending(walker)
    block = _final_block(walker) if proposal_ratio != 0 else -1
    return proposal_ratio * _redraw_bra(walker, block) if block >= 0 else 0.0


@kernel
def log_local_ratio(walker: Walker) -> float:
    """log |t eta| of the vertices that are in place, over the stored values. The proposal keeps the new t."""
    vertices, old = walker.configuration.vertices[: walker.configuration.head.count], walker.trace.head
    change = walker.proposal.head
    # The partial products then meet where the next steps need them.
    change.trace, change.log_scale = local_trace(walker, min(walker.window.first, len(vertices)))
    ratio = abs(change.trace / old.value) * worm_weight_among(walker, vertices) / present_worm_weight(walker)
    return np.log(ratio) + change.log_scale - old.log_scale


@kernel
def decide_from_scratch(walker: Walker, proposal_ratio: float) -> bool:
    """The Metropolis test of a whole proposed configuration, which takes the place of the present one."""
    swap_with_proposal(walker)
    needed = np.log(uniform(walker) / proposal_ratio) - log_local_ratio(walker)
    vertices = walker.configuration.vertices[: walker.configuration.head.count]
    passes = needed < np.inf and log_determinant_ratio(walker, vertices) > needed
    if passes and not any_block_forbids(walker, vertices, True):
        refresh(walker)
        return True
    swap_with_proposal(walker)
    return False


@merged
def global_move(walker: Walker, move: int) -> bool:
    if move == OPEN_OR_CLOSE and walker.configuration.head.has_worm:
        return False
    proposal_ratio = _propose(walker, move)
    return proposal_ratio != 0 and reaches_bra(walker) and decide_from_scratch(walker, proposal_ratio)
