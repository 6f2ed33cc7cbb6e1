"""The weights of a pool, from its members' one-step errors."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from bayes_fdfm.table.table import Table

N_SCORED = 120  # the latest curves
_HALF_LIFE = 60  # of a curve's say
_PRIOR_CURVES = 2.0  # that equal weights are worth, for each step of the horizon
_SMALL = 0.3  # of an error's usual size, below which its square counts and not its size
_LEAST_WEIGHT = 1e-6


def stacked_weights(errors: Sequence[Table], horizon: int) -> np.ndarray:
    """The weights under which these errors' average is least, shrunk toward equal ones.

    The errors end at the same time. Every position counts alike, and a large error by about its
    size. One step says less about forecasts far ahead, so their weights are shrunk more.
    """
    n = min(map(len, errors))
    misses = np.array([own.values[-n:] for own in errors])
    is_seen = np.isfinite(misses).all(axis=0)
    misses = np.where(is_seen, misses, 0.0)
    if not misses.any():
        return np.full(len(errors), 1 / len(errors))
    usual = np.abs(misses).sum(axis=1).min(axis=0) / is_seen.sum(axis=0).clip(1)
    misses /= np.hypot(usual, 0.01 * np.median(usual[usual > 0]) if usual.any() else 1.0)
    say = 0.5 ** (np.arange(n)[::-1] / _HALF_LIFE) * is_seen.any(axis=1)
    weighted = misses * say[:, None] / (np.abs(misses).mean(axis=0) + _SMALL)
    products = np.tensordot(weighted, misses, ((1, 2), (1, 2)))
    least = max(np.diag(products).min(), 1e-9 * np.diag(products).max())
    root = np.linalg.cholesky(
        products / least + _PRIOR_CURVES * horizon / say.sum() * np.eye(len(errors))
    )
    # This minimises w'Cw - 2 sum(w), whose solution is in proportion to that with sum(w) = 1.
    weights = nnls(root.T, np.linalg.solve(root, np.ones(len(errors))))[0]
    weights = (weights / weights.sum()).clip(_LEAST_WEIGHT)
    return weights / weights.sum()
