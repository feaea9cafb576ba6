"""SIMD vectors: eight numbers that kernels compute on at once.

Loops over ten UEs are too short for the compiler to vectorise, so hot kernels say it outright.
LLVM maps the lanes to whatever the processor has, with the same result on each. A `Vector` takes
+, -, *, / and comparisons, with another or with a plain number; a `Mask` takes &, | and ~.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from leoopt.compiled.jit import inlined

Vector: TypeAlias = Any
Mask: TypeAlias = Any

WIDTH = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INT32 = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


class _MaskType(types.Type):  # type: ignore[misc]
    pass


def _declare(kind: type, vector: ir.VectorType) -> Any:
    extending.register_model(kind)(
        lambda manager, declared: extending.models.PrimitiveModel(manager, declared, vector)
    )
    return kind(kind.__name__)


_VECTOR, _MASK = _declare(_VectorType, _DOUBLES), _declare(_MaskType, _BITS)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, WIDTH), order))


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return _shuffle(builder, builder.insert_element(empty, value, _INT32(0)), [0] * WIDTH)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        _broadcast(builder, context.cast(builder, value, kind, types.float64))
        if isinstance(kind, types.Number)
        else value
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _define(operation: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        fits = all(kind == operand or isinstance(kind, types.Number) for kind in (left, right))
        return result if fits and operand in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, values))

    extending.type_callable(operation)(lambda context: typer)
    own = type(operand)
    for pair in ((own, own), (own, types.Number), (types.Number, own)):
        extending.lower_builtin(operation, *pair)(lower)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


for _name, _emit in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), _VECTOR, _VECTOR, getattr(ir.IRBuilder, _emit))
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
    _define(getattr(operator, _name), _VECTOR, _MASK, _comparison(_symbol))
_define(operator.and_, _MASK, _MASK, ir.IRBuilder.and_)
_define(operator.or_, _MASK, _MASK, ir.IRBuilder.or_)
extending.type_callable(operator.invert)(lambda _: lambda flags: flags if flags == _MASK else None)
extending.lower_builtin(operator.invert, type(_MASK))(
    lambda context, builder, signature, values: builder.not_(values[0])
)


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    declared: Callable[..., Any] = extending.intrinsic(definition)
    return declared


def _lanewise(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Any]:
    return signature, lambda context, builder, called, values: emit(
        builder, *_operands(context, builder, called, values)
    )


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@_intrinsic
def broadcast(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _lanewise(_VECTOR(value), lambda builder, lanes: lanes)


@_intrinsic
def lane_indices(typing: Any) -> Any:
    """0, 1, 2 and so on."""
    return _lanewise(_VECTOR(), lambda builder: _DOUBLES([float(lane) for lane in range(WIDTH)]))


@_intrinsic
def where(typing: Any, flags: Any, if_set: Any, otherwise: Any) -> Any:
    """Lane by lane, one of two values."""
    return _lanewise(_VECTOR(flags, if_set, otherwise), ir.IRBuilder.select)


@_intrinsic
def set_bits(typing: Any, flags: Any) -> Any:
    """The flags as the low bits of an integer."""
    return _lanewise(
        types.int64(flags),
        lambda builder, bits: builder.zext(
            builder.bitcast(bits, ir.IntType(WIDTH)), _WORDS.element
        ),
    )


@_intrinsic
def reduce_add(typing: Any, lanes: Any) -> Any:
    """The sum of all lanes, added in a fixed order."""

    def emit(builder: Any, vector: Any) -> Any:
        for distance in (4, 2, 1):
            partner = _shuffle(builder, vector, [lane ^ distance for lane in range(WIDTH)])
            vector = builder.fadd(vector, partner)
        return builder.extract_element(vector, _INT32(0))

    return _lanewise(types.float64(lanes), emit)


@_intrinsic
def _binary_floor(typing: Any, lanes: Any) -> Any:
    """The highest power of two not above each lane."""

    def emit(builder: Any, vector: Any) -> Any:
        exponent = builder.and_(builder.bitcast(vector, _WORDS), _WORDS([0x7FF << 52] * WIDTH))
        return builder.bitcast(exponent, _DOUBLES)

    return _lanewise(_VECTOR(lanes), emit)


@_intrinsic
def _biased_exponent(typing: Any, lanes: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        exponent = builder.lshr(builder.bitcast(vector, _WORDS), _WORDS([52] * WIDTH))
        return builder.sitofp(builder.trunc(exponent, ir.VectorType(_INT32, WIDTH)), _DOUBLES)

    return _lanewise(_VECTOR(lanes), emit)


def _window(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address of matrix[row, column], and which of the lanes from there are inside the row."""
    matrix = context.make_array(signature.args[0])(context, builder, values[0])
    length = builder.extract_value(matrix.shape, signature.args[0].ndim - 1)
    address = builder.gep(matrix.data, [builder.add(builder.mul(values[1], length), values[2])])
    remaining = _broadcast(builder, builder.sub(length, values[2]))
    inside = builder.icmp_signed("<", _WORDS(list(range(WIDTH))), remaining)
    return builder.bitcast(address, _DOUBLES.as_pointer()), inside


