"""Swap flavors, or particles and holes, at all times.

They come at even intervals. A free spin then points up and down in turn, so that much of its noise cancels,
and equivalent flavors share each slow excursion of the chain. Which one comes is drawn at random: a fixed
cycle of symmetries could keep a spin up for two of its three turns.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.lowlevel.linalg import copy, phase
from hyblens.fast.updates.global_moves import (
    copy_to_proposal,
    decide_from_scratch,
    log_local_ratio,
    reaches_bra,
)
from hyblens.fast.walker.configuration import count_move, random_index, uniform
from hyblens.fast.walker.model_arrays import NO_FLIP
from hyblens.fast.walker.state import ACCEPTED, EXCHANGE_FLAVORS, EXCHANGE_MENU_SIZE, PROPOSED, Walker
from hyblens.fast.weights.rebuild import swap_with_proposal


@inlined
def _exchanged_state(state: int, permutation: np.ndarray, holes: bool) -> int:
    result = 0
    for flavor in range(len(permutation)):
        result |= ((state >> flavor & 1) ^ holes) << permutation[flavor]
    return result


@kernel
def transform_operators(walker: Walker, vertices: np.ndarray, choice: int) -> None:
    """Change the flavors and kinds of operators by one of the transformations, and mark what that touches."""
    transformation, permutation = walker.moves.transformations[choice], walker.moves.permutations[choice]
    takes_adjoint = transformation.holes != transformation.mirrors
    for vertex in vertices:
        if takes_adjoint or permutation[vertex.flavor] != vertex.flavor:
            walker.proposal.touched[walker.bath.block_of[vertex.flavor]] = True
            vertex.flavor, vertex.creates = permutation[vertex.flavor], vertex.creates ^ takes_adjoint
            walker.proposal.touched[walker.bath.block_of[vertex.flavor]] = True


@kernel
def _propose_exchange(walker: Walker, choice: int) -> None:
    copy_to_proposal(walker)
    change = walker.proposal.head
    permutation, holes = walker.moves.permutations[choice], walker.moves.transformations[choice].holes
    transform_operators(walker, walker.proposal.vertices[: change.count], choice)
    change.ket = _exchanged_state(change.ket, permutation, holes)
    change.bra = _exchanged_state(change.bra, permutation, holes)


@inlined
def _swap(array: np.ndarray, first: int | tuple[int, ...], second: int | tuple[int, ...]) -> None:
    array[first], array[second] = array[second], array[first]


@kernel
def _swap_blocks(walker: Walker, first: int, second: int) -> None:
    lines, spare = walker.lines, walker.scratch.row
    extent = max(lines.size[first], lines.size[second])
    for slot in range(extent):
        copy(lines.inverse[first, slot], extent, spare)
        copy(lines.inverse[second, slot], extent, lines.inverse[first, slot])
        copy(spare, extent, lines.inverse[second, slot])
        for creates in range(2):
            _swap(lines.tau, (first, creates, slot), (second, creates, slot))
            _swap(lines.flavor, (first, creates, slot), (second, creates, slot))
    _swap(lines.size, first, second)
    _swap(lines.log_determinant, first, second)


@kernel
def _rename_lines(walker: Walker, permutation: np.ndarray) -> None:
    """After an exchange that leaves Delta as it is, each bath matrix only belongs to other flavors."""
    lines, block_of, touched = walker.lines, walker.bath.block_of, walker.proposal.touched
    for flavor in range(len(permutation)):
        block, image = block_of[flavor], block_of[permutation[flavor]]
        if block < image and touched[block]:
            _swap_blocks(walker, block, image)
            touched[block] = False
    for block in range(len(lines.size)):
        for creates in range(2):
            for slot in range(lines.size[block]):
                lines.flavor[block, creates, slot] = permutation[lines.flavor[block, creates, slot]]
    for end in walker.configuration.worm:
        end.flavor = permutation[end.flavor]


@kernel
def _decide_by_trace(walker: Walker, choice: int) -> bool:
    swap_with_proposal(walker)
    if not log_local_ratio(walker) > np.log(uniform(walker)):
        swap_with_proposal(walker)
        return False
    trace, change = walker.trace.head, walker.proposal.head
    walker.configuration.head.sign *= phase(change.trace / trace.value)
    trace.value, trace.log_scale = change.trace, change.log_scale
    _rename_lines(walker, walker.moves.permutations[choice])
    return True


@kernel
def _try_exchange(walker: Walker, choice: int) -> None:
    _propose_exchange(walker, choice)
    accepted = reaches_bra(walker)
    if accepted and walker.moves.keeps_bath[choice]:
        accepted = _decide_by_trace(walker, choice)
    elif accepted:
        accepted = decide_from_scratch(walker, 1.0)
    count_move(walker, EXCHANGE_FLAVORS, accepted)
    walker.exchanges.counts[choice, PROPOSED] += 1
    walker.exchanges.counts[choice, ACCEPTED] += accepted


@merged
def make_exchanges(walker: Walker) -> None:
    """Those that are due after one window."""
    clock = walker.clock
    clock.to_exchange -= walker.tuning.exchanges_per_sweep / walker.tuning.windows
    while clock.to_exchange < 0 and not walker.health.crowded:
        clock.to_exchange += 1
        _try_exchange(walker, walker.exchanges.menu[random_index(walker, EXCHANGE_MENU_SIZE)])


@merged
def flip_spins(walker: Walker) -> None:
    """Just before a measurement, so that a model's equal spins take strict turns in the measurements."""
    clock = walker.clock
    clock.to_flip -= walker.tuning.flips_per_measurement
    if clock.to_flip < 0:
        clock.to_flip += 1
        if walker.moves.spin_flip != NO_FLIP:
            _try_exchange(walker, walker.moves.spin_flip)
