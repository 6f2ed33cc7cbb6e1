"""In-place products of the filter's square matrices, whose sides are padded to a multiple of 4.

A 4 × 4 tile is held in vector registers. At the sizes of a state, that is several times faster than
either BLAS or a loop whose length is not known when it is compiled.

Most rows of a large transition T only shift a state along, so its products take its nonzero entries
one by one. Only the first q states are observed, so H is zero beyond them and M is the identity
beyond its first q columns. Their products leave those parts out.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_fdfm.statespace.compiler import helper, inline
from bayes_fdfm.statespace.linalg import ONE, add, invert_columns, take_pivot, undo_swaps

SIDE = 4
_VECTOR = ir.VectorType(ir.DoubleType(), SIDE)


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
def _put_four(_: Any, out: Any, C: Any, scale: Any, A: Any, target: Any, source: Any) -> Any:
    """Four entries of ``out = C + scale * A``. Places count along the rows; A's is `source`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        held = (out, values[0], values[4]), (C, values[1], values[4]), (A, values[3], values[5])
        to, *read = (
            _four(builder, context.make_array(kind)(context, builder, x).data, place)
            for kind, x, place in held
        )
        c, a = (builder.load(pointer, align=8) for pointer in read)
        builder.store(_multiply_add(builder, values[2], a, c), to, align=8)

    signature = numba.void(out, C, numba.float64, A, numba.intp, numba.intp)
    return (signature, generate) if out.layout == C.layout == A.layout == "C" else None


@inline
def put(
    out: np.ndarray,
    C: np.ndarray,
    scale: float,
    A: np.ndarray,
    B: np.ndarray,
    rows: int,
    inner: int,
    columns: int,
) -> None:
    """out = C + scale A B, over the tiles that hold so many rows, terms of a sum, and columns.

    `out` may be C, but not A or B.
    """
    for i in range(0, rows, SIDE):
        for j in range(0, columns, SIDE):
            _tile((out, C, A, B), scale, (len(B), i, j, len(B), 1, 0, inner))


@inline
def put_t(
    out: np.ndarray,
    C: np.ndarray,
    scale: float,
    A: np.ndarray,
    B: np.ndarray,
    rows: int,
    inner: int,
    columns: int,
) -> None:
    """out = C + scale A′ B, over the same tiles as `put`."""
    for i in range(0, rows, SIDE):
        for j in range(0, columns, SIDE):
            _tile((out, C, A, B), scale, (len(B), i, j, 1, len(B), 0, inner))


@inline
def put_filtered(out: np.ndarray, M: np.ndarray, P: np.ndarray, q: int, zero: np.ndarray) -> None:
    """out = M P."""
    side = len(P)
    put(out, zero, 1.0, M, P, q, q, side)
    for i in range(rounded(q), side, SIDE):
        for j in range(0, side, SIDE):
            _tile((out, P, M, P), 1.0, (side, i, j, side, 1, 0, q))


@helper
def add_unfiltered(
    out: np.ndarray, M: np.ndarray, A: np.ndarray, q: int, work: np.ndarray, zero: np.ndarray
) -> None:
    """Add M′ A M to `out`. A is overwritten."""
    side = len(A)
    put(work, zero, 1.0, A, M, side, side, q)
    for i in range(side):
        for j in range(0, rounded(q), SIDE):
            _put_four(A, zero, 1.0, work, i * side + j, i * side + j)
    put_t(out, out, 1.0, M, A, q, side, side)
    for place in range(rounded(q) * side, side * side, SIDE):
        _put_four(out, out, 1.0, A, place, place)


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
def put_sum(out: np.ndarray, C: np.ndarray, scale: float, A: np.ndarray) -> None:
    """out = C + scale A."""
    for place in range(0, A.size, SIDE):
        _put_four(out, C, scale, A, place, place)


@helper
def list_entries(T: np.ndarray) -> np.ndarray:
    """The row and column of each entry that is nonzero in any of a stack of matrices."""
    side = T.shape[1]
    is_used = np.zeros(side * side, np.bool_)
    for matrix in T.reshape(len(T), side * side):
        for place in range(len(matrix)):
            is_used[place] |= matrix[place] != 0
    entries = np.empty((side * side, 2), np.int64)
    count = 0
    for i in range(side):
        for j in range(side):
            entries[count, 0] = i
            entries[count, 1] = j
            count += is_used[i * side + j]
    return entries[:count]


@helper
def add_moved(
    out: np.ndarray, T: np.ndarray, entries: np.ndarray, flip: int, B: np.ndarray, work: np.ndarray
) -> None:
    """Add T B T′ to `out`, or T′ B T if `flip` is 1, for a symmetric B.

    `work` is left with B T′, or B T.
    """
    side = len(B)
    work.fill(0.0)
    _add_sparse(work, T, entries, flip, B)
    for i in range(side):
        for j in range(i):
            work[i, j], work[j, i] = work[j, i], work[i, j]
    _add_sparse(out, T, entries, flip, work)


@inline
def _add_sparse(
    out: np.ndarray, T: np.ndarray, entries: np.ndarray, flip: int, B: np.ndarray
) -> None:
    side = len(B)
    for k in range(len(entries)):
        value = T[entries[k, 0], entries[k, 1]]
        target = side * entries[k, flip]
        source = side * entries[k, 1 - flip]
        for j in range(0, side, SIDE):
            _put_four(out, out, value, B, target + j, source + j)


@inline
def symmetrise(out: np.ndarray, A: np.ndarray, zero: np.ndarray, one: np.ndarray) -> None:
    """out = (A + A′) / 2, so that rounding errors cannot build up."""
    for i in range(0, len(A), SIDE):
        for j in range(0, len(A), SIDE):
            _tile((out, zero, one, A), 0.5, (len(A), i, j, len(A), 1, i, i + SIDE))
            _tile((out, out, A, one), 0.5, (len(A), i, j, 1, len(A), j, j + SIDE))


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
                    _put_four(A, A, -factor, A, i * side + j, k * side + j)
                A[i, k] = -factor * A[k, k]
    undo_swaps(A, side, q, swapped)
    return logdet
