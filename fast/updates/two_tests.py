"""Decide on a symmetric proposal that changes many lines, by two Metropolis tests in a row.

Each test keeps detailed balance for its own factor of the weight. The trace comes first, since the
determinants are dearer: they are computed from scratch.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.walker.configuration import copy_spliced, copy_vertices, uniform
from hyblens.fast.walker.state import Walker
from hyblens.fast.weights.determinant import log_determinant_ratio
from hyblens.fast.weights.rebuild import any_block_forbids
from hyblens.fast.weights.trace import accept_trace, rejoins_blocks, trace_ratio
from hyblens.fast.weights.worm import present_worm_weight, worm_weight_among


@inlined
def touch_nothing(walker: Walker) -> None:
    for block in range(len(walker.proposal.touched)):
        walker.proposal.touched[block] = False


@kernel
def passes_trace_test(walker: Walker) -> bool:
    """Of the trace and the worm's weight. It leaves the whole proposed configuration in scratch space."""
    if not rejoins_blocks(walker):
        return False
    proposed = walker.scratch.vertices[: copy_spliced(walker, walker.scratch.vertices)]
    eta_ratio = worm_weight_among(walker, proposed) / present_worm_weight(walker)
    if eta_ratio == 0:
        return False
    needed = uniform(walker) / eta_ratio
    return abs(trace_ratio(walker, needed)) > needed


@kernel
def passes_bath_test(walker: Walker) -> bool:
    proposed = walker.scratch.vertices[: walker.configuration.head.count]
    needed = np.log(uniform(walker))
    return log_determinant_ratio(walker, proposed) > needed and not any_block_forbids(walker, proposed, True)


@kernel
def take_weight(walker: Walker) -> None:
    """Put the proposal in place, with all that the two tests need. M and the sign wait for a `refresh`."""
    configuration, scratch, proposal = walker.configuration, walker.scratch, walker.proposal
    accept_trace(walker)
    copy_vertices(scratch.vertices, 0, configuration.head.count, configuration.vertices, 0)
    if configuration.head.has_worm:
        copy_vertices(scratch.worm, 0, 2, configuration.worm, 0)
    if configuration.head.has_second_worm:
        copy_vertices(scratch.second_worm, 0, 2, configuration.second_worm, 0)
    for block in range(len(proposal.touched)):
        if proposal.touched[block]:
            walker.lines.log_determinant[block] = proposal.log_determinant[block]
