"""The one form that curves take inside the package, and the way into it.

Curves are a float DataArray with dims ("time", "grid"). The times are consecutive periods of a
calendar, the grid is rising (or holds a panel's names), and NaN marks a gap. Regressors travel
with the curves as further coordinates along time.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import limits
from bayes_fdfm.data.aliases import Curves, Positions, Regressors
from bayes_fdfm.data.calendar import infer_calendar, label, place
from bayes_fdfm.data.dates import parse_times
from bayes_fdfm.data.frames import as_pandas, dated
from bayes_fdfm.data.headers import as_names, parse_grid
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.zones import as_index, in_zone, times_of, zone_of
from bayes_fdfm.errors import InputError, listing, warn

DIMS = ("time", "grid")


def as_curves(
    data: Curves, regressors: Regressors = None, notes: list[str] | None = None, names: bool = False
) -> xr.DataArray:
    """Validate and copy a DataArray, a wide DataFrame, a 2-D array or an ``FDataGrid``.

    Guesses go into `notes`. With `names`, the headers are a panel's whatever they look like.
    """
    guesses = [] if notes is None else notes
    if isinstance(data, xr.DataArray) and "grid" in data.indexes:
        names = names or bool(data["grid"].attrs.get("panel"))
    curves = labelled(data, guesses, names)
    if regressors is not None:
        curves = with_regressors(curves, regressors)
    curves = in_order(curves)
    calendar = infer_calendar(times_of(curves))
    full = on_calendar(curves, calendar)
    if added := len(full) - len(curves):
        guesses.append(f"the curves run {calendar.name}, so {added} absent period(s) became gaps")
        if notes is None:
            warn(guesses[-1])
    return full


def labelled(data: Curves, notes: list[str], names: bool = False) -> xr.DataArray:
    """Any accepted table as a DataArray with parsed labels, still in its own order."""
    name, attrs, extra = None, {}, {}
    if isinstance(data, xr.DataArray):
        if data.ndim != 2:
            raise InputError(f"curves need two dimensions, time and grid, not {data.dims}")
        if data.dims[1] == "time" or data.dims[0] == "grid" or data[data.dims[1]].dtype.kind == "M":
            data = data.T
        rows, columns = data.dims
        name, attrs = data.name, dict(data[columns].attrs)
        along = {k: c for k, c in data.coords.items() if c.dims == (rows,) and k != rows}
        extra = {k: ("time", c.to_numpy()) for k, c in along.items() if c.dtype.kind in "fiub"}
        data = data.to_pandas()
    table = _as_frame(data)
    if table.empty:
        raise InputError(f"the table is empty: it has {len(table)} rows, {table.shape[1]} columns")
    limits.check_size(*table.shape)
    headers = list(table.columns)
    grid, unit = (
        (as_names(headers), "") if names else parse_grid(headers, notes, table.columns.name)
    )
    attrs |= {"panel": 1} if grid.dtype.kind != "f" else {}
    attrs |= {"units": unit} if unit else {}
    coords = {
        "time": as_index(parse_times(table.index, notes)),
        "grid": ("grid", grid, attrs),
        **extra,
    }
    curves = xr.DataArray(as_floats(table), coords, DIMS, name)
    refuse_cells(curves, np.isinf(curves.to_numpy()), "is infinite; correct it or leave it empty")
    return curves


def in_order(curves: xr.DataArray) -> xr.DataArray:
    """Sort both axes, refusing repeated labels."""
    for dim, word in zip(DIMS, ("time", "grid position"), strict=True):
        index = curves.indexes[dim]
        if index.has_duplicates:
            repeated = label(index[index.duplicated()][0])
            raise InputError(f"{word} {repeated} appears more than once; keep one of them")
    curves = curves.isel(time=curves.indexes["time"].argsort())
    return curves if is_panel(curves) else curves.sortby("grid")


def on_calendar(curves: xr.DataArray, calendar: Calendar, first: int = 0) -> xr.DataArray:
    """Give every period from `first` on a row, empty where the data has none."""
    times = times_of(curves)
    rows = place(times, calendar) - first
    limits.check_size(int(rows[-1]) + 1, curves.sizes["grid"])
    stamps = calendar.stamps(first + np.arange(rows[-1] + 1)).astype(times.dtype)
    stamps[rows] = times
    return curves.reindex(time=as_index(stamps))


def with_regressors(curves: xr.DataArray, regressors: Regressors) -> xr.DataArray:
    """Attach regressors: by date if they have dates, and otherwise row by row."""
    regressors = _by_name(regressors)
    times = curves.indexes["time"]
    for name in regressors:
        if name in DIMS:
            raise InputError(f"a regressor cannot be called {name!r}; rename it")
        column = pd.Series(regressors[name])
        counts_rows = column.index.equals(pd.RangeIndex(len(column)))
        if not counts_rows:
            column.index = as_index(
                in_zone(parse_times(column.index, []), zone_of(times_of(curves)))
            )
            if column.index.has_duplicates:
                raise InputError(f"regressor {name!r} has a repeated time; keep one of each")
            column = column.reindex(times)
        elif len(column) != len(times):
            raise InputError(f"regressor {name!r} has {len(column)} values for {len(times)} times")
        curves = curves.assign_coords({name: ("time", as_floats(column.to_frame(name))[:, 0])})
    return curves


def warn_unused(regressors: Regressors, used: Iterable[str]) -> None:
    """Say which of the regressors that were passed play no part."""
    if regressors is not None and (idle := [k for k in _by_name(regressors) if k not in set(used)]):
        warn(
            f"the model does not use the regressor(s) {listing(map(repr, idle))}; name them in its "
            f"mean, as in MeanCurve(regressors=[{idle[0]!r}])"
        )


def _by_name(regressors: Regressors) -> pd.DataFrame | Mapping[str, Any]:
    regressors = as_pandas(regressors)
    if isinstance(regressors, pd.Series | pd.DataFrame):
        return dated(pd.DataFrame(regressors))
    if not isinstance(regressors, Mapping):
        raise InputError("regressors must be a DataFrame, or a dict from names to values")
    return regressors


def is_panel(curves: xr.DataArray | xr.Dataset) -> bool:
    """Whether the columns are names, with no order or distance."""
    return curves["grid"].dtype.kind != "f"


def observed_rows(curves: xr.DataArray) -> np.ndarray:
    """Which curves have at least one value."""
    return ~np.isnan(curves.to_numpy()).all(axis=1)


def as_positions(grid: Positions) -> np.ndarray:
    """Positions asked for by the user, as distinct finite floats."""
    try:
        positions = np.atleast_1d(np.asarray(grid, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"grid must hold numbers, not {grid!r}") from None
    distinct = len(np.unique(positions)) == positions.size > 0
    if positions.ndim != 1 or not np.isfinite(positions).all() or not distinct:
        raise InputError(
            f"grid must list distinct, finite positions, not {listing(positions.flat)}"
        )
    limits.check_size(1, len(positions), "ask for fewer positions")
    return positions


def refuse_cells(curves: xr.DataArray, bad: np.ndarray, problem: str) -> None:
    """Raise an error that locates the first bad cell, if there is one."""
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"the value {curves.to_numpy()[row, column]:g} at time "
            f"{label(times_of(curves)[row])}, position "
            f"{label(curves['grid'].to_numpy()[column])} {problem}"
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
