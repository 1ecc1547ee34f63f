"""Moves that only change which operators have lines. The trace stays as it is."""

from hyblens.fast.lowlevel.compiler import kernel
from hyblens.fast.lowlevel.linalg import phase
from hyblens.fast.walker.configuration import random_index, set_vertex
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import WORM, Walker
from hyblens.fast.weights.determinant import (
    insert_line,
    insertion_ratio,
    removal_ratio,
    remove_line,
    replace_line,
    replacement_ratio,
    set_slot,
)
from hyblens.fast.weights.pauli import forbids, is_suspicious


@kernel
def _is_forbidden(walker: Walker, block: int, ratio: float, lines_gained: int) -> bool:
    """Whether the lines that the vertices' slots now describe have no weight."""
    vertices = walker.configuration.vertices[: walker.configuration.head.count]
    return is_suspicious(walker, block, ratio, lines_gained) and forbids(walker, vertices, block, False)


@kernel
def cut_line(walker: Walker) -> bool:
    """Turn one of a block's k^2 pairs into the worm: the weight changes by eta C_ij / det F."""
    configuration, lines, ends = walker.configuration, walker.lines, walker.proposal.ends
    block = random_index(walker, len(lines.size))
    size = lines.size[block]
    if size == 0 or configuration.head.ket != configuration.head.bra:
        return False
    for creates in range(2):
        slot = random_index(walker, size)
        set_vertex(
            ends[creates], lines.tau[block, creates, slot], creates, lines.flavor[block, creates, slot], slot
        )
    ratio = removal_ratio(walker, block, ends)
    if not walker.random.random() < walker.tuning.eta * abs(ratio) * len(lines.size) * size**2:
        return False
    for end in ends:
        set_slot(walker, end.tau, WORM)
    if _is_forbidden(walker, block, abs(ratio), -1):
        for end in ends:
            set_slot(walker, end.tau, end.slot)
        return False
    remove_line(walker, block, ends)
    configuration.worm[ANNIHILATOR], configuration.worm[CREATOR] = ends[ANNIHILATOR], ends[CREATOR]
    configuration.head.has_worm = True
    configuration.head.sign *= phase(ratio)
    return True


@kernel
def join_worm(walker: Walker) -> bool:
    """The reverse of `cut_line`."""
    configuration, worm = walker.configuration, walker.configuration.worm
    block = walker.bath.block_of[worm[ANNIHILATOR].flavor]
    if block != walker.bath.block_of[worm[CREATOR].flavor]:
        return False
    size, ratio = walker.lines.size[block], insertion_ratio(walker, block, worm)
    if not walker.random.random() * walker.tuning.eta * len(walker.lines.size) * (size + 1) ** 2 < abs(ratio):
        return False
    vertices = configuration.vertices[: configuration.head.count]
    if is_suspicious(walker, block, abs(ratio), 1) and forbids(walker, vertices, block, True):
        return False
    insert_line(walker, block, worm, ratio)
    for end in worm:
        set_slot(walker, end.tau, size)
    configuration.head.has_worm = False
    configuration.head.sign *= phase(ratio)
    return True


@kernel
def replace_worm(walker: Walker) -> bool:
    """One end of the worm takes the line of another operator, which becomes that end. Two fermions swap."""
    configuration, lines = walker.configuration, walker.lines
    creates = random_index(walker, 2)
    end = configuration.worm[creates]
    block = walker.bath.block_of[end.flavor]
    if lines.size[block] == 0:
        return False
    end.slot = random_index(walker, lines.size[block])
    ratio = replacement_ratio(walker, block, end)
    if not walker.random.random() < abs(ratio):
        return False
    tau, flavor = lines.tau[block, creates, end.slot], lines.flavor[block, creates, end.slot]
    set_slot(walker, tau, WORM)
    set_slot(walker, end.tau, end.slot)
    if _is_forbidden(walker, block, abs(ratio), 0):
        set_slot(walker, tau, end.slot)
        set_slot(walker, end.tau, WORM)
        return False
    replace_line(walker, block, end, ratio)
    end.tau, end.flavor = tau, flavor
    configuration.head.sign *= -phase(ratio)
    return True
