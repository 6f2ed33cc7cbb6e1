"""Read curves from a file as it was downloaded or saved."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.data.readers.tables import Reading, Wide
from bayes_fdfm.data.series import PERIODS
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
    period: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Read a table of curves. What is ambiguous raises `InputError` and names the option to use.

    Parameters
    ----------
    source : path, list of paths, data frame, Series, DataArray, 2-D array or FDataGrid
        A file may be delimited text, Excel, Parquet or netCDF. Several are joined: one for each
        position, say, or for each year.
    time, position, value : str, optional
        Column names. `position` and `value` are for a long table; `value` also chooses the series
        to cut into curves, or a netCDF variable.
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
    period : {"day", "week", "year"}, optional
        Cut one series into a curve for each of these. By default, one with several readings a day
        is cut into days, and its grid is minutes after local midnight.
    where : dict, optional
        Keep only the rows with these values in these columns, as in ``{"sex": "F"}``.

    Returns
    -------
    DataArray (time, grid)
        On a regular calendar, with NaN in the gaps. Whatever was guessed, dropped or filled is in
        ``attrs["notes"]`` and in one `FitWarning`. If a series was cut, ``attrs["other_columns"]``
        names those beside it.
    """
    check_choice("calendar", calendar, ["infer", "rows"])
    check_choice("decimal mark", decimal, [None, ".", ","])
    check_choice("period", period, [None, *PERIODS])
    columns = [columns] if isinstance(columns, str) else None if columns is None else list(columns)
    missing = [missing] if isinstance(missing, str | int | float) else missing
    layout = time, position, value, columns, grid, transpose, period, where or {}
    reading = Reading(*layout, dayfirst, decimal, missing, encoding, sheet, start, end)
    are_paths = isinstance(source, list | tuple) and all(
        isinstance(s, str | os.PathLike) for s in source
    )
    if are_paths and len(source) == 1:
        source, are_paths = source[0], False
    table, name, unit, others = _joined(source, reading) if are_paths else reading.wide(source)
    notes = reading.notes
    if calendar == "rows":
        table = table.sort_index(kind="stable").reset_index(drop=True)
    curves = as_curves(_on_grid(table, grid), notes=notes, names=isinstance(grid, str)).rename(name)
    if unit and grid is None:
        curves["grid"].attrs["units"] = unit
    if others:
        curves.attrs["other_columns"] = list(others)
    if (empty := curves.isnull().all("time").to_numpy()).any():
        notes.append(
            f"position {listing(map(label, curves['grid'].to_numpy()[empty]))} has no values"
        )
    curves.attrs["notes"] = "; ".join(dict.fromkeys(notes))
    if notes:
        warn(f"while reading: {curves.attrs['notes']}")
    return curves


def read_cells(path: str, dayfirst: bool | None, decimal: str | None) -> pd.DataFrame:
    """A file's numbers by time and header, however few, and with no calendar."""
    unset: dict[str, Any] = {field.name: None for field in fields(Reading)}
    own: dict[str, Any] = {"where": {}, "notes": [], "dayfirst": dayfirst, "decimal": decimal}
    return Reading(**unset | own).wide(path).table


def _joined(paths: Sequence[str | os.PathLike[str]], reading: Reading) -> Wide:
    """Files that share their times, or their columns, or some of each. No two may disagree."""
    if not paths:
        raise InputError("the list of files is empty")
    parts, spelling = [], dict[Any, Any]()
    for path in paths:
        try:
            parts.append(reading.whole().wide(path))
        except InputError as error:
            raise InputError(f"in {str(path)!r}: {error}") from None
    tables = [part.table for part in parts]
    if len(tables) > 1 and all(table.shape[1] == 1 for table in tables):
        stems = [Path(path).stem for path in paths]
        are_alike = len({table.columns[0] for table in tables}) == 1
        if are_alike and tables[0].index.isin(tables[1].index).mean() > 0.5:
            reading.notes.append("the files' columns have one name, so named each after its file")
            tables = [
                table.set_axis([stem], axis=1) for table, stem in zip(tables, stems, strict=True)
            ]
    joined = None
    for path, table in zip(paths, tables, strict=True):
        if table.index.has_duplicates:
            raise InputError(f"in {str(path)!r}: a time appears more than once; keep one of them")
        table = table.rename(
            columns=lambda name: spelling.setdefault(parse_position(name) or name, name)
        )
        if joined is not None and joined.index.dtype.kind != table.index.dtype.kind:
            raise InputError(f"the times in {str(path)!r} are not like those of the other files")
        old, new = (table, table) if joined is None else joined.align(table)
        if (differ := (old != new) & old.notna() & new.notna()).any(axis=None):
            time, column = differ.stack().idxmax()
            raise InputError(
                f"{str(path)!r} and an earlier file disagree at time {label(time)}, column "
                f"{column!r}; leave one out, or rename the column"
            )
        joined = old.fillna(new)
    assert joined is not None
    reading.notes.append(f"joined {len(paths)} files")
    return parts[0]._replace(table=reading.chosen(joined[list(spelling.values())]))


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
