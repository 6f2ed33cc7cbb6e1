"""The EM fit as a forecaster."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class EM:
    """Fits an `FDFM` by `FDFM.fit_em`, so that a backtest can set it beside the Bayesian fit."""

    model: Any
    sequential: bool = False

    def fit(self, curves: Any) -> Any:
        """The `EMFit`, whose forecasts have plug-in bands."""
        return self.model.fit_em(curves, sequential=self.sequential)
