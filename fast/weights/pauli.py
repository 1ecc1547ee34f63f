"""Whether a determinant vanishes at all times, in integers: the compiled twin of `hyblens.core.baths.pauli`.

A tolerance only ever decides whether to ask. So round-off lets no forbidden diagram in, and no small
determinant is cut.
"""

import numpy as np

from hyblens.core.baths.pauli import PRIME
from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.walker.configuration import has_line
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import WORM, Walker


@inlined
def _random_residue(source: int, i: int, j: int) -> int:
    """A fixed pseudo-random number for each triple (the SplitMix64 finalizer), apart from the chain's own."""
    x = np.uint64((source << 40) + (i << 20) + j + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return 2 + np.int64(x >> np.uint64(1)) % (PRIME - 2)  # type: ignore[return-value]


@kernel
def _random_entry(walker: Walker, vertices: np.ndarray, i: int, j: int) -> int:
    """F between the annihilator at position i and the creator at position j, as in `PauliRule`."""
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
    """Gaussian elimination modulo PRIME."""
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
    """Whether the running count (+1 for c+, -1 for c) fails to close, or spans more than `capacity`."""
    count = lowest = highest = 0
    for vertex in vertices:
        count += (2 * vertex.creates - 1) * (vertex.flavor == flavor)
        lowest, highest = min(lowest, count), max(highest, count)
    return count != 0 or highest - lowest > capacity


@kernel
def forbids(walker: Walker, vertices: np.ndarray, block: int, with_worm: bool) -> bool:
    """Whether det F vanishes for one block of Delta, over its lines and, if asked, the worm's ends."""
    members, block_of = walker.scratch.members, walker.bath.block_of
    creators = annihilators = lowest = highest = 0
    for position in range(len(vertices)):
        vertex = vertices[position]
        if block_of[vertex.flavor] == block and (has_line(vertex) or (with_worm and vertex.slot == WORM)):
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


@inlined
def is_suspicious(walker: Walker, block: int, ratio: float, lines_gained: int) -> bool:
    """Whether |det F' / det F| is small enough to be the round-off of a zero."""
    bound, scale = walker.pauli.suspicious_below[block], walker.bath.scale[block]
    if lines_gained > 0:
        return ratio < bound * scale
    if lines_gained < 0:
        return ratio < bound / scale
    return ratio < bound
