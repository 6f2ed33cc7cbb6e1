"""Maps onto the stationary region, for arrays and for tensors."""

import numpy as np

from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.stacked import inverse, product, radius, widened_root

MOST_ROOT = 0.999
_FREE = 0.95  # roots up to this are left as they are


def ar_from_partial(partial: Array, order: int) -> Array:
    """AR coefficients (..., order) from partial autocorrelations in (-1, 1), by Durbin-Levinson."""
    if order == 1:
        return partial
    xp = namespace(partial)
    ar = partial[..., :1]
    for lag in range(1, order):
        last = partial[..., lag][..., None]
        ar = xp.concatenate([ar - last * ar[..., ::-1], last], axis=-1)
    return ar


def held_stationary(ar: Array, K: int, order: int) -> Array:
    """VAR coefficients (K, order, K) as they are, unless their roots must be drawn in."""
    return ar * shrinkage(companion_of(ar, K, order)) ** np.arange(1.0, order + 1)[:, None]


def shrinkage(transition: Array) -> Array:
    """The factor that keeps its roots within the limit. It is smooth, as gradients need."""
    size = radius(transition, _FREE)
    room = MOST_ROOT - _FREE
    return (_FREE + room * namespace(size).tanh((size - _FREE) / room)) / size


def companion_of(ar: Array, K: int, order: int) -> Array:
    """The transition matrix of the stacked lags."""
    below = np.eye(K * order)[: K * (order - 1)]
    return namespace(ar).concatenate([ar.reshape((K, K * order)), below])


def var_from_free(free: list[Array]) -> list[Array]:
    """The lag matrices of a stationary VAR with unit innovations (Ansley & Kohn 1986).

    `free` has an unconstrained (n, K, K) stack for each lag, and reaches every stationary VAR. A
    diagonal entry a stands for the partial autocorrelation a / √(1 + a²), and diagonal input gives
    independent series. The recursion builds the whitening filters, forward and backward in time.
    """
    forward: list[Array] = []
    backward: list[Array] = []
    for A in free:
        C = widened_root(A)
        D = widened_root(A.mT).mT
        E = product(D, product(inverse(C), A).mT)
        forward, backward = _combine(C, forward, -A, backward), _combine(-E, forward, D, backward)
    scale = inverse(forward[0])
    return [-product(matrix, scale) for matrix in forward[1:]]


def _combine(A: Array, now: list[Array], B: Array, delayed: list[Array]) -> list[Array]:
    """The polynomial A now(z) + z B delayed(z), where an empty polynomial is the identity."""
    first = [product(A, x) for x in now] or [A]
    second = [product(B, x) for x in delayed] or [B]
    return [first[0], *(x + y for x, y in zip(first[1:], second, strict=False)), second[-1]]
