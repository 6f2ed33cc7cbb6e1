"""How the values that are observed come about from the model's curves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr

from bayes_fdfm.components.base import Component
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.data.constants import Constants
from bayes_fdfm.data.table import Table
from bayes_fdfm.data.transforms import TRANSFORMS, Transform, fit_transform, transformed
from bayes_fdfm.remedies import Option

# Gives two (time, grid) arrays: the slope of the Gaussian log density in each value, and its
# curvature, both with their signs reversed.
Scores = Callable[[], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, repr=False)
class Gaussian(Component):
    """The plain observation model, and the base of the others: a transform, and then the noise.

    Another one presents its values to the filter as Gaussian ones with known variances, which add
    to the noise's. The tails of the errors, in `tails`, go with any of them.
    """

    # Whether those values and variances depend on the parameters; see `relinearised`.
    is_linearised: ClassVar[bool] = False

    def transform_name(self, requested: str | None) -> str | None:
        """The transform that the model works under, given the one that the user asked for."""
        return requested

    def transform(
        self,
        name: str | None,
        fitted: xr.DataArray,
        constants: Constants,
        times: np.ndarray,
        positions: np.ndarray | None = None,
    ) -> Transform:
        """That transform, for the cells at these times, on the grid or at other positions."""
        return fit_transform(name, fitted, constants, positions)

    def refuses(self, table: Table, name: str | None) -> np.ndarray:
        """(time, grid): the values that the transform of this name cannot take."""
        return TRANSFORMS[name].refuses(table.values)

    def about_refused(self, name: str | None) -> tuple[str, str]:
        """In words: what such values are out of, and what a new fit should have."""
        return f"the range of the {name} transform", f"{Option('transform', 'asinh')}, or with none"

    def on_scale(self, setting: Setting, name: str | None, transform: Transform) -> Setting:
        """From a setting in the user's units, that on the model's scale."""
        curves = transformed(setting.curves, name, transform)
        return replace(setting, curves=curves, variances=self.variances(setting.table))

    def variances(self, table: Table) -> np.ndarray | None:
        """(time, grid): the known sampling variances on the model's scale, if there are any."""
        return None

    def relinearised(
        self, setting: Setting, residuals: np.ndarray, noise_sd: np.ndarray
    ) -> tuple[Setting, float]:
        """The setting linearised again, given what a fit leaves of it; and how far it moved."""
        return setting, 0.0

    def denoised(self, setting: Setting) -> np.ndarray:
        """The values for a method that cannot weigh them, as EM cannot."""
        return setting.curves.to_numpy()

    def log_jacobians(self, setting: Setting, transform: Transform) -> np.ndarray:
        """(time, grid): what turns each value's Gaussian log density into that of the user's."""
        return transform.log_slope(setting.table.values)

    def log_corrections(self, setting: Setting, scores: Scores) -> np.ndarray | float:
        """(time, grid): what turns the same densities into exact ones, for one draw."""
        return 0.0

    def outcomes(
        self, paths: np.ndarray, table: Table, transform: Transform, rng: np.random.Generator
    ) -> np.ndarray:
        """Paths (path, time, grid) of this table, with the sampling error that would be seen."""
        variances = self.variances(table)
        if variances is None:
            return paths
        return transform.inverse(rng.normal(transform.forward(paths), np.sqrt(variances)))
