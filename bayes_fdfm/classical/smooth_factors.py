"""Factors of curves that are first smoothed."""

from dataclasses import dataclass

import numpy as np

from bayes_fdfm.classical.base import complete, principal_axes
from bayes_fdfm.classical.svd import SVD
from bayes_fdfm.components.loadings import Spline, basis_on
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.errors import check_count
from bayes_fdfm.splines import gcv
from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import distinct_rows
from bayes_fdfm.table.table import Table

_ROUNDS = 100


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


@dataclass(frozen=True)
class SmoothFactors(SVD):
    """An `SVD` in which each loading in turn is a smoothing spline, with its penalty by GCV."""

    def _decompose(self, curves: Table) -> tuple[np.ndarray, np.ndarray]:
        Spline().check(Setting(curves, check_count("n_factors", self.n_factors), len(curves)))
        basis = basis_on(curves.domain, Spline().basis)
        x = complete(curves)
        rest = x
        loadings = []
        for _ in range(self.n_factors):
            loading = principal_axes(rest, 1)[0]
            for _ in range(_ROUNDS):
                scores = rest @ loading
                previous = loading
                weights = np.full(len(loading), scores @ scores)
                fitted, _ = gcv.smooth(basis, weights, scores @ rest, np.sum(rest**2), rest.size)
                loading = fitted @ basis.values / np.linalg.norm(fitted)
                if np.abs(loading - previous).max() < 1e-8:
                    break
            loadings.append(loading)
            rest = rest - np.outer(rest @ loading, loading)
        return np.array(loadings), x @ np.linalg.pinv(loadings)
