"""The simplest rivals: the last curve, the mean, two-step Nelson-Siegel and the EM fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster, complete
from bayes_fdfm.components.parametric import NelsonSiegel
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.errors import InputError
from bayes_fdfm.model import FDFM
from bayes_fdfm.results.em_fit import EMFit
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.calendar import following, seasons
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.table import Table


@dataclass(frozen=True)
class RandomWalk(Forecaster):
    """The last value seen at each position, plus with `drift` its average change in a step."""

    drift: bool = False

    def _fit(self, curves: Table) -> Fitted:
        values = _with_every_column(curves)
        seen = ~np.isnan(values)
        columns = np.arange(values.shape[1])
        first = seen.argmax(axis=0)
        last = len(seen) - 1 - seen[::-1].argmax(axis=0)
        slope = (
            self.drift * (values[last, columns] - values[first, columns]) / (last - first).clip(1)
        )

        def predict(steps: int) -> np.ndarray:
            return values[last, columns] + slope * (len(seen) + np.arange(steps)[:, None] - last)

        return Fitted(curves, predict)


@dataclass(frozen=True)
class Mean(Forecaster):
    """The mean curve or, given a `season` ("weekday", "month" or a period), that season's."""

    season: str | int | None = None

    def _fit(self, curves: Table) -> Fitted:
        times = curves.times
        means = pd.DataFrame(_with_every_column(curves)).groupby(seasons(times, self.season)).mean()

        def predict(steps: int) -> np.ndarray:
            ahead = seasons(np.append(times, following(times, steps)), self.season)[-steps:]
            table = means.reindex(ahead)
            if len(unseen := table.index[table.isna().any(axis=1)]):
                raise InputError(f"the data have no whole mean curve for {unseen[0]}")
            return table.to_numpy()

        return Fitted(curves, predict)


def _with_every_column(curves: Table) -> np.ndarray:
    """Gaps can stay, unless a column has nothing else or the positions move."""
    curves = interpolated(curves)
    return complete(curves) if not curves.observed.any(axis=0).all() else curves.values


@dataclass(frozen=True)
class DynamicNelsonSiegel(Forecaster):
    """Least squares on three fixed loadings, then an AR for each factor.

    The default `decay` is for maturities in months.
    """

    decay: float = 0.0609
    order: int = 1

    def _fit(self, curves: Table) -> Fitted:
        formula = NelsonSiegel(self.decay)
        formula.check(Setting(curves, 3, len(curves)))
        loadings = formula.shapes({"decay": self.decay}, curves.domain.grid, 3)
        factors = complete(curves) @ np.linalg.pinv(loadings)
        dynamics = autoregression.separate(factors, self.order)
        return Fitted(curves, lambda steps: dynamics.extend(steps) @ loadings, loadings, factors)


@dataclass(frozen=True)
class EM:
    """Fits an `FDFM` by `FDFM.fit_em`, so that a backtest can set it beside the Bayesian fit."""

    model: FDFM
    sequential: bool = False

    def fit(self, curves: Curves) -> EMFit:
        """The `EMFit`, whose forecasts have plug-in bands."""
        return self.model.fit_em(curves, sequential=self.sequential)
