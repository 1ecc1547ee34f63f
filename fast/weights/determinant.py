"""The bath determinant, block by block, through rank-one updates of M = F^-1.

F_ij = Delta(tau'_j - tau_i) has a row for each annihilator i and a column for each creator j.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import HALF_LANES, LANES, leading, load, store, zeros_for
from hyblens.fast.lowlevel.linalg import (
    Scalar,
    add_outer,
    combine_rows,
    copy,
    dot,
    invert,
    lane_count,
    log_determinant,
    modulus,
    phase,
    rescaled,
)
from hyblens.fast.lowlevel.memory import Record
from hyblens.fast.lowlevel.series import piecewise
from hyblens.fast.walker.configuration import has_line, set_slot
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR, DEGREE
from hyblens.fast.walker.state import Walker

SPARE_SLOTS = 4  # the arrays grow so early that hardly any move is refused for lack of room
NOT_SQUARE = -1


@inlined
def delta(polynomials: np.ndarray, function: int, tau: float) -> Scalar:
    """Evaluate one tabulated component of Delta, for -1 < tau < 1."""
    position = (tau + 1) * (polynomials.shape[1] >> 1)
    interval = int(position)
    x = position - interval
    value = polynomials[function, interval, DEGREE]
    for power in range(DEGREE - 1, -1, -1):
        value = value * x + polynomials[function, interval, power]
    return value


@inlined
def line(walker: Walker, annihilator: Record, creator: Record) -> Scalar:
    function = walker.bath.function_of[creator.flavor, annihilator.flavor]
    return delta(walker.bath.polynomials, function, creator.tau - annihilator.tau)


@inlined
def _suits_lanes(walker: Walker, block: int, size: int) -> bool:
    return walker.bath.width[block] == 1 and size >= HALF_LANES


@inlined
def _fill_for_one_flavor(
    walker: Walker, vertex: Record, times: np.ndarray, size: int, out: np.ndarray
) -> None:
    """Write Delta between a vertex and the operators of the other kind at `times`, eight at once."""
    table = walker.bath.polynomials[walker.bath.function_of[vertex.flavor, vertex.flavor]]
    direction, intervals = 1.0 - 2 * vertex.creates, float(len(table) >> 1)
    for first in range(0, size, LANES):
        positions = intervals * ((1 - direction * vertex.tau) + direction * load(times, first))
        store(out, first, leading(piecewise(table, positions), size - first))


@kernel
def fill_lines(walker: Walker, block: int, vertex: Record, size: int, out: np.ndarray) -> None:
    """Write the lines between a vertex and the operators of the other kind in the first `size` slots."""
    polynomials = walker.bath.polynomials
    function_of = walker.bath.function_of
    creates, flavor, tau = vertex.creates, vertex.flavor, vertex.tau
    times, flavors = walker.lines.tau[block, 1 - creates], walker.lines.flavor[block, 1 - creates]
    store(out, size & -LANES, zeros_for(out))
    if _suits_lanes(walker, block, size):
        _fill_for_one_flavor(walker, vertex, times, size, out)
    elif creates:
        for slot in range(size):
            out[slot] = delta(polynomials, function_of[flavor, flavors[slot]], tau - times[slot])
    else:
        for slot in range(size):
            out[slot] = delta(polynomials, function_of[flavors[slot], flavor], times[slot] - tau)


@inlined
def fill_border(walker: Walker, block: int, vertex: Record) -> None:
    """Write the row or column that a vertex would add to F: v_j for an annihilator, u_i for a creator."""
    fill_lines(walker, block, vertex, walker.lines.size[block], walker.scratch.borders[vertex.creates])


@kernel
def solve_border(walker: Walker, block: int, creates: int) -> None:
    """Multiply a border by M: (v M)_i for an annihilator, (M u)_j for a creator."""
    size, inverse = walker.lines.size[block], walker.lines.inverse[block]
    border, solved = walker.scratch.borders[creates], walker.scratch.solved[creates]
    store(solved, size & -LANES, zeros_for(solved))
    if creates:
        for slot in range(size):
            solved[slot] = dot(inverse[slot], border, size)
    else:
        combine_rows(border, inverse, size, size, solved)


@kernel
def insertion_ratio(walker: Walker, block: int, ends: np.ndarray) -> Scalar:
    """Return det F' / det F = d - v M u, for a new line between ends[ANNIHILATOR] and ends[CREATOR]."""
    fill_border(walker, block, ends[ANNIHILATOR])
    fill_border(walker, block, ends[CREATOR])
    solve_border(walker, block, ANNIHILATOR)
    through = dot(
        walker.scratch.solved[ANNIHILATOR], walker.scratch.borders[CREATOR], walker.lines.size[block]
    )
    return line(walker, ends[ANNIHILATOR], ends[CREATOR]) - through


