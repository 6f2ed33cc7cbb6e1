"""The data as components see it."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_fdfm.statespace.kernel import Array
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.table import Table

# Named arrays, or tensors while a PyMC model is built. Parameters are in the data's (transformed)
# units; a design holds the constants that depend on the times, the grid or the gaps.
Parameters = dict[str, Array]
Design = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Setting:
    """The data as components see it.

    Attributes
    ----------
    curves : Table
        Transformed values. The first `n_fitted` are those the parameters were estimated on; any
        others came by an update, or are empty and stand for the future.
    n_factors, n_fitted : int
    reference : Table, optional
        The fitted curves with their regressors, if `curves` no longer begin with exactly those.
    n_real : int, optional
        How many of the curves have happened, if any later ones hold a scenario.
    constants : Constants
        Derive anything from the fitted curves through ``constants.get(name, derive)``, and it is
        saved with the fit.
    variances : (time, grid) array, optional
        Each value's known sampling variance, which adds to the noise's.
    original : Table, optional
        The same curves in the user's units.
    """

    curves: Table
    n_factors: int
    n_fitted: int
    reference: Table | None = None
    n_real: int | None = None
    constants: Constants = field(default_factory=Constants)
    variances: np.ndarray | None = None
    original: Table | None = None

    @cached_property
    def table(self) -> Table:
        """The curves in the user's units, with their domain, regressors and exposures."""
        return self.curves if self.original is None else self.original

    @cached_property
    def found(self) -> dict[Hashable, Any]:
        """A cache for what components derive from this setting, each under its own key."""
        return {}

    def filled_with(self, values: np.ndarray) -> "Setting":
        """A copy of the setting with values in some of its gaps, which need no regressors."""
        other = replace(self, curves=self.curves.with_values(values))
        other.found.update(self.found)
        return other

    @cached_property
    def observed(self) -> np.ndarray:
        """(time, grid): a mask of the cells that have a value."""
        return self.curves.observed

    @property
    def fitted(self) -> Table:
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
