"""The two matrix operations that the Kalman recursions are made of, four numbers at a time.

State vectors are so short that LLVM's own vectoriser spends longer choosing a loop than running
it, and a call to BLAS costs more still. These are written as LLVM vector instructions, which every
processor lowers to what it has. A matrix must be C-contiguous with `padded` width, and each vector
must be at least as long as the side of the matrix that it meets. Nothing checks this.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tvp_bayes._kernels.jit import inline

_LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)
_FUSE = ("contract",)


@inline
def padded(width: int) -> int:
    """The next multiple of the vector length."""
    return (width + _LANES - 1) // _LANES * _LANES


class _Emitter:
    """Loads and stores on the array arguments of an intrinsic whose first argument is a matrix."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.builder = builder
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], args[:3], strict=True)
        ]
        self.data = [array.data for array in arrays]
        self.height, self.width = cgutils.unpack_tuple(builder, arrays[0].shape)

    def rows(self) -> Any:
        return cgutils.for_range(self.builder, self.height)

    def columns(self) -> Any:
        index = self.width.type
        return cgutils.for_range_slice(self.builder, index(0), self.width, index(_LANES))

    def cell(self, row: Any, column: Any) -> Any:
        return self.builder.add(self.builder.mul(row, self.width), column)

    def scalar(self, array: int, at: Any) -> Any:
        return self.builder.load(self.builder.gep(self.data[array], [at]))

    def _pointer(self, array: int, at: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self.data[array], [at]), _VECTOR.as_pointer())

    def load(self, array: int, at: Any) -> Any:
        return self.builder.load(self._pointer(array, at), align=8)

    def store(self, array: int, at: Any, value: Any) -> None:
        self.builder.store(value, self._pointer(array, at), align=8)

    def multiply_add(self, scalar: Any, vector: Any, total: Any) -> Any:
        builder, lane = self.builder, ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), scalar, lane(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(lane, _LANES)(None))
        return builder.fadd(total, builder.fmul(spread, vector, flags=_FUSE), flags=_FUSE)


def _contiguous(*arrays: Any) -> bool:
    return all(array.layout == "C" and array.dtype == types.float64 for array in arrays)


@intrinsic
def weigh_rows(_: Any, matrix: Any, weights: Any, out: Any) -> Any:
    """``out = weights @ matrix``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        code = _Emitter(context, builder, signature, args)
        total = cgutils.alloca_once(builder, _VECTOR)
        with code.columns() as (column, _):
            builder.store(_VECTOR(None), total)
            with code.rows() as row:
                block = code.load(0, code.cell(row.index, column))
                weight = code.scalar(1, row.index)
                builder.store(code.multiply_add(weight, block, builder.load(total)), total)
            code.store(2, column, builder.load(total))

    return (types.void(matrix, weights, out), emit) if _contiguous(matrix, weights, out) else None


@intrinsic
def add_outer(_: Any, matrix: Any, left: Any, right: Any, factor: Any) -> Any:
    """``matrix += factor * outer(left, right)``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        code = _Emitter(context, builder, signature, args)
        with code.columns() as (column, _):
            scaled = code.multiply_add(args[3], code.load(2, column), _VECTOR([-0.0] * _LANES))
            with code.rows() as row:
                at = code.cell(row.index, column)
                weight = code.scalar(1, row.index)
                code.store(0, at, code.multiply_add(weight, scaled, code.load(0, at)))

    signature = types.void(matrix, left, right, types.float64)
    return (signature, emit) if _contiguous(matrix, left, right) else None
