"""The cumulative autocovariance estimator of Otto & Salish."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_fdfm.classical.base import centred
from bayes_fdfm.classical.functional_pca import FunctionalPCA, candidates
from bayes_fdfm.errors import check_choice, check_count
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.table import Table


@dataclass(frozen=True)
class CumulativeAutocovariance(FunctionalPCA):
    """A `FunctionalPCA` whose directions are the most predictable, and not merely the largest.

    They are the eigenfunctions of Σ C_τ C_τ′ over the first `n_lags` autocovariances. If
    `n_factors` is None, it and the order are chosen by the `criterion`, "bic" or "hqc".
    """

    n_lags: int = 1
    criterion: str = "bic"

    def _axes(self, x: np.ndarray) -> np.ndarray:
        return _predictable_axes(x, self.n_lags)

    def _criterion(self, curves: Table) -> pd.Series:
        check_choice("criterion", self.criterion, ["bic", "hqc"])
        return information_criteria(curves, n_lags=self.n_lags)[self.criterion]


def information_criteria(
    curves: Curves, max_factors: int = 15, max_order: int = 4, n_lags: int = 1
) -> pd.DataFrame:
    """``bic`` and ``hqc`` by (K, p), from the whole curve's one-step error. Lower is better."""
    x = centred(curves)
    n = len(x)
    scores = x @ _predictable_axes(x, n_lags).T
    rows = {}
    for K, p, residuals in candidates(scores, max_factors, max_order):
        left_out = np.sum((x[p:] ** 2).sum(axis=1) - (scores[p:, :K] ** 2).sum(axis=1))
        fit = np.log((max(left_out, 0) + np.sum(residuals**2)) / (n - p) + 1e-300)
        rows[K, p] = fit + K * p * np.log(n) / n, fit + 2 * K * p * np.log(np.log(n)) / n
    index = pd.MultiIndex.from_tuples(list(rows), names=["K", "p"])
    return pd.DataFrame(list(rows.values()), index, ["bic", "hqc"])


def _predictable_axes(x: np.ndarray, n_lags: int) -> np.ndarray:
    n = len(x)
    check_count("n_lags", n_lags, 1, n - 2)
    # In the principal axes the matrices are no larger than the sample, however fine the grid.
    left, singular, axes = np.linalg.svd(x, full_matrices=False)
    blocks = [(left * singular)[n_lags - lag : n - lag] for lag in range(n_lags + 1)]
    now, *earlier = (block - block.mean(axis=0) for block in blocks)
    return np.linalg.svd(now.T @ np.hstack(earlier), full_matrices=False)[0].T @ axes