@inlined
def put_in_slot(walker: Walker, block: int, slot: int, vertex: Record) -> None:
    walker.lines.tau[block, vertex.creates, slot] = vertex.tau
    walker.lines.flavor[block, vertex.creates, slot] = vertex.flavor


@inlined
def has_room(walker: Walker, block: int) -> bool:
    """Tell whether a block can take another line, and still lend a slot to a measurement."""
    return walker.lines.size[block] + max(walker.lines.hidden[block], 0) + 1 < walker.lines.tau.shape[2]


@inlined
def _multiply_determinant(walker: Walker, block: int, ratio: Scalar) -> None:
    lines = walker.lines
    product = lines.determinant[block] * ratio
    lines.determinant[block], lines.log_scale[block] = rescaled(product, lines.log_scale[block])


@inlined
def _set_size(walker: Walker, block: int, size: int) -> None:
    lines = walker.lines
    lines.size[block] = size
    walker.diagnostics.arrays_full |= size + max(lines.hidden[block], 0) + SPARE_SLOTS > lines.tau.shape[2]


@kernel
def insert_line(walker: Walker, block: int, ends: np.ndarray, ratio: Scalar) -> None:
    """Add the line of `insertion_ratio`: M' = M + (M u, -1) (v M, -1) / ratio."""
    lines, solved, size = walker.lines, walker.scratch.solved, walker.lines.size[block]
    solve_border(walker, block, CREATOR)
    for creates in range(2):
        solved[creates, size] = -1
        put_in_slot(walker, block, size, ends[creates])
    add_outer(lines.inverse[block], 1 / ratio, solved[CREATOR], solved[ANNIHILATOR], size + 1, size + 1)
    _set_size(walker, block, size + 1)
    _multiply_determinant(walker, block, ratio)


@inlined
def removal_ratio(walker: Walker, block: int, ends: np.ndarray) -> Scalar:
    """Return the cofactor over the determinant: C_ij / det F = M_ji."""
    return walker.lines.inverse[block, ends[CREATOR].slot, ends[ANNIHILATOR].slot]


@kernel
def remove_line(walker: Walker, block: int, ends: np.ndarray) -> None:
    """Drop a line: M' = M - M[:, i] M[j, :] / M_ji. The last row and column then fill the gaps."""
    lines, inverse, size = walker.lines, walker.lines.inverse[block], walker.lines.size[block]
    i, j, last = ends[ANNIHILATOR].slot, ends[CREATOR].slot, size - 1
    column, row, ratio = walker.scratch.column, walker.scratch.row, inverse[j, i]
    copy(inverse[j], size, row)
    for slot in range(size):
        column[slot] = inverse[slot, i]
    add_outer(inverse, -1 / ratio, column, row, size, size)
    copy(inverse[last], size, inverse[j])
    for lane in range(lane_count(size)):
        store(inverse, (last, LANES * lane), zeros_for(inverse))
    for slot in range(last):
        inverse[slot, i] = inverse[slot, last]
        inverse[slot, last] = 0
    configuration = walker.configuration
    for creates in range(2):
        gap = ends[creates].slot
        if gap != last:
            lines.tau[block, creates, gap] = lines.tau[block, creates, last]
            lines.flavor[block, creates, gap] = lines.flavor[block, creates, last]
            set_slot(configuration.vertices, configuration.head.count, lines.tau[block, creates, gap], gap)
            ratio = -ratio  # two rows or two columns of F have changed places
    lines.size[block] = last
    _multiply_determinant(walker, block, ratio)


@kernel
def replacement_ratio(walker: Walker, block: int, vertex: Record) -> Scalar:
    """Return det F' / det F when `vertex` takes over its slot: (v M)_i for a c, and (M u)_j for a c+."""
    fill_border(walker, block, vertex)
    inverse = walker.lines.inverse[block]
    size = walker.lines.size[block]
    border = walker.scratch.borders[vertex.creates]
    if vertex.creates:
        return dot(inverse[vertex.slot], border, size)
    ratio = inverse.dtype.type(0)
    for slot in range(size):
        ratio += border[slot] * inverse[slot, vertex.slot]
    return ratio


@kernel
def replace_line(walker: Walker, block: int, vertex: Record, ratio: Scalar) -> None:
    """Move the line of `replacement_ratio`.

    M' = M - M[:, i] (v M - e_i) / ratio for a c, and M - (M u - e_j) M[j, :] / ratio for a c+.
    """
    inverse, size = walker.lines.inverse[block], walker.lines.size[block]
    solved, old = walker.scratch.solved[vertex.creates], walker.scratch.row
    solve_border(walker, block, vertex.creates)
    solved[vertex.slot] -= 1
    if vertex.creates:
        copy(inverse[vertex.slot], size, old)
        add_outer(inverse, -1 / ratio, solved, old, size, size)
    else:
        for slot in range(size):
            old[slot] = inverse[slot, vertex.slot]
        add_outer(inverse, -1 / ratio, old, solved, size, size)
    put_in_slot(walker, block, vertex.slot, vertex)
    _multiply_determinant(walker, block, ratio)


