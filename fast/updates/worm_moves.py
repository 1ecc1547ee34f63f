"""Moves that only change which operators have lines. The trace stays as it is."""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.linalg import modulus, phase
from hyblens.fast.walker.configuration import copy_vertices, random_index, set_vertex, uniform, worm_ends
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import WORM, Walker
from hyblens.fast.weights.determinant import (
    fill_border,
    insert_line,
    insertion_ratio,
    removal_ratio,
    remove_line,
    replace_line,
    set_slot,
    solve_border,
)
from hyblens.fast.weights.pauli import forbids, is_suspicious
from hyblens.fast.weights.worm import double_worm_weight, present_worm_weight, weight_with_end, worm_weight


@kernel
def _is_forbidden(walker: Walker, block: int, ratio: float, lines_gained: int) -> bool:
    """Whether the lines that the vertices' slots now describe have no weight."""
    vertices = walker.configuration.vertices[: walker.configuration.head.count]
    return is_suspicious(walker, block, ratio, lines_gained) and forbids(walker, vertices, block, False)


@inlined
def _gain_of_cut(walker: Walker, worm: int, ends: np.ndarray) -> float:
    """The worms' weight if `ends` are WORM or SECOND_WORM, over their weight without that one."""
    if worm == WORM:
        return worm_weight(walker, ends[ANNIHILATOR], ends[CREATOR])
    first = walker.configuration.worm
    return double_worm_weight(walker, first, ends) / worm_weight(walker, first[ANNIHILATOR], first[CREATOR])


@inlined
def _set_presence(walker: Walker, worm: int, present: bool) -> None:
    if worm == WORM:
        walker.configuration.head.has_worm, walker.clock.worm_age = present, 0
    else:
        walker.configuration.head.has_second_worm = present


@kernel
def cut_line(walker: Walker, worm: int) -> bool:
    """Turn one of a block's k^2 pairs into WORM or SECOND_WORM: the weight changes by eta C_ij / det F."""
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
    choices = len(lines.size) * size**2
    if not uniform(walker) < _gain_of_cut(walker, worm, ends) * abs(ratio) * choices:
        return False
    for end in ends:
        set_slot(walker, end.tau, worm)
    if _is_forbidden(walker, block, abs(ratio), -1):
        for end in ends:
            set_slot(walker, end.tau, end.slot)
        return False
    remove_line(walker, block, ends)
    copy_vertices(ends, 0, 2, worm_ends(walker, worm), 0)
    _set_presence(walker, worm, True)
    configuration.head.sign *= phase(ratio)
    return True


@kernel
def join_worm(walker: Walker, worm: int) -> bool:
    """The reverse of `cut_line`."""
    ends = worm_ends(walker, worm)
    block = walker.bath.block_of[ends[ANNIHILATOR].flavor]
    if block != walker.bath.block_of[ends[CREATOR].flavor]:
        return False
    size, ratio = walker.lines.size[block], insertion_ratio(walker, block, ends)
    choices = len(walker.lines.size) * (size + 1) ** 2
    if not uniform(walker) * _gain_of_cut(walker, worm, ends) * choices < abs(ratio):
        return False
    for end in ends:
        set_slot(walker, end.tau, size)
    if _is_forbidden(walker, block, abs(ratio), 1):
        for end in ends:
            set_slot(walker, end.tau, worm)
        return False
    insert_line(walker, block, ends, ratio)
    _set_presence(walker, worm, False)
    walker.configuration.head.sign *= phase(ratio)
    return True


@inlined
def _draw_successor(walker: Walker, worm: int, creates: int, block: int) -> int:
    """A heat bath among the operators that could be this end: the slot of one, or `worm` for no change."""
    ratios, odds = walker.scratch.solved[creates], walker.scratch.odds
    flavors, times = walker.lines.flavor[block, creates], walker.lines.tau[block, creates]
    total = staying = present_worm_weight(walker)
    for slot in range(walker.lines.size[block]):
        total += weight_with_end(walker, worm, creates, flavors[slot], times[slot]) * modulus(ratios[slot])
        odds[slot] = total
    draw, slot = uniform(walker) * total, 0
    if not staying < draw < total:
        return worm
    while odds[slot] <= draw:
        slot += 1
    return slot


@kernel
def replace_worm(walker: Walker, worm: int, creates: int) -> bool:
    """One end of a worm takes the line of another operator, which becomes that end. Two fermions swap."""
    lines, end = walker.lines, worm_ends(walker, worm)[creates]
    block = walker.bath.block_of[end.flavor]
    fill_border(walker, block, end)
    solve_border(walker, block, creates)
    end.slot = _draw_successor(walker, worm, creates, block)
    if end.slot == worm:
        return False
    ratio = walker.scratch.solved[creates, end.slot]
    tau, flavor = lines.tau[block, creates, end.slot], lines.flavor[block, creates, end.slot]
    set_slot(walker, tau, worm)
    set_slot(walker, end.tau, end.slot)
    if _is_forbidden(walker, block, abs(ratio), 0):
        set_slot(walker, tau, end.slot)
        set_slot(walker, end.tau, worm)
        return False
    replace_line(walker, block, end, ratio)
    end.tau, end.flavor = tau, flavor
    walker.configuration.head.sign *= -phase(ratio)
    return True
