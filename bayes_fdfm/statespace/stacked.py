"""Differentiable algebra on stacks (n, ., .) of small matrices, for arrays and for tensors.

PyTensor has these operations, but takes minutes to compile them.
"""

import numpy as np

from bayes_fdfm.statespace import linalg
from bayes_fdfm.statespace.compiler import jit
from bayes_fdfm.statespace.kernel import Array, Kernel
from bayes_fdfm.statespace.linalg import ONE, ZERO, add, add_product, dot, invert, mul, mul_t, t_mul

_SQUARINGS = 13


def product(A: Array, B: Array) -> Array:
    """A B."""
    return Kernel(stacked_product, (3,), 2, stacked_product_adjoint)(A, B)[0]


def inverse(A: Array) -> Array:
    """A⁻¹."""
    return Kernel(stacked_inverse, (3,), 1, stacked_inverse_adjoint)(A)[0]


def widened_root(A: Array) -> Array:
    """The lower Cholesky factor of I + A A′."""
    return Kernel(stacked_root, (3,), 1, stacked_root_adjoint)(A)[0]


@jit
def stacked_product(A: np.ndarray, B: np.ndarray) -> tuple[np.ndarray]:
    C = np.zeros((len(A), A.shape[1], B.shape[2]))
    for t in range(len(A)):
        add(C[t], 1.0, mul(A[t], B[t]))
    return (C,)


@jit
def stacked_product_adjoint(A: np.ndarray, B: np.ndarray, dC: np.ndarray) -> tuple[np.ndarray, ...]:
    dA, dB = np.zeros(A.shape), np.zeros(B.shape)
    for t in range(len(A)):
        add(dA[t], 1.0, mul_t(dC[t], B[t]))
        add(dB[t], 1.0, t_mul(A[t], dC[t]))
    return dA, dB


@jit
def stacked_inverse(A: np.ndarray) -> tuple[np.ndarray]:
    X = A.copy()
    for t in range(len(A)):
        invert(X[t])
    return (X,)


@jit
def stacked_inverse_adjoint(A: np.ndarray, dX: np.ndarray) -> tuple[np.ndarray]:
    X, dA = stacked_inverse(A)[0], np.zeros(A.shape)
    for t in range(len(A)):
        add(dA[t], -1.0, mul_t(t_mul(X[t], dX[t]), X[t]))
    return (dA,)


@jit
def stacked_root(A: np.ndarray) -> tuple[np.ndarray]:
    n, K, _ = A.shape
    L = np.zeros((n, K, K))
    for t in range(n):
        S = mul_t(A[t], A[t])
        for i in range(K):
            for j in range(i + 1):
                rest = S[i, j]
                for k in range(j):
                    rest -= L[t, i, k] * L[t, j, k]
                L[t, i, j] = np.sqrt(rest + 1) if i == j else rest / L[t, j, j]
    return (L,)


@jit
def stacked_root_adjoint(A: np.ndarray, dL: np.ndarray) -> tuple[np.ndarray]:
    L, dA = stacked_root(A)[0], np.zeros(A.shape)
    for t in range(len(A)):
        S = t_mul(L[t], dL[t])
        for i in range(len(S)):
            for j in range(i):
                S[j, i] = S[i, j]
        invert(L[t])
        add(dA[t], 1.0, t_mul(L[t], mul(S, mul(L[t], A[t]))))
    return (dA,)


@jit
def matrix_product(A: np.ndarray, B: np.ndarray, flip_A: int, flip_B: int) -> tuple[np.ndarray]:
    """`linalg.product` as a kernel."""
    return (linalg.product(A, B, flip_A, flip_B),)


def weighted_sum(X: Array, B: Array) -> Array:
    """The sum over e of the tables X[e], each column j times B[e, j]. X has no gradient."""
    if B.ndim == 3:  # a batch of draws, which is never a tensor
        return np.einsum("etj,sej->stj", X, B)
    return Kernel(sum_of_tables, (2,), 1, sum_of_tables_adjoint)(B, X)[0]


@jit
def sum_of_tables(B: np.ndarray, X: np.ndarray) -> tuple[np.ndarray]:
    out = np.zeros((X.shape[1], X.shape[2]))
    for e in range(len(X)):
        for t in range(X.shape[1]):
            for j in range(X.shape[2]):
                out[t, j] += X[e, t, j] * B[e, j]
    return (out,)


@jit
def sum_of_tables_adjoint(B: np.ndarray, X: np.ndarray, d_out: np.ndarray) -> tuple[np.ndarray]:
    dB = np.zeros(B.shape)
    for e in range(len(X)):
        for t in range(X.shape[1]):
            for j in range(X.shape[2]):
                dB[e, j] += X[e, t, j] * d_out[t, j]
    return (dB,)


def radius(A: Array, least: float) -> Array:
    """A bound just above the spectral radius of one matrix, or `least` if that is greater."""
    return _RADIUS(A, least)[0]


@jit
def radius_bound(A: np.ndarray, least: float) -> tuple[float, np.ndarray, np.ndarray]:
    """‖Aⁿ‖^(1/n), which falls toward the radius as n doubles; and the scaled powers and norms."""
    powers = np.zeros((_SQUARINGS + 1, len(A), len(A)))
    norms = np.ones(_SQUARINGS + 1)
    log_bound = 0.0
    for k in range(_SQUARINGS + 1):
        power = mul(powers[k - 1], powers[k - 1]) if k else A
        norms[k] = np.sqrt(dot(power.ravel(), power.ravel()) + 1e-300)
        add(powers[k], 1 / norms[k], power)
        log_bound += np.log(norms[k]) / 2**k
        if log_bound < np.log(least):
            return least, powers, norms
    return np.exp(log_bound), powers, norms


@jit
def radius_bound_adjoint(
    A: np.ndarray,
    least: float,
    bound: float,
    powers: np.ndarray,
    norms: np.ndarray,
    d_bound: float,
    _d_powers: np.ndarray,
    _d_norms: np.ndarray,
) -> tuple[np.ndarray]:
    gradient = np.zeros(A.shape)
    if bound == least:
        return (gradient,)
    add(gradient, d_bound * bound / 2**_SQUARINGS / norms[-1], powers[-1])
    for k in range(_SQUARINGS - 1, -1, -1):
        earlier = np.zeros(A.shape)
        add_product(earlier, 1 / norms[k], gradient, powers[k], ZERO, ONE)
        add_product(earlier, 1 / norms[k], powers[k], gradient, ONE, ZERO)
        gradient = earlier
    return (gradient,)


_RADIUS = Kernel(radius_bound, (0, 3, 1), 1, radius_bound_adjoint, shares_outputs=True)
