"""The sign of a configuration. It is computed when it is measured, so no move has to keep track of it."""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.linalg import Scalar, phase
from hyblens.fast.walker.configuration import has_line
from hyblens.fast.walker.state import BOSONIC, PARITY_BITS, PARITY_DIGITS, WORM, Walker


@inlined
def _count_larger(parities: np.ndarray, number: int) -> int:
    """Note a number, and return whether an odd count of those noted before are larger.

    A larger one shares some leading digits, and then has a larger digit. Bit d of parities[digit, leading]
    holds the parity of those with a digit above d there. This takes no branch, unlike sorting.
    """
    odd = 0
    for digit in range(PARITY_DIGITS):
        leading, own = number >> PARITY_BITS, number & (1 << PARITY_BITS) - 1
        odd ^= parities[digit, leading] >> own
        parities[digit, leading] ^= (1 << own) - 1
        number = leading
    return odd & 1


@inlined
def _time_ordering_sign(walker: Walker) -> int:
    """Return the sign of the permutation that takes c c+ c c+ ..., paired by slot, to falling time."""
    vertices = walker.configuration.vertices
    count = walker.configuration.head.count
    parities = walker.scratch.parities
    starts, blocks, odd = walker.scratch.lines_before, len(walker.lines.size), 0
    for block in range(blocks):
        starts[block + 1] = starts[block] + walker.lines.size[block]
    for leading in range(1 + (count >> PARITY_BITS)):
        for digit in range(PARITY_DIGITS):
            parities[digit, leading] = 0
    for position in range(count - 1, -1, -1):
        vertex = vertices[position]
        if has_line(vertex):
            pair = starts[walker.bath.block_of[vertex.flavor]] + vertex.slot
        elif vertex.slot != WORM - BOSONIC:
            pair = starts[blocks] + WORM - vertex.slot
        else:
            continue
        odd ^= _count_larger(parities, 2 * pair + vertex.creates)
    return 1 - 2 * odd


@kernel
def configuration_sign(walker: Walker) -> Scalar:
    """Return the phase of the weight: that of the trace, of each det F, and the sign of time ordering."""
    sign = phase(walker.trace.head.value) * _time_ordering_sign(walker)
    for block in range(len(walker.lines.size)):
        sign *= phase(walker.lines.determinant[block])
    return sign
