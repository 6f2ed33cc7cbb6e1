"""Functional principal components with a VAR (Aue, Norinho & Hörmann 2015)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster, centred, complete, root_weights
from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.table import Table


@dataclass(frozen=True)
class FunctionalPCA(Forecaster):
    """A VAR without intercept, by least squares or `lasso`, on the centred curves' leading scores.

    If `n_factors` is None, it and the order are chosen by `final_prediction_error`. ``details`` has
    the ``order`` used.
    """

    n_factors: int | None = None
    order: int = 1
    lasso: bool = False

    def _axes(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.svd(x, full_matrices=False)[2]

    def _criterion(self, curves: Table) -> pd.Series:
        return final_prediction_error(curves)

    def _fit(self, curves: Table) -> Fitted:
        values = complete(curves)
        weights = root_weights(curves)
        chosen: Any = self.n_factors, self.order
        K, order = (
            self._criterion(curves.with_values(values)).idxmin() if chosen[0] is None else chosen
        )
        mean = values.mean(axis=0)
        x = (values - mean) * weights
        axes = self._axes(x)[: check_count("n_factors", K, 1, min(x.shape))]
        loadings = axes / weights
        factors = x @ axes.T
        dynamics = autoregression.vector(factors, order, lasso=self.lasso)

        def predict(steps: int) -> np.ndarray:
            return mean + dynamics.extend(steps) @ loadings

        return Fitted(curves, predict, loadings, factors, {"order": int(order)})


def candidates(
    scores: np.ndarray, max_factors: int, max_order: int
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each (K, p) that the sample can support, with the residuals of its VAR."""
    n = len(scores)
    if n < 5:
        raise InputError(f"{n} curves are too few to choose the factors and the order")
    for K in range(1, min(check_count("max_factors", max_factors), scores.shape[1]) + 1):
        for p in range(1, check_count("max_order", max_order) + 1):
            if 2 * K * p < n and n - p > K * p + 1:
                yield K, p, autoregression.vector(scores[:, :K], p).residuals


def final_prediction_error(curves: Curves, max_factors: int = 10, max_order: int = 4) -> pd.Series:
    """The functional final prediction error by (K, p). Lower is better."""
    left, singular, _ = np.linalg.svd(centred(curves), full_matrices=False)
    n = len(left)
    errors = {
        (K, p): (n + p * K) / (n - p * K) * np.sum(e**2) / len(e) + np.sum(singular[K:] ** 2) / n
        for K, p, e in candidates(left * singular, max_factors, max_order)
    }
    return pd.Series(errors, name="ffpe").rename_axis(["K", "p"])
