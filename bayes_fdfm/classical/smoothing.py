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
    n = len(x)
    K = len(loadings)
    masks, pattern = distinct_rows(~np.isnan(x))
    T = np.zeros((len(A), 2 * K, 2 * K))
    Q = np.zeros((len(A), 2 * K, 2 * K))
    P1 = np.zeros((2 * K, 2 * K))
    T[:, :K, :K] = A
    T[:, K:, :K] = np.eye(K)
    Q[:, :K, :K] = V
    P1[:K, :K] = first
    y = np.nan_to_num(x / np.sqrt(noise))
    Z = masks[:, None] * loadings / np.sqrt(noise)
    regime = np.minimum(np.arange(1, n + 1), len(A) - 1)
    mean, covariances, record = System(y, Z, T, Q, P1, pattern, regime).smooth()
    return mean, covariances[record]


def noise_variances(residuals: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each column's, kept above zero."""
    return np.maximum(np.nanmean(residuals**2, axis=0), 1e-8 * np.nanmean(x**2))
