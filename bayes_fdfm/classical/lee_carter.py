"""The mortality model of Lee & Carter (1992)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_fdfm.classical.base import Fitted, Forecaster, complete, principal_axes


@dataclass(frozen=True)
class LeeCarter(Forecaster):
    """One principal component whose score is a random walk with drift.

    Give it log rates, or set ``transform="log"``. The score is not refitted to total deaths.
    """

    def _fit(self, curves: xr.DataArray) -> Fitted:
        values = complete(curves)
        mean = values.mean(axis=0)
        loadings = principal_axes(values - mean, 1)
        index = (values - mean) @ loadings.T
        drift = (index[-1] - index[0]) / (len(index) - 1)

        def predict(steps: int) -> np.ndarray:
            return mean + (index[-1] + drift * np.arange(1, steps + 1)[:, None]) @ loadings

        return Fitted(curves, predict, loadings, index)
