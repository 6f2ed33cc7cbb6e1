"""Diffusion-index forecasts (Stock & Watson 2002), as in Simoni's lectures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.classical.base import Fitted, Forecaster
from bayes_fdfm.classical.principal_components import extract
from bayes_fdfm.errors import InputError, check_count, counted


@dataclass(frozen=True)
class DiffusionIndex(Forecaster):
    """Regress each column, h steps ahead, directly on today's factors and its own recent values.

    The columns should be stationary. For growth over a span, add up the forecasts of its steps.

    Parameters
    ----------
    n_factors : int, optional
        By default Bai-Ng's ``ic2`` chooses. With 0 this is a direct autoregression.
    order : int
        How many of the column's own values to use.
    """

    n_factors: int | None = None
    order: int = 1

    def _fit(self, curves: xr.DataArray) -> Fitted:
        mean, sd, filled, axes, factors = extract(
            curves, 1 if self.n_factors == 0 else self.n_factors
        )
        axes = axes[: self.n_factors]
        factors = factors[:, : self.n_factors]
        order = check_count("order", self.order, 0)
        outcomes = np.where(curves.isnull(), np.nan, filled)

        def predict(steps: int) -> np.ndarray:
            out = np.empty((steps, len(mean)))
            for j, own in enumerate(filled.T):
                recent = [pd.Series(own).shift(lag) for lag in range(order)]
                x = np.column_stack([np.ones(len(own)), factors, *recent])
                for h in range(1, steps + 1):
                    used = ~np.isnan(x[:-h].sum(axis=1) + outcomes[h:, j])
                    if used.sum() <= x.shape[1]:
                        raise InputError(
                            f"too few curves for a direct forecast {counted(h, 'step')} ahead"
                        )
                    out[h - 1, j] = x[-1] @ np.linalg.lstsq(x[:-h][used], outcomes[h:, j][used])[0]
            return mean + sd * out

        return Fitted(curves, predict, axes * sd, factors)
