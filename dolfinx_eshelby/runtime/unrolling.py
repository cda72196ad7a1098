"""Runs a plain Python recurrence while numba compiles, and keeps its arithmetic as SIMD code.

Loops over multi-indices are short and ragged, and as loops they cost several times their
arithmetic. Unrolled, they cost nothing, and the source can use dictionaries and recursion.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from dolfinx_eshelby.runtime.simd import LANE_ARRAY, LANES, WIDTH, as_vector


class _Value:
    """Stands for lanes: arithmetic on it emits instructions."""

    def __init__(self, builder: Any, vector: Any) -> None:
        self.builder, self.vector = builder, vector

    def _emit(self, instruction: str, left: Any, right: Any) -> "_Value":
        emit = getattr(self.builder, instruction)
        return _Value(self.builder, emit(_vector(left), _vector(right), flags=("contract",)))

    def __add__(self, other: Any) -> "_Value":
        return self if other == 0 else self._emit("fadd", self, other)

    def __mul__(self, other: Any) -> "_Value":
        return self if other == 1 else self._emit("fmul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "_Value":
        return self._emit("fsub", self, other)

    def __rsub__(self, other: Any) -> "_Value":
        return self._emit("fsub", other, self)

    def __rtruediv__(self, other: Any) -> "_Value":
        return self._emit("fdiv", other, self)


def _vector(value: Any) -> Any:
    if isinstance(value, _Value):
        return value.vector
    return ir.VectorType(ir.DoubleType(), WIDTH)([float(value)] * WIDTH)


class _Memory:
    """Stands for a lane array, or for a pointer to floats that are spread when read."""

    def __init__(self, context: Any, builder: Any, start: Any, item: Any) -> None:
        self.context, self.builder, self.start, self.item = context, builder, start, item

    def _address(self, index: int) -> Any:
        return self.builder.gep(self.start, [cgutils.intp_t(index)], inbounds=True)

    def __getitem__(self, index: int) -> _Value:
        loaded = self.builder.load(self._address(index), align=8)
        return _Value(self.builder, as_vector(self.context, self.builder, loaded, self.item))

    def __setitem__(self, index: int, value: Any) -> None:
        self.builder.store(_vector(value), self._address(index), align=8)


def _stand_in(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, types.Literal):
        return kind.literal_value
    if isinstance(kind, types.BaseTuple):
        items = zip(cgutils.unpack_tuple(builder, value), kind, strict=True)
        return tuple(_stand_in(context, builder, *item) for item in items)
    if kind == LANE_ARRAY or isinstance(kind, types.CPointer):
        return _Memory(context, builder, value, LANES if kind == LANE_ARRAY else kind.dtype)
    return _Value(builder, as_vector(context, builder, value, kind))


def unrolled[F: Callable[..., None]](function: F) -> F:
    """Make a Python function that writes to lane arrays callable from compiled code.

    Integers and booleans that are constants at the call arrive as Python values. Lanes, floats,
    tuples of them, lane arrays and pointers to floats arrive as stand-ins that support arithmetic
    and constant indices.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        function(*(_stand_in(context, builder, *pair) for pair in pairs))
        return context.get_dummy_value()

    @functools.wraps(function)
    def define(_: Any, *arguments: Any) -> Any:
        return types.none(*arguments), generate

    context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = inspect.signature(function).parameters.values()
    define.__signature__ = inspect.Signature([context, *parameters])  # type: ignore[attr-defined]
    return intrinsic(prefer_literal=True)(define)
