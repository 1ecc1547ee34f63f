"""Pair moves in an order that seldom undoes them: a lifted, or non-reversible, chain.

The flavors take turns, and each keeps inserting, or keeps removing, until a move of its own is rejected. The
proposal ratio is that of an even choice between the two. So what flows into a configuration by an insertion
or a rejected removal is its weight, and both directions stay equally likely.
"""

from hyblens.fast.lowlevel.compiler import merged
from hyblens.fast.updates.window_moves import window_move
from hyblens.fast.walker.configuration import count_move
from hyblens.fast.walker.state import INSERT_PAIR, REMOVE_PAIR, Walker


@merged
def make_window_move(walker: Walker, entry: int) -> None:
    """Make and count the move of a menu's entry. Either entry for a pair stands for the one that is due."""
    clock, move, is_pair = walker.clock, int(entry), (entry == INSERT_PAIR) | (entry == REMOVE_PAIR)
    if is_pair:
        following = clock.flavor_in_turn + 1
        clock.flavor_in_turn = following if following < len(walker.bath.block_of) else 0
        move = REMOVE_PAIR if clock.removing >> clock.flavor_in_turn & 1 else INSERT_PAIR
    accepted = window_move(walker, move)
    count_move(walker, move, accepted)
    clock.removing ^= int(is_pair and not accepted) << clock.flavor_in_turn
