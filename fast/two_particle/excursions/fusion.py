"""A short cut between Z-diagrams and those of a susceptibility whose operators lie far apart.

If A holds c+_p c_q, then a c+_p next to a c_q acts much as A does. So two such pairs can lose their lines and
fuse into A and B, at the times of their creators. Shifting A that far would take many small steps.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.linalg import Scalar
from hyblens.fast.two_particle.data.second_cofactors import fill_schur_complement
from hyblens.fast.two_particle.data.state import NO_TERM, PROBES, A, B, Explorer
from hyblens.fast.two_particle.excursions.edits import commit, metropolis, open_stretch, put, take
from hyblens.fast.two_particle.excursions.line_moves import has_room
from hyblens.fast.two_particle.excursions.loose_moves import copy_loose, draw_term, eta_ratio
from hyblens.fast.walker.configuration import (
    copy_spliced,
    on_grid,
    position_of,
    random_index,
    set_vertex,
    time_before,
    uniform,
)
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import WORM, Walker
from hyblens.fast.weights.determinant import rebuild_lines
from hyblens.fast.weights.pauli import forbids
from hyblens.fast.weights.trace import rejoins_blocks

NONE = -1


@inlined
def _time_beyond(vertices: np.ndarray, position: int, side: int) -> float:
    return vertices[position + 1].tau if side > 0 else time_before(vertices, position)


@kernel
def _choose_pair(explorer: Explorer, place: int, splits: bool) -> tuple[int, float]:
    """Write the pair that goes with one of the two operators into that row of `proposed`.

    Its flavors and the side of its annihilator are drawn alike in both directions. A fusion then takes any
    creator of the block, and a split any time up to the next vertex. Returns the pair's first position, or
    NONE, and p(split) / p(fusion).
    """
    walker, probe, ends = (
        explorer.walker,
        explorer.proposed.ends[PROBES, place],
        explorer.proposed.ends[place],
    )
    vertices, hops = walker.configuration.vertices, explorer.chi.hops[probe.flavor]
    if explorer.chi.hop_counts[probe.flavor] == 0:
        return NONE, 0.0
    hop, side = (
        hops[random_index(walker, explorer.chi.hop_counts[probe.flavor])],
        2 * random_index(walker, 2) - 1,
    )
    block, count = walker.bath.block_of[hop[CREATOR]], walker.configuration.head.count
    if splits:
        position = position_of(vertices, count, probe.tau)
        gap = _time_beyond(vertices, position, side) - probe.tau
        set_vertex(ends[CREATOR], probe.tau, CREATOR, hop[CREATOR], 0)
        set_vertex(
            ends[ANNIHILATOR],
            on_grid(probe.tau + gap * uniform(walker)),
            ANNIHILATOR,
            hop[ANNIHILATOR],
            0,
        )
        is_free = ends[ANNIHILATOR].tau != probe.tau + gap
        return position if is_free and has_room(walker, block) else NONE, 1 / abs(gap)
    if walker.lines.size[block] == 0:
        return NONE, 0.0
    probe.tau = walker.lines.tau[block, CREATOR, random_index(walker, walker.lines.size[block])]
    position = position_of(vertices, count, probe.tau)
    if not 0 <= position + side < count:
        return NONE, 0.0
    ends[CREATOR], ends[ANNIHILATOR] = vertices[position], vertices[position + side]
    fits = ends[ANNIHILATOR].creates == ANNIHILATOR
    fits &= ends[CREATOR].flavor == hop[CREATOR] and ends[ANNIHILATOR].flavor == hop[ANNIHILATOR]
    gap = _time_beyond(vertices, position + side, side) - probe.tau
    return min(position, position + side) if fits else NONE, 1 / abs(gap)


@inlined
def _inverse_entry(walker: Walker, ends: np.ndarray, creator: int, annihilator: int) -> Scalar:
    j, i = ends[creator, CREATOR], ends[annihilator, ANNIHILATOR]
    block = walker.bath.block_of[j.flavor]
    if block != walker.bath.block_of[i.flavor]:
        return walker.lines.inverse.dtype.type(0)
    return walker.lines.inverse[block, j.slot, i.slot]


@inlined
def _determinant_ratio(explorer: Explorer, splits: bool) -> Scalar:
    """The 2 x 2 determinant of the Schur complement, or of M."""
    walker, ends, minor = explorer.walker, explorer.proposed.ends, explorer.cuts.schur
    if splits:
        fill_schur_complement(explorer, ends)
    else:
        for creator in (A, B):
            for annihilator in (A, B):
                minor[annihilator, creator] = _inverse_entry(walker, ends, creator, annihilator)
    return minor[A, A] * minor[B, B] - minor[A, B] * minor[B, A]


@inlined
def _edit(explorer: Explorer, splits: bool) -> int:
    """Fill the proposal, and return the sign or 0."""
    ends, sign, start, end = explorer.proposed.ends, 1, 1.0, 0.0
    for place in (A, B):
        for vertex in ends[place]:
            start, end = min(start, vertex.tau), max(end, vertex.tau)
    open_stretch(explorer.walker, start, end)
    for place in (A, B):
        if splits:
            sign *= take(explorer, ends[PROBES, place]) * put(explorer, ends[place, CREATOR])
            sign *= put(explorer, ends[place, ANNIHILATOR])
        else:
            sign *= take(explorer, ends[place, ANNIHILATOR]) * take(explorer, ends[place, CREATOR])
            sign *= put(explorer, ends[PROBES, place])
        if sign == 0:
            break
    return sign


@kernel
def rebuild_all_lines(walker: Walker) -> None:
    """Number the slots anew, and invert each block from scratch."""
    vertices = walker.configuration.vertices[: walker.configuration.head.count]
    for block in range(len(walker.lines.size)):
        for creates in range(2):
            slot = 0
            for vertex in vertices:
                if (
                    vertex.slot != WORM
                    and vertex.creates == creates
                    and walker.bath.block_of[vertex.flavor] == block
                ):
                    vertex.slot, slot = slot, slot + 1
        rebuild_lines(walker, block)


@kernel
def fuse_or_split(explorer: Explorer) -> None:
    """A vertex must lie between the two pairs, or the gap of one would depend on the other."""
    walker, old, new = explorer.walker, explorer.loose, explorer.proposed
    splits, block_of = old.head.term != NO_TERM, walker.bath.block_of
    if old.head.worms or len(explorer.chi.terms) == 0:
        return
    copy_loose(old, new)
    if splits:
        new.head.term = NO_TERM
    else:
        draw_term(explorer)
    first, odds = _choose_pair(explorer, A, splits)
    if first == NONE:
        return
    second, other_odds = _choose_pair(explorer, B, splits)
    if second == NONE or abs(first - second) < (2 if splits else 3):
        return
    sign = _edit(explorer, splits)
    if sign == 0 or not rejoins_blocks(walker):
        return

    odds *= other_odds * len(explorer.chi.terms)
    block_a, block_b = block_of[new.ends[A, CREATOR].flavor], block_of[new.ends[B, CREATOR].flavor]
    gained = (1 + (block_a == block_b)) * splits
    odds *= (walker.lines.size[block_a] + gained) * (walker.lines.size[block_b] + gained)
    ratio = sign * _determinant_ratio(explorer, splits) * eta_ratio(explorer) * (1 / odds if splits else odds)
    ratio = metropolis(walker, ratio)
    if ratio == 0:
        return
    proposed = walker.scratch.vertices[: copy_spliced(walker, walker.scratch.vertices)]
    for block in (block_a, block_b):
        if walker.pauli.suspicious_below[block] > 0 and forbids(walker, proposed, block, False):
            return
    commit(walker, ratio)
    rebuild_all_lines(walker)
    copy_loose(new, old)
