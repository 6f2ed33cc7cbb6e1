"""A quantity computed from a forecast's paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import xarray as xr

from bayes_fdfm.errors import check_level, number
from bayes_fdfm.prediction import bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Derived:
    """A spread, a day's peak, a life expectancy. For a yes or no, `mean` is the chance of yes.

    Attributes
    ----------
    draws : DataArray (sample, ...)
    history : DataArray or None
        The same quantity for the curves that the forecast was made from, where it has one.
    """

    draws: xr.DataArray
    history: xr.DataArray | None = None

    @property
    def mean(self) -> xr.DataArray:
        return self.draws.mean("sample", skipna=False)

    @property
    def median(self) -> xr.DataArray:
        return self.quantile(0.5)

    def quantile(self, q: float | Sequence[float]) -> xr.DataArray:
        """The quantiles of the draws, with a leading dim ``quantile`` if there are several."""
        return bands.quantiles(self.draws, q)

    def band(self, level: float = 0.9) -> xr.Dataset:
        """``lower`` and ``upper`` limits."""
        tail = (1 - check_level(level)) / 2
        return xr.Dataset({"lower": self.quantile(tail), "upper": self.quantile(1 - tail)})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A fan chart over its one dimension, or a histogram if it has none."""
        from bayes_fdfm import plots

        return plots.derived(self, ax)

    def __repr__(self) -> str:
        if self.draws.ndim == 1:
            limits = self.mean, *self.band().values()
            mean, lower, upper = (number(float(x)) for x in limits)
            return f"<{mean}, 90% band {lower} to {upper}>"
        return repr(self.band().assign(mean=self.mean)[["mean", "lower", "upper"]].to_dataframe())
