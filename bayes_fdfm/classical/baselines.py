"""The forecasts that any method has to beat."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.classical.base import Fitted, Forecaster, complete
from bayes_fdfm.data.calendar import following, seasons
from bayes_fdfm.data.moving import interpolated
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError


@dataclass(frozen=True)
class RandomWalk(Forecaster):
    """The last value seen at each position, plus with `drift` its average change in a step."""

    drift: bool = False

    def _fit(self, curves: xr.DataArray) -> Fitted:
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

    def _fit(self, curves: xr.DataArray) -> Fitted:
        times = times_of(curves)
        means = pd.DataFrame(_with_every_column(curves)).groupby(seasons(times, self.season)).mean()

        def predict(steps: int) -> np.ndarray:
            ahead = seasons(np.append(times, following(times, steps)), self.season)[-steps:]
            table = means.reindex(ahead)
            if len(unseen := table.index[table.isna().any(axis=1)]):
                raise InputError(f"the data have no whole mean curve for {unseen[0]}")
            return table.to_numpy()

        return Fitted(curves, predict)


def _with_every_column(curves: xr.DataArray) -> np.ndarray:
    """Gaps can stay, unless a column has nothing else or the positions move."""
    curves = interpolated(curves)
    return complete(curves) if curves.isnull().all("time").any() else curves.to_numpy()
