"""SciPy's BLAS and LAPACK for compiled code, on row-major arrays and without allocating.

The routines are linked by name, so their callers can be cached.
"""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

from dolfinx_eshelby.runtime.arrays import Floats
from dolfinx_eshelby.runtime.jit import inline, pointer

for _library, _names in (("blas", ("dgemm", "dsyrk", "dtrsm")), ("lapack", ("dpotrf",))):
    for _name in _names:
        _address = get_cython_function_address(f"scipy.linalg.cython_{_library}", _name)
        llvmlite.binding.add_symbol(f"dolfinx_eshelby_{_name}", _address)

_N, _T, _U, _R = map(ord, "NTUR")


@intrinsic(prefer_literal=True)
def _fortran(_: Any, name: Any, arguments: Any) -> Any:
    """Call a routine with scalars by reference, and return the last argument if it is an integer.

    Letters pass as little-endian integers.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        references = []
        for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True):
            if isinstance(kind, types.Integer):
                value = context.cast(builder, value, kind, types.int32)
            if not isinstance(kind, types.CPointer):
                value = cgutils.alloca_once_value(builder, value)
            references.append(builder.bitcast(value, cgutils.voidptr_t))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(references))
        symbol = f"dolfinx_eshelby_{name.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), references)
        return builder.load(builder.bitcast(references[-1], cgutils.int32_t.as_pointer()))

    return types.int32(name, arguments), generate


@inline
def _rows(matrix: Floats) -> tuple[Any, int]:
    return pointer(matrix), matrix.strides[0] // 8


@inline
def product(
    alpha: float, a: Floats, a_t: bool, b: Floats, b_t: bool, beta: float, c: Floats
) -> None:
    """`c = alpha a b + beta c`, with a and b transposed as the flags say. Rows may be strided."""
    sizes = _T if b_t else _N, _T if a_t else _N, c.shape[1], c.shape[0], a.shape[0 if a_t else 1]
    _fortran("dgemm", (*sizes, alpha, *_rows(b), *_rows(a), beta, *_rows(c)))


@inline
def gram(a: Floats, c: Floats) -> None:
    """Write the lower triangle of `c = aᵀ a`."""
    _fortran("dsyrk", (_U, _N, a.shape[1], a.shape[0], 1.0, *_rows(a), 0.0, *_rows(c)))


@inline
def cholesky(a: Floats) -> bool:
    """Replace the lower triangle of `a = L Lᵀ` by L. False if `a` is not positive definite."""
    return _fortran("dpotrf", (_U, len(a), *_rows(a), 0)) == 0


@inline
def solve_lower(lower: Floats, transposed: bool, b: Floats) -> None:
    """Replace b by `L⁻¹ b`, or by `L⁻ᵀ b`."""
    letters = _R, _U, _T if transposed else _N, _N
    _fortran("dtrsm", (*letters, b.shape[1], b.shape[0], 1.0, *_rows(lower), *_rows(b)))
