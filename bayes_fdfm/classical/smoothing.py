"""The Kalman smoother for estimators that have a VAR(1) and a noise variance for each column."""

import numpy as np

from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import distinct_rows


def smooth(
    x: np.ndarray,
    loadings: np.ndarray,
    noise: np.ndarray,
    A: np.ndarray,
    V: np.ndarray,
    first: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The means (n, 2K) and covariances of each time's factors beside the previous time's.

    x (n, m) may have gaps. ``A[t]`` and ``V[t]`` lead into time t; a stack of one serves all times.
    `first` is the covariance of the factors at the start.
    """
    n, K = len(x), len(loadings)
    masks, pattern = distinct_rows(~np.isnan(x))
    T, Q, P1 = (
        np.zeros((len(A), 2 * K, 2 * K)),
        np.zeros((len(A), 2 * K, 2 * K)),
        np.zeros((2 * K, 2 * K)),
    )
    T[:, :K, :K], T[:, K:, :K], Q[:, :K, :K], P1[:K, :K] = A, np.eye(K), V, first
    y, Z = np.nan_to_num(x / np.sqrt(noise)), masks[:, None] * loadings / np.sqrt(noise)
    regime = np.minimum(np.arange(1, n + 1), len(A) - 1)
    mean, covariances, record = System(y, Z, T, Q, P1, pattern, regime).smooth()
    return mean, covariances[record]


def noise_variances(residuals: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each column's, kept above zero."""
    return np.maximum(np.nanmean(residuals**2, axis=0), 1e-8 * np.nanmean(x**2))
