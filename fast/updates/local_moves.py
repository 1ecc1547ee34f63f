"""Make any move that changes at most one line.

The pair moves come in an order that seldom undoes them: a lifted, or non-reversible, chain. The flavors take
turns, and each keeps inserting, or keeps removing, until a move of its own is rejected. The proposal ratio is
that of an even choice between the two. So what flows into a configuration by an insertion or a rejected
removal is its weight, and both directions stay equally likely.
"""

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.updates.window_moves import propose_insertion, propose_removal, propose_shift
from hyblens.fast.updates.worm_moves import propose_cut, propose_join, propose_replacement
from hyblens.fast.walker.configuration import count_move, first_from
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import (
    CUT_OR_JOIN,
    CUT_OR_JOIN_SECOND,
    INSERT_PAIR,
    INSERT_WORM,
    REMOVE_PAIR,
    REMOVE_WORM,
    REPLACE_WORM,
    SHIFT_OPERATOR,
    SHIFT_WORM,
    Walker,
)
from hyblens.fast.weights.metropolis import decide_local


@merged
def _propose(walker: Walker, move: int) -> float:
    """Propose a move if it applies. An open configuration takes no worm."""
    head, worms = walker.configuration.head, walker.configuration.worms.head.count
    takes_worm = head.ket == head.bra
    inserts_worm = move == INSERT_WORM and takes_worm and worms < walker.schedule.most_inserted_worms
    if move == INSERT_PAIR or inserts_worm:
        return propose_insertion(walker, move == INSERT_WORM)
    if move == REMOVE_PAIR or (move == REMOVE_WORM and worms > 0):
        return propose_removal(walker, move == REMOVE_WORM)
    if move == SHIFT_OPERATOR or move == SHIFT_WORM:  # noqa: SIM109
        return propose_shift(walker, move == SHIFT_WORM)
    if walker.compression.head.is_on:  # the remaining moves need the lines at all times
        return 0.0
    if move == REPLACE_WORM and worms > 0:
        return propose_replacement(walker)
    if CUT_OR_JOIN <= move <= CUT_OR_JOIN_SECOND and takes_worm:
        row = move - CUT_OR_JOIN
        if worms == row:
            return propose_cut(walker)
        if worms == row + 1:
            return propose_join(walker)
    return 0.0


@inlined
def _move_in_turn(walker: Walker) -> int:
    """Pass the turn to the next flavor, and return the pair move that it is to make."""
    clock = walker.clock
    following = clock.flavor_in_turn + 1
    clock.flavor_in_turn = following if following < len(walker.bath.block_of) else 0
    return REMOVE_PAIR if clock.removing >> clock.flavor_in_turn & 1 else INSERT_PAIR


@kernel
def make_local_move(walker: Walker, entry: int) -> None:
    """Make and count the move of a table's entry. Either entry for a pair stands for the one that is due."""
    is_pair, window, ends = entry <= REMOVE_PAIR, walker.window, walker.proposal.ends
    move = _move_in_turn(walker) if is_pair else entry
    proposal_ratio = _propose(walker, move)
    accepted = proposal_ratio != 0 and decide_local(walker, proposal_ratio)
    count_move(walker, move, accepted)
    walker.clock.removing ^= int(is_pair and not accepted) << walker.clock.flavor_in_turn
    if accepted:
        window.last = first_from(walker.configuration.vertices, window.first, window.end)
        if move == INSERT_PAIR:
            walker.diagnostics.pair_lengths += abs(ends[CREATOR].tau - ends[ANNIHILATOR].tau)
