"""Surfaces as one table (time, grid), with a column for each cell that has values; and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data.aliases import Labelled
from bayes_fdfm.data.domain import Line, Surface, domain_of
from bayes_fdfm.data.domain.surface import Axis, cells, described
from bayes_fdfm.errors import InputError, listing

_MARK = "surface_axis"  # the attribute of a result's axes: 1 or 2


def axes_of(result: xr.DataArray | xr.Dataset) -> list[str]:
    """The names of a result's two axes, or none if it is not of a surface."""
    marked = [str(dim) for dim in result.dims if _MARK in result[dim].attrs]
    return sorted(marked, key=lambda dim: result[dim].attrs[_MARK]) if len(marked) == 2 else []


def on_axes(result: Labelled) -> Labelled:
    """With a surface's two axes in place of its grid, and NaN in the cells that it lacks."""
    if "grid" not in result.dims or not isinstance(domain := domain_of(result), Surface):
        return result
    first, second = domain.labels
    order = [name for dim in result.dims for name in (domain.labels if dim == "grid" else [dim])]
    pairs = {first: ("grid", domain.grid.real), second: ("grid", domain.grid.imag)}
    spread = result.drop_vars("grid").assign_coords(pairs).set_index(grid=[first, second]).unstack()
    marked = {
        axis.name: (axis.name, domain.labels[axis.name], axis.attrs | {_MARK: i})
        for i, axis in enumerate(domain.axes, 1)
    }
    return spread.reindex(domain.labels).assign_coords(marked).transpose(*order)


def by_cell(result: Labelled) -> Labelled:
    """The reverse of `on_axes`."""
    names = axes_of(result)
    return _stacked(result, names) if names else result


def as_table(data: xr.DataArray, names: Sequence[str] = ()) -> xr.DataArray:
    """From a user's array with a dim for the times, and two for the positions, perhaps named."""
    if names and (data.ndim != 3 or not set(names) <= set(data.dims)):
        raise InputError(
            f"surfaces need the dims {listing(map(repr, names))} and one of times, and this array "
            f"has {listing(map(repr, data.dims))}"
        )
    is_time = [dim == "time" or data[dim].dtype.kind == "M" for dim in data.dims]
    time = data.dims[int(np.argmax(is_time))]
    return _stacked(data, names or [str(dim) for dim in data.dims if dim != time])


def as_table_like(data: Any, like: xr.DataArray) -> Any:
    """Values that go with a table of surfaces, by cell; and any others as they are."""
    if not isinstance(domain := domain_of(like), Surface):
        return data
    names = list(domain.labels)
    if isinstance(data, xr.DataArray) and data.ndim and "grid" in data.coords:
        return data
    if isinstance(data, xr.DataArray) and set(names) <= set(data.coords):
        absent = [dim for dim in ("time", *names) if dim in data.coords and dim not in data.dims]
        table = _stacked(data.expand_dims(absent), names)
        table = table.reindex(grid=np.union1d(table["grid"], domain.grid))
        return table if table.ndim > 1 else _only_known(table, domain)[None]
    if isinstance(data, xr.DataArray) and data.ndim == 3:
        return as_table(data, names)
    shape = tuple(map(len, domain.labels.values()))
    if isinstance(data, np.ndarray) and data.shape[-2:] == shape:
        bare = xr.DataArray(data.reshape(-1, *shape), domain.labels, ("time", *names))
        return _only_known(_stacked(bare, names), domain)
    return data


def _only_known(table: xr.DataArray, domain: Surface) -> np.ndarray:
    """The values in the domain's cells, which must be all that have any."""
    if len(strange := np.setdiff1d(table["grid"], domain.grid)):
        raise InputError(f"the surfaces have no cell at {domain.position_name(strange[0])}")
    return table.reindex(grid=domain.grid).to_numpy()


def _stacked(data: Labelled, names: Sequence[str]) -> Labelled:
    first, second = axes = [_axis(data[name]) for name in names]
    grid = cells(np.array(first.labels)[:, None], second.labels).ravel()
    table = data.drop_vars(names, errors="ignore").stack(grid=names, create_index=False)
    table = table.assign_coords(grid=("grid", grid, described(axes)))
    arrays = table.values() if isinstance(table, xr.Dataset) else [table]
    seen = [x.notnull().any(set(x.dims) - {"grid"}) for x in arrays if "grid" in x.dims]
    order = np.argsort(grid)
    return table.isel(grid=order[np.any(seen, axis=0)[order]])


def _axis(coordinate: xr.DataArray) -> Axis:
    name = str(coordinate.name)
    labels, units = Line.read(list(coordinate.to_numpy()), [], name)
    if labels.dtype.kind != "f":
        raise InputError(
            f"{name!r} holds {listing(labels)}, which are no positions on a surface; if they are "
            "several series, call that dim 'series'"
        )
    return Axis(name, units or str(coordinate.attrs.get("units", "")), labels.tolist())
