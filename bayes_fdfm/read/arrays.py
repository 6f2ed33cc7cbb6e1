"""Any accepted array or frame as a table whose times and positions have been read."""

import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.read.conventions import plain_array, time_dim
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.read.headers import as_names, parse_grid
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits, longitudes
from bayes_fdfm.table.axis import GRID, HEADERS, SERIES, Axis
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import LAYOUT, SURFACE_AXIS
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.table import EXPOSURES, Table
from bayes_fdfm.table.wording import cell_name, refuse_cells
from bayes_fdfm.table.zones import as_index

# Results have dims and columns with these names.
_TAKEN = "time grid series sample quantile factor step source case observation curve position"
_TAKEN += " model origin horizon value day_of_year mean median sd lower upper exposures"
_TAKEN += " label timestamp cell"
_PANEL = "panel"  # marks a grid of names, since they may look like numbers


def parsed(data: Any, notes: list[str], like: Domain | None = None, names: bool = False) -> Table:
    """The curves of one series, in order but not yet on a calendar.

    Headers are positions if they can be, unless they are said to be `names`, or are so in `like`.
    """
    if isinstance(data, Table):
        return data
    if isinstance(data, xr.DataArray):
        return _of_array(data, notes, like, names)
    frame = _as_frame(data)
    return in_order(_of_frame(frame, _domain(frame.columns, notes, like, names), notes))


def in_order(table: Table) -> Table:
    """Sort the times and the cells, refusing any that is repeated."""
    times = as_index(table.times)
    for index, word in ((times, "time"), (table.domain.index, "grid position")):
        if index.has_duplicates:
            repeated = label(index[index.duplicated()][0])
            raise InputError(f"{word} {repeated} appears more than once; keep one of them")
    return table[times.argsort()].on(table.domain[table.domain.order()])


def oriented(data: Any, like: Domain, may_have_more: bool = False) -> Any:
    """Values for these cells with a row for each time, even if one time or one axis was selected.

    An array of whole surfaces without times becomes bare rows of cells. Values in other cells are
    refused, unless it `may_have_more`.
    """
    data = as_pandas(data)
    dims = [axis.name for axis in like.axes]
    shape = tuple(len(axis.labels) for axis in like.axes)
    is_surface = len(like.sides) == 2
    if isinstance(data, np.ndarray) and is_surface and data.shape[-2:] == shape:
        coords = {axis.name: axis.labels for axis in like.axes}
        return _bare(
            xr.DataArray(data.reshape(-1, *shape), coords, ("time", *dims)), like, may_have_more
        )
    if not (isinstance(data, xr.DataArray) and set(dims) <= set(data.coords)):
        return data
    data = data.expand_dims([x for x in ("time", *dims) if x in data.coords and x not in data.dims])
    return (
        _bare(data.expand_dims("time"), like, may_have_more)
        if is_surface and data.ndim == 2
        else data
    )


def _bare(surfaces: xr.DataArray, like: Domain, may_have_more: bool) -> np.ndarray:
    table = parsed(surfaces, [], like)
    if not may_have_more and (strange := like.find(table.domain) < 0).any():
        raise InputError(
            f"the surfaces have no cell at {cell_name(table.domain, int(strange.argmax()))}"
        )
    return table.on(like).values


