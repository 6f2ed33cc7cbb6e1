"""Read curves from a file as it was downloaded or saved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, check_choice, listing, naming, warn_of_reading
from bayes_fdfm.read.apply import NoCurvesError, TimeRange
from bayes_fdfm.read.curves import related
from bayes_fdfm.read.detect import given_layout
from bayes_fdfm.read.one_series import Columns, Reading, read_series
from bayes_fdfm.read.resolution import at_the_finest
from bayes_fdfm.read.series import PERIODS, is_within_days
from bayes_fdfm.read.source import check_options
from bayes_fdfm.read.splitting import Key, Part, parts
from bayes_fdfm.read.text import note_on_encoding
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.labelled import as_array
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.several import series_name
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import as_index

_MOST_NOTES = 4  # in the warning about several series


def read_curves(
    source: Any,
    *,
    time: str | None = None,
    position: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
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
    amounts: bool | None = None,
    where: Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    exposures: str | Sequence[str] | None = None,
    regressors: str | Sequence[str] | None = None,
) -> xr.DataArray:
    """Read a table of curves. What is ambiguous raises `InputError` and names the option to use.

    Parameters
    ----------
    source : path, list of paths, data frame, Series, DataArray, 2-D array or FDataGrid
        A file may be delimited text, Excel, Parquet or netCDF. Several are joined: one for each
        position, say, or for each year. A dict of any of these has a series in each.
    time : str, optional
        The name of the column of times.
    position : str or list of str, optional
        A long table's column of positions. Two columns give surfaces, as does an array with two
        dims beside its times.
    value : str or list of str, optional
        A long table's column of values, the series to cut into curves, or a netCDF variable. A list
        is read as several series.
    columns : sequence, optional
        The headers, or the positions, to keep.
    grid : sequence of float or "names", optional
        The position of each kept column, in place of its header; or "names" for a panel.
    start : time, optional
        The first time to keep.
    end : time, optional
        The last time to keep. ``end="2000"`` keeps all of that year.
    transpose : bool, optional
        Whether each column is a curve. By default it is if the headers are dates.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    decimal : str, optional
        The decimal mark, which is a point or a comma.
    missing : sequence, optional
        Further marks of a gap, such as -999.
    calendar : {"infer", "rows"}
        With "rows", the curves are numbered as consecutive steps whatever their dates.
    encoding : str, optional
        That of a text file, such as "cp1252".
    sheet : str or int, optional
        The sheet of a workbook to read.
    period : {"day", "week", "year"}, optional
        Cut one series into a curve for each of these. By default, one with several readings a day
        is cut into days, and its grid is minutes after local midnight.
    amounts : bool, optional
        Whether the values add up over time, as energy does and a price does not. It matters only
        where the spacing of the readings changes. By default their name and their level tell.
    where : dict, optional
        Keep only the rows with these values in these columns, as in ``{"sex": "F"}``.
    by : str or list of str, optional
        The columns that tell several series apart, such as ``["nation", "sex"]``. A series is named
        by its values in them, as in "scotland/female".
    exposures : str or list of str, optional
        The column of the exposures behind counts, or one for each `value`. The result is then of
        rates, and carries the exposures with it.
    regressors : str or list of str, optional
        Columns that are known in advance, which the result carries with it.

    Returns
    -------
    DataArray (time, grid), (series, time, grid), or the times and a surface's two axes
        On a regular calendar, with NaN in the gaps. Whatever was guessed, dropped or filled is in
        ``attrs["notes"]`` and in one `FitWarning`. If a series was cut, ``attrs["other_columns"]``
        names those beside it. The curves remember how they were read, so a fit to them takes later
        files as they come; see `Fit.update`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"year": [2022, 2023], "3M": [4.4, 5.4], "10Y": [3.9, 3.9]})
    >>> bf.read_curves(table).to_pandas()
    grid  3.0    120.0
    time
    2022    4.4    3.9
    2023    5.4    3.9
    """
    check_choice("calendar", calendar, ["infer", "rows"])
    check_choice("decimal mark", decimal, [None, ".", ","])
    check_choice("period", period, [None, *PERIODS])
    given = given_layout(
        time=time,
        position=position,
        value=next(iter(_listed(value)), None),
        columns=columns,
        grid=grid,
        transpose=transpose,
        period=period,
        amounts=amounts,
        where=where,
        dayfirst=dayfirst,
        decimal=decimal,
        missing=missing,
        encoding=encoding,
        sheet=sheet,
    )
    reading = Reading(TimeRange(start, end), calendar == "rows", [])
    try:
        curves = _read(source, given, value, _listed(by), exposures, regressors, reading)
    except InputError as error:
        if note_on_encoding() in reading.notes and not str(error).isascii():
            raise InputError(f"{error}. Note that {note_on_encoding()}") from None
        raise
    notes = list(dict.fromkeys(reading.notes))
    curves = replace(curves, notes="; ".join(notes))
    if curves.domain.series and len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES} more, in attrs['notes']"]
    warn_of_reading(notes)
    return as_array(curves).assign_attrs(notes=curves.notes)


def _read(
    source: Any,
    given: Layout,
    value: Any,
    by: list[str],
    exposures: Any,
    regressors: Any,
    reading: Reading,
) -> Table:
    found = parts(source, given, by, reading.notes)
    sources = [source for part in found.values() for source in part.sources.values()]
    check_options(given, sources)
    if value is None and by and all(source.has("ds") and source.has("y") for source in sources):
        value = "y"
    wanted = _wanted(value, exposures, regressors)
    is_by_value = isinstance(value, list | tuple | pd.Index)
    if list(found) == [()] and not is_by_value:
        curves = read_series(found[()], wanted[0], reading)
        reading.notes.extend(_hints_of_several(curves, given))
        return curves
    if reading.by_rows and len(found) > 1:
        raise InputError(
            f"{Option('calendar', 'rows')} cannot tell which rows of several series belong "
            "together; number them in a column of their own"
        )
    tables = _each_series(found, wanted, is_by_value, reading)
    for _, alike in pd.Series(list(tables)).groupby([name.casefold() for name in tables]):
        if len(alike) > 1:
            reading.notes.append(
                f"the series {listing(map(repr, alike))} differ only in letter case"
            )
    return related(at_the_finest(tables, reading.notes))


def _listed(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, list | tuple | pd.Index) else [names]


def _wanted(value: Any, exposures: Any, regressors: Any) -> list[Columns]:
    values = [None] if value is None else _listed(value)
    sizes = _listed(exposures) or [None]
    if not values or len(set(values)) < len(values):
        raise InputError(f"{Option('value')} must name one column or more, each of them once")
    if len(sizes) not in (1, len(values)):
        raise InputError(
            f"{Option('exposures')} names {len(sizes)} columns for {len(values)} of values; name "
            "one, or one for each"
        )
    sizes = sizes * len(values) if len(sizes) == 1 else sizes
    if value is None and (exposures is not None or regressors is not None):
        raise InputError(f"name the column of the values too, with {Option('value')}")
    return [Columns(*pair, _listed(regressors)) for pair in zip(values, sizes, strict=True)]


def _each_series(
    found: dict[Key, Part], wanted: list[Columns], is_by_value: bool, reading: Reading
) -> dict[str, Table]:
    """A series with no curves between the start and the end is left out."""
    tables = {}
    problem = None
    for (key, part), columns in product(found.items(), wanted):
        name = series_name((*key, columns.value) if is_by_value else key)
        if name in tables:
            raise InputError(f"two series would be called {name!r}; rename one")
        siblings = [str(other.value) for other in wanted if other != columns]
        with naming(name):
            try:
                tables[name] = read_series(part, columns, reading, siblings)
            except NoCurvesError as error:
                reading.notes.append(f"left out {name!r}, which has no curves in that span")
                problem = error
    if not tables and problem:
        raise problem
    return tables


def _hints_of_several(curves: Table, given: Layout) -> list[str]:
    """A note, if what was taken for a panel's columns may be series that each make curves."""
    column = curves.layout.position
    if (
        given.grid
        or given.position
        or curves.layout.form == "series"
        or len(curves.domain.axes) > 1
    ):
        return []
    if curves.domain.sides and (
        curves.domain.axis.units or not (column or curves.layout.positions)
    ):
        return []
    if column != "unique_id" and not is_within_days(as_index(curves.times)):
        return []
    option = Option("by", column) if column else Option("value", ...)
    headers = listing(curves.domain.axis.headers(curves.domain.grid), 3)
    whole = "the positions of one curve" if curves.domain.sides else "the columns of one panel"
    return [
        f"took {headers} as {whole}; to cut each of them into curves as a series of its own, name "
        f"them with {option}"
    ]
