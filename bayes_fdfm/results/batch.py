"""A fit as a batch of state-space systems: 4,000 for a posterior, one for an EM fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.data.transforms import transformed
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.specification import Specification


@dataclass(frozen=True, eq=False)
class Batch:
    """Draws of the parameters, with the curves that the factors are conditioned on.

    Attributes
    ----------
    model : FDFM
    draws : dict of arrays
        Each has a leading sample axis.
    curves : DataArray
        In the user's units.
    n_fitted : int
        How many of the curves the parameters were estimated on.
    """

    model: Specification
    draws: Parameters
    curves: xr.DataArray
    n_fitted: int

    @classmethod
    def of(
        cls, model: Specification, parameters: xr.Dataset, curves: xr.DataArray, n_fitted: int
    ) -> "Batch":
        """From parameters with leading dims (chain, draw)."""
        draws = {str(k): v.to_numpy().reshape(-1, *v.shape[2:]) for k, v in parameters.items()}
        return cls(model, draws, curves, n_fitted)

    @cached_property
    def assembly(self) -> Assembly:
        setting = Setting(
            transformed(self.curves, self.model.transform), self.model.n_factors, self.n_fitted
        )
        return Assembly(self.model, setting)

    def __len__(self) -> int:
        return len(self.draws["loadings"])

    def __iter__(self) -> Iterator[Parameters]:
        draws = self.model.dynamics.continued(self.draws, self.assembly.design["dynamics"])
        for values in zip(*draws.values(), strict=True):
            yield dict(zip(draws, values, strict=True))

    def on(self, curves: xr.DataArray) -> "Batch":
        """The same draws, given other curves that start at the same time."""
        return replace(self, curves=curves)

    def thinned(self, most: int) -> "Batch":
        """At most so many draws, evenly spaced."""
        if len(self) <= most:
            return self
        kept = np.arange(most) * len(self) // most
        draws = self.model.dynamics.continued(self.draws, self.assembly.design["dynamics"])
        return replace(self, draws={name: values[kept] for name, values in draws.items()})
