"""Powers, polynomials and the exponential, on eight numbers at once."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hyblens.fast.lowlevel.compiler import CHECKED, intrinsic
from hyblens.fast.lowlevel.lanes import CONTRACT, LANES, REAL, Lanes, constant, pick, product, repeat

LOG2_E = 1 / math.log(2)
TERMS = 6  # of the polynomials in `piecewise`; an even number


@intrinsic
def powers(_: Any, x: Any) -> Any:
    """Return 1, x, x^2, ..., x^7."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power, ones = repeat(builder, arguments[0]), constant([1.0] * LANES)
        result = ones
        for bit in (1, 2, 4):
            factor = pick(builder, power, [p if p & bit else LANES + p for p in range(LANES)], ones)
            result, power = builder.fmul(result, factor), builder.fmul(power, power)
        return result

    return REAL(types.float64), generate


def _polynomial(builder: Any, terms: list[Any], x: Any) -> Any:
    """Evaluate sum_n terms[n] x^n by Estrin's scheme, in which few products wait for each other."""
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        sums = [builder.fadd(even, product(builder, x, odd), flags=CONTRACT) for even, odd in pairs]
        terms, x = sums + terms[2 * len(sums) :], builder.fmul(x, x)
    return terms[0]


def _joined(builder: Any, vectors: list[Any]) -> Any:
    while len(vectors) > 1:
        positions = range(2 * vectors[0].type.count)
        vectors = [pick(builder, vectors[at], positions, vectors[at + 1]) for at in range(0, len(vectors), 2)]
    return vectors[0]


def _columns(builder: Any, rows: list[Any], count: int, is_complex: bool) -> list[Any]:
    """Load the first `count` columns of eight rows in memory, which are read two real numbers at a time."""
    two, columns = ir.VectorType(ir.DoubleType(), 2), []
    for offset in range(count if is_complex else count // 2):
        addresses = (
            builder.gep(builder.bitcast(row, two.as_pointer()), [ir.IntType(32)(offset)]) for row in rows
        )
        pairs = [builder.load(address, align=8) for address in addresses]
        if is_complex:
            columns.append(_joined(builder, pairs))
            continue
        even, odd = _joined(builder, pairs[::2]), _joined(builder, pairs[1::2])
        for part in (0, 1):
            positions = [(row & ~1) + part + LANES * (row & 1) for row in range(LANES)]
            columns.append(pick(builder, even, positions, odd))
    return columns


@intrinsic
def piecewise(_: Any, table: Any, positions: Any) -> Any:
    """Evaluate sum_n table[i, n] x^n for n < TERMS, at eight positions i + x with 0 <= x < 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(table)(context, builder, arguments[0])
        whole = builder.fptosi(arguments[1], ir.VectorType(ir.IntType(32), LANES))
        rows = []
        for lane in range(LANES):
            index = builder.zext(builder.extract_element(whole, ir.IntType(32)(lane)), cgutils.intp_t)
            if CHECKED:
                cgutils.get_item_pointer(
                    context, builder, table, view, [index, index.type(TERMS - 1)], boundscheck=True
                )
            rows.append(builder.gep(view.data, [builder.mul(index, index.type(TERMS))]))
        x = builder.fsub(arguments[1], builder.sitofp(whole, REAL.vector))
        return _polynomial(builder, _columns(builder, rows, TERMS, Lanes(table.dtype).is_complex), x)

    return Lanes(table.dtype)(table, REAL), generate


@intrinsic
def exp2(_: Any, lanes: Any) -> Any:
    """Return 2^x for x < 1000, to 3e-13 and no less than 2^-1000, as 2^round(x) times a Taylor series."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        least, integers = constant([-1000.0] * LANES), ir.VectorType(ir.IntType(64), LANES)
        x = builder.select(builder.fcmp_ordered(">", arguments[0], least), arguments[0], least)
        rounder = constant([1.5 * 2**52] * LANES)  # adding it leaves round(x) in the lowest bits
        shifted = builder.fadd(x, rounder)
        rest = builder.fsub(x, builder.fsub(shifted, rounder))
        terms = [constant([math.log(2) ** n / math.factorial(n)] * LANES) for n in range(11)]
        series = _polynomial(builder, terms, rest)
        exponent = builder.shl(builder.bitcast(shifted, integers), constant([52] * LANES, ir.IntType(64)))
        return builder.bitcast(builder.add(builder.bitcast(series, integers), exponent), REAL.vector)

    return REAL(REAL), generate
