"""Global flavor permutations: swap flavors, or particles and holes, at all times.

They come at even intervals, just before a measurement. A free spin then points up and down in turn, so that
much of its noise cancels, and equivalent flavors share each slow fluctuation of the chain. Which one comes is
drawn at random: a fixed cycle of symmetries could keep a spin up for two of its three turns.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.lowlevel.linalg import copy
from hyblens.fast.updates.global_moves import decide_global
from hyblens.fast.walker.configuration import count_move
from hyblens.fast.walker.draws import random_entry
from hyblens.fast.walker.proposal import open_everything, touch
from hyblens.fast.walker.state import ACCEPTED, PERMUTE_FLAVORS, PROPOSED, Walker


@inlined
def _permuted_state(state: int, permutation: np.ndarray, holes: bool) -> int:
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
            touch(walker, vertex.flavor)
            vertex.flavor, vertex.creates = permutation[vertex.flavor], vertex.creates ^ takes_adjoint
            touch(walker, vertex.flavor)


@kernel
def propose_permutation(walker: Walker, choice: int) -> float:
    open_everything(walker)
    change = walker.proposal.head
    permutation, holes = walker.moves.permutations[choice], walker.moves.transformations[choice].holes
    transform_operators(walker, walker.proposal.vertices[: change.count], choice)
    change.ket = _permuted_state(change.ket, permutation, holes)
    change.bra = _permuted_state(change.bra, permutation, holes)
    return 1.0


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
    _swap(lines.log_scale, first, second)
    _swap(lines.determinant, first, second)


@kernel
def _rename_lines(walker: Walker, permutation: np.ndarray) -> None:
    """Hand each bath matrix to its new flavors, after a permutation that leaves Delta as it is."""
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


@merged
def _try_permutation(walker: Walker, choice: int) -> None:
    keeps_lines = walker.moves.keeps_bath[choice]
    accepted = decide_global(walker, propose_permutation(walker, choice), keeps_lines)
    if accepted and keeps_lines:
        _rename_lines(walker, walker.moves.permutations[choice])
    count_move(walker, PERMUTE_FLAVORS, accepted)
    walker.permutations.counts[choice, PROPOSED] += 1
    walker.permutations.counts[choice, ACCEPTED] += accepted


@merged
def permute_flavors(walker: Walker) -> None:
    """Try the permutations that are due before one measurement."""
    clock = walker.clock
    clock.to_permutation -= walker.schedule.permutations_per_measurement
    while clock.to_permutation < 0:
        clock.to_permutation += 1
        _try_permutation(walker, random_entry(walker, walker.permutations.table))
