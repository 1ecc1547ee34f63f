"""Eight numbers, real or complex, that a kernel loads, multiplies and stores as one.

Our loops run over 2 to 40 elements, too few for the compiler's vectorizer to pay. So arrays are padded with
zeros to whole lanes, and the loops say what they mean. LLVM maps lanes to whatever registers the CPU has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hyblens.fast.lowlevel.compiler import CHECKED, intrinsic

LANES = 8
_CONTRACT = ("contract",)  # lets a product and a sum fuse


class Lanes(types.Type):
    """Complex lanes hold real and imaginary parts in turn, as NumPy does."""

    def __init__(self, dtype: Any) -> None:
        self.dtype, self.is_complex = dtype, dtype == types.complex128
        self.vector = ir.VectorType(ir.DoubleType(), 2 * LANES if self.is_complex else LANES)
        super().__init__(f"Lanes[{dtype}]")


REAL, COMPLEX = Lanes(types.float64), Lanes(types.complex128)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _constant(values: Any, element: Any = None) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(element or ir.DoubleType(), len(values)), values)


def _pick(builder: Any, vector: Any, positions: Any, second: Any = None) -> Any:
    return builder.shuffle_vector(vector, second or vector, _constant(positions, ir.IntType(32)))


def _repeat(builder: Any, *scalars: Any) -> Any:
    vector = _constant([0.0] * len(scalars))
    for position, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(position))
    return _pick(builder, vector, list(range(len(scalars))) * LANES)


def _as_vector(builder: Any, kind: Any, value: Any) -> Any:
    if kind == types.complex128:
        return _repeat(builder, builder.extract_value(value, 0), builder.extract_value(value, 1))
    return value if isinstance(kind, Lanes) else _repeat(builder, value)


def _product(builder: Any, left: Any, right: Any) -> Any:
    left, right = sorted([left, right], key=lambda vector: vector.type.count)
    halves = [position // 2 for position in range(2 * LANES)]
    if right.type.count == LANES:
        return builder.fmul(left, right, flags=_CONTRACT)
    if left.type.count == LANES:
        return builder.fmul(_pick(builder, left, halves), right, flags=_CONTRACT)
    real, imag = (_pick(builder, left, [2 * half + part for half in halves]) for part in (0, 1))
    turned = builder.fmul(
        _pick(builder, right, [p ^ 1 for p in range(2 * LANES)]), _constant([-1.0, 1.0] * LANES)
    )
    parts = builder.fmul(real, right, flags=_CONTRACT), builder.fmul(imag, turned, flags=_CONTRACT)
    return builder.fadd(*parts, flags=_CONTRACT)


@type_callable(operator.mul)
def _type_product(context: Any) -> Callable[..., Any]:
    def result(left: Any, right: Any) -> Any:
        if isinstance(right, Lanes) and left in (REAL, COMPLEX, types.float64, types.complex128):
            return COMPLEX if right.is_complex or left in (COMPLEX, types.complex128) else REAL
        return None

    return result


@lower_builtin(operator.mul, types.Any, Lanes)
def _multiply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _product(builder, _as_vector(builder, signature.args[0], arguments[0]), arguments[1])


@type_callable(operator.add)
def _type_sum(context: Any) -> Callable[..., Any]:
    return lambda left, right: left if isinstance(left, Lanes) and left == right else None


@lower_builtin(operator.add, Lanes, Lanes)
def _add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fadd(*arguments, flags=_CONTRACT)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """array[index], for an index or a tuple of them. The array's rows must be contiguous."""
    array, index = signature.args[:2]
    kinds, values = [index], [arguments[1]]
    if isinstance(index, types.Tuple | types.UniTuple):
        kinds, values = list(index.types), cgutils.unpack_tuple(builder, arguments[1])
    indices = [
        context.cast(builder, value, kind, types.intp) for value, kind in zip(values, kinds, strict=True)
    ]
    view = context.make_array(array)(context, builder, arguments[0])
    if CHECKED:
        last = builder.add(indices[-1], indices[-1].type(LANES - 1))
        cgutils.get_item_pointer(context, builder, array, view, [*indices[:-1], last], boundscheck=True)
    pointer = cgutils.get_item_pointer(context, builder, array, view, indices, boundscheck=CHECKED)
    return builder.bitcast(pointer, Lanes(array.dtype).vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight elements from array[index] on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return Lanes(array.dtype)(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, index, Lanes(array.dtype)), generate


@intrinsic
def zeros_for(_: Any, array: Any) -> Any:
    lanes = Lanes(array.dtype)
    return lanes(array), lambda *_: _constant([0.0] * lanes.vector.count)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the eight numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while (count := vector.type.count) > lanes.vector.count // LANES:
            halves = (
                _pick(builder, vector, range(count // 2)),
                _pick(builder, vector, range(count // 2, count)),
            )
            vector = builder.fadd(*halves)
        parts = [builder.extract_element(vector, ir.IntType(32)(position)) for position in range(count)]
        return cgutils.pack_struct(builder, parts) if lanes.is_complex else parts[0]

    return lanes.dtype(lanes), generate


@intrinsic
def conjugate(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return (
            builder.fmul(arguments[0], _constant([1.0, -1.0] * LANES)) if lanes.is_complex else arguments[0]
        )

    return lanes(lanes), generate


def _call(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(REAL.vector, [REAL.vector])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [vector]
    )


@intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not lanes.is_complex:
            return _call(builder, "fabs", arguments[0])
        squares = builder.fmul(arguments[0], arguments[0])
        parts = (_pick(builder, squares, range(part, 2 * LANES, 2)) for part in (0, 1))
        return _call(builder, "sqrt", builder.fadd(*parts))

    return REAL(lanes), generate


@intrinsic
def powers(_: Any, x: Any) -> Any:
    """1, x, x^2, ..., x^7."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power, ones = _repeat(builder, arguments[0]), _constant([1.0] * LANES)
        result = ones
        for bit in (1, 2, 4):
            factor = _pick(builder, power, [p if p & bit else LANES + p for p in range(LANES)], ones)
            result, power = builder.fmul(result, factor), builder.fmul(power, power)
        return result

    return REAL(types.float64), generate


@intrinsic
def exp2(_: Any, lanes: Any) -> Any:
    """2^x for x <= 0, to 3e-13, and no less than 2^-1000: 2^round(x) times a Taylor series in the rest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floor, integers = _constant([-1000.0] * LANES), ir.VectorType(ir.IntType(64), LANES)
        x = builder.select(builder.fcmp_ordered(">", arguments[0], floor), arguments[0], floor)
        rounder = _constant([1.5 * 2**52] * LANES)  # adding it leaves round(x) in the lowest bits
        shifted = builder.fadd(x, rounder)
        rest = builder.fsub(x, builder.fsub(shifted, rounder))
        terms = [_constant([math.log(2) ** n / math.factorial(n)] * LANES) for n in range(11)]
        series = terms.pop()
        for term in reversed(terms):
            series = builder.fadd(builder.fmul(series, rest, flags=_CONTRACT), term, flags=_CONTRACT)
        exponent = builder.shl(builder.bitcast(shifted, integers), _constant([52] * LANES, ir.IntType(64)))
        return builder.bitcast(builder.add(builder.bitcast(series, integers), exponent), REAL.vector)

    return REAL(REAL), generate