def _access(
    emit: Callable[..., Any], matrix: Any, result: Any, *stored: Any
) -> tuple[Any, Any] | None:
    """A load or store. `emit` gets the address and the mask of `_window`, and what is stored."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        done = emit(builder, *_window(context, builder, signature, values), *values[3:])
        return context.get_dummy_value() if stored else done

    fits = matrix.ndim <= 2 and matrix.layout == "C" and matrix.dtype == types.float64
    return (result(matrix, types.int64, types.int64, *stored), lower) if fits else None


@_intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + WIDTH], with zeros past the row's end. A vector is row 0."""

    def emit(builder: Any, address: Any, inside: Any) -> Any:
        name = f"llvm.masked.load.v{WIDTH}f64.p0"
        return _call(builder, name, _DOUBLES, address, _INT32(8), inside, _DOUBLES(None))

    return _access(emit, matrix, _VECTOR)


@_intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """Write matrix[row, column : column + WIDTH], as far as the row goes."""

    def emit(builder: Any, address: Any, inside: Any, vector: Any) -> Any:
        name = f"llvm.masked.store.v{WIDTH}f64.p0"
        return _call(builder, name, ir.VoidType(), vector, address, _INT32(8), inside)

    return _access(emit, matrix, types.void, _VECTOR)


@_intrinsic
def load_padded(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """`load`, from a row of `padded_length`. Without AVX-512 this is several times quicker."""
    return _access(lambda builder, at, _: builder.load(at, align=8), matrix, _VECTOR)


@_intrinsic
def store_padded(typing: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """`store`, to a row of `padded_length`."""
    return _access(
        lambda builder, at, _, new: builder.store(new, at, 8), matrix, types.void, _VECTOR
    )


def padded_length(length: int) -> int:
    """The least multiple of `WIDTH` that holds this many numbers."""
    return -(-length // WIDTH) * WIDTH


@_intrinsic
def prefetch(typing: Any, matrix: Any, row: Any) -> Any:
    """Start to bring a row into the processor's cache."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, _ = _window(context, builder, signature, [*values, _WORDS.element(0)])
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(_INT32, (1, 3, 1)))
        return context.get_dummy_value()

    return types.void(matrix, types.int64), emit


@inlined
def minimum(one: Vector, other: Vector) -> Vector:
    """The lane-wise minimum."""
    return where(one < other, one, other)


@inlined
def maximum(one: Vector, other: Vector) -> Vector:
    """The lane-wise maximum."""
    return where(one > other, one, other)


@inlined
def log_one_plus(value: Vector) -> Vector:
    """log(1 + value) for value >= 0, to 1e-13 relative, by the series of artanh."""
    shifted = (value + 1) * math.sqrt(2)
    power = _binary_floor(shifted)
    ratio = (value + (1 - power)) / (value + (1 + power))
    square = ratio * ratio
    fourth = square * square
    low = (2 + square * (2 / 3)) + fourth * (2 / 5 + square * (2 / 7))
    high = (2 / 9 + square * (2 / 11)) + fourth * (2 / 13 + square * (2 / 15))
    return (_biased_exponent(shifted) - 1023) * math.log(2) + ratio * (low + fourth * fourth * high)
