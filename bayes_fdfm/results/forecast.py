"""Forecasts of curves."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError, check_choice
from bayes_fdfm.results import bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Future curves in the user's units.

    Attributes
    ----------
    mean : DataArray (time, grid)
    draws : DataArray (sample, time, grid), or None
        Joint paths. A classical point forecast has none.
    history : DataArray (time, grid)
        The curves that it was made from.
    """

    mean: xr.DataArray
    draws: xr.DataArray | None
    history: xr.DataArray

    def band(self, level: float = 0.9, simultaneous: bool | str = False) -> xr.Dataset:
        """``lower`` and ``upper`` limits (time, grid).

        Parameters
        ----------
        level : float
        simultaneous : {False, True, "path"}
            What the band holds with probability `level`: each value, each whole curve, or all the
            curves together.
        """
        check_choice("simultaneous", simultaneous, [False, True, "path"])
        if self.draws is None:
            raise InputError("this is a point forecast, which has no bands")
        draws = self.draws.to_numpy()
        if simultaneous == "path":
            limits = bands.simultaneous(draws, level)
        else:
            method = bands.simultaneous if simultaneous else bands.pointwise
            limits = np.stack([method(step, level) for step in draws.swapaxes(0, 1)], axis=1)
        lower, upper = (self.mean.copy(data=limit) for limit in limits)
        return xr.Dataset({"lower": lower, "upper": upper})

    def to_frame(self, level: float = 0.9, simultaneous: bool | str = False) -> pd.DataFrame:
        """A long table with the columns time, grid, mean, lower and upper."""
        band = {} if self.draws is None else self.band(level, simultaneous)
        return xr.Dataset({"mean": self.mean, **band}).to_dataframe(["time", "grid"]).reset_index()

    def plot(self, step: int = -1, position: Any = None, ax: "Axes | None" = None) -> "Axes":
        """A fan chart of one future curve or, given `position`, of that position over time.

        Parameters
        ----------
        step : int
            Which curve: 1 is the first, and -1 the last.
        position : float or str, optional
        ax : Axes, optional
        """
        from bayes_fdfm import plots

        if position is None:
            return plots.curve_fan(self, step, ax)
        return plots.series_fan(self, position, ax)

    def __repr__(self) -> str:
        times, n_points = times_of(self.mean), self.mean.sizes["grid"]
        paths = "points only" if self.draws is None else f"{len(self.draws)} paths"
        return f"<Forecast {label(times[0])} to {label(times[-1])}, {n_points} positions, {paths}>"
