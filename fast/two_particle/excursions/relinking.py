"""The moves of an excursion that only change which operators have lines. The trace stays as it is."""

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.linalg import Scalar, phase
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.two_particle.data.state import MOST_WORMS, Explorer
from hyblens.fast.two_particle.excursions.edits import is_round_off
from hyblens.fast.two_particle.excursions.line_moves import has_room
from hyblens.fast.two_particle.excursions.loose_moves import copy_loose, eta_ratio
from hyblens.fast.walker.configuration import random_index, set_vertex, uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import SHIFTED, WORM, Walker
from hyblens.fast.weights.determinant import (
    insert_line,
    insertion_ratio,
    removal_ratio,
    remove_line,
    replace_line,
    replacement_ratio,
    set_slot,
)


@inlined
def _is_forbidden(walker: Walker, block: int, ratio: Scalar, lines_gained: int) -> bool:
    """Whether the lines that the vertices' slots now describe have no weight."""
    vertices = walker.configuration.vertices[: walker.configuration.head.count]
    return is_round_off(walker, vertices, block, ratio, lines_gained)


@inlined
def _read_slot(walker: Walker, block: int, creates: int, slot: int, out: Record) -> None:
    """The operator in a slot, as a loose one."""
    lines = walker.lines
    set_vertex(out, lines.tau[block, creates, slot], creates, lines.flavor[block, creates, slot], WORM)


@kernel
def cut_line(explorer: Explorer) -> None:
    """Turn one of a block's k^2 pairs into a further worm."""
    walker, new, ends = explorer.walker, explorer.proposed, explorer.walker.proposal.ends
    blocks, worm = len(walker.lines.size), explorer.loose.head.worms
    block = random_index(walker, blocks)
    size = walker.lines.size[block]
    if size == 0 or worm == MOST_WORMS:
        return
    copy_loose(explorer.loose, new)
    new.head.worms += 1
    for creates in range(2):
        slot = random_index(walker, size)
        _read_slot(walker, block, creates, slot, new.ends[worm, creates])
        ends[creates] = new.ends[worm, creates]
        ends[creates].slot = slot
    ratio = removal_ratio(walker, block, ends)
    if not uniform(walker) < abs(ratio) * eta_ratio(explorer) * blocks * size**2:
        return
    for end in ends:
        set_slot(walker, end.tau, WORM)
    if _is_forbidden(walker, block, ratio, -1):
        for end in ends:
            set_slot(walker, end.tau, end.slot)
        return
    remove_line(walker, block, ends)
    walker.configuration.head.sign *= phase(ratio)
    copy_loose(new, explorer.loose)


@kernel
def join_worm(explorer: Explorer) -> None:
    """The reverse of `cut_line`."""
    walker, new = explorer.walker, explorer.proposed
    if explorer.loose.head.worms == 0:
        return
    copy_loose(explorer.loose, new)
    new.head.worms -= 1
    ends = new.ends[new.head.worms]
    block = walker.bath.block_of[ends[ANNIHILATOR].flavor]
    if block != walker.bath.block_of[ends[CREATOR].flavor] or not has_room(walker, block):
        return
    size, ratio = walker.lines.size[block], insertion_ratio(walker, block, ends)
    if not uniform(walker) * len(walker.lines.size) * (size + 1) ** 2 < abs(ratio) * eta_ratio(explorer):
        return
    for end in ends:
        set_slot(walker, end.tau, size)
    if _is_forbidden(walker, block, ratio, 1):
        for end in ends:
            set_slot(walker, end.tau, WORM)
        return
    insert_line(walker, block, ends, ratio)
    walker.configuration.head.sign *= phase(ratio)
    copy_loose(new, explorer.loose)


@kernel
def replace_worm(explorer: Explorer) -> None:
    """An end of a worm takes the line of another operator, which becomes that end. Two fermions swap."""
    walker, old, new, ends = explorer.walker, explorer.loose, explorer.proposed, explorer.walker.proposal.ends
    if old.head.worms == 0:
        return
    worm, creates = random_index(walker, old.head.worms), random_index(walker, 2)
    ends[SHIFTED] = old.ends[worm, creates]
    end, freed = ends[SHIFTED], new.ends[worm, creates]
    block = walker.bath.block_of[end.flavor]
    if walker.lines.size[block] == 0:
        return
    end.slot = random_index(walker, walker.lines.size[block])
    copy_loose(old, new)
    _read_slot(walker, block, creates, end.slot, freed)
    ratio = replacement_ratio(walker, block, end)
    if not uniform(walker) < abs(ratio) * eta_ratio(explorer):
        return
    set_slot(walker, freed.tau, WORM)
    set_slot(walker, end.tau, end.slot)
    if _is_forbidden(walker, block, ratio, 0):
        set_slot(walker, freed.tau, end.slot)
        set_slot(walker, end.tau, WORM)
        return
    replace_line(walker, block, end, ratio)
    walker.configuration.head.sign *= -phase(ratio)
    copy_loose(new, old)
