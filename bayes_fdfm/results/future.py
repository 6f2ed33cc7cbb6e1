"""What a forecast was given about the future."""

from typing import NamedTuple

import xarray as xr

from bayes_fdfm.errors import counted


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
        if self.distance == float("inf"):
            return "The scenario is impossible under this fit: it moves a value that never varies."
        chance = "under 0.1%" if self.probability < 0.001 else f"{self.probability:.1%}"
        return (
            f"The scenario fixes {counted(int(self.given.count()), 'value')}, and lies "
            f"{self.distance:.1f} standard deviations from the plain forecast. The chance of a "
            f"departure at least that large is {chance}."
        )
