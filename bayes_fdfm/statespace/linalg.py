"""Small dense matrix routines for the Numba kernels.

They are plain loops around one BLAS call, because Numba compiles those many times faster than
array expressions. A failure gives NaN, which a sampler treats as a rejected step.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from scipy.linalg import cython_blas

from bayes_fdfm.statespace.compiler import helper, inline, reduction

# The capsule's name is the C signature. `_dgemm` passes 32-bit integers.
if "(char *, char *, int *," not in repr(cython_blas.__pyx_capi__["dgemm"]):
    raise ImportError("bayes-fdfm needs a SciPy whose BLAS takes 32-bit integers, as PyPI's does")
llvm.add_symbol("bayes_fdfm_dgemm", get_cython_function_address(cython_blas.__name__, "dgemm"))
# Numba would compile a function again for each literal number that it is passed.
ZERO: Any = np.int64(0)
ONE: Any = np.int64(1)
LOG_2PI = float(np.log(2 * np.pi))
_FLAGS = (ord("N"), ord("T"))
_TINY_PRODUCT = 512  # up to this many multiplications, a loop beats the overhead of BLAS


@intrinsic
def _dgemm(_: Any, arguments: Any) -> Any:
    """Call BLAS, which takes everything by reference. ``np.dot`` compiles and starts far slower."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, numba.types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                narrow = builder.trunc(value, ir.IntType(32)) if kind != numba.float64 else value
                pointer = cgutils.alloca_once_value(builder, narrow)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "bayes_fdfm_dgemm"), pointers
        )

    contiguous = all(getattr(kind, "layout", "C") == "C" for kind in arguments)
    return (numba.void(arguments), generate) if contiguous else None


@reduction
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """The inner product. Any further entries of y are ignored."""
    total = 0.0
    for j in range(len(x)):
        total += x[j] * y[j]
    return total


@helper
def add_product(
    C: np.ndarray, scale: float, A: np.ndarray, B: np.ndarray, flip_A: int, flip_B: int
) -> None:
    """Add ``scale * A B`` to the top left corner of C. A flag of 1 transposes its matrix."""
    n, k, m = A.shape[flip_A], A.shape[1 - flip_A], B.shape[1 - flip_B]
    if k != B.shape[flip_B] or n > C.shape[0] or m > C.shape[1]:
        raise ValueError("matrix shapes do not match")
    if n * m * k > _TINY_PRODUCT or flip_A & flip_B:
        # BLAS is column-major, so it is asked for C′ = B′ A′.
        flags, strides = (_FLAGS[flip_B], _FLAGS[flip_A]), (B.shape[1], A.shape[1], C.shape[1])
        _dgemm(
            (flags[0], flags[1], m, n, k, scale, B, strides[0], A, strides[1], 1.0, C, strides[2])
        )
    elif flip_B:
        for i in range(n):
            for j in range(m):
                C[i, j] += scale * dot(A[i], B[j])
    else:
        for i in range(n):
            for h in range(k):
                factor = scale * (A[h, i] if flip_A else A[i, h])
                for j in range(m):
                    C[i, j] += factor * B[h, j]


@helper
def product(A: np.ndarray, B: np.ndarray, flip_A: int, flip_B: int) -> np.ndarray:
    """The product of two C-contiguous matrices, each transposed if its flag is 1."""
    C = np.zeros((A.shape[flip_A], B.shape[1 - flip_B]))
    add_product(C, 1.0, A, B, flip_A, flip_B)
    return C


