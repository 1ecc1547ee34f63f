"""Decide on a symmetric proposal that changes many lines, by two Metropolis tests in a row.

Each test keeps detailed balance for its own factor of the weight. The trace comes first, since the
determinants are dearer: they are computed from scratch.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, merged
from hyblens.fast.walker.configuration import copy_spliced, copy_vertices
from hyblens.fast.walker.state import Walker
from hyblens.fast.weights.determinant import log_determinant_ratio
from hyblens.fast.weights.rebuild import any_block_forbids, refresh
from hyblens.fast.weights.trace import rejoins_blocks, trace_ratio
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
    needed = walker.random.random() / eta_ratio
    return abs(trace_ratio(walker, needed)) > needed


@kernel
def passes_bath_test(walker: Walker) -> bool:
    proposed = walker.scratch.vertices[: walker.configuration.head.count]
    needed = np.log(walker.random.random())
    return log_determinant_ratio(walker, proposed) > needed and not any_block_forbids(walker, proposed, True)


@merged
def take_proposal(walker: Walker) -> None:
    copy_vertices(
        walker.scratch.vertices, 0, walker.configuration.head.count, walker.configuration.vertices, 0
    )
    refresh(walker)
