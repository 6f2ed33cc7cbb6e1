"""The half of EM's M-step that concerns the factors' own law.

``factors`` (n, K) are smoothed means, and ``spread`` (p + 1, K, p + 1, K) is the smoothed
covariance of the factors and their p lags, summed over the times after the first p.
"""

from itertools import combinations

import numpy as np

MOST_PERSISTENT = 0.999
_TINY = 1e-24


def lagged(series: np.ndarray, p: int) -> np.ndarray:
    """(n - p, p + 1, ...): each row after the first p, then its p predecessors."""
    return np.stack([series[p - lag : len(series) - lag] for lag in range(p + 1)], axis=1)


def moments(factors: np.ndarray, spread: np.ndarray, centre: bool) -> np.ndarray:
    """The expected cross products of the factors and their lags, shaped like `spread`."""
    rows = lagged(factors, len(spread) - 1).reshape(-1, spread.shape[0] * spread.shape[1])
    rows = rows - centre * rows.mean(axis=0)
    return (rows.T @ rows).reshape(spread.shape) + spread


def stationary(ar: np.ndarray) -> np.ndarray:
    """(K, p) coefficients, with each factor's roots pulled inside the unit circle if need be."""
    K, p = ar.shape
    companion = np.concatenate(
        [ar[:, None], np.broadcast_to(np.eye(p)[:-1], (K, p - 1, p))], axis=1
    )
    radius = np.abs(ar[:, 0] if p == 1 else np.abs(np.linalg.eigvals(companion)).max(axis=1))
    return ar * (MOST_PERSISTENT / np.maximum(radius, MOST_PERSISTENT))[:, None] ** (
        1 + np.arange(p)
    )


def autoregress(products: np.ndarray, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares AR coefficients, and (K, K, K) sums of squares under each factor's filter."""
    ar = np.zeros((len(orders), len(products) - 1))
    for k, p in enumerate(orders):
        own = products[: p + 1, k, : p + 1, k]
        ar[k, :p] = np.linalg.solve(
            own[1:, 1:] + (1e-12 * own[0, 0] + _TINY) * np.eye(p), own[1:, 0]
        )
    ar = stationary(ar)
    filters = np.column_stack([np.ones(len(ar)), -ar])
    return ar, np.einsum("ka,kb,aibj->kij", filters, filters, products)


def best_rotation(squares: np.ndarray) -> np.ndarray:
    """One Jacobi sweep toward the orthogonal R that minimises Σ log(R_k′ squares_k R_k).

    Without this, EM turns the loadings by about the noise-to-signal ratio in each step, and takes
    thousands of steps to converge.
    """
    rotation = np.eye(len(squares))
    for k, h in combinations(range(len(squares)), 2):
        pair = rotation[:, [k, h]]
        first = pair.T @ squares[k] @ pair
        second = pair.T @ squares[h] @ pair
        contrast = first / (first[0, 0] + _TINY) - second / (second[1, 1] + _TINY)
        angle = 0.5 * np.arctan2(-2 * contrast[0, 1], contrast[1, 1] - contrast[0, 0])
        cos = np.cos(angle)
        sin = np.sin(angle)
        rotation[:, [k, h]] = pair @ np.array([[cos, -sin], [sin, cos]])
    return rotation


def principal_rotation(factors: np.ndarray) -> np.ndarray:
    """The orthogonal R onto the principal axes of the uncentred factors, keeping their signs."""
    axes = np.linalg.eigh(factors.T @ factors)[1][:, ::-1]
    return axes * np.where(np.diag(axes) < 0, -1, 1)


def regress(factors: np.ndarray, design: np.ndarray, ar: np.ndarray) -> np.ndarray:
    """(r, K) effects of an (n, r) design, by least squares on the AR-filtered series."""
    effects = np.zeros((design.shape[1], len(ar)))
    p = ar.shape[1]
    if design.size:
        rows = lagged(design, p)
        targets = lagged(factors, p)
        for k, weights in enumerate(np.column_stack([np.ones(len(ar)), -ar])):
            effects[:, k] = np.linalg.lstsq(weights @ rows, targets[..., k] @ weights)[0]
    return effects