@helper
def mul(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A B."""
    return product(A, B, ZERO, ZERO)


@helper
def mul_t(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A B′."""
    return product(A, B, ZERO, ONE)


@helper
def t_mul(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A′ B."""
    return product(A, B, ONE, ZERO)


@helper
def transposed(A: np.ndarray) -> np.ndarray:
    """A′, contiguous."""
    out = np.empty((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            out[j, i] = A[i, j]
    return out


@helper
def add(A: np.ndarray, factor: float, B: np.ndarray) -> None:
    """Add ``factor * B`` to the top left corner of A, in place."""
    for i in range(min(A.shape[0], B.shape[0])):
        for j in range(min(A.shape[1], B.shape[1])):
            A[i, j] += factor * B[i, j]


@inline
def add_rows(out: np.ndarray, scale: float, weights: np.ndarray, A: np.ndarray) -> None:
    """Add ``scale * weights A`` to a vector. Any further weights are ignored."""
    for i in range(A.shape[0]):
        factor = scale * weights[i]
        for j in range(A.shape[1]):
            out[j] += factor * A[i, j]


@inline
def add_dots(out: np.ndarray, scale: float, A: np.ndarray, x: np.ndarray) -> None:
    """Add ``scale * A x`` to the start of a vector. Any further entries of x are ignored."""
    for i in range(A.shape[0]):
        out[i] += scale * dot(A[i], x)


@helper
def leading(A: np.ndarray, count: int) -> np.ndarray:
    """A's first columns, contiguous."""
    out = np.zeros((len(A), count))
    add(out, 1.0, A)
    return out


@inline
def take_pivot(A: np.ndarray, k: int, q: int, swapped: np.ndarray) -> float:
    """Start step k of inverting A's first q columns in place: choose row k, and divide it."""
    best = k
    for i in range(k + 1, q):
        if abs(A[i, k]) > abs(A[best, k]):
            best = i
    swapped[k] = best
    for j in range(q if best != k else 0):
        A[k, j], A[best, j] = A[best, j], A[k, j]
    pivot = A[k, k]
    scale = 1.0 / pivot
    A[k, k] = 1.0
    for j in range(q):
        A[k, j] *= scale
    return pivot


@inline
def undo_swaps(A: np.ndarray, n: int, q: int, swapped: np.ndarray) -> None:
    """Rows that were swapped are columns of the inverse that must be swapped back."""
    for k in range(q - 1, -1, -1):
        for i in range(n if swapped[k] != k else 0):
            A[i, k], A[i, swapped[k]] = A[i, swapped[k]], A[i, k]


@inline
def invert_columns(A: np.ndarray, n: int, swapped: np.ndarray) -> float:
    """`invert`, given the side n and a workspace of n integers."""
    logdet, product = 0.0, 1.0
    for k in range(n):
        product *= abs(take_pivot(A, k, n, swapped))
        if not 1e-100 < product < 1e100:
            logdet, product = logdet + np.log(product), 1.0
        for i in range(n):
            if i != k:
                factor, A[i, k] = A[i, k], 0.0
                for j in range(n):
                    A[i, j] -= factor * A[k, j]
    undo_swaps(A, n, n, swapped)
    return logdet + np.log(product)


@helper
def invert(A: np.ndarray) -> float:
    """Overwrite A with its inverse (pivoted Gauss-Jordan) and return log |det A|."""
    return invert_columns(A, len(A), np.empty(len(A), np.int64))


@helper
def root(A: np.ndarray) -> np.ndarray:
    """A square root L, with L L′ = A, of a covariance that may be singular (pivoted Cholesky).

    Column k is what is new in variable k, so scaling its normal scales that variable's own shock.
    """
    n = len(A)
    L, rest = np.zeros((n, n)), A.copy()
    for _ in range(n):
        best, share = -1, 1e-13
        for i in range(n):
            if (
                A[i, i] > 0 and rest[i, i] > (1 + 1e-9) * share * A[i, i]
            ):  # no tie is left to rounding
                best, share = i, rest[i, i] / A[i, i]
        if best < 0:
            break
        for i in range(n):
            L[i, best] = rest[i, best] / np.sqrt(rest[best, best])
        for i in range(n):
            for j in range(n):
                rest[i, j] -= L[i, best] * L[j, best]
    return L


@helper
def lyapunov(T: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """The P with P = T P T′ + Q, by doubling the number of terms of its series."""
    P, diagonal = Q.copy(), True
    for i in range(len(T)):
        for j in range(len(T)):
            diagonal &= abs(T[i, j]) < 1 if i == j else T[i, j] == 0
    if diagonal:
        for i in range(len(T)):
            for j in range(len(T)):
                P[i, j] /= 1 - T[i, i] * T[j, j]
        return P
    for _ in range(64):
        add_product(P, 1.0, mul(T, P), T, ZERO, ONE)
        T = mul(T, T)
        if dot(T.ravel(), T.ravel()) < 1e-24:
            return P
    add(P, np.nan, P)
    return P
