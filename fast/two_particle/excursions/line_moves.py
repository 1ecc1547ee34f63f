"""The moves of an excursion that add, remove or shift operators with lines, within a stretch of time.

A `propose_` function fills the proposal, and returns p(new -> old) / p(old -> new) times the sign, or 0.
"""

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.two_particle.data.state import Explorer
from hyblens.fast.two_particle.excursions.edits import (
    commit,
    is_round_off,
    metropolis,
    open_stretch,
    put,
    take,
)
from hyblens.fast.walker.configuration import (
    copy_spliced,
    on_grid,
    random_index,
    random_partner,
    set_vertex,
    uniform,
)
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import SHIFTED, WORM, Walker
from hyblens.fast.weights.determinant import (
    SPARE_SLOTS,
    insert_line,
    insertion_ratio,
    removal_ratio,
    remove_line,
    replace_line,
    replacement_ratio,
)
from hyblens.fast.weights.trace import rejoins_blocks

ANY_BLOCK = -1
LAST_TIME = 1 - 2.0**-50
SPANS = 5  # the typical length of a pair, and its doublings


@inlined
def has_room(walker: Walker, block: int) -> bool:
    return walker.lines.size[block] + SPARE_SLOTS < walker.lines.tau.shape[2]


@kernel
def _list_candidates(walker: Walker, creates: int, block: int) -> int:
    """Count the proposal's operators of one kind that have lines, and list them in `members`."""
    count = 0
    for position in range(walker.proposal.head.count):
        vertex = walker.proposal.vertices[position]
        has_line = vertex.creates == creates and vertex.slot != WORM
        if has_line and (block == ANY_BLOCK or walker.bath.block_of[vertex.flavor] == block):
            walker.scratch.members[creates, count] = position
            count += 1
    return count


@inlined
def propose_insertion(explorer: Explorer, start: float, span: float) -> float:
    """Forward, the density is 1 / (span^2 flavors partners). Backward, see `propose_removal`."""
    walker, ends = explorer.walker, explorer.walker.proposal.ends
    flavor = random_index(walker, explorer.n_flavors)
    block = walker.bath.block_of[flavor]
    ratio = span**2 * explorer.n_flavors * walker.bath.width[block] * has_room(walker, block)
    for creates in (CREATOR, ANNIHILATOR):
        tau = on_grid(start + span * uniform(walker))
        set_vertex(ends[creates], tau, creates, flavor, walker.lines.size[block])
        ratio *= put(explorer, ends[creates])
        if ratio == 0:
            return 0.0
        flavor = random_partner(walker, flavor, False)
    return ratio / (
        _list_candidates(walker, CREATOR, ANY_BLOCK) * _list_candidates(walker, ANNIHILATOR, block)
    )


@inlined
def propose_removal(explorer: Explorer, span: float) -> float:
    """Any creator in the stretch, and any annihilator there of the same block of Delta."""
    walker, ends = explorer.walker, explorer.walker.proposal.ends
    block, choices = ANY_BLOCK, 1
    for creates in (CREATOR, ANNIHILATOR):
        candidates = _list_candidates(walker, creates, block)
        if candidates == 0:
            return 0.0
        ends[creates] = walker.proposal.vertices[
            walker.scratch.members[creates, random_index(walker, candidates)]
        ]
        block, choices = walker.bath.block_of[ends[creates].flavor], choices * candidates
    sign = take(explorer, ends[ANNIHILATOR]) * take(explorer, ends[CREATOR])
    return sign * choices / (span**2 * explorer.n_flavors * walker.bath.width[block])


@inlined
def propose_shift(explorer: Explorer, start: float, span: float) -> float:
    """One operator gets a new time in the stretch, and any flavor of its block. This is its own reverse."""
    walker, ends = explorer.walker, explorer.walker.proposal.ends
    if walker.proposal.head.count == 0:
        return 0.0
    ends[SHIFTED] = walker.proposal.vertices[random_index(walker, walker.proposal.head.count)]
    vertex = ends[SHIFTED]
    if vertex.slot == WORM:
        return 0.0
    sign = take(explorer, vertex)
    vertex.tau = on_grid(start + span * uniform(walker))
    vertex.flavor = random_partner(walker, vertex.flavor, False)
    return float(sign * put(explorer, vertex))


@kernel
def line_move(explorer: Explorer, centre: float) -> None:
    """One such move, in a random stretch around `centre`, which must not depend on the lines."""
    walker, ends = explorer.walker, explorer.walker.proposal.ends
    span = explorer.tuning.schedule.length * (1 << random_index(walker, SPANS))
    start = on_grid(centre - span * uniform(walker))
    start, end = max(start, 0.0), min(on_grid(start + span), LAST_TIME)
    open_stretch(walker, start, end)
    choice = random_index(walker, 5)
    if choice < 2:
        lines_gained, proposal_ratio = 1, propose_insertion(explorer, start, end - start)
    elif choice < 4:
        lines_gained, proposal_ratio = -1, propose_removal(explorer, end - start)
    else:
        lines_gained, proposal_ratio = 0, propose_shift(explorer, start, end - start)
    if proposal_ratio == 0 or not rejoins_blocks(walker):
        return

    block = walker.bath.block_of[ends[SHIFTED].flavor]
    if lines_gained > 0:
        determinant_ratio = insertion_ratio(walker, block, ends)
    elif lines_gained < 0:
        determinant_ratio = removal_ratio(walker, block, ends)
    else:
        determinant_ratio = replacement_ratio(walker, block, ends[SHIFTED])
    ratio, spare = metropolis(walker, proposal_ratio * determinant_ratio), walker.scratch.vertices
    if ratio == 0:
        return
    if walker.pauli.suspicious_below[block] > 0:
        proposed = spare[: copy_spliced(walker, spare)]
        if is_round_off(walker, proposed, block, determinant_ratio, lines_gained):
            return

    commit(walker, ratio)
    if lines_gained > 0:
        insert_line(walker, block, ends, determinant_ratio)
    elif lines_gained < 0:
        remove_line(walker, block, ends)
    else:
        replace_line(walker, block, ends[SHIFTED], determinant_ratio)
