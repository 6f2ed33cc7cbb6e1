"""From one source in any layout to a wide table of numbers."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import series, timestamps
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.clock_changes import ZONE, zone_shown_by
from bayes_fdfm.data.dates import day_order, parse_times
from bayes_fdfm.data.domain import Surface, domain_of
from bayes_fdfm.data.domain.surface import Axis
from bayes_fdfm.data.frames import as_pandas
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.data.labels import labelled
from bayes_fdfm.data.numbers import holds_numbers, parse_values
from bayes_fdfm.data.readers import cells, layouts, rows
from bayes_fdfm.data.readers.files import open_file
from bayes_fdfm.data.readers.recipe import Recipe
from bayes_fdfm.data.readers.sheets import EPOCH, Sheet, find_table
from bayes_fdfm.data.readers.text import TextTable
from bayes_fdfm.data.schedule import Schedule
from bayes_fdfm.data.surfaces import as_table
from bayes_fdfm.data.zones import as_index, clock, is_dated
from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.remedies import Option


class NoCurvesError(InputError):
    """None of a table's times lies between the start and the end that were asked for."""


class Wide(NamedTuple):
    """Numbers by time and header, their name, and how they were found."""

    table: pd.DataFrame
    name: Any
    recipe: Recipe
    unit: str = ""  # of the headers, if they do not show it
    axes: Sequence[Axis] = ()  # of a surface
    attrs: Mapping[str, Any] = {}  # any further ones for the grid


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `read_curves`, and the notes on what was done.

    `earlier` is how an earlier file was read, for what this one may be too short to show.
    """

    time: str | None = None
    position: str | None = None
    axes: Sequence[str] = ()  # for a surface, the two columns that take the place of `position`
    value: str | None = None
    columns: Sequence[Any] | None = None
    grid: Sequence[float] | str | None = None
    transpose: bool | None = None
    period: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    dayfirst: bool | None = None
    decimal: str | None = None
    missing: Sequence[Any] | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    start: Any = None
    end: Any = None
    earlier: Recipe = field(default_factory=Recipe)
    notes: list[str] = field(default_factory=list)

    def whole(self) -> "Reading":
        """The same, choosing no times and no columns."""
        return replace(self, columns=None, start=None, end=None)

    def chosen(self, table: pd.DataFrame) -> pd.DataFrame:
        """The times and the columns that were asked for."""
        table = table[_between(table.index, self.start, self.end)]
        if self.columns is None:
            return layouts.without_clutter(table, self.notes)
        return table.iloc[:, [layouts.locate(table.columns, column) for column in self.columns]]

    def opened(self, source: Any) -> Any:
        """A source as a `Sheet`, a `TextTable`, a DataFrame or an array."""
        if isinstance(source, str | os.PathLike):
            source = open_file(Path(source), self.notes, self.encoding, self.sheet, self.value)
        source = as_pandas(source)
        if not (isinstance(source, pd.Series | xr.DataArray) and source.ndim == 1):
            return source
        table = pd.DataFrame(source.to_pandas() if isinstance(source, xr.DataArray) else source)
        return table.set_axis([self.value or table.columns[0] or "value"], axis=1)

    def wide(self, source: Any) -> Wide:
        """Open a source, find its layout, and read its numbers."""
        source = self.opened(source)
        if self.axes or (isinstance(source, xr.DataArray) and source.ndim == 3):
            return self._of_surfaces(source)
        notes = self.notes
        delimiter = source.delimiter if isinstance(source, Sheet | TextTable) else None
        is_array = not isinstance(source, Sheet | TextTable | pd.DataFrame)
        table = layouts.chosen_rows(self.indexed(source), self.where)
        name: Any = self.value
        attrs = {}
        if isinstance(source, xr.DataArray):
            name = source.name
            attrs = dict(source[source.dims[1]].attrs)
        unit = attrs.pop("units", "")
        if isinstance(source, xr.DataArray) and source.dims[1] != "grid":
            attrs = {}

        if self.transposes(table):
            table = table.T
            if not self.transpose:
                notes.append("the headers are dates, so took each column as a curve")
        table = rows.without_totals(table, table.index, notes)
        labels = table.index
        epoch = source.epoch if isinstance(source, Sheet | TextTable) else EPOCH
        table = table.set_axis(self._times(labels, epoch, table.shape[1] == 1))
        reading = self
        if self.value is None and self.columns and len(self.columns) == 1 and not is_array:
            is_named = self.columns[0] in table.columns and not parse_position(self.columns[0])
            if is_named and (
                self.period or self.position or layouts.is_long(table) or self._is_fine(table)
            ):
                reading = replace(self, value=self.columns[0], columns=None)
        recipe = reading.recipe(labels, table.index)
        if self.period or (not is_array and reading.is_series(table)):
            return reading.cut(table, labels, delimiter, recipe)
        if not is_array and (self.position or reading.value or layouts.is_long(table)):
            table = table[_between(table.index, self.start, self.end)]
            p, v = layouts.long_columns(table, self.position, reading.value, notes)
            table = rows.without_totals(table, table.iloc[:, p], notes)
            layouts.check_one_series(table, p)
            values, mark = self._numbers(table.iloc[:, [v]], delimiter)
            name = str(table.columns[v])
            attrs = {"title": str(table.columns[p])}
            recipe = replace(recipe, position=str(table.columns[p]), value=name, decimal=mark)
            table = layouts.pivot(
                *cells.few_enough(values.iloc[:, 0], table.iloc[:, p], notes), notes
            )
        chosen = reading.chosen(table)
        if chosen.empty:
            raise InputError("the table has no columns of values beside its times")
        numbers, mark = self._numbers(chosen, delimiter)
        numbers = rows.without_copies(numbers, notes)
        if numbers.index.has_duplicates:
            layouts.refuse_several(table, table.index)
        recipe = replace(recipe, decimal=recipe.decimal or mark)
        return Wide(numbers, name, recipe, unit, attrs=attrs)

    def _of_surfaces(self, source: Any) -> Wide:
        """A table with a column for each cell that has values."""
        if self.period or self.columns or self.grid or self.transpose:
            raise InputError(
                f"surfaces take none of {Option('period')}, {Option('columns')}, {Option('grid')} "
                f"and {Option('transpose')}"
            )
        if isinstance(source, xr.DataArray):
            surfaces = labelled(as_table(source, self.axes), self.notes)
            table = pd.DataFrame(surfaces.to_pandas())
            table = table[_between(table.index, self.start, self.end)]
            axes = cast(Surface, domain_of(surfaces)).axes
            return Wide(table.dropna(axis=1, how="all"), source.name, Recipe(), axes=axes)
        table, axes = cells.paired(self.indexed(source), self.axes, self.notes)
        long: Any = table.reset_index(allow_duplicates=True)
        reading = replace(self, axes=(), position=long.columns[-1], time=long.columns[0])
        if isinstance(source, Sheet | TextTable):
            long = TextTable(long, source.delimiter, source.epoch)
        wide = reading.wide(long)
        recipe = replace(wide.recipe, position=None)
        return Wide(wide.table.dropna(axis=1, how="all"), wide.name, recipe, axes=axes)

    def transposes(self, table: pd.DataFrame) -> bool:
        """Whether each column is a curve."""
        if self.transpose is not None:
            return self.transpose
        return self.position is None and not self.axes and layouts.is_transposed(table)

    def recipe(self, labels: pd.Index, times: pd.Index) -> Recipe:
        """These options, and the order of day and month in which the labels gave those times."""
        return Recipe(
            time=self.time,
            where={str(name): str(value) for name, value in self.where.items()},
            columns=None if self.columns is None else [str(name) for name in self.columns],
            transpose=self.transpose,
            dayfirst=day_order(labels, times) if self.dayfirst is None else self.dayfirst,
            missing=None if self.missing is None else [str(mark) for mark in self.missing],
            encoding=self.encoding,
            sheet=self.sheet,
        )

    def _numbers(
        self, table: pd.DataFrame, delimiter: str | None
    ) -> tuple[pd.DataFrame, str | None]:
        return parse_values(
            table, self.notes, delimiter, self.decimal, self.missing, self.earlier.decimal
        )

    def cells(self, source: Any) -> pd.DataFrame:
        """An opened source as cells under their headers."""
        if isinstance(source, Sheet):
            table = find_table(source, self.notes, self.grid is None)
        elif isinstance(source, TextTable):
            table = source.cells
        elif not isinstance(source, pd.DataFrame):
            return pd.DataFrame(labelled(source, self.notes).to_pandas())
        else:
            table = source
        if table.empty:
            why = ": it has a header but no rows" if table.shape[1] else ""
            raise InputError(f"the table is empty{why}")
        return table if _is_numbered(table) else table.reset_index(allow_duplicates=True)

    def indexed(self, source: Any) -> pd.DataFrame:
        """An opened source as a table whose index holds the row labels."""
        table = self.cells(source)
        if not isinstance(source, Sheet | TextTable | pd.DataFrame):
            return table
        is_numbered_frame = isinstance(source, pd.DataFrame) and _is_numbered(source)
        if is_numbered_frame and self.time is None and layouts.time_column(table) is None:
            # Sorting or filtering leaves row numbers that are no longer 0, 1, 2...
            is_plain = table.index.equals(pd.RangeIndex(len(table)))
            if parse_position(table.columns[0]) or not (is_plain or layouts.is_triples(table)):
                return table
        if self.time is None:
            table = rows.with_dates(
                table, [self.position, *self.axes, self.value], self.where, self.notes
            )
        return layouts.index_by_time(table, self.time, self.notes)

    def _times(self, labels: pd.Index, epoch: str, is_alone: bool) -> pd.Index:
        times = parse_times(labels, self.notes, self.dayfirst)
        is_named = re.search(r"date|stamp", str(labels.name).lower())
        is_series = self.period or ((is_alone or self.value) and times.dtype.kind == "f")
        if (
            (is_named or is_series)
            and not is_dated(times)
            and 5000 < times.min() <= times.max() < 80000
        ):
            self.notes.append(f"read the dates as a spreadsheet's day numbers, from {epoch}")
            times = parse_times(
                pd.to_datetime(times, unit="D", origin=epoch).round("s"), self.notes
            )
        return as_index(times).rename(labels.name)

    def _is_fine(self, table: pd.DataFrame) -> bool:
        return self.position is None and self.grid is None and series.is_within_days(table.index)

    def is_series(self, table: pd.DataFrame) -> bool:
        """Whether there is one series with several readings a day, and no other way to read it."""
        if self._is_fine(table):
            names = [name for name, column in table.items() if holds_numbers(column)]
            return self.value is not None or (len(names) == 1 and not parse_position(names[0]))
        if self.position or not layouts.is_long(table) or (j := series.slot_column(table)) is None:
            return False
        # Dates and hours are a long table, until a clock change repeats an hour.
        repeats = pd.MultiIndex.from_arrays([table.index, table.iloc[:, j]]).duplicated()
        return isinstance(table.index, pd.DatetimeIndex) and 0 < repeats.mean() < 0.1

    def cut(
        self, table: pd.DataFrame, labels: pd.Index, delimiter: str | None, recipe: Recipe
    ) -> Wide:
        """The table's one series as curves. `labels` are its times as they were written."""
        if not isinstance(times := table.index, pd.DatetimeIndex):
            raise InputError(
                f"{Option('period')} needs dates, and {label(times[0])} is none; name them with "
                f"{Option('time')}"
            )
        attrs = {}
        if times.tz is not None:  # offsets that change are only in the labels
            local = pd.DatetimeIndex(parse_times(labels, [], self.dayfirst, local=True))
            attrs[ZONE] = zone_shown_by(times, local, self.notes)
            times = local
        are_ends = _are_ends(labels.name, labels)
        if (j := self._slot_column(table, times)) is not None:
            slots = table.iloc[:, j]
            times, span = series.with_slots(times, slots, self.earlier.span, self.notes)
            table = table.drop(columns=table.columns[j])
            are_ends = ":" in str(slots.iloc[0]) and _are_ends(slots.name, slots)
            recipe = replace(recipe, position=str(slots.name), span=span)
        schedule = self.earlier.schedule or Schedule.of(times)
        schedule = schedule._replace(are_ends=schedule.are_ends or are_ends)

        numeric = [name for name, column in table.items() if holds_numbers(column)]
        if self.value is None and len(numeric) != 1:
            raise InputError(
                f"choose the series to cut with {Option('value')} from "
                f"{listing(numeric, 10) or 'none'}; a list of them is read as several series"
            )
        column = table.iloc[:, [layouts.locate(table.columns, self.value or numeric[0])]]
        numbers, mark = self._numbers(column.set_axis(times), delimiter)
        values = schedule.starts(numbers.iloc[:, 0], self.notes)
        period = self.period or "day"
        cut, unit = series.cut(values, period, schedule.step, self.notes)
        if (last := cut.last_valid_index()) not in (None, cut.index[-1]):
            self.notes.append(f"{values.name!r} ends on {label(last)}, so left out the later rows")
        name = str(values.name)
        others = [str(other) for other in numeric if other != values.name]
        recipe = replace(recipe, value=name, decimal=mark, period=period, schedule=schedule)
        attrs |= timestamps.of_a_schedule(schedule, times)
        recipe = replace(recipe, others=others)
        return Wide(self.chosen(cut.loc[:last]), name, recipe, unit, attrs=attrs)

    def _slot_column(self, table: pd.DataFrame, times: pd.DatetimeIndex) -> int | None:
        """The column that gives the time of day, if the times are dates that need one."""
        if not (times == times.normalize()).all():
            return None
        repeat = 2 * times.nunique() <= len(times)
        if self.position and (repeat or self.earlier.position):
            return layouts.locate(table.columns, self.position)
        return series.slot_column(table) if repeat else None


