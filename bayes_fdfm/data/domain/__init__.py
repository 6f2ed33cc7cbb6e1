"""What a curve is a function of: a line, a panel's named columns, or several series' lines."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data.domain.base import Domain
from bayes_fdfm.data.domain.line import PERIODS_IN_A_DAY, Line
from bayes_fdfm.data.domain.names import Names
from bayes_fdfm.data.domain.stack import LAYOUT, Stack

__all__ = [
    "PERIODS_IN_A_DAY",
    "Domain",
    "Line",
    "Names",
    "Stack",
    "domain_of",
    "grid_attrs",
    "marked_kind",
]

_MARK = "panel"


def domain_of(table: xr.DataArray | xr.Dataset) -> Domain:
    """The domain of anything with a grid."""
    grid = table["grid"]
    kind = Stack if LAYOUT in grid.attrs else Line if grid.dtype.kind == "f" else Names
    return kind(grid.to_numpy(), grid.attrs)


def grid_attrs(grid: np.ndarray, units: str) -> dict[str, Any]:
    """What to record of a grid. Names are marked as such, since they may look like numbers."""
    attrs: dict[str, Any] = {} if grid.dtype.kind == "f" else {_MARK: 1}
    return attrs | {"units": units} if units else attrs


def marked_kind(data: Any, otherwise: type[Domain]) -> type[Domain]:
    """The kind that `grid_attrs` recorded, if these data have been read before."""
    has_grid = isinstance(data, xr.DataArray) and "grid" in data.indexes
    return Names if has_grid and data["grid"].attrs.get(_MARK) else otherwise
