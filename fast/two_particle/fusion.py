"""A short cut between Z-diagrams and those of a susceptibility whose operators lie far apart.

If A holds c+_p c_q, then a c+_p next to a c_q acts much as A does. So two such pairs can lose their lines and
fuse into A and B, at the times of their creators. Shifting A that far would take many small steps.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.linalg import Scalar, modulus
from hyblens.fast.two_particle.joint_moves import draw_term
from hyblens.fast.two_particle.second_cofactors import fill_schur_complement
from hyblens.fast.two_particle.state import Excursion
from hyblens.fast.walker.configuration import on_grid, position_of, set_vertex, time_before
from hyblens.fast.walker.draws import random_index, uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.proposal import begin, copy_spliced, open_interval, put, take
from hyblens.fast.walker.state import BOSONIC, NO_LINE, Walker
from hyblens.fast.walker.worm_sectors import NO_TERM
from hyblens.fast.weights.determinant import SPARE_SLOTS, rebuild_lines, renumber_slots
from hyblens.fast.weights.metropolis import commit, passes_metropolis
from hyblens.fast.weights.pauli import any_block_forbids
from hyblens.fast.weights.trace import rejoins_blocks

NONE = -1


@inlined
def _time_beyond(vertices: np.ndarray, position: int, side: int) -> float:
    return vertices[position + 1].tau if side > 0 else time_before(vertices, position)


@kernel
def _choose_pair(excursion: Excursion, which: int, splits: bool) -> tuple[int, float]:
    """Write the pair for the bosonic operator `which` into that row of the proposal's list, which is unused.

    Its flavors and the side of its annihilator are drawn alike in both directions. A fusion then takes any
    creator of the block, and a split any time up to the next vertex. Returns the pair's first position, or
    NONE, and the density of the split.
    """
    walker, listed = excursion.walker, excursion.walker.proposal.worms.operators
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    boson = listed[BOSONIC, which]
    pair = listed[which]
    hops = excursion.chi.hop_counts[listed[BOSONIC, which].flavor]
    if hops == 0:
        return NONE, 0.0
    hop, side = excursion.chi.hops[boson.flavor, random_index(walker, hops)], 2 * random_index(walker, 2) - 1
    created, annihilated = hop[boson.creates], hop[1 - boson.creates]  # an adjoint hops the other way
    block = walker.bath.block_of[created]
    if splits:
        position = position_of(vertices, count, boson.tau)
        gap = _time_beyond(vertices, position, side) - boson.tau
        set_vertex(pair[CREATOR], boson.tau, CREATOR, created, 0)
        set_vertex(pair[ANNIHILATOR], on_grid(boson.tau + gap * uniform(walker)), ANNIHILATOR, annihilated, 0)
        has_room = walker.lines.size[block] + SPARE_SLOTS < walker.lines.tau.shape[2]
        return position if has_room and pair[ANNIHILATOR].tau != boson.tau + gap else NONE, 1 / abs(gap)
    if walker.lines.size[block] == 0:
        return NONE, 0.0
    boson.tau = walker.lines.tau[block, CREATOR, random_index(walker, walker.lines.size[block])]
    position = position_of(vertices, count, boson.tau)
    if not 0 <= position + side < count:
        return NONE, 0.0
    pair[CREATOR], pair[ANNIHILATOR] = vertices[position], vertices[position + side]
    fits = pair[ANNIHILATOR].creates == ANNIHILATOR
    fits &= pair[CREATOR].flavor == created and pair[ANNIHILATOR].flavor == annihilated
    gap = _time_beyond(vertices, position + side, side) - boson.tau
    return min(position, position + side) if fits else NONE, 1 / abs(gap)


@inlined
def _determinant_ratio(excursion: Excursion, splits: bool) -> Scalar:
    """Return the 2 x 2 determinant of the Schur complement, or of M."""
    walker, pairs, minor = excursion.walker, excursion.walker.proposal.worms.operators, excursion.cuts.schur
    if splits:
        fill_schur_complement(excursion, pairs)
    else:
        for column in range(2):
            for row in range(2):
                j, i = pairs[column, CREATOR], pairs[row, ANNIHILATOR]
                block = walker.bath.block_of[j.flavor]
                is_joined = block == walker.bath.block_of[i.flavor]
                minor[row, column] = is_joined * walker.lines.inverse[block, j.slot, i.slot]
    return minor[0, 0] * minor[1, 1] - minor[0, 1] * minor[1, 0]


@inlined
def _fill_proposal(walker: Walker, splits: bool) -> bool:
    """Trade A and B for their pairs, or the reverse. Returns whether all times differ."""
    listed, start, end = walker.proposal.worms.operators, 1.0, 0.0
    for which in range(2):
        for vertex in listed[which]:
            start, end = min(start, vertex.tau), max(end, vertex.tau)
    open_interval(walker, start, end)
    for which in range(2):
        take(walker, listed[which, CREATOR].tau)
        if splits:
            fits = put(walker, listed[which, CREATOR]) and put(walker, listed[which, ANNIHILATOR])
        else:
            take(walker, listed[which, ANNIHILATOR].tau)
            fits = put(walker, listed[BOSONIC, which])
        if not fits:
            return False
    return True


@inlined
def _propose(excursion: Excursion, splits: bool) -> float:
    """Propose a split or a fusion. A vertex must lie between the pairs, or one's gap would need the other."""
    walker, lines = excursion.walker, excursion.walker.lines
    begin(walker, NO_LINE, True)
    if splits:
        walker.proposal.worms.head.term = NO_TERM
    else:
        draw_term(excursion)
    first, density = _choose_pair(excursion, 0, splits)
    if first == NONE:
        return 0.0
    second, other_density = _choose_pair(excursion, 1, splits)
    if second == NONE or abs(first - second) < (2 if splits else 3) or not _fill_proposal(walker, splits):
        return 0.0
    pairs, block_of = walker.proposal.worms.operators, walker.bath.block_of
    one, other = block_of[pairs[0, CREATOR].flavor], block_of[pairs[1, CREATOR].flavor]
    gained = (1 + (one == other)) * splits
    fusions = len(excursion.chi.terms) * (lines.size[one] + gained) * (lines.size[other] + gained)
    odds = density * other_density * fusions
    return 1 / odds if splits else odds


@kernel
def fuse_or_split(excursion: Excursion) -> None:
    """Try the move on a diagram without fermionic worms, and invert the bath matrices anew if it passes."""
    walker, worms = excursion.walker, excursion.walker.configuration.worms.head
    splits = worms.term != NO_TERM
    proposal_ratio = 0.0 if worms.count else _propose(excursion, splits)
    if proposal_ratio == 0 or not rejoins_blocks(walker):
        return
    if not passes_metropolis(walker, proposal_ratio, modulus(_determinant_ratio(excursion, splits))):
        return
    if any_block_forbids(walker, walker.scratch.vertices[: copy_spliced(walker)], False):
        return
    commit(walker)
    for block in range(len(walker.lines.size)):
        renumber_slots(walker, walker.configuration.vertices[: walker.configuration.head.count], block)
        rebuild_lines(walker, block)