def position_options(position: str | Sequence[str] | None) -> dict[str, Any]:
    """Those of a `Reading`, from a user's one column or two."""
    if not isinstance(position, list | tuple):
        return {"position": position}
    if len(position) == 1:
        return {"position": position[0]}
    if len(set(position)) != 2 or len(position) != 2:
        raise InputError(
            f"{Option('position')} names one column, or two for a surface; not {listing(position)}"
        )
    return {"axes": tuple(position)}


def _is_numbered(table: pd.DataFrame) -> bool:
    return not any(table.index.names) and table.index.dtype.kind in "iu"


def _are_ends(name: Any, written: pd.Index | pd.Series) -> bool:
    """Whether a column of times says that they end their intervals."""
    has_midnight_as_24 = pd.Series(written[:2000]).astype(str).str.contains(r"^[^:]*\b24:00").any()
    return bool(re.search(r"end(ing)?\b", str(name).lower()) or has_midnight_as_24)


def _between(times: pd.Index, start: Any, end: Any) -> np.ndarray:
    times = pd.Index(clock(times.to_numpy())) if start or end else times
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
                edge = pd.Timestamp(bound).tz_localize(None)
        except (TypeError, ValueError):
            raise InputError(f"{name}={bound!r} is not a time like {label(times[0])}") from None
        keep &= times >= edge if name == "start" else times <= edge
    if not keep.any():
        span = f"{label(times.min())} to {label(times.max())}"
        bounds = (("start", start), ("end", end))
        given = " and ".join(str(Option(*bound)) for bound in bounds if bound[1] is not None)
        raise NoCurvesError(f"no curves lie within {given}; they run {span}")
    return keep
