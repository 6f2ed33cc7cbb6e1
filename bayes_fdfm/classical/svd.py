"""Singular vectors with autoregressive scores (Hays 2011, sections 6.4 and 8.1)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster, complete, principal_axes, root_weights
from bayes_fdfm.errors import check_count
from bayes_fdfm.table.calendar import following, seasons
from bayes_fdfm.table.table import Table


@dataclass(frozen=True)
class SVD(Forecaster):
    """The leading singular vectors of the uncentred curves, and an AR for each score.

    With a `season` ("weekday", "month" or a period), each season has its own intercept.
    """

    n_factors: int = 3
    order: int = 1
    season: str | int | None = None

    def _decompose(self, curves: Table) -> tuple[np.ndarray, np.ndarray]:
        weights = root_weights(curves)
        x = complete(curves) * weights
        axes = principal_axes(x[curves.has_values], self.n_factors)
        return axes / weights, x @ axes.T

    def _fit(self, curves: Table) -> Fitted:
        loadings, factors = self._decompose(curves)
        times = curves.times
        phase = seasons(times, self.season)
        names = pd.unique(phase)
        # An empty curve was filled in, so it is no outcome to learn from.
        design = np.where(curves.has_values[:, None], phase[:, None] == names, np.nan)
        dynamics = autoregression.separate(factors, self.order, design)

        def predict(steps: int) -> np.ndarray:
            ahead = seasons(np.append(times, following(times, steps)), self.season)[-steps:]
            return dynamics.extend(steps, 1.0 * (ahead[:, None] == names)) @ loadings

        return Fitted(curves, predict, loadings, factors)


def order_criteria(
    factors: np.ndarray | pd.DataFrame | xr.DataArray, max_order: int = 4
) -> pd.DataFrame:
    """AIC and BIC of a common AR order for (time, factor) scores, all scored on the same times."""
    factors = np.asarray(factors, dtype=float).reshape(len(factors), -1)
    n = len(factors) - check_count("max_order", max_order)
    K = factors.shape[1]
    rows = {}
    for p in range(max_order + 1):
        residuals = autoregression.separate(factors[max_order - p :], p).residuals
        deviance = n * np.log(np.mean(residuals**2, axis=0) + 1e-300).sum()
        rows[p] = {"aic": deviance + 2 * K * p, "bic": deviance + K * p * np.log(n)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("order")
