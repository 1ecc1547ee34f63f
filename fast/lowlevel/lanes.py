"""Eight numbers, real or complex, that a kernel loads, multiplies and stores as one.

Our loops run over 2 to 40 elements, too few for the compiler's vectorizer to pay. So arrays are padded with
zeros to whole lanes, and the loops say what they mean. LLVM maps lanes to whatever registers the CPU has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hyblens.fast.lowlevel.compiler import CHECKED, intrinsic

LANES, HALF_LANES = 8, 4
CONTRACT = ("contract",)  # lets a product and a sum fuse


class Lanes(types.Type):
    """Complex lanes hold real and imaginary parts in turn, as NumPy does."""

    def __init__(self, dtype: Any) -> None:
        self.is_complex = isinstance(dtype, types.Complex)
        self.dtype = dtype = types.complex128 if self.is_complex else types.float64
        self.vector = ir.VectorType(ir.DoubleType(), 2 * LANES if self.is_complex else LANES)
        super().__init__(f"Lanes[{dtype}]")


REAL, COMPLEX = Lanes(types.float64), Lanes(types.complex128)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def constant(values: Any, element: Any = None) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(element or ir.DoubleType(), len(values)), values)


def pick(builder: Any, vector: Any, positions: Any, second: Any = None) -> Any:
    return builder.shuffle_vector(vector, second or vector, constant(positions, ir.IntType(32)))


def repeat(builder: Any, *scalars: Any) -> Any:
    vector = constant([0.0] * len(scalars))
    for position, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(position))
    return pick(builder, vector, list(range(len(scalars))) * LANES)


def _as_vector(builder: Any, kind: Any, value: Any) -> Any:
    if kind == types.complex128:
        return repeat(builder, builder.extract_value(value, 0), builder.extract_value(value, 1))
    return value if isinstance(kind, Lanes) else repeat(builder, value)


def product(builder: Any, left: Any, right: Any) -> Any:
    left, right = sorted([left, right], key=lambda vector: vector.type.count)
    halves = [position // 2 for position in range(2 * LANES)]
    if right.type.count == LANES:
        return builder.fmul(left, right, flags=CONTRACT)
    if left.type.count == LANES:
        return builder.fmul(pick(builder, left, halves), right, flags=CONTRACT)
    real, imag = (pick(builder, left, [2 * half + part for half in halves]) for part in (0, 1))
    turned = builder.fmul(
        pick(builder, right, [p ^ 1 for p in range(2 * LANES)]), constant([-1.0, 1.0] * LANES)
    )
    parts = builder.fmul(real, right, flags=CONTRACT), builder.fmul(imag, turned, flags=CONTRACT)
    return builder.fadd(*parts, flags=CONTRACT)


@type_callable(operator.mul)
def _type_product(context: Any) -> Callable[..., Any]:
    def result(left: Any, right: Any) -> Any:
        if isinstance(right, Lanes) and left in (REAL, COMPLEX, types.float64, types.complex128):
            return COMPLEX if right.is_complex or left in (COMPLEX, types.complex128) else REAL
        return None

    return result


@lower_builtin(operator.mul, types.Any, Lanes)
def _multiply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return product(builder, _as_vector(builder, signature.args[0], arguments[0]), arguments[1])


@type_callable(operator.add)
@type_callable(operator.sub)
def _type_sum(context: Any) -> Callable[..., Any]:
    def result(left: Any, right: Any) -> Any:
        return right if isinstance(right, Lanes) and left in (right, right.dtype) else None

    return result


@lower_builtin(operator.add, types.Any, Lanes)
def _add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fadd(_as_vector(builder, signature.args[0], arguments[0]), arguments[1], flags=CONTRACT)


@lower_builtin(operator.sub, types.Any, Lanes)
def _subtract(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fsub(_as_vector(builder, signature.args[0], arguments[0]), arguments[1], flags=CONTRACT)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return the address of array[index], for an index or a tuple. The rows must be contiguous."""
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
    is_single = array.dtype in (types.float32, types.complex64)
    stored = ir.VectorType(ir.FloatType() if is_single else ir.DoubleType(), Lanes(array.dtype).vector.count)
    return builder.bitcast(pointer, stored.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Load the eight elements from array[index] on, in double precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored, wanted = (
            builder.load(_address(context, builder, signature, arguments), align=4),
            signature.return_type,
        )
        return stored if stored.type == wanted.vector else builder.fpext(stored, wanted.vector)

    return Lanes(array.dtype)(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, index, Lanes(array.dtype)), generate


@intrinsic
def zeros_for(_: Any, array: Any) -> Any:
    lanes = Lanes(array.dtype)
    return lanes(array), lambda *_: constant([0.0] * lanes.vector.count)


@intrinsic
def leading(_: Any, lanes: Any, count: Any) -> Any:
    """Keep the first `count` numbers, and zero the others, which a constant count never computes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = lanes.vector.count
        numbers = constant(float(position * LANES // width) for position in range(width))
        limit = pick(builder, repeat(builder, builder.sitofp(arguments[1], ir.DoubleType())), [0] * width)
        return builder.select(
            builder.fcmp_ordered("<", numbers, limit), arguments[0], constant([0.0] * width)
        )

    return lanes(lanes, types.int64), generate


@intrinsic
def element(_: Any, lanes: Any, index: Any) -> Any:
    """Pick one of eight real numbers."""
    return types.float64(REAL, types.int64), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Sum the eight numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while (count := vector.type.count) > lanes.vector.count // LANES:
            halves = (
                pick(builder, vector, range(count // 2)),
                pick(builder, vector, range(count // 2, count)),
            )
            vector = builder.fadd(*halves)
        parts = [builder.extract_element(vector, ir.IntType(32)(position)) for position in range(count)]
        return cgutils.pack_struct(builder, parts) if lanes.is_complex else parts[0]

    return lanes.dtype(lanes), generate


@intrinsic
def conjugate(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(arguments[0], constant([1.0, -1.0] * LANES)) if lanes.is_complex else arguments[0]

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
        parts = (pick(builder, squares, range(part, 2 * LANES, 2)) for part in (0, 1))
        return _call(builder, "sqrt", builder.fadd(*parts))

    return REAL(lanes), generate
