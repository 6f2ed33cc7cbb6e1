"""In-place products of the filter's square matrices, whose sides are padded to a multiple of 4.

A 4 × 4 tile is held in vector registers. At the sizes of a state, that is several times faster than
either BLAS or a loop whose length is not known when it is compiled.

Most rows of a large transition only shift a state along, and only the first states are observed.
So most tiles of T, H and M are zero, and a product skips them.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_fdfm.statespace.compiler import helper, inline
from bayes_fdfm.statespace.linalg import ONE, ZERO, add, invert_columns, take_pivot, undo_swaps

SIDE = 4
_VECTOR = ir.VectorType(ir.DoubleType(), SIDE)
# The sides at which zeros are skipped. Below, that gains nothing; above, 64 bits cannot mark them.
_LEAST_SPARSE = 16
_MOST_SPARSE = 62 * SIDE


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


def _four(builder: Any, data: Any, place: Any) -> Any:
    """A pointer to four numbers in a row."""
    return builder.bitcast(builder.gep(data, [place]), _VECTOR.as_pointer())


def _multiply_add(builder: Any, factor: Any, x: Any, y: Any) -> Any:
    """A number times a vector, plus a vector."""
    factors = _VECTOR(None)
    for lane in range(SIDE):
        factors = builder.insert_element(factors, factor, cgutils.intp_t(lane))
    return builder.fadd(builder.fmul(factors, x, flags=["contract"]), y, flags=["contract"])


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

        def four(data: Any, row: Any) -> Any:
            return _four(builder, data, builder.add(builder.mul(row, side), column))

        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in rows]
        with cgutils.for_range_slice(builder, start, end, side.type(SIDE)) as (top, _):
            for h in (builder.add(top, side.type(i)) for i in range(SIDE)):
                b, offset = builder.load(four(B, h), align=8), builder.mul(h, across)
                for row, total in zip(rows, sums, strict=True):
                    a = builder.load(builder.gep(A, [builder.add(builder.mul(row, down), offset)]))
                    builder.store(_multiply_add(builder, a, b, builder.load(total)), total)
        for row, total in zip(rows, sums, strict=True):
            c = builder.load(four(C, row), align=8)
            result = _multiply_add(builder, values[1], builder.load(total), c)
            builder.store(result, four(out, row), align=8)

    contiguous = all(kind.layout == "C" for kind in arrays)
    signature = numba.void(arrays, numba.float64, numba.types.UniTuple(numba.intp, 7))
    return (signature, generate) if contiguous else None


@intrinsic
def _trailing_zeros(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set, or 64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.false_bit)

    return numba.int64(numba.int64), generate


@inline
def _first_run(bits: int) -> tuple[int, int, int]:
    """Where the first run of marked tiles starts and ends, and the marks that remain."""
    carried = bits + (bits & -bits)
    return SIDE * _trailing_zeros(bits), SIDE * _trailing_zeros(carried), bits & carried


@helper
def _mark(A: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
    """For each row of tiles, and for each column, set a bit for each tile that is not zero."""
    for i in range(len(rows)):
        for j in range(len(columns)):
            top = np.uint64(SIDE * i)
            left = np.uint64(SIDE * j)
            is_used = A[top, left] != 0
            if not is_used:
                for down in range(SIDE):
                    for across in range(SIDE):
                        is_used |= A[top + np.uint64(down), left + np.uint64(across)] != 0
            rows[i] |= is_used << j
            columns[j] |= is_used << i


@helper
def _put_sparse(
    out: np.ndarray, C: np.ndarray, scale: float, A: np.ndarray, B: np.ndarray, flip_A: int
) -> None:
    side = len(B)
    marks = np.zeros((4, side // SIDE), np.int64)
    _mark(A, marks[0], marks[1])
    _mark(B, marks[2], marks[3])
    down, across = (1, side) if flip_A else (side, 1)
    for i in range(0, side, SIDE):
        for j in range(0, side, SIDE):
            start, end, rest = _first_run(marks[flip_A, i // SIDE] & marks[3, j // SIDE])
            _tile((out, C, A, B), scale, (side, i, j, down, across, start, end))
            while rest:
                start, end, rest = _first_run(rest)
                _tile((out, out, A, B), scale, (side, i, j, down, across, start, end))


@inline
def put(out: np.ndarray, C: np.ndarray, scale: float, A: np.ndarray, B: np.ndarray) -> None:
    """out = C + scale A B. It may be C, but not A or B."""
    if _LEAST_SPARSE <= len(B) <= _MOST_SPARSE:
        _put_sparse(out, C, scale, A, B, ZERO)
        return
    for i in range(0, len(B), SIDE):
        for j in range(0, len(B), SIDE):
            _tile((out, C, A, B), scale, (len(B), i, j, len(B), 1, 0, len(B)))


@inline
def put_t(out: np.ndarray, C: np.ndarray, scale: float, A: np.ndarray, B: np.ndarray) -> None:
    """out = C + scale A′ B."""
    if _LEAST_SPARSE <= len(B) <= _MOST_SPARSE:
        _put_sparse(out, C, scale, A, B, ONE)
        return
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


@intrinsic
def _add_four(_: Any, A: Any, scale: Any, target: Any, source: Any) -> Any:
    """Add scale times four entries of A to four others. Their places count along the rows."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(A)(context, builder, values[0]).data
        to, of = (_four(builder, data, place) for place in values[2:])
        x, y = (builder.load(pointer, align=8) for pointer in (of, to))
        builder.store(_multiply_add(builder, values[1], x, y), to, align=8)

    signature = numba.void(A, numba.float64, numba.intp, numba.intp)
    return (signature, generate) if A.layout == "C" else None


@inline
def invert_observed(A: np.ndarray, q: int, swapped: np.ndarray) -> float:
    """`invert` for a matrix that differs from the identity only in its first q columns.

    `swapped` is a workspace of q integers. For a single tile the sizes are constants, so that its
    loops unroll.
    """
    if len(A) == SIDE:
        return invert_columns(A, SIDE * ONE, swapped)
    return _invert_by_fours(A, q, swapped)


@helper
def _invert_by_fours(A: np.ndarray, q: int, swapped: np.ndarray) -> float:
    side = len(A)
    logdet = 0.0
    for k in range(q):
        logdet += np.log(abs(take_pivot(A, k, q, swapped)))
        for i in range(side):
            if i != k:
                factor = A[i, k]
                for j in range(0, q, SIDE):
                    _add_four(A, -factor, i * side + j, k * side + j)
                A[i, k] = -factor * A[k, k]
    undo_swaps(A, side, q, swapped)
    return logdet
