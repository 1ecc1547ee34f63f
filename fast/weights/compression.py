"""Compress the bath matrices for the moves in a wide window of time, so that none costs O(k^2).

Seen from inside the window, the k operators outside act like p fixed proxies, and p grows as a logarithm:

    F_OI = Z_a x,    F_IO = y Z_c^T.

O and I stand for outside and inside, and a and c for annihilators and creators. x and y are the lines between
the proxies and the operators inside, and `tuning.proxies` finds the factors that give Z. Then

    S = (Z_c^T, 1) M (Z_a, 1)

gives every ratio and takes every update just as M does. So `compress` puts S in the place of M, with the
proxies in its first slots, and `determinant` works as before. docs/theory/compression.md derives `expand`.
"""

from hyblens.fast.lowlevel.compiler import kernel, merged
from hyblens.fast.lowlevel.linalg import add_product, assign, clear, is_odd_permutation
from hyblens.fast.walker.configuration import has_line, position_of
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import PROBE, PROXY, Walker
from hyblens.fast.weights.determinant import SPARE_SLOTS, fill_lines, put_in_slot


@kernel
def _sort_slots(walker: Walker, block: int) -> None:
    """Give a block's operators slots in order of time, from the window's end round to its end again.

    `members` lists their positions, and `earlier_slots` the slots that they had in the whole matrix.
    """
    vertices, count = walker.configuration.vertices, walker.configuration.head.count
    compression, hidden = walker.compression, walker.lines.hidden[block]
    head, outside = compression.head, compression.outside[block]
    position = position_of(vertices, count, head.end)
    annihilators = creators = outside[ANNIHILATOR] = outside[CREATOR] = 0
    for _ in range(count):
        position *= position < count
        vertex = vertices[position]
        if has_line(vertex) and walker.bath.block_of[vertex.flavor] == block:
            slot, is_inside = (
                creators if vertex.creates else annihilators,
                head.start <= vertex.tau < head.end,
            )
            compression.earlier_slots[vertex.creates, slot] = vertex.slot + is_inside * hidden
            walker.scratch.members[vertex.creates, slot], vertex.slot = position, slot
            annihilators, creators = annihilators + 1 - vertex.creates, creators + vertex.creates
            outside[vertex.creates] += not is_inside
        position += 1


@kernel
def _settle_slots(walker: Walker, block: int, size: int, hidden: int, only_inside: bool) -> None:
    """Put the sorted operators into `lines`, `hidden` slots earlier, and mend the sign of det F."""
    lines, compression = walker.lines, walker.compression
    for creates in range(2):
        if is_odd_permutation(compression.earlier_slots[creates], size):
            lines.determinant[block] *= -1
        for slot in range(compression.outside[block, creates] * only_inside, size):
            vertex = walker.configuration.vertices[walker.scratch.members[creates, slot]]
            vertex.slot -= hidden
            put_in_slot(walker, block, vertex.slot, vertex)
    lines.size[block], lines.hidden[block] = size - hidden, hidden


@kernel
def _fill_lines_to_slots(walker: Walker, block: int, creates: int, first: int, last: int) -> None:
    """Set couplings[creates, i, q] to the line from the sorted operator first + i to the slot q."""
    out = walker.compression.couplings[creates]
    for slot in range(first, last):
        vertex = walker.configuration.vertices[walker.scratch.members[creates, slot]]
        fill_lines(walker, block, vertex, walker.compression.used[block], out[slot - first])


@kernel
def _place(walker: Walker, block: int, role: int, size: int) -> None:
    """Put the proxies, or the probes, into the first slots. The first of them also fills idle slots."""
    lines, proxies = walker.lines, walker.proxies
    for creates in range(2):
        for slot in range(size):
            operator = proxies.operators[block, role, creates, slot * (slot < proxies.sizes[block])]
            lines.tau[block, creates, slot] = walker.compression.head.start + operator.tau
            lines.flavor[block, creates, slot] = operator.flavor


@merged
def _fill_coefficients(walker: Walker, block: int) -> None:
    """Compute Z_a and Z_c from the lines that join the operators outside to the probes inside."""
    compression, p = walker.compression, walker.compression.used[block]
    _place(walker, block, PROBE, p)
    for creates in range(2):
        rows, factors = compression.outside[block, creates], walker.proxies.factors[block, creates]
        half_way, z = compression.product, compression.coefficients[creates]
        _fill_lines_to_slots(walker, block, creates, 0, rows)
        clear(half_way, rows, p)
        clear(z, rows, p)
        add_product(half_way, 1.0, compression.couplings[creates, :rows, :p], factors[0], p)
        add_product(z, 1.0, half_way[:rows, :p], factors[1], p)


