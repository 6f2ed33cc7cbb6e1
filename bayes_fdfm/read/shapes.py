"""The shapes toward which a user rotates the loadings."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import by_cell

Shapes: TypeAlias = Mapping[str, Any | Callable[..., Any]]


def shapes_on(domain: Domain, shapes: Shapes) -> np.ndarray:
    """(shape, cell), from a number, values or a function of the positions for each name."""
    if not isinstance(shapes, Mapping) or not shapes:
        raise InputError(
            "shapes must be a dict from each name to its values or to a function of the positions, "
            "such as {'level': 1, 'slope': lambda x: x / x.max()}; or NelsonSiegel(decay)"
        )
    return np.array([_on_cells(domain, name, shape) for name, shape in shapes.items()])


def _on_cells(domain: Domain, name: str, shape: Any) -> np.ndarray:
    if callable(shape):
        shape = shape(*domain.columns[bool(domain.series) :])
    if isinstance(shape, pd.Series):
        shape = shape.reindex(domain.within_series.index)
    try:
        if isinstance(shape, xr.DataArray):
            flat, own = by_cell(shape)
            shape = np.append(flat.to_numpy(), np.nan)[own.find(domain)]
        values = np.broadcast_to(np.asarray(shape, float), len(domain))
    except (TypeError, ValueError, IndexError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(
            f"the shape {name!r} needs a number at each of the {len(domain)} positions"
        )
    return values
