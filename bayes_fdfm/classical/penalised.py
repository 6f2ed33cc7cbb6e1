"""The EM fit as a forecaster."""

from dataclasses import dataclass

from bayes_fdfm.data.aliases import Curves
from bayes_fdfm.model import FDFM
from bayes_fdfm.results.em_fit import EMFit


@dataclass(frozen=True)
class EM:
    """Fits an `FDFM` by `FDFM.fit_em`, so that a backtest can set it beside the Bayesian fit."""

    model: FDFM
    sequential: bool = False

    def fit(self, curves: Curves) -> EMFit:
        """The `EMFit`, whose forecasts have plug-in bands."""
        return self.model.fit_em(curves, sequential=self.sequential)
