"""Read curves from a file as it was downloaded or saved."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.data.domain import Domain, Line, Names
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.data.labels import LAST_ROW, READING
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


def are_paths(source: Any) -> bool:
    """Whether this is a path, or a list of them."""
    items = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def listed(source: Any) -> list[Any]:
    """The one source, or each of a list of files."""
    sources = list(source) if isinstance(source, list | tuple) and are_paths(source) else [source]
    if not sources:
        raise InputError("the list of files is empty")
    return sources


def joined(paths: Sequence[Any], read: Callable[[Any], Wide], reading: Reading) -> Wide:
    """Files that share their times, or their columns, or some of each. No two may disagree."""
    parts = []
    spelling = dict[Any, Any]()
    for path in paths:
        try:
            parts.append(read(path))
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
    whole = None
    for path, table in zip(paths, tables, strict=True):
        if table.index.has_duplicates:
            raise InputError(f"in {str(path)!r}: a time appears more than once; keep one of them")
        table = table.rename(
            columns=lambda name: spelling.setdefault(parse_position(name) or name, name)
        )
        if whole is not None and whole.index.dtype.kind != table.index.dtype.kind:
            raise InputError(f"the times in {str(path)!r} are not like those of the other files")
        old, new = (table, table) if whole is None else whole.align(table)
        if (differ := (old != new) & old.notna() & new.notna()).any(axis=None):
            time, column = differ.stack().idxmax()
            raise InputError(
                f"{str(path)!r} and an earlier file disagree at time {label(time)}, column "
                f"{column!r}; leave one out, or rename the column"
            )
        whole = old.fillna(new)
    assert whole is not None
    reading.notes.append(f"joined {len(paths)} files")
    return parts[0]._replace(table=reading.chosen(whole[list(spelling.values())]))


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