def _of_array(data: xr.DataArray, notes: list[str], like: Domain | None, names: bool) -> Table:
    data = plain_array(data, notes, [axis.name for axis in like.axes] if like else ())
    if data.ndim == 3 and SERIES in data.dims:
        raise InputError(
            "these are several series, and this takes one; choose it with .sel(series=...)"
        )
    check_dims(data)
    time = time_dim(data)
    dims = [dim for dim in data.dims if dim != time]
    if like is not None and set(dims) == {axis.name for axis in like.axes}:
        dims = [axis.name for axis in like.axes]
    data = data.transpose(time, *dims)
    values = data.to_numpy().reshape(len(data), -1)
    if len(dims) == 1:
        attrs = data[dims[0]].attrs
        domain = _domain(data.get_index(dims[0]), notes, like, names or _PANEL in attrs, attrs)
        kept = np.ones(len(domain), bool)
    else:
        axes = surface_axes([_axis(data[dim]) for dim in dims])
        if like is not None and len(like.axes) == 2:
            axes = tuple(
                replace(x, labels=longitudes.like(own, x.labels))
                for x, own in zip(axes, like.axes, strict=True)
            )
        domain = Domain.spanning(*axes)
        kept = ~pd.isna(values).all(axis=0)
        kept |= False if like is None else like.find(domain) >= 0
    table = _of_frame(pd.DataFrame(values[:, kept], data.get_index(time)), domain[kept], notes)
    known = {
        str(key): x.to_numpy().copy() if x.ndim == 1 else x.to_numpy().reshape(len(x), -1)[:, kept]
        for key, x in data.coords.items()
        if x.dims in ((time,), data.dims) and key != time and x.dtype.kind in "fiub"
    }
    exposures = known.pop(EXPOSURES) if np.ndim(known.get(EXPOSURES, 0)) == 2 else None
    layout, name = _layout(data)
    return in_order(replace(table, regressors=known, exposures=exposures, name=name, layout=layout))


def check_dims(data: xr.DataArray) -> None:
    """Refuse an array that is neither curves nor surfaces."""
    if data.ndim not in (2, 3):
        others = (
            sorted(set(data.dims) - {time_dim(data)}, key=data.sizes.__getitem__)
            if data.ndim
            else []
        )
        first = {dim: label(data[dim].to_numpy()[0]) for dim in others[:-2]}
        raise InputError(
            f"curves need two dimensions, time and grid, and surfaces three; not {data.dims}"
            + (f"; choose a slice, as with {Option('where', first)}" if first else "")
        )


def _layout(data: xr.DataArray) -> tuple[Layout, Hashable]:
    """How an array was read, and the name of its values. It may be one of several series."""
    layout = Layout.from_json(data.attrs.get(LAYOUT, "{}"))
    if not layout.series:
        return layout, data.name
    chosen = data[SERIES].item() if SERIES in data.coords else None
    own = layout.series.get(str(chosen), Layout(name=data.name))
    return replace(own, name=None), own.name


def _axis(coordinate: xr.DataArray) -> Axis:
    name = str(coordinate.name)
    labels, units = parse_grid(list(coordinate.to_numpy()), [], name)
    if labels.dtype.kind != "f":
        raise InputError(
            f"{name!r} holds {listing(labels)}, which are no positions on a surface; if they are "
            f"several series, read them with {Option('by', name)}"
        )
    return Axis(name, labels, {"units": units or str(coordinate.attrs.get("units", ""))})


def surface_axes(axes: Sequence[Axis]) -> tuple[Axis, ...]:
    """Two axes of positions, marked so that results show them as a surface's."""
    if taken := [axis.name for axis in axes if axis.name in _TAKEN.split()]:
        raise InputError(f"an axis of a surface cannot be called {taken[0]!r}; rename it")
    return tuple(
        replace(axis, attrs={"title": axis.name, SURFACE_AXIS: i} | _units(axis.units))
        for i, axis in enumerate(axes, 1)
    )


def _units(units: str) -> dict[str, str]:
    return {"units": units} if units else {}


def _domain(
    headers: pd.Index,
    notes: list[str],
    like: Domain | None,
    names: bool,
    attrs: Mapping[Any, Any] | None = None,
) -> Domain:
    """The cells that these headers name."""
    if like is not None and len(like.sides) == 2:
        return surface_cells(headers, like.axes)
    if names or (like is not None and not like.sides):
        grid, units = as_names(list(headers)), ""
    else:
        grid, units = parse_grid(list(headers), notes, headers.name)
        grid = longitudes.like(like.axis, grid) if like and grid.dtype.kind == "f" else grid
    marks = header_attrs(grid, headers) if grid.dtype.kind == "f" else {_PANEL: 1}
    return Domain.spanning(Axis(GRID, grid, {**(attrs or {}), **marks, **_units(units)}))


