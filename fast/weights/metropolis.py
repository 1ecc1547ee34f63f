"""The Metropolis test: accept with the probability min(1, |w(new) / w(old)| p(new -> old) / p(old -> new)).

The weight is w = t det F eta, times that of tempering. The three ways to decide differ only in how much of it
they compute anew:

- `decide_local`, for a change of at most one line: a part of the trace, and a rank-one update;
- `decide_in_two_tests`, for many lines in an interval: a part of the trace, and whole determinants;
- `decide_from_scratch`, for a move that changes the outer states too: everything.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.lowlevel.linalg import Scalar, modulus
from hyblens.fast.walker.configuration import copy_vertices, copy_worms, read_worms, set_slot, worm_rows
from hyblens.fast.walker.draws import uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.proposal import begin, copy_spliced, keeps_vertices, splice
from hyblens.fast.walker.state import ADD_LINE, DROP_LINE, MOVE_LINE, MOVED, NO_LINE, Walker
from hyblens.fast.weights.determinant import (
    has_room,
    insert_line,
    insertion_ratio,
    log_determinant_ratio,
    removal_ratio,
    remove_line,
    replace_line,
    replacement_ratio,
)
from hyblens.fast.weights.eta import eta_ratio
from hyblens.fast.weights.pauli import any_block_forbids, forbids, is_suspicious
from hyblens.fast.weights.rebuild import swap_with_proposal
from hyblens.fast.weights.tempering import accept_tempering, spliced_tempering_ratio, whole_tempering_ratio
from hyblens.fast.weights.trace import (
    LARGEST_EXPONENT,
    accept_trace,
    local_trace,
    rejoins_blocks,
    trace_ratio,
)

FAILED_TRACE, FAILED_BATH, PASSED = range(3)  # the outcomes of `decide_in_two_tests`


@inlined
def _needed_ratio(walker: Walker, proposal_ratio: float, known_ratio: float) -> float:
    """Draw the size that the rest of the weight's ratio must exceed, given the part that is known.

    It draws even if that part is zero, or round-off would decide where a seed leads.
    """
    change = walker.proposal.head
    change.proposal_ratio, change.weight_ratio = proposal_ratio, known_ratio
    return uniform(walker) / (proposal_ratio * known_ratio)


@inlined
def passes_metropolis(walker: Walker, proposal_ratio: float, determinant_ratio: float) -> bool:
    """Test a proposal that `rejoins_blocks`, given |det F' / det F|. The trace comes last, as the dearest."""
    known_ratio = determinant_ratio * eta_ratio(walker)
    if walker.tempering.head.multiplets:
        known_ratio *= spliced_tempering_ratio(walker)
    needed = _needed_ratio(walker, proposal_ratio, known_ratio)
    if not needed < np.inf:
        return False
    local_ratio = 1.0 if keeps_vertices(walker) else modulus(trace_ratio(walker, needed))
    walker.proposal.head.weight_ratio *= local_ratio
    return local_ratio > needed


@kernel
def _relink(walker: Walker, vertices: np.ndarray) -> None:
    """Give the vertices their new slots, after a move that only changes which of them have lines."""
    proposal, worms = walker.proposal, walker.proposal.worms
    for row in range(worms.head.count):
        for operator in worms.operators[row]:
            set_slot(vertices, len(vertices), operator.tau, operator.slot)
    for end in proposal.ends[: 2 * (proposal.head.line == ADD_LINE) + (proposal.head.line == MOVE_LINE)]:
        set_slot(vertices, len(vertices), end.tau, end.slot)


@kernel
def commit(walker: Walker) -> None:
    """Put the vertices, the trace and the worm operators of a proposal that has passed in place."""
    configuration = walker.configuration
    if keeps_vertices(walker):
        _relink(walker, configuration.vertices[: configuration.head.count])
    else:
        accept_trace(walker)
        accept_tempering(walker)
        splice(walker)
    if walker.proposal.head.changes_worms:
        copy_worms(walker.proposal.worms, configuration.worms)
        walker.clock.worm_age *= configuration.worms.head.count > 0


@inlined
def _line_ratio(walker: Walker, block: int) -> Scalar:
    """Return det F' / det F for the line that the proposal adds, drops or moves."""
    line, ends = walker.proposal.head.line, walker.proposal.ends
    if line == MOVE_LINE:
        return replacement_ratio(walker, block, ends[MOVED])
    later = max(ends[ANNIHILATOR].tau, ends[CREATOR].tau)
    if walker.compression.used[block] and later >= walker.compression.head.end:
        return 0.0  # in both directions, so the balance holds
    if line == ADD_LINE:
        return insertion_ratio(walker, block, ends) if has_room(walker, block) else 0.0
    return removal_ratio(walker, block, ends)


