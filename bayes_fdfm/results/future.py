"""What a forecast was given about the future."""

from typing import NamedTuple

import xarray as xr


class Scenario(NamedTuple):
    """The values that a forecast was given, and how unlikely they are.

    Attributes
    ----------
    given : DataArray (time, grid)
        NaN where the forecast was left free.
    distance : float
        Their joint (Mahalanobis) distance from the plain forecast; for one value, in its sds.
    probability : float
        The chance of values at least that far from it.
    """

    given: xr.DataArray
    distance: float
    probability: float

    def __str__(self) -> str:
        chance = "under 0.1%" if self.probability < 0.001 else f"{self.probability:.1%}"
        return (
            f"The scenario's {int(self.given.count())} value(s) lie {self.distance:.1f} sds from "
            f"the plain forecast, taken together. The chance of so far a departure is {chance}."
        )
