"""The operators of a large shell, whose products wait for memory and not for arithmetic.

So only the creators are stored, in single precision, and are read in the order in which memory streams.
All sums stay in double precision.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import kernel
from hyblens.fast.lowlevel.lanes import LANES, conjugate, load, store, total, zeros_for
from hyblens.fast.lowlevel.linalg import lane_count
from hyblens.fast.walker.model_arrays import LocalTables


@kernel
def multiply_rounded(
    local: LocalTables, block: int, creates: int, flavor: int, vector: np.ndarray, out: np.ndarray
) -> None:
    """Set out = O vector, two rows at a time. After an odd number of states, a vector holds a zero."""
    matrices, action = local.rounded, local.actions[block, creates, flavor]
    incoming, outgoing = local.blocks[block].dimension, local.blocks[action.target].dimension
    for column in range(0, outgoing, LANES):
        store(out, column, zeros_for(out))
    row = LANES * lane_count(outgoing if creates else incoming)
    for state in range(0, incoming if creates else outgoing, 2):
        first, second = action.start + state * row, action.start + (state + 1) * row
        if creates:
            upper, lower = vector[state], vector[state + 1]
            for column in range(0, row, LANES):
                added = upper * load(matrices, first + column) + lower * load(matrices, second + column)
                store(out, column, load(out, column) + added)
        else:
            uppers = lowers = zeros_for(out)
            for column in range(0, row, LANES):
                uppers = uppers + conjugate(load(matrices, first + column)) * load(vector, column)
                lowers = lowers + conjugate(load(matrices, second + column)) * load(vector, column)
            out[state], out[state + 1] = total(uppers), total(lowers) * (state + 1 < outgoing)


@kernel
def multiply_rounded_lanes(
    local: LocalTables, block: int, creates: int, flavor: int, vectors: np.ndarray, out: np.ndarray
) -> None:
    """Do the same for eight vectors, which are the columns of `vectors`."""
    action = local.actions[block, creates, flavor]
    incoming, outgoing = local.blocks[block].dimension, local.blocks[action.target].dimension
    row = LANES * lane_count(outgoing if creates else incoming)
    for n in range(outgoing):
        sums = zeros_for(out)
        for m in range(incoming):
            entry = out.dtype.type(local.rounded[action.start + (m * row + n if creates else n * row + m)])
            sums = sums + (entry if creates else np.conj(entry)) * load(vectors, (m, 0))
        store(out, (n, 0), sums)
