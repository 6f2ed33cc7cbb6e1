"""The two-step estimator of Doz, Giannone & Reichlin (2011), as in Simoni's lectures."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster
from bayes_fdfm.classical.principal_components import extract
from bayes_fdfm.classical.smoothing import noise_variances, smooth


@dataclass(frozen=True)
class TwoStepKalman(Forecaster):
    """Parameters from principal components and a VAR(1); then factors from the Kalman smoother.

    The smoother weighs each column by its noise and takes gaps exactly, so it suits a ragged edge.
    """

    n_factors: int | None = None

    def _fit(self, curves: xr.DataArray) -> Fitted:
        mean, sd, filled, axes, rough = extract(curves, self.n_factors)
        x = np.where(curves.isnull(), np.nan, filled)
        dynamics = autoregression.vector(rough, 1)
        noise = noise_variances(x - rough @ axes, x)
        V, first = (e.T @ e / len(e) for e in (dynamics.residuals, rough))
        pairs, _ = smooth(x, axes, noise, dynamics.coefficients.T[None], V[None], first)
        factors = pairs[:, : len(axes)]
        loadings = axes * sd
        dynamics = dynamics._replace(series=factors)
        return Fitted(curves, lambda h: mean + dynamics.extend(h) @ loadings, loadings, factors)
