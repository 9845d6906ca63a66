"""Sixteen single-precision numbers as one value in a kernel, with +, - and *.

The smoother's rows are only one to four such vectors long. A loop that the compiler vectorises
spends longer on its tests for overlap and remainder than on so short a row. LLVM lowers these
vectors to whatever the processor has. A place is a tuple of indices into a C-contiguous array;
it is not checked, and may not be negative.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from testbed.arrays import Reals
from testbed.dsp.jit import kernel

WIDTH = 16
BLOCK = 8  # The rows of `add_product` come in multiples of this.
# It sums this many at once. Without AVX-512, eight would take every register there is.
_ROWS = BLOCK if "+avx512f" in codegen.get_host_cpu_features() else 4

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_LANES = ir.VectorType(ir.IntType(32), WIDTH)


class _Vector(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _Vector("testbed.vector")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _define(operations: tuple[Any, ...], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=["contract"])

    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: _VECTOR if a == b == _VECTOR else None)
        lower_builtin(operation, _Vector, _Vector)(emit)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")


def _holds(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == dtype and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, values: Any, of: Any = _FLOATS) -> Any:
    """Return a pointer to the place `values[1]` in the array `values[0]`."""
    kind, index_kinds = signature.args[:2]
    indices = zip(cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True)
    place = [context.cast(builder, index, its_kind, types.intp) for index, its_kind in indices]
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, place)
    return builder.bitcast(pointer, of.as_pointer())


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, _LANES(list(lanes)))


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * WIDTH)


@intrinsic  # type: ignore[untyped-decorator]
def load(typing: Any, array: Any, place: Any) -> Any:
    """Return the vector that begins at a place."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_VECTOR(array, place), emit) if _holds(array, types.float32) else None


@intrinsic  # type: ignore[untyped-decorator]
def load_one(typing: Any, array: Any, place: Any) -> Any:
    """Return the number at a place, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, ir.FloatType())
        return _spread(builder, builder.load(address))

    return (_VECTOR(array, place), emit) if _holds(array, types.float32) else None


@intrinsic  # type: ignore[untyped-decorator]
def load_complex(typing: Any, array: Any, place: Any) -> Any:
    """Return the real and the imaginary parts of the complex numbers that begin at a place."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        twice = ir.VectorType(ir.FloatType(), 2 * WIDTH)
        both = builder.load(_address(context, builder, signature, values, twice), align=4)
        parts = [_shuffle(builder, both, range(first, 2 * WIDTH, 2)) for first in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    pair = types.UniTuple(_VECTOR, 2)
    return (pair(array, place), emit) if _holds(array, types.complex64) else None


@intrinsic  # type: ignore[untyped-decorator]
def store(typing: Any, array: Any, place: Any, vector: Any) -> Any:
    """Write a vector from a place on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.void(array, place, _VECTOR), emit) if _holds(array, types.float32) else None


@intrinsic  # type: ignore[untyped-decorator]
def spread(typing: Any, number: Any) -> Any:
    """Return a number in every lane."""
    return _VECTOR(types.float32), lambda _, builder, __, values: _spread(builder, values[0])


@intrinsic  # type: ignore[untyped-decorator]
def reverse(typing: Any, vector: Any) -> Any:
    """Return the lanes in the opposite order."""
    lanes = range(WIDTH)[::-1]
    return _VECTOR(_VECTOR), lambda _, builder, __, values: _shuffle(builder, values[0], lanes)


@intrinsic  # type: ignore[untyped-decorator]
def total(typing: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, half = values[0], WIDTH
        while half := half // 2:
            sums = builder.fadd(sums, _shuffle(builder, sums, (i ^ half for i in range(WIDTH))))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_VECTOR), emit


def whole(count: int, unit: int = WIDTH) -> int:
    """Round up to whole vectors, or to another unit."""
    return -(-count // unit) * unit


def aligned(*shape: int) -> Reals:
    """Return an empty array that begins on a cache line, so that no vector straddles two."""
    count = math.prod(shape)
    spare = np.empty(count + WIDTH, np.float32)
    first = _to_boundary(spare)
    return spare[first : first + count].reshape(shape)


@kernel
def _to_boundary(spare: Reals) -> int:
    """This is a kernel because numpy is slow to tell an array's address."""
    return int(-np.int64(spare.ctypes.data) // 4 % WIDTH)


def padded(matrices: Reals, rows: int) -> Reals:
    """Return matrices (S, r, c) as float32, with zeros added up to `rows` and whole vectors."""
    count, height, width = matrices.shape
    if height == rows and width % WIDTH == 0:
        return np.ascontiguousarray(matrices, np.float32)
    result = np.zeros((count, rows, whole(width)), np.float32)
    result[:, :height, :width] = matrices
    return result


@kernel
def add_product(
    left: Reals, right: Reals, count: int, out: Reals, fresh: bool | np.bool_, upper: int | np.int64
) -> None:
    """Add left[:count].T @ right[:count] to `out`, or to zero if `fresh`.

    `out` has whole blocks of rows and whole vectors of columns. In its first `upper` columns,
    vectors that lie wholly below the diagonal are left as they are. A kernel that passes
    bare constants makes numba compile this once more for each.
    """
    for i in range(0, len(out), _ROWS):
        for j in range(min(i, upper) // WIDTH * WIDTH, out.shape[1], WIDTH):
            a = b = c = d = e = f = g = h = spread(0)
            for k in range(count):
                row = load(right, (k, j))
                a += row * load_one(left, (k, i))
                b += row * load_one(left, (k, i + 1))
                c += row * load_one(left, (k, i + 2))
                d += row * load_one(left, (k, i + 3))
                if _ROWS == BLOCK:
                    e += row * load_one(left, (k, i + 4))
                    f += row * load_one(left, (k, i + 5))
                    g += row * load_one(left, (k, i + 6))
                    h += row * load_one(left, (k, i + 7))
            sums = a, b, c, d, e, f, g, h
            for below in range(_ROWS):
                place = i + below, j
                store(out, place, sums[below] if fresh else sums[below] + load(out, place))
