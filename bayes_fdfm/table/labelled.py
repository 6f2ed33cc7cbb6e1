"""Arrays by cell as users see them, with the dims that their own data had; and back again."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import check_choice
from bayes_fdfm.table.aliases import Labelled
from bayes_fdfm.table.axis import GRID, SERIES, Axis
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.moving import positions_move
from bayes_fdfm.table.several import apart, series_name
from bayes_fdfm.table.table import EXPOSURES, Table, is_flat, one_a_curve, taken
from bayes_fdfm.table.zones import as_index, times_of

LAYOUT = "reading"  # the attribute that says how the curves were read
SURFACE_AXIS = "surface_axis"  # the attribute of each of a surface's two dims: 1 or 2
CELL = "cell"


def labelled(
    values: np.ndarray, domain: Domain, coords: Mapping[str, Any], name: Hashable = None
) -> xr.DataArray:
    """(..., cell) values with the domain's dims. `coords` labels the other dims, or has None.

    Cells that the domain lacks are NaN. The dim of the series comes before that of the times.
    """
    axes = domain.axes
    if len(axes) == 1:
        axes = (replace(axes[0], labels=domain.grid),)
    else:
        cells = domain.find(Domain.spanning(*axes))
        values = taken(values, cells).reshape(*values.shape[:-1], *(len(x.labels) for x in axes))
    known = {dim: labels for dim, labels in coords.items() if labels is not None}
    if "time" in known:
        known["time"] = as_index(known["time"])
    known |= {axis.name: (axis.name, axis.labels, dict(axis.attrs)) for axis in axes}
    array = xr.DataArray(values, known, [*coords, *(axis.name for axis in axes)], name)
    if domain.series and "time" in coords:
        return array.transpose(..., SERIES, "time", GRID)
    return array


def labelled_each(
    arrays: Mapping[str, np.ndarray], domain: Domain, coords: Mapping[str, Any]
) -> xr.Dataset:
    """Several arrays of one shape, each `labelled`."""
    return xr.Dataset({name: labelled(values, domain, coords) for name, values in arrays.items()})


def as_array(table: Table) -> xr.DataArray:
    """A table as users see it, with its regressors and exposures as further coordinates."""
    domain, time = table.domain, {"time": table.times}

    def variable(values: np.ndarray) -> xr.Variable:
        if values.ndim == 2:
            return labelled(values, domain, time).variable
        return xr.Variable("time", values)

    known = {name: variable(values) for name, values in table.regressors.items()}
    for name, values in table.regressors.items() if domain.series else ():
        each = [values if values.ndim == 1 else values[:, x] for x, _ in domain.by_series.values()]
        if all(map(is_flat, each)):
            known[name] = xr.Variable((SERIES, "time"), [one_a_curve(own) for own in each])
    if table.exposures is not None:
        known[EXPOSURES] = variable(table.exposures)
    attrs = {"notes": table.notes, "other_columns": table.layout.others}
    if table.layout != Layout():
        attrs[LAYOUT] = table.layout.to_json()
    array = labelled(table.values, domain, time, table.name).assign_coords(known)
    return array.assign_attrs({key: value for key, value in attrs.items() if value}).copy()


def axes_of(result: xr.DataArray | xr.Dataset) -> list[Axis]:
    """The axes of a result's cells: any series, and then its grid or a surface's two."""
    marked = [str(dim) for dim in result.dims if SURFACE_AXIS in result[dim].attrs]
    marked.sort(key=lambda dim: result[dim].attrs[SURFACE_AXIS])
    dims = [dim for dim in (SERIES, GRID, *marked) if dim in result.dims]
    return [Axis(dim, result[dim].to_numpy(), result[dim].attrs) for dim in dims]


def position_dims(result: xr.DataArray | xr.Dataset) -> list[str]:
    """A result's dims along one series' cells: its grid, or a surface's two axes."""
    return [axis.name for axis in axes_of(result) if axis.name != SERIES]


def by_cell(result: Labelled, domain: Domain | None = None) -> tuple[Labelled, Domain]:
    """A result with the last dim ``cell`` in place of its axes, and the domain of those cells.

    By default, where there are several axes, the cells are those that have any value.
    """
    axes = axes_of(result)
    if domain is None:
        domain = Domain.spanning(*axes)
        if len(axes) > 1:
            arrays = result.values() if isinstance(result, xr.Dataset) else [result]
            dims = [axis.name for axis in axes]
            seen = [
                x.notnull().any(set(x.dims) - set(dims)).transpose(*dims).to_numpy().ravel()
                for x in arrays
                if set(dims) <= set(x.dims)
            ]
            domain = domain[np.any(seen, axis=0)]
            domain = domain[domain.order()]
    places = {
        axis.name: xr.Variable(CELL, pd.Index(axis.labels).get_indexer(pd.Index(column)))
        for axis, column in zip(axes, domain.columns, strict=True)
    }
    return result.drop_vars(list(places)).isel(places).transpose(..., CELL), domain


def table_of(array: xr.DataArray) -> Table:
    """The table behind an array that the package made. Users' arrays need `as_table`."""
    flat, domain = by_cell(array)
    known = {
        str(name): coordinate.to_numpy()
        for name, coordinate in flat.coords.items()
        if "time" in coordinate.dims and name != "time"
    }
    has_exposures = EXPOSURES in known and domain.axes[-1].name in array[EXPOSURES].dims
    exposures = known.pop(EXPOSURES) if has_exposures else None
    values = flat.to_numpy()
    domain = replace(domain, moves=positions_move(domain, ~np.isnan(values)))
    layout = Layout.from_json(array.attrs.get(LAYOUT, "{}"))
    return Table(values, times_of(array), domain, known, exposures, array.name, layout)


def position_in_words(result: xr.DataArray | xr.Dataset, position: Any) -> str:
    """A position on a result's grid, such as "10 years". A surface's label stays as it is."""
    return position if isinstance(position, str) else axes_of(result)[-1].position_name(position)


def selected(result: xr.DataArray, axis: Axis, key: Any, like: xr.DataArray) -> xr.DataArray:
    """Some series of a result, or one; or the slice of a surface at one position of this axis.

    A series keeps the positions that it has in the result or in the curves `like`.
    """
    if axis.is_ordered:
        check_choice(axis.name, key, axis.labels)
        (other,) = (x.name for x in axes_of(result) if x.name != axis.name)
        line = result.reindex({axis.name: [float(key)]}).squeeze(axis.name, drop=True).sortby(other)
        attrs = {k: x for k, x in line[other].attrs.items() if k != SURFACE_AXIS}
        line = line.rename({other: GRID}).assign_coords(grid=(GRID, line[other].to_numpy(), attrs))
        return line.rename(f"{result.name or 'value'} at {axis.name} {key:g}")
    names = [series_name(each) for each in (key if isinstance(key, list) else [key])]
    for name in names:
        check_choice("series", name, axis.labels)
    if isinstance(key, list):
        return result.sel({SERIES: names})
    past = apart(table_of(like.sel({SERIES: names})))[names[0]]
    if result is like:
        return as_array(past)
    own = result.sel({SERIES: names[0]}, drop=True).rename(past.name)
    has_values = own.notnull().any(set(own.dims) - {GRID})
    return own.isel(grid=(has_values | own[GRID].isin(past.domain.grid)).to_numpy())
