"""Curves and all that comes with them, as one record."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_fdfm.data.calendar import infer_calendar
from bayes_fdfm.data.domain import Domain, domain_of
from bayes_fdfm.data.labels import DIMS
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError

EXPOSURES = "exposures"


@dataclass(frozen=True, eq=False)
class Table:
    """Users see curves as a DataArray with further coordinates. This alone says what those mean.

    Attributes
    ----------
    values : (time, grid) array
        NaN in a gap. With exposures they are rates.
    times : array
    domain : Domain
    regressors : dict
        In the order of their names: a value for each time, or for each cell.
    exposures : (time, grid) array, or None
    """

    values: np.ndarray
    times: np.ndarray
    domain: Domain
    regressors: Mapping[str, np.ndarray]
    exposures: np.ndarray | None

    @classmethod
    def of(cls, curves: xr.DataArray) -> "Table":
        """From curves that have been through `as_curves`."""
        along_time = {
            str(name): coordinate.to_numpy()
            for name, coordinate in curves.coords.variables.items()
            if "time" in coordinate.dims and name != "time"
        }
        regressors = {k: x for k, x in sorted(along_time.items()) if is_regressor(k, x.ndim)}
        exposures = None if EXPOSURES in regressors else along_time.get(EXPOSURES)
        return cls(curves.to_numpy(), times_of(curves), domain_of(curves), regressors, exposures)

    def __post_init__(self) -> None:
        shape = (len(self.times), len(self.domain.grid))
        for name, array in {"the values": self.values, **self.regressors}.items():
            if array.shape not in (shape, shape[:1]):
                raise InputError(f"{name} must have the shape {shape}, not {array.shape}")

    @cached_property
    def calendar(self) -> Calendar:
        return infer_calendar(self.times)

    def unknown(self, name: str) -> np.ndarray:
        """(time, grid): where this regressor has no value."""
        unknown = np.isnan(self.regressors[name]).reshape(len(self.times), -1)
        return np.broadcast_to(unknown, self.values.shape)


def is_regressor(name: str, ndim: int) -> bool:
    """Whether a coordinate of this name can be a regressor. Exposures are always a table."""
    return name not in DIMS and (name, ndim) != (EXPOSURES, 2)


def regressor_names(curves: xr.DataArray) -> list[str]:
    """The names of the regressors that come with these curves."""
    return list(Table.of(curves).regressors)
