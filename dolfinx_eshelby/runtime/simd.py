"""A numba number that holds eight doubles, so that kernels read as scalar code and run as SIMD.

LLVM's loop vectoriser gives up on recurrences that run through tables. Here the vectors are
explicit, and LLVM maps them on whatever registers the processor has. `Lanes` support `+ - * /`,
among themselves and with scalars. The functions below work in compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dolfinx_eshelby.runtime.arrays import Floats

WIDTH = 8
type Lanes = Any
type LaneArray = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_FLAGS = ("contract",)


class _LanesType(types.Type):
    pass


class _LaneArrayType(types.Type):
    pass


LANES, LANE_ARRAY = _LanesType("Lanes"), _LaneArrayType("LaneArray")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@register_model(_LaneArrayType)
class _LaneArrayModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR.as_pointer())


def as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """An LLVM value as a vector, spread over the lanes if it is a scalar."""
    if numba_type == LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator for `emit(builder, *vectors)`, with scalars spread over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(as_vector(context, builder, *pair) for pair in pairs))

    return generate


def _define_arithmetic(instruction: str, function: Callable[..., Any]) -> None:
    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda left, right: LANES if LANES in (left, right) else None

    generate = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))
    for operands in ((LANES, LANES), (LANES, types.Number), (types.Number, LANES)):
        lower_builtin(function, *operands)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(_instruction, getattr(operator, _name))
    _define_arithmetic(_instruction, getattr(operator, "i" + _name))


@type_callable(operator.getitem)
def _type_load(_: Any) -> Any:
    return lambda array, index: LANES if array == LANE_ARRAY else None


@lower_builtin(operator.getitem, LANE_ARRAY, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.load(builder.gep(values[0], [index], inbounds=True), align=8)


@type_callable(operator.setitem)
def _type_store(_: Any) -> Any:
    return lambda array, index, value: types.none if array == LANE_ARRAY else None


@lower_builtin(operator.setitem, LANE_ARRAY, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    vector = as_vector(context, builder, values[2], signature.args[2])
    builder.store(vector, builder.gep(values[0], [index], inbounds=True), align=8)
    return context.get_dummy_value()


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """A flat view of a contiguous float array, whose item i is floats 8 i to 8 i + 7."""
    if not (
        isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64
    ):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, _VECTOR.as_pointer())

    return LANE_ARRAY(array), generate


@intrinsic(prefer_literal=True)
def scratch(_: Any, count: Any) -> Any:
    """Room for `count` lanes on the stack, uninitialised. Call it outside loops."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(count, types.IntegerLiteral):  # LLVM may then keep them in registers
            with builder.goto_entry_block():
                room = builder.alloca(_VECTOR, count.literal_value)
        else:
            room = builder.alloca(_VECTOR, context.cast(builder, values[0], count, types.intp))
        room.align = 8 * WIDTH
        return room

    return LANE_ARRAY(count), generate


@intrinsic
def tail(_: Any, array: Any, start: Any) -> Any:
    """A lane array, or a pointer, from item `start` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [context.cast(builder, values[1], start, types.intp)])

    return array(array, start), generate


@intrinsic
def floats(_: Any, array: Any) -> Any:
    """The floats of a lane array, as a pointer to index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(array), generate


@intrinsic
def as_array(_: Any, memory: Any, shape: Any) -> Any:
    """A lane array, or a pointer to floats, as a contiguous array with a tuple for its shape."""
    kind = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        extents = cgutils.unpack_tuple(builder, values[1])
        strides = [cgutils.intp_t(8)]
        for extent in reversed(extents[1:]):
            strides.insert(0, builder.mul(strides[0], extent))
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(values[0], array.data.type)
        layout = {"shape": extents, "strides": strides, "itemsize": strides[-1]}
        context.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()

    return kind(memory, types.UniTuple(types.intp, len(shape))), generate


@intrinsic
def load(_: Any, start: Any) -> Any:
    """The eight floats, single or double, that a pointer starts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(start.dtype), WIDTH)
        loaded = builder.load(builder.bitcast(values[0], kind.as_pointer()), align=4)
        return loaded if kind == _VECTOR else builder.fpext(loaded, _VECTOR)

    return LANES(start), generate


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start to bring the memory at a pointer into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, everywhere, data = _INDEX(0), _INDEX(3), _INDEX(1)
        builder.call(
            function, [builder.bitcast(values[0], kind.args[0]), to_read, everywhere, data]
        )
        return context.get_dummy_value()

    return types.none(address), generate


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A scalar in every lane."""
    return LANES(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """The square root of each lane."""

    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(root, [vector])

    return LANES(value), _lanewise(emit)


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then if left < right else otherwise`."""

    def emit(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return LANES(left, right, then, otherwise), _lanewise(emit)


@intrinsic
def any_less(_: Any, left: Any, right: Any) -> Any:
    """Whether `left < right` in some lane."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, right), _lanewise(emit)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        for step in (4, 2, 1):
            partners = ir.VectorType(_INDEX, WIDTH)([lane ^ step for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(value), _lanewise(emit)


def to_blocks(rows: Floats, fill: float | None = None) -> Floats:
    """Rows (n, ...) as blocks (⌈n / 8⌉, ..., 8), padded with `fill` or else the last row."""
    padding = np.repeat(rows[-1:], -len(rows) % WIDTH, axis=0)
    if fill is not None:
        padding[...] = fill
    padded = np.concatenate([rows, padding], dtype=np.float64)
    blocks = padded.reshape(len(padded) // WIDTH, WIDTH, *rows.shape[1:])
    return np.ascontiguousarray(np.moveaxis(blocks, 1, -1))
