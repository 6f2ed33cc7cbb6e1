"""Penalised least squares with the penalty chosen by generalised cross-validation."""

import numpy as np
from scipy import linalg

from bayes_fdfm.splines.basis import Basis

_N_CANDIDATES = 120


def smooth(
    basis: Basis,
    weights: np.ndarray,
    cross: np.ndarray,
    total: float,
    n_cells: int,
    penalty: float | None = None,
) -> tuple[np.ndarray, float]:
    """Fit a curve f to minimise ``total - 2 cross·f + weights·f² + penalty × roughness``.

    The first three terms are a sum of squares over `n_cells` values. One eigendecomposition serves
    every candidate penalty (Hays 2011, section 4.2), and equal weights need none.

    Returns the coefficients of f, and the penalty.
    """
    B = basis.values
    delta = basis.roughness
    if np.ptp(weights) <= 1e-12 * weights.max():
        a = np.full(len(B), weights[0])
        d = delta
        rotation = np.eye(len(B))
    else:
        gram = (B * weights) @ B.T
        balance = weights.mean()
        a, rotation = linalg.eigh(gram, gram + np.diag(balance * (delta + 1e-10)))
        a = a.clip(1e-14)
        d = delta @ rotation**2
    b = (B @ cross) @ rotation
    if penalty is None:
        logs = np.log(weights.mean()) + np.linspace(
            -np.log(1e4 * max(delta[-1], 1)), 9, _N_CANDIDATES
        )
        inverse = 1 / (a + np.exp(logs)[:, None] * d)
        squares = total - ((2 - a * inverse) * inverse) @ b**2
        penalty = float(np.exp(_lowest(logs, squares / (1 - inverse @ a / (n_cells + 1e-6)) ** 2)))
    return rotation @ (b / (a + penalty * d)), penalty


def _lowest(x: np.ndarray, y: np.ndarray) -> float:
    """The x at which y is least, refined by a parabola so that it is continuous in the data."""
    i = int(np.argmin(y))
    if i in (0, len(y) - 1):
        return x[i]
    fall = y[i - 1] - y[i]
    rise = y[i + 1] - y[i]
    return x[i] + 0.5 * (x[1] - x[0]) * (fall - rise) / (fall + rise)
