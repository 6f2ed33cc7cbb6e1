"""The data as components see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data.zones import times_of

# Named arrays, or tensors while a PyMC model is built. Parameters are in the data's (transformed)
# units; a design holds the constants that depend on the times, the grid or the gaps.
Parameters = dict[str, Any]
Design = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Setting:
    """The data as components see it.

    Attributes
    ----------
    curves : DataArray (time, grid)
        Transformed values. The first `n_fitted` are those the parameters were estimated on; any
        others came by an update, or are empty and stand for the future.
    n_factors, n_fitted : int
    """

    curves: xr.DataArray
    n_factors: int
    n_fitted: int

    @cached_property
    def observed(self) -> np.ndarray:
        """(n, m) booleans."""
        return ~np.isnan(self.curves.to_numpy())

    @property
    def grid(self) -> np.ndarray:
        return self.curves["grid"].to_numpy()

    @property
    def times(self) -> np.ndarray:
        return times_of(self.curves)