def surface_cells(pairs: pd.Index, axes: Sequence[Axis]) -> Domain:
    """The cells at these pairs of positions, on axes like those."""
    try:
        columns = np.array(list(pairs), float).reshape(len(pairs), 2).T
    except (TypeError, ValueError):
        raise InputError(
            f"a surface needs pairs of positions, and these columns are {listing(pairs)}"
        ) from None
    columns = np.array([longitudes.like(axis, x) for axis, x in zip(axes, columns, strict=True)])
    own = (replace(axis, labels=np.unique(x)) for axis, x in zip(axes, columns, strict=True))
    return Domain(tuple(own), tuple(columns))


def header_attrs(grid: np.ndarray, headers: Iterable[Hashable]) -> dict[str, str]:
    """What to record of a line's headers: those that are not just the number of their position."""
    written = [str(header).strip() if isinstance(header, str) else None for header in headers]
    pairs = zip(grid.tolist(), written, strict=True)
    kept = [(x, header) for x, header in pairs if header not in (None, label(x), str(x))]
    return {HEADERS: json.dumps(kept)} if kept else {}


def _of_frame(frame: pd.DataFrame, domain: Domain, notes: list[str]) -> Table:
    _check_size(frame)
    table = Table(as_floats(frame), as_index(parse_times(frame.index, notes)).to_numpy(), domain)
    refuse_cells(table, np.isinf(table.values), "is infinite; correct it or leave it empty")
    return table


def _check_size(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.empty:
        raise InputError(f"the table is empty: it has {len(frame)} rows, {frame.shape[1]} columns")
    limits.check_size(*frame.shape)
    return frame


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data := as_pandas(data), pd.DataFrame):
        return _check_size(dated(data))
    if hasattr(data, "data_matrix") and hasattr(data, "grid_points"):  # scikit-fda's FDataGrid
        if len(data.grid_points) != 1 or data.data_matrix.shape[-1] != 1:
            raise InputError("an FDataGrid must hold real-valued curves of one variable")
        names = list(data.sample_names)
        index = None if None in names else names
        return pd.DataFrame(data.data_matrix[..., 0], index, data.grid_points[0])
    try:
        values = np.ma.filled(np.ma.asarray(data).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim != 2:
        raise InputError(
            f"curves must be a table of numbers, a row for each time, not this "
            f"{type(data).__name__}; read a file with read_curves, or cut a series up with fold"
        )
    return _check_size(pd.DataFrame(values))


def as_floats(table: pd.DataFrame) -> np.ndarray:
    """The values of a table of any numeric dtypes, with NaN for the missing ones."""
    if all(dtype.kind in "fiub" for dtype in table.dtypes):
        return table.to_numpy(dtype=float, na_value=np.nan, copy=True)
    values = np.empty(table.shape)
    for j, (name, column) in enumerate(table.items()):
        numbers = pd.to_numeric(column, errors="coerce")
        bad = column.notna() & (numbers.isna() | (column.dtype.kind in "cmM"))
        if bad.any():
            raise InputError(
                f"column {name!r} holds {column[bad].iloc[0]!r}, which is not a real number; "
                "put the times in the index, or let read_curves find them"
            )
        values[:, j] = numbers.to_numpy(dtype=float, na_value=np.nan)
    return values


def as_pandas(data: Any) -> Any:
    """A frame of polars, Arrow or the like in pandas form. Anything else is left as it is."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    frame = nw.from_native(data, pass_through=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame):
        return data
    return frame.to_arrow().to_pandas(date_as_object=False)


def dated(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame indexed by its one column of dates, if its rows are merely numbered."""
    dates = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    return frame.set_index(dates[0]) if len(dates) == 1 and frame.index.dtype.kind == "i" else frame
