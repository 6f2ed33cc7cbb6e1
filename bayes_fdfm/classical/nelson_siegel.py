"""The two-step dynamic Nelson-Siegel model of Diebold & Li (2006)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster, complete
from bayes_fdfm.components.nelson_siegel import NelsonSiegel
from bayes_fdfm.components.setting import Setting


@dataclass(frozen=True)
class DynamicNelsonSiegel(Forecaster):
    """Least squares on three fixed loadings, then an AR for each factor.

    The default `decay` is for maturities in months.
    """

    decay: float = 0.0609
    order: int = 1

    def _fit(self, curves: xr.DataArray) -> Fitted:
        formula = NelsonSiegel(self.decay)
        formula.check(Setting(curves, 3, len(curves)))
        loadings = formula.shapes({"decay": self.decay}, curves["grid"].to_numpy(), 3)
        factors = complete(curves) @ np.linalg.pinv(loadings)
        dynamics = autoregression.separate(factors, self.order)
        return Fitted(curves, lambda steps: dynamics.extend(steps) @ loadings, loadings, factors)