@inlined
def _update_lines(walker: Walker, block: int, ratio: Scalar) -> None:
    line, ends = walker.proposal.head.line, walker.proposal.ends
    if line == ADD_LINE:
        insert_line(walker, block, ends, ratio)
    elif line == DROP_LINE:
        remove_line(walker, block, ends)
    elif line == MOVE_LINE:
        replace_line(walker, block, ends[MOVED], ratio)


@inlined
def _is_forbidden(walker: Walker, block: int) -> bool:
    """Tell whether the Pauli principle leaves the proposal's lines in one block without weight."""
    vertices = walker.scratch.vertices[: copy_spliced(walker)]
    if keeps_vertices(walker):
        _relink(walker, vertices)
    return forbids(walker, vertices, block, False)


@merged
def decide_local(walker: Walker, proposal_ratio: float) -> bool:
    """Accept or reject a proposal that changes at most one line, and say which."""
    if not rejoins_blocks(walker):
        return False
    line, block, ratio = walker.proposal.head.line, 0, walker.lines.inverse.dtype.type(1)
    if line != NO_LINE:
        block = walker.bath.block_of[walker.proposal.ends[MOVED].flavor]
        ratio = _line_ratio(walker, block)
    if not passes_metropolis(walker, proposal_ratio, modulus(ratio)):
        return False
    may_be_round_off = line != NO_LINE and is_suspicious(walker, block, modulus(ratio), line)
    if may_be_round_off and _is_forbidden(walker, block):
        return False
    commit(walker)
    _update_lines(walker, block, ratio)
    return True


@inlined
def _read_proposed_worms(walker: Walker, vertices: np.ndarray) -> bool:
    """List the worm operators among all the proposed vertices. Returns whether they still form pairs."""
    begin(walker, NO_LINE, worm_rows(walker.configuration.worms) > 0)
    return not walker.proposal.head.changes_worms or read_worms(vertices, walker.proposal.worms)


@kernel
def _passes_bath_test(walker: Walker, vertices: np.ndarray, needed: float) -> bool:
    """Tell whether |det F' / det F| exceeds `needed`, for vertices that differ in the touched blocks."""
    ratio = np.exp(log_determinant_ratio(walker, vertices))
    walker.proposal.head.weight_ratio *= ratio
    return ratio > needed and not any_block_forbids(walker, vertices, True)


@kernel
def decide_in_two_tests(walker: Walker) -> int:
    """Accept or reject a symmetric proposal for an interval, and return how far it has come.

    The trace with eta and the determinants get a test each, which keeps detailed balance for its own factor.
    So the dear determinants are seldom needed. Afterwards, M and the phases wait for a `refresh`.
    """
    if not rejoins_blocks(walker):
        return FAILED_TRACE
    vertices, proposal = walker.scratch.vertices[: copy_spliced(walker)], walker.proposal
    if not (_read_proposed_worms(walker, vertices) and passes_metropolis(walker, 1.0, 1.0)):
        return FAILED_TRACE
    if not _passes_bath_test(walker, vertices, uniform(walker)):
        return FAILED_BATH
    commit(walker)
    copy_vertices(vertices, 0, len(vertices), walker.configuration.vertices, 0)  # with their new slots
    for block in range(len(proposal.touched)):
        if proposal.touched[block]:
            walker.lines.determinant[block] = 1
            walker.lines.log_scale[block] = proposal.log_determinant[block]
    return PASSED


@kernel
def whole_trace_ratio(walker: Walker, position: int) -> float:
    """Return |t' / t| after `swap_with_proposal`. The partial products meet at `position`."""
    old, change = walker.trace.head, walker.proposal.head
    change.trace, change.log_scale = local_trace(walker, min(position, walker.configuration.head.count))
    return modulus(change.trace / old.value) * np.exp(min(change.log_scale - old.log_scale, LARGEST_EXPONENT))


@kernel
def decide_from_scratch(walker: Walker, proposal_ratio: float, local_ratio: float, keeps_lines: bool) -> bool:
    """Keep the configuration that `swap_with_proposal` has put in place, or swap back, and say which.

    `local_ratio` is its `whole_trace_ratio`. If the move `keeps_lines`, each |det F| stays as it is. The
    caller brings `lines` up to date.
    """
    configuration, change = walker.configuration, walker.proposal.head
    vertices = configuration.vertices[: configuration.head.count]
    passes = _read_proposed_worms(walker, vertices)
    if walker.tempering.head.multiplets:
        local_ratio *= whole_tempering_ratio(walker, change.count)
    needed = _needed_ratio(walker, proposal_ratio, local_ratio * eta_ratio(walker))
    if keeps_lines:
        passes &= needed < 1
    else:
        passes = passes and needed < np.inf and _passes_bath_test(walker, vertices, needed)
    if passes:
        walker.trace.head.value, walker.trace.head.log_scale = change.trace, change.log_scale
        accept_tempering(walker)
        if change.changes_worms:
            copy_worms(walker.proposal.worms, configuration.worms)
    else:
        swap_with_proposal(walker)
    return passes