@kernel
def _compress_block(walker: Walker, block: int) -> None:
    """Keep M_OO, left = (M_OI y, M Z_a) and right = (x M_IO, Z_c^T M), and put S in the place of M."""
    compression, inverse, size = walker.compression, walker.lines.inverse[block], walker.lines.size[block]
    whole, left, right = compression.whole[block], compression.left[block], compression.right[block]
    p = compression.used[block] = walker.proxies.sizes[block]
    _sort_slots(walker, block)
    for j in range(size):
        row = inverse[compression.earlier_slots[CREATOR, j]]
        for i in range(size):
            whole[j, i] = row[compression.earlier_slots[ANNIHILATOR, i]]
    rows, columns = compression.outside[block, CREATOR], compression.outside[block, ANNIHILATOR]
    hidden = min(rows, columns) - p  # the kind with fewer operators inside gets idle slots
    _fill_coefficients(walker, block)
    _place(walker, block, PROXY, size - hidden)
    _fill_lines_to_slots(walker, block, CREATOR, rows, size)
    _fill_lines_to_slots(walker, block, ANNIHILATOR, columns, size)
    x, y = compression.couplings[CREATOR, : size - rows, :p].T, compression.couplings[ANNIHILATOR]
    z_c, z_a = compression.coefficients[CREATOR, :rows, :p].T, compression.coefficients[ANNIHILATOR]
    clear(left, size, 2 * p)
    clear(right, 2 * p, size)
    add_product(left, 1.0, whole[:rows, columns:size], y, p)
    add_product(left[:, p:], 1.0, whole[:size, :columns], z_a, p)
    add_product(right, 1.0, x, whole[rows:, :], columns)
    add_product(right[p:, :], 1.0, z_c, whole, size)
    clear(inverse, size, size)
    add_product(inverse, 1.0, z_c, left[:, p:], p)
    assign(inverse[rows - hidden :, :], left[rows:size, p : 2 * p])
    assign(inverse[:, columns - hidden :], right[p : 2 * p, columns:size])
    assign(inverse[rows - hidden :, columns - hidden :], whole[rows:size, columns:size])
    _settle_slots(walker, block, size, hidden, True)


@merged
def _fill_extended(walker: Walker, block: int, size: int) -> None:
    """Write S with the inside in order of time, and p rows -x S and p columns -S y after the proxies'."""
    compression, small, p = walker.compression, walker.lines.inverse[block], walker.compression.used[block]
    rows, columns = compression.outside[block, CREATOR], compression.outside[block, ANNIHILATOR]
    extended, earlier, hidden = compression.extended, compression.earlier_slots, walker.lines.hidden[block]
    height, width = 2 * p + size - rows, 2 * p + size - columns
    clear(extended, height, width)
    for j in range(height - p):
        source = small[j if j < p else earlier[CREATOR, rows + j - p] - hidden]
        out = extended[j if j < p else j + p]
        for i in range(p):
            out[i] = source[i]
        for i in range(size - columns):
            out[2 * p + i] = source[earlier[ANNIHILATOR, columns + i] - hidden]
    _fill_lines_to_slots(walker, block, CREATOR, rows, size)
    _fill_lines_to_slots(walker, block, ANNIHILATOR, columns, size)
    x, y = compression.couplings[CREATOR, : size - rows, :p].T, compression.couplings[ANNIHILATOR]
    add_product(extended[p:, :], -1.0, x, extended[2 * p :, :], width)
    add_product(extended[:, p:], -1.0, extended[:height, 2 * p : width], y, p)
    for q in range(p):
        extended[p + q, q] += 1


@kernel
def _expand_block(walker: Walker, block: int) -> None:
    """Set M = M_OO + (left, 1) E (right, 1), where E is the matrix of `_fill_extended`."""
    compression, lines, p = walker.compression, walker.lines, walker.compression.used[block]
    inverse, extended, product = lines.inverse[block], compression.extended, compression.product
    size = lines.size[block] + lines.hidden[block]
    _sort_slots(walker, block)
    _fill_extended(walker, block, size)
    rows, columns = compression.outside[block, CREATOR], compression.outside[block, ANNIHILATOR]
    height = 2 * p + size - rows
    clear(product, height, size)
    add_product(product, 1.0, extended[:height, : 2 * p], compression.right[block], columns)
    assign(product[:, columns:], extended[:height, 2 * p : 2 * p + size - columns])
    clear(inverse, lines.size[block], lines.size[block])
    assign(inverse[:, :], compression.whole[block, :rows, :columns])
    assign(inverse[rows:, :], product[2 * p : height, :size])
    add_product(inverse, 1.0, compression.left[block, :rows, : 2 * p], product, size)
    for slot in range(lines.size[block]):  # a proxy's time would lead a lane beyond the table of Delta
        lines.tau[block, ANNIHILATOR, slot] = lines.tau[block, CREATOR, slot] = 0.0
    _settle_slots(walker, block, size, 0, False)
    compression.used[block] = 0


@merged
def compress(walker: Walker, start: float, end: float) -> None:
    """Compress each block that has proxies for start <= tau < end, unless the arrays must grow first."""
    lines, head, counts = walker.lines, walker.compression.head, walker.proxies.sizes
    for block in range(len(counts)):
        walker.diagnostics.arrays_full |= lines.size[block] + counts[block] + SPARE_SLOTS > lines.tau.shape[2]
    if walker.diagnostics.arrays_full:
        return
    head.is_on, head.start, head.end = True, start, end
    for block in range(len(counts)):
        if counts[block]:
            _compress_block(walker, block)


@merged
def expand(walker: Walker) -> None:
    """Bring back the whole M of each compressed block, with all that the moves have changed."""
    if walker.compression.head.is_on:
        walker.compression.head.is_on = False
        for block in range(len(walker.lines.size)):
            if walker.compression.used[block]:
                _expand_block(walker, block)
