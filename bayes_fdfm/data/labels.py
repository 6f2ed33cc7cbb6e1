"""Any accepted table as a DataArray whose times and positions have been read."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import limits, surfaces
from bayes_fdfm.data.aliases import Curves
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.dates import parse_times
from bayes_fdfm.data.domain import Domain, Line, Surface, domain_of, grid_attrs, header_attrs
from bayes_fdfm.data.frames import as_pandas, dated
from bayes_fdfm.data.zones import as_index, times_of
from bayes_fdfm.errors import InputError

DIMS = ("time", "grid")
SERIES = "series"  # the dim before those, if there are several tables
# Attributes that stay with the curves, so that later files can be read in the same way.
READING = "reading"
LAST_ROW = "last_row"


def labelled(data: Curves, notes: list[str], kind: type[Domain] = Line) -> xr.DataArray:
    """Any accepted table as a DataArray with parsed labels, still in its own order."""
    name = None
    attrs = {}
    extra = {}
    history = {}
    if isinstance(data, xr.DataArray):
        if data.ndim == 3 and SERIES in data.dims:
            raise InputError(
                "these are several series, and this takes one; choose it with .sel(series=...)"
            )
        if data.ndim == 3:
            data = surfaces.as_table(data)
        if data.ndim != 2:
            raise InputError(
                f"curves need two dimensions, time and grid, and surfaces three; not {data.dims}"
            )
        if data.dims[1] == "time" or data.dims[0] == "grid" or data[data.dims[1]].dtype.kind == "M":
            data = data.T
        rows, columns = data.dims
        name = data.name
        attrs = dict(data[columns].attrs)
        history = {key: data.attrs[key] for key in (READING, LAST_ROW) if key in data.attrs}
        for key, known in data.coords.items():
            if known.dims[:1] == (rows,) and key != rows and known.dtype.kind in "fiub":
                extra[key] = (DIMS[: known.ndim], known.to_numpy().copy())
        data = data.to_pandas()
    table = _as_frame(data)
    if table.empty:
        raise InputError(f"the table is empty: it has {len(table)} rows, {table.shape[1]} columns")
    limits.check_size(*table.shape)
    headers = list(table.columns)
    kind = Surface if table.columns.dtype.kind == "c" else kind
    grid, unit = kind.read(headers, notes, table.columns.name)
    attrs |= grid_attrs(grid, unit) | header_attrs(grid, headers)
    coords = {
        "time": as_index(parse_times(table.index, notes)),
        "grid": ("grid", grid, attrs),
        **extra,
    }
    curves = xr.DataArray(as_floats(table), coords, DIMS, name, history)
    refuse_cells(curves, np.isinf(curves.to_numpy()), "is infinite; correct it or leave it empty")
    return curves


def refuse_cells(curves: xr.DataArray, bad: np.ndarray, problem: str) -> None:
    """Raise an error that locates the first bad cell, if there is one."""
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"the value {curves.to_numpy()[row, column]:g} at time "
            f"{label(times_of(curves)[row])}, position "
            f"{domain_of(curves).label(curves['grid'].to_numpy()[column])} {problem}"
        )


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data := as_pandas(data), pd.DataFrame):
        return dated(data)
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
    return pd.DataFrame(values)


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
