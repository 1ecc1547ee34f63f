"""Whether a determinant vanishes at all times, in integers: the compiled twin of `hyblens.core.baths.pauli`.

A tolerance only ever decides whether to ask. So round-off lets no forbidden diagram in, and no small
determinant is cut.
"""

import numpy as np

from hyblens.core.baths.pauli import PRIME
from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.walker.configuration import has_line
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import ADD_LINE, DROP_LINE, WORM, Walker


@inlined
def _random_residue(source: int, i: int, j: int) -> int:
    """Return a fixed pseudo-random number for a triple (SplitMix64), apart from the chain's own."""
    x = np.uint64((source << 40) + (i << 20) + j + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return 2 + np.int64(x >> np.uint64(1)) % (PRIME - 2)  # type: ignore[return-value]


@kernel
def _random_entry(walker: Walker, vertices: np.ndarray, i: int, j: int) -> int:
    """Return F between the annihilator at position i and the creator at position j, as in `PauliRule`."""
    levels, continua = walker.pauli.level_residues, walker.pauli.continuum_residues
    a, b, entry = vertices[j].flavor, vertices[i].flavor, 0
    for level in range(len(levels)):
        exponentials = _random_residue(level, 1, i) * _random_residue(level, 1, j) % PRIME
        propagator = exponentials * (_random_residue(level, 0, 0) - (j > i)) % PRIME
        entry += levels[level, a, b] * propagator % PRIME
    for continuum in range(len(continua)):
        entry += continua[continuum, a, b] * _random_residue(len(levels) + continuum, i, j) % PRIME
    return entry % PRIME


@kernel
def _is_singular(matrix: np.ndarray, size: int) -> bool:
    """Tell whether a matrix is singular modulo PRIME, by Gaussian elimination."""
    for step in range(size):
        pivot = step
        while matrix[pivot, step] == 0:
            pivot += 1
            if pivot == size:
                return True
        for column in range(step, size):
            matrix[step, column], matrix[pivot, column] = matrix[pivot, column], matrix[step, column]
        for row in range(step + 1, size):
            for column in range(step + 1, size):
                cross = matrix[step, step] * matrix[row, column] - matrix[row, step] * matrix[step, column]
                matrix[row, column] = cross % PRIME
    return False


@kernel
def exceeds_capacity(vertices: np.ndarray, flavor: int, capacity: int) -> bool:
    """Tell whether the running count (+1 for c+, -1 for c) stays open, or spans more than `capacity`."""
    count = lowest = highest = 0
    for vertex in vertices:
        count += (2 * vertex.creates - 1) * (vertex.flavor == flavor)
        lowest, highest = min(lowest, count), max(highest, count)
    return count != 0 or highest - lowest > capacity


@kernel
def forbids(walker: Walker, vertices: np.ndarray, block: int, with_worm: bool) -> bool:
    """Tell whether det F vanishes for one block of Delta, over its lines and, if asked, the first worm."""
    members, block_of = walker.scratch.members, walker.bath.block_of
    creators = annihilators = lowest = highest = 0
    for position in range(len(vertices)):
        vertex = vertices[position]
        if (has_line(vertex) or (with_worm and vertex.slot == WORM)) and block_of[vertex.flavor] == block:
            if vertex.creates:
                members[CREATOR, creators] = position
                creators += 1
            else:
                members[ANNIHILATOR, annihilators] = position
                annihilators += 1
            count = creators - annihilators
            lowest, highest = min(lowest, count), max(highest, count)
    if creators != annihilators or highest - lowest > walker.pauli.capacity[block]:
        return True
    if walker.bath.width[block] == 1:
        return False
    matrix = walker.scratch.residues
    for i in range(annihilators):
        for j in range(creators):
            matrix[i, j] = _random_entry(walker, vertices, members[ANNIHILATOR, i], members[CREATOR, j])
    return _is_singular(matrix, creators)


@kernel
def any_block_forbids(walker: Walker, vertices: np.ndarray, only_touched: bool) -> bool:
    for block in range(len(walker.lines.size)):
        can_forbid = walker.pauli.suspicious_below[block] > 0
        asked = walker.proposal.touched[block] or not only_touched
        if can_forbid and asked and forbids(walker, vertices, block, False):
            return True
    return False


@inlined
def is_suspicious(walker: Walker, block: int, ratio: float, line: int) -> bool:
    """Tell whether |det F' / det F| could be the round-off of a zero. `line` is as in a proposal."""
    bound, scale = walker.pauli.suspicious_below[block], walker.bath.scale[block]
    if line == ADD_LINE:
        return ratio < bound * scale
    if line == DROP_LINE:
        return ratio < bound / scale
    return ratio < bound
