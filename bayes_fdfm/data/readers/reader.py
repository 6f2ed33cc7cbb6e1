"""Read curves from a file as it was downloaded or saved."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.data.domain import Domain, Line, Names
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.data.labels import LAST_ROW, READING
from bayes_fdfm.data.readers.joining import joined, listed
from bayes_fdfm.data.readers.tables import Reading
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
        names those beside it. The curves remember how they were read, so a fit to them takes later
        files as they come; see `Fit.update`.
    """
    check_choice("calendar", calendar, ["infer", "rows"])
    check_choice("decimal mark", decimal, [None, ".", ","])
    check_choice("period", period, [None, *PERIODS])
    columns = [columns] if isinstance(columns, str) else None if columns is None else list(columns)
    missing = [missing] if isinstance(missing, str | int | float) else missing
    reading = Reading(
        time=time,
        position=position,
        value=value,
        columns=columns,
        grid=grid,
        transpose=transpose,
        period=period,
        where=where or {},
        dayfirst=dayfirst,
        decimal=decimal,
        missing=missing,
        encoding=encoding,
        sheet=sheet,
        start=start,
        end=end,
    )
    sources = listed(source)
    wide = (
        joined(sources, reading.whole().wide, reading) if sources[1:] else reading.wide(sources[0])
    )
    table = wide.table
    notes = reading.notes
    history = {}
    if calendar == "rows":
        table = table.sort_index(kind="stable")
        history[LAST_ROW] = json.dumps([str(table.index[-1]), len(table) - 1])
        table = table.reset_index(drop=True)
    placed = on_grid(table, grid)
    kind = Names if isinstance(grid, str) else Line
    curves = as_curves(placed, notes=notes, kind=kind).rename(wide.name)
    positions = _positions(table.columns, placed.columns, kind)
    curves.attrs |= history | {READING: replace(wide.recipe, positions=positions).to_json()}
    if wide.unit and grid is None:
        curves["grid"].attrs["units"] = wide.unit
    if wide.recipe.others:
        curves.attrs["other_columns"] = list(wide.recipe.others)
    if (empty := curves.isnull().all("time").to_numpy()).any():
        notes.append(
            f"position {listing(map(label, curves['grid'].to_numpy()[empty]))} has no values"
        )
    curves.attrs["notes"] = "; ".join(dict.fromkeys(notes))
    if notes:
        warn(f"while reading: {curves.attrs['notes']}")
    return curves


def _positions(headers: pd.Index, placed: pd.Index, kind: type[Domain]) -> dict[str, float]:
    """By header, the positions that it does not give when it stands alone."""
    grid, _ = kind.read(list(placed), [], placed.name)
    alone = ((parse_position(header) or [None])[0] for header in headers)
    found = zip(headers, grid, alone, strict=True)
    return {str(header): x for header, x, own in found if isinstance(x, float) and x != own}


def on_grid(table: pd.DataFrame, grid: Sequence[float] | str | None) -> pd.DataFrame:
    """With the positions in `grid`, if it lists any, as the headers."""
    if isinstance(grid, str):
        check_choice("grid", grid, ["names"])
    if grid is None or isinstance(grid, str):
        return table
    if len(grid) != table.shape[1]:
        raise InputError(
            f"grid has {len(grid)} positions for {table.shape[1]} columns: {listing(table.columns)}"
        )
    return table.set_axis(list(grid), axis=1)