@kernel
def _fill_bath_matrix(walker: Walker, vertices: np.ndarray, block: int, size: int) -> None:
    """Write F into scratch space, between the vertices that `members` lists."""
    members, matrix, times = walker.scratch.members, walker.scratch.matrix, walker.scratch.times
    for j in range(size):
        times[j] = vertices[members[CREATOR, j]].tau
    for i in range(size):
        annihilator = vertices[members[ANNIHILATOR, i]]
        store(matrix, (i, size & -LANES), zeros_for(matrix))
        if _suits_lanes(walker, block, size):
            _fill_for_one_flavor(walker, annihilator, times, size, matrix[i])
        else:
            for j in range(size):
                matrix[i, j] = line(walker, annihilator, vertices[members[CREATOR, j]])


@kernel
def invert_bath_matrix(walker: Walker, vertices: np.ndarray, block: int) -> tuple[int, Scalar, float]:
    """Invert one block into scratch space. Returns its size, the phase of det F and log |det F|."""
    scratch, size = walker.scratch, 0
    for position in range(len(vertices)):
        vertex = vertices[position]
        if has_line(vertex) and walker.bath.block_of[vertex.flavor] == block:
            scratch.members[vertex.creates, vertex.slot] = position
            size += vertex.creates
    _fill_bath_matrix(walker, vertices, block, size)
    sign, logarithm = invert(scratch.matrix, size, scratch.pivots, scratch.pivot_rows)
    return size, sign, logarithm


@kernel
def renumber_slots(walker: Walker, vertices: np.ndarray, block: int) -> int:
    """Give the vertices of a block slots in order of time, and list them in `members`.

    Returns the number of lines, or NOT_SQUARE.
    """
    members = walker.scratch.members
    annihilators = creators = 0
    for position in range(len(vertices)):
        vertex = vertices[position]
        if has_line(vertex) and walker.bath.block_of[vertex.flavor] == block:
            vertex.slot = creators if vertex.creates else annihilators
            members[vertex.creates, vertex.slot] = position
            annihilators, creators = annihilators + 1 - vertex.creates, creators + vertex.creates
    return creators if creators == annihilators else NOT_SQUARE


@kernel
def log_determinant_ratio(walker: Walker, vertices: np.ndarray) -> float:
    """Return log |det F' / det F| for vertices that differ in the touched blocks, and renumber those."""
    log_ratio = 0.0
    for block in range(len(walker.lines.size)):
        if not walker.proposal.touched[block]:
            continue
        size = renumber_slots(walker, vertices, block)
        if size == NOT_SQUARE:
            return -np.inf
        if size >= walker.lines.tau.shape[2]:
            walker.diagnostics.arrays_full = True
            return -np.inf
        _fill_bath_matrix(walker, vertices, block, size)
        walker.proposal.log_determinant[block] = log_determinant(walker.scratch.matrix, size)
        present = walker.lines.log_scale[block] + np.log(modulus(walker.lines.determinant[block]))
        log_ratio += walker.proposal.log_determinant[block] - present
    return log_ratio


@kernel
def rebuild_lines(walker: Walker, block: int) -> float:
    """Recompute a block. Returns how far the stored M and phase had drifted, or infinity if det F = 0."""
    lines, inverse, fresh = walker.lines, walker.lines.inverse[block], walker.scratch.matrix
    vertices = walker.configuration.vertices[: walker.configuration.head.count]
    size, sign, lines.log_scale[block] = invert_bath_matrix(walker, vertices, block)
    deviation, largest, extent = 0.0, 0.0, max(size, lines.size[block])
    for j in range(extent):
        for i in range(extent):
            entry = fresh[j, i] if max(i, j) < size else fresh.dtype.type(0)
            deviation, largest = max(deviation, abs(entry - inverse[j, i])), max(largest, abs(entry))
            inverse[j, i] = entry
    for creates in range(2):
        for slot in range(size):
            put_in_slot(walker, block, slot, vertices[walker.scratch.members[creates, slot]])
    _set_size(walker, block, size)
    drift = deviation / largest if largest else 0.0
    if lines.determinant[block] != 0:  # or there was none yet
        drift = max(drift, abs(sign - phase(lines.determinant[block])))
    lines.determinant[block] = sign
    return drift if sign != 0 else np.inf
