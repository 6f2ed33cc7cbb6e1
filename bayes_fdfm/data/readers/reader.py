"""Read curves from a file as it was downloaded or saved."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.curves import as_curves, labelled
from bayes_fdfm.data.dates import parse_times
from bayes_fdfm.data.numbers import parse_values
from bayes_fdfm.data.readers import layouts
from bayes_fdfm.data.readers.files import Sheet, open_file
from bayes_fdfm.data.readers.sheets import find_table
from bayes_fdfm.errors import InputError, check_choice, listing, warn


def read_curves(
    source: Any,
    *,
    time: str | None = None,
    position: str | None = None,
    value: str | None = None,
    columns: Sequence[Any] | None = None,
    grid: Sequence[float] | str | None = None,
    start: Any = None,
    end: Any = None,
    transpose: bool | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: Sequence[Any] | None = None,
    calendar: str = "infer",
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Read a table of curves. What is ambiguous raises `InputError` and names the option to use.

    Parameters
    ----------
    source : path, DataFrame, DataArray, 2-D array or FDataGrid
        A file may be delimited text, Excel, Parquet or netCDF.
    time, position, value : str, optional
        Column names. `position` and `value` are for a long table; `value` also chooses a netCDF
        variable.
    columns : sequence, optional
        The headers, or the positions, to keep.
    grid : sequence of float or "names", optional
        The position of each kept column, in place of its header; or "names" for a panel.
    start, end : optional
        The first and last times to keep. ``end="2000"`` keeps all of that year.
    transpose : bool, optional
        Whether each column is a curve. By default it is if the headers are dates.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    decimal : {".", ","}, optional
    missing : sequence, optional
        Further marks of a gap, such as -999.
    calendar : {"infer", "rows"}
        With "rows", the curves are numbered as consecutive steps whatever their dates.
    encoding, sheet : optional
        Of a text file and of a workbook.

    Returns
    -------
    DataArray (time, grid)
        On a regular calendar, with NaN in the gaps. Whatever was guessed, dropped or filled is in
        ``attrs["notes"]`` and in one `FitWarning`.
    """
    check_choice("calendar", calendar, ["infer", "rows"])
    check_choice("decimal mark", decimal, [None, ".", ","])
    columns = [columns] if isinstance(columns, str) else None if columns is None else list(columns)
    missing = [missing] if isinstance(missing, str | int | float) else missing
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        source = open_file(Path(source), notes, encoding, sheet, value)
    delimiter = source.delimiter if isinstance(source, Sheet) else None
    name = source.name if isinstance(source, xr.DataArray) else value
    table = _indexed(source, time, grid is None, notes)
    is_array = not isinstance(source, Sheet | pd.DataFrame)

    if transpose or (transpose is None and position is None and layouts.is_transposed(table)):
        table = table.T
        notes += ["the headers are dates, so took each column as a curve"] * (transpose is None)
    table = table.set_axis(_times(table.index, dayfirst, notes))
    table = table[_between(table.index, start, end)]
    if not is_array and (position or value or layouts.is_long(table)):
        if value is None and columns and len(columns) == 1 and columns[0] in table.columns:
            value, columns = columns[0], None
        p, v = layouts.long_columns(table, position, value, notes)
        values = parse_values(table.iloc[:, [v]], notes, delimiter, decimal, missing).iloc[:, 0]
        table, name = layouts.pivot(values, table.iloc[:, p].to_numpy()), str(values.name)
    if columns is not None:
        table = table.iloc[:, [layouts.locate(table.columns, column) for column in columns]]
    if table.empty:
        raise InputError("the table has no columns of values beside its times")
    table = _without_copies(parse_values(table, notes, delimiter, decimal, missing), notes)
    if calendar == "rows":
        table = table.sort_index(kind="stable").reset_index(drop=True)
    curves = as_curves(_on_grid(table, grid), notes=notes, names=isinstance(grid, str)).rename(name)
    if (empty := curves.isnull().all("time").to_numpy()).any():
        notes.append(
            f"position {listing(map(label, curves['grid'].to_numpy()[empty]))} has no values"
        )
    curves.attrs["notes"] = "; ".join(notes)
    if notes:
        warn(f"while reading: {curves.attrs['notes']}")
    return curves


def _indexed(source: Any, time: str | None, needs_header: bool, notes: list[str]) -> pd.DataFrame:
    """Any source as a table whose index holds the row labels."""
    if isinstance(source, Sheet):
        return layouts.index_by_time(find_table(source, notes, needs_header), time, notes)
    if not isinstance(source, pd.DataFrame):
        return labelled(source, notes).to_pandas()
    if source.empty:
        raise InputError("the table is empty")
    if any(source.index.names) or not source.index.equals(pd.RangeIndex(len(source))):
        source = source.reset_index(allow_duplicates=True)
    elif time is None and layouts.parse_position(source.columns[0]):
        return source
    return layouts.index_by_time(source, time, notes)


def _times(labels: pd.Index, dayfirst: bool | None, notes: list[str]) -> pd.Index:
    times = parse_times(labels, notes, dayfirst)
    numbers = times.dtype.kind != "M"
    if numbers and "date" in str(labels.name).lower() and 5000 < times.min() <= times.max() < 80000:
        notes.append("read the dates as a spreadsheet's day numbers")
        times = parse_times(pd.to_datetime(times, unit="D", origin="1899-12-30").round("s"), notes)
    return pd.Index(times, name=labels.name)


def _between(times: pd.Index, start: Any, end: Any) -> np.ndarray:
    keep = np.ones(len(times), bool)
    for name, bound in (("start", start), ("end", end)):
        if bound is None:
            continue
        try:
            if not isinstance(times, pd.DatetimeIndex):
                edge = float(bound)
            elif isinstance(bound, str | int):
                edge = getattr(pd.Period(str(bound)), f"{name}_time")
            else:
                edge = pd.Timestamp(bound)
        except (TypeError, ValueError):
            raise InputError(f"{name}={bound!r} is not a time like {label(times[0])}") from None
        keep &= times >= edge if name == "start" else times <= edge
    if not keep.any():
        span = f"{label(times.min())} to {label(times.max())}"
        raise InputError(f"no curves lie between start={start!r} and end={end!r}; they run {span}")
    return keep


def _without_copies(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop rows that repeat another exactly, time and all."""
    if not table.index.has_duplicates:
        return table
    copies = pd.DataFrame(table.to_numpy(), table.index.rename("time")).reset_index().duplicated()
    notes += [f"dropped {copies.sum()} exact repeat(s) of a row"] * bool(copies.any())
    return table[~copies.to_numpy()]


def _on_grid(table: pd.DataFrame, grid: Sequence[float] | str | None) -> pd.DataFrame:
    if isinstance(grid, str):
        check_choice("grid", grid, ["names"])
    if grid is None or isinstance(grid, str):
        return table
    if len(grid) != table.shape[1]:
        raise InputError(
            f"grid has {len(grid)} positions for {table.shape[1]} columns: {listing(table.columns)}"
        )
    return table.set_axis(list(grid), axis=1)
