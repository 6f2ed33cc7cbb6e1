"""In-place products of the filter's square matrices, whose sides are padded to a multiple of 4.

A 4 × 4 tile is held in vector registers. At the sizes of a state, that is several times faster than
either BLAS or a loop whose length is not known when it is compiled.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_fdfm.statespace.compiler import helper, inline
from bayes_fdfm.statespace.linalg import ONE, add, invert_columns

SIDE = 4


@helper
def rounded(size: int) -> int:
    """The side that holds `size`."""
    return -(-size // SIDE) * SIDE


@helper
def padded(A: np.ndarray) -> np.ndarray:
    """A stack of square matrices, with zeros below and to the right."""
    out = np.zeros((len(A), rounded(A.shape[1]), rounded(A.shape[1])))
    for i in range(len(A)):
        add(out[i], 1.0, A[i])
    return out


@helper
def identity(side: int) -> np.ndarray:
    """``np.eye``, which is slow to compile."""
    one = np.zeros((side, side))
    for i in range(side):
        one[i, i] = 1.0
    return one


@intrinsic
def _tile(_: Any, arrays: Any, scale: Any, places: Any) -> Any:
    """Four columns of ``out = C + scale * A B``: of a vector, or of four rows of a matrix.

    `places` are the side; the first row and column; A's steps to its next row and column; and the
    start and end of the sum over B's rows.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        held = zip(arrays, cgutils.unpack_tuple(builder, values[0]), strict=True)
        out, C, A, B = (context.make_array(kind)(context, builder, x).data for kind, x in held)
        side, first, column, down, across, start, end = cgutils.unpack_tuple(builder, values[2])
        rows = [builder.add(first, side.type(i)) for i in range(SIDE if arrays[0].ndim > 1 else 1)]
        vector = ir.VectorType(ir.DoubleType(), SIDE)

        def four(data: Any, row: Any) -> Any:
            pointer = builder.gep(data, [builder.add(builder.mul(row, side), column)])
            return builder.bitcast(pointer, vector.as_pointer())

        def multiply_add(factor: Any, x: Any, y: Any) -> Any:
            factors = vector(None)
            for lane in range(SIDE):
                factors = builder.insert_element(factors, factor, side.type(lane))
            return builder.fadd(builder.fmul(factors, x, flags=["contract"]), y, flags=["contract"])

        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range_slice(builder, start, end, side.type(SIDE)) as (top, _):
            for h in (builder.add(top, side.type(i)) for i in range(SIDE)):
                b, offset = builder.load(four(B, h), align=8), builder.mul(h, across)
                for row, total in zip(rows, sums, strict=True):
                    a = builder.load(builder.gep(A, [builder.add(builder.mul(row, down), offset)]))
                    builder.store(multiply_add(a, b, builder.load(total)), total)
        for row, total in zip(rows, sums, strict=True):
            c = builder.load(four(C, row), align=8)
            builder.store(multiply_add(values[1], builder.load(total), c), four(out, row), align=8)

    contiguous = all(kind.layout == "C" for kind in arrays)
    signature = numba.void(arrays, numba.float64, numba.types.UniTuple(numba.intp, 7))
    return (signature, generate) if contiguous else None


@inline
def put(out: np.ndarray, C: np.ndarray, scale: float, A: np.ndarray, B: np.ndarray) -> None:
    """out = C + scale A B. It may be C, but not A or B."""
    for i in range(0, len(B), SIDE):
        for j in range(0, len(B), SIDE):
            _tile((out, C, A, B), scale, (len(B), i, j, len(B), 1, 0, len(B)))


@inline
def put_t(out: np.ndarray, C: np.ndarray, scale: float, A: np.ndarray, B: np.ndarray) -> None:
    """out = C + scale A′ B."""
    for i in range(0, len(B), SIDE):
        for j in range(0, len(B), SIDE):
            _tile((out, C, A, B), scale, (len(B), i, j, 1, len(B), 0, len(B)))


@inline
def put_row(
    out: np.ndarray,
    c: np.ndarray,
    scale: float,
    a: np.ndarray,
    B: np.ndarray,
    rows: int,
    columns: int,
) -> None:
    """out = c + scale a B, for row vectors, over the tiles that hold so many rows and columns."""
    for j in range(0, columns, SIDE):
        _tile((out, c, a, B), scale, (len(B), 0, j, 0, 1, 0, rows))


@inline
def gather(out: np.ndarray, scale: float, A: np.ndarray, one: np.ndarray) -> None:
    """Add scale A to `out`. `one` is the identity."""
    for i in range(0, len(A), SIDE):
        for j in range(0, len(A), SIDE):
            _tile((out, out, one, A), scale, (len(A), i, j, len(A), 1, i, i + SIDE))


@inline
def symmetrise(out: np.ndarray, A: np.ndarray, zero: np.ndarray, one: np.ndarray) -> None:
    """out = (A + A′) / 2, so that rounding errors cannot build up."""
    for i in range(0, len(A), SIDE):
        for j in range(0, len(A), SIDE):
            _tile((out, zero, one, A), 0.5, (len(A), i, j, len(A), 1, i, i + SIDE))
            _tile((out, out, A, one), 0.5, (len(A), i, j, 1, len(A), j, j + SIDE))


@inline
def invert_observed(A: np.ndarray, q: int, swapped: np.ndarray) -> float:
    """`invert_columns`. For a single tile the sizes are constants, so that its loops unroll."""
    if len(A) == SIDE:
        return invert_columns(A, SIDE * ONE, SIDE * ONE, swapped)
    return invert_columns(A, len(A), q, swapped)
