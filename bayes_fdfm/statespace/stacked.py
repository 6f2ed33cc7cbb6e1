"""Differentiable algebra on stacks (n, ., .) of small matrices, for arrays and for tensors.

PyTensor has these operations, but takes minutes to compile them.
"""

from typing import Any

import numpy as np

from bayes_fdfm.statespace import linalg
from bayes_fdfm.statespace.compiler import jit
from bayes_fdfm.statespace.kernel import Kernel
from bayes_fdfm.statespace.linalg import add, invert, mul, mul_t, t_mul


def product(A: Any, B: Any) -> Any:
    """A B."""
    return Kernel(stacked_product, (3,), 2, stacked_product_adjoint)(A, B)[0]


def inverse(A: Any) -> Any:
    """A⁻¹."""
    return Kernel(stacked_inverse, (3,), 1, stacked_inverse_adjoint)(A)[0]


def widened_root(A: Any) -> Any:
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
