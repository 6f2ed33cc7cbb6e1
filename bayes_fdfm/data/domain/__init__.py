"""What a curve is a function of: a line, a panel's columns, several series' lines, or a surface."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data.domain.base import Domain, as_positions, header_attrs
from bayes_fdfm.data.domain.line import PERIODS_IN_A_DAY, Line
from bayes_fdfm.data.domain.names import Names
from bayes_fdfm.data.domain.stack import LAYOUT, Stack
from bayes_fdfm.data.domain.surface import Surface

__all__ = [
    "PERIODS_IN_A_DAY",
    "Domain",
    "Line",
    "Names",
    "Stack",
    "Surface",
    "as_positions",
    "domain_of",
    "grid_attrs",
    "header_attrs",
    "marked_kind",
]

_MARK = "panel"
_OF_NUMBERS: dict[str, type[Domain]] = {"f": Line, "c": Surface}  # by the kind of dtype


def domain_of(table: xr.DataArray | xr.Dataset) -> Domain:
    """The domain of anything with a grid."""
    grid = table["grid"]
    kind = Stack if LAYOUT in grid.attrs else _OF_NUMBERS.get(grid.dtype.kind, Names)
    return kind(grid.to_numpy(), grid.attrs)


def grid_attrs(grid: np.ndarray, units: str) -> dict[str, Any]:
    """What to record of a grid. Names are marked as such, since they may look like numbers."""
    attrs: dict[str, Any] = {} if grid.dtype.kind in _OF_NUMBERS else {_MARK: 1}
    return attrs | {"units": units} if units else attrs


def marked_kind(data: Any, otherwise: type[Domain]) -> type[Domain]:
    """The kind that `grid_attrs` recorded, if these data have been read before."""
    has_grid = isinstance(data, xr.DataArray) and "grid" in data.indexes
    return Names if has_grid and data["grid"].attrs.get(_MARK) else otherwise
