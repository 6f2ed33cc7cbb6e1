"""The data as components see it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data.constants import Constants
from bayes_fdfm.data.table import Table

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
    reference : DataArray, optional
        The fitted curves with their regressors, if `curves` no longer begin with exactly those.
    n_real : int, optional
        How many of the curves have happened, if any later ones hold a scenario.
    constants : Constants
        Derive anything from the fitted curves through ``constants.get(name, derive)``, and it is
        saved with the fit.
    variances : (time, grid) array, optional
        Each value's known sampling variance, which adds to the noise's.
    original : DataArray, optional
        The same curves in the user's units.
    """

    curves: xr.DataArray
    n_factors: int
    n_fitted: int
    reference: xr.DataArray | None = None
    n_real: int | None = None
    constants: Constants = field(default_factory=Constants)
    variances: np.ndarray | None = None
    original: xr.DataArray | None = None

    @cached_property
    def table(self) -> Table:
        """The curves in the user's units, with their domain, regressors and exposures."""
        return Table.of(self.curves if self.original is None else self.original)

    @cached_property
    def found(self) -> dict[Any, Any]:
        """Where a component may keep what it works out from this setting, under its own key."""
        return {}

    def filled_with(self, values: np.ndarray) -> "Setting":
        """The same setting with values in some of its gaps, which need no regressors."""
        other = replace(self, curves=self.curves.copy(data=values))
        other.found.update(self.found)
        return other

    @cached_property
    def observed(self) -> np.ndarray:
        """(n, m) booleans."""
        return ~np.isnan(self.curves.to_numpy())

    @property
    def fitted(self) -> xr.DataArray:
        """The times and regressors that the parameters were estimated on."""
        return self.curves[: self.n_fitted] if self.reference is None else self.reference

    @cached_property
    def counts(self) -> np.ndarray:
        """How many values of each curve have really been seen."""
        counts = self.observed.sum(axis=1)
        counts[len(counts) if self.n_real is None else self.n_real :] = 0
        return counts

    @property
    def grid(self) -> np.ndarray:
        return self.table.domain.grid

    @property
    def times(self) -> np.ndarray:
        return self.table.times
