"""Reading a later file as the first was read: a new day, a morning's scenario, or regressors.

Such a file may be too short to show its own layout, and it may hold only some of the columns. So
each part of the first file's `Recipe` is used if the later file has the columns that it names.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import series
from bayes_fdfm.data.aliases import Regressors
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.clock_changes import clock_minutes
from bayes_fdfm.data.counts import as_rates
from bayes_fdfm.data.curves import in_order, to_last_observed
from bayes_fdfm.data.dates import parse_times
from bayes_fdfm.data.domain import Names, Surface, domain_of
from bayes_fdfm.data.frames import as_pandas
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.data.labels import LAST_ROW, labelled
from bayes_fdfm.data.numbers import holds_numbers
from bayes_fdfm.data.readers import layouts
from bayes_fdfm.data.readers.joining import are_paths, joined, listed
from bayes_fdfm.data.readers.one_series import on_grid
from bayes_fdfm.data.readers.recipe import Recipe
from bayes_fdfm.data.readers.tables import Reading, Wide, position_options
from bayes_fdfm.data.regressors import by_name, flattened, is_flat
from bayes_fdfm.data.schedule import Schedule
from bayes_fdfm.data.table import regressor_names
from bayes_fdfm.data.zones import in_zone, is_dated, times_of, zone_of
from bayes_fdfm.errors import InputError, listing, warn
from bayes_fdfm.remedies import Option


class Later(NamedTuple):
    """What a later file holds: curves, unless it has no values, and the regressors beside them."""

    curves: xr.DataArray | None
    regressors: dict[str, xr.DataArray]


def read_later(source: Any, like: xr.DataArray, names: Iterable[str], **options: Any) -> Later:
    """Read a source as the curves `like` were read. `options` of `read_curves` take precedence.

    The result is labelled and in order, but not on a calendar, which a few rows cannot show.
    """
    reader = _Reader(source, like, options)
    curves = reader.table(None)
    if curves is not None and (column := reader.recipe.exposures):
        curves = as_rates(curves, reader.table(column), like)
    curves = None if curves is None else to_last_observed(curves)
    tables = {name: reader.table(name) for name in names}
    regressors = {k: _as_fitted(x, like, k) for k, x in tables.items() if x is not None}
    if reader.notes:
        warn(f"while reading: {'; '.join(dict.fromkeys(reader.notes))}")
    return Later(curves, regressors)


def read_beside(
    source: Any, like: xr.DataArray, names: Sequence[str] | None, **options: Any
) -> dict[str, xr.DataArray]:
    """Regressors laid out as the curves `like` were: those of these names that it has, or all."""
    reader = _Reader(source, like, options)
    tables = {name: reader.table(name) for name in (reader.series() if names is None else names)}
    return {k: _as_fitted(x, like, k) for k, x in tables.items() if x is not None}


def read_columns(source: Any, like: xr.DataArray, **options: Any) -> xr.DataArray | None:
    """Named columns with a value for each of the curves `like`; None if they have many for each."""
    reader = _Reader(source, like, options)
    return reader.columns()


def unpacked(
    data: Any, like: xr.DataArray, names: Iterable[str], regressors: Regressors
) -> tuple[Any, Regressors]:
    """New curves and their regressors, after reading the data if they are still to be read."""
    if not _is_raw(as_pandas(data), like):
        return data, regressors
    later = read_later(data, like, names)
    if later.curves is None:
        raise InputError(f"the new data have no values of {like.name or 'the curves'}")
    return later.curves, later.regressors | by_name(regressors)


def _is_raw(data: Any, like: xr.DataArray) -> bool:
    """Whether these are files, or a series or a long table like the one behind the curves."""
    if are_paths(data):
        return True
    recipe = Recipe.of(like)
    if isinstance(data, pd.DataFrame):
        is_long = recipe.period or recipe.position or isinstance(domain_of(like), Surface)
        return bool(is_long) and recipe.value in data.columns
    if isinstance(data, xr.DataArray) and data.ndim == 1 and "grid" not in data.coords:
        data = data.to_pandas()
    is_dated_series = isinstance(data, pd.Series) and isinstance(data.index, pd.DatetimeIndex)
    return is_dated_series and bool(recipe.period) and not _is_position(data.name, like)


def _is_position(header: Any, like: xr.DataArray) -> bool:
    position = parse_position(header)
    return position is not None and position[0] in like.indexes["grid"]


def _as_fitted(table: xr.DataArray, like: xr.DataArray, name: str) -> xr.DataArray:
    """A regressor as a table, or as one value for each curve if it was fitted so or is flat."""
    is_series = like[name].ndim == 1 if name in regressor_names(like) else is_flat(table.to_numpy())
    if not is_series:
        return table.reindex(grid=like.indexes["grid"])
    if not is_flat(table.to_numpy()):
        raise InputError(
            f"regressor {name!r} was fitted as one value for each curve, and now varies"
        )
    return flattened(table)


class _Reader:
    """Opens the sources once, and then reads any of their columns."""

    def __init__(self, source: Any, like: xr.DataArray, options: dict[str, Any]) -> None:
        self.like = like
        self.recipe = Recipe.of(like)
        if "position" in options:
            options |= position_options(options.pop("position"))
        self.options = options
        self.notes: list[str] = []
        remembered: dict[str, Any] = {
            name: getattr(self.recipe, name)
            for name in ("transpose", "dayfirst", "missing", "encoding", "sheet")
        }
        # Any grid keeps a series from being cut unasked, and lets a file do without a header.
        remembered["grid"] = "names"
        if isinstance(domain := domain_of(like), Surface):
            remembered |= {"grid": None, "axes": tuple(domain.labels)}
        self.reading = Reading(**remembered | options, earlier=self.recipe, notes=self.notes)
        self.sources = listed(source)
        self.opened = [self.reading.opened(each) for each in self.sources]

    def series(self) -> list[str]:
        """The names of the columns of numbers, if the first source is of series to be cut."""
        reading, table = self._laid_out(self.opened[0])
        return self._numeric(table, reading) if reading.period else []

    def columns(self) -> xr.DataArray | None:
        """See `read_columns`."""
        reading, table = self._laid_out(self.opened[0])
        times = parse_times(table.index, [], reading.dayfirst, local=True)
        if reading.period and is_dated(times) and is_dated(times_of(self.like)):
            starts = series.period_starts(pd.DatetimeIndex(times), reading.period)
            if starts.has_duplicates:
                return None
        table = self.reading.wide(self.opened[0]).table
        if LAST_ROW in self.like.attrs:
            table, _ = self._numbered(table.sort_index(kind="stable"))
        return in_order(labelled(table, self.notes, Names))

    def table(self, name: str | None) -> xr.DataArray | None:
        """The regressor of this name or, with None, the curves; if the sources have any."""
        parts = {i: self._wide(each, name) for i, each in enumerate(self.opened)}
        found = {str(self.sources[i]): part for i, part in parts.items() if part is not None}
        if not found:
            return None
        wide, *others = found.values()
        if others:
            wide = joined(list(found), found.__getitem__, self.reading.whole())
        return self._labelled(wide)

    def _laid_out(self, source: Any) -> tuple[Reading, pd.DataFrame]:
        """The options that suit this source, apart from its values; and its rows by time."""
        quiet = replace(self.reading, notes=[])
        headers = quiet.cells(source).columns
        recipe = self.recipe
        named = {"time": recipe.time, "position": recipe.position}
        layout: dict[str, Any] = {k: x for k, x in named.items() if layouts.matching(headers, x)}
        layout["where"] = {k: x for k, x in recipe.where.items() if layouts.matching(headers, k)}
        reading = replace(self.reading, **layout | self.options)
        table = layouts.chosen_rows(replace(reading, notes=[]).indexed(source), reading.where)
        if reading.transposes(table):
            return reading, table.T
        if reading.period is None and self._is_series(table, reading):
            reading = replace(reading, period=recipe.period or "day", earlier=self._earlier())
        return reading, table

    def _is_series(self, table: pd.DataFrame, reading: Reading) -> bool:
        """Whether the rows are readings to be cut, rather than curves or a long table's cells."""
        if any(_is_position(header, self.like) for header in table.columns):
            return False
        has_slots = reading.position or series.slot_column(table) is not None
        if clock_minutes(self.like) is None:
            return bool(self.recipe.period and not reading.position and not layouts.is_long(table))
        if self.recipe.schedule or not self.recipe.position:
            return bool(has_slots or not layouts.is_long(table))
        # Dates and hours that were read as a long table, until a clock change repeats an hour.
        return not reading.position or self._has_extra_hour(table, reading.position)

    def _has_extra_hour(self, table: pd.DataFrame, position: str) -> bool:
        slots = table.iloc[:, layouts.locate(table.columns, position)]
        repeats = pd.MultiIndex.from_arrays([table.index, slots]).has_duplicates
        return repeats or not all(_is_position(slot, self.like) for slot in slots.unique())

    def _earlier(self) -> Recipe:
        """The recipe, with the schedule that the grid implies if no series was cut before."""
        minutes = clock_minutes(self.like)
        if self.recipe.schedule or minutes is None or len(minutes) < 2:
            return self.recipe
        grid = self.like.indexes["grid"]
        step = pd.Timedelta(minutes=np.median(np.diff(minutes)))
        span = None if np.array_equal(grid, minutes) else (int(grid[0]), int(grid[-1]))
        return replace(self.recipe, schedule=Schedule(step, False), span=span)

    def _numeric(self, table: pd.DataFrame, reading: Reading) -> list[str]:
        slots = [series.slot_column(table), *layouts.matching(table.columns, reading.position)]
        kept = (column for j, (_, column) in enumerate(table.items()) if j not in slots)
        return [str(column.name) for column in kept if holds_numbers(column)]

    def _wide(self, source: Any, name: str | None) -> Wide | None:
        if isinstance(source, xr.DataArray) and self.reading.axes:
            return None if name else self.reading.wide(source)
        reading, table = self._laid_out(source)
        is_wide = not (reading.period or reading.position or reading.axes or layouts.is_long(table))
        if name is not None:
            if is_wide or not layouts.matching(table.columns, name):
                return None
            return replace(reading, value=name, columns=None, notes=[]).wide(source)
        if not is_wide and reading.value is None:
            reading = replace(reading, value=self._value(table, reading))
            if reading.period and reading.value is None:
                return None
        if reading.columns is None and self.recipe.columns and not reading.period:
            headers = table.columns if is_wide else self._labels(table, reading)
            present = [x for x in self.recipe.columns if layouts.matching(headers, x)]
            reading = replace(reading, columns=present or None)
        wide = reading.wide(source)
        return wide if wide.table.notna().any(axis=None) or is_wide else None

    def _labels(self, table: pd.DataFrame, reading: Reading) -> pd.Index:
        """The positions in a long table, as it writes them."""
        p, _ = layouts.long_columns(table, reading.position, reading.value, [])
        return pd.Index(table.iloc[:, p].unique())

    def _value(self, table: pd.DataFrame, reading: Reading) -> str | None:
        """The column of the values: the one named as before, or a series' only new one."""
        if layouts.matching(table.columns, self.recipe.value):
            return self.recipe.value
        if not reading.period:
            return None
        known = [*self.recipe.others, *regressor_names(self.like)]
        new = [name for name in self._numeric(table, reading) if name not in known]
        if len(new) > 1:
            raise InputError(
                f"no column is called {self.recipe.value!r}; choose with {Option('value')} from "
                f"{listing(new)}"
            )
        if new and self.recipe.value:
            self.notes.append(f"took {new[0]!r} to be {self.recipe.value!r}")
        return new[0] if new else None

    def _labelled(self, wide: Wide) -> xr.DataArray:
        table = self._on_grid(wide)
        attrs: dict[str, str] = {}
        if LAST_ROW in self.like.attrs:
            table, attrs = self._numbered(table.sort_index(kind="stable"))
        curves = in_order(labelled(table, self.notes, type(domain_of(self.like))))
        curves["grid"].attrs.update(wide.attrs)
        return self._since_first(curves.rename(wide.name).assign_attrs(attrs))

    def _on_grid(self, wide: Wide) -> pd.DataFrame:
        """With the positions that the first file's headers or periods were given."""
        table = wide.table
        grid = self.like.indexes["grid"]
        minutes = clock_minutes(self.like)
        if "grid" in self.options:
            return on_grid(table, self.options["grid"])
        if wide.recipe.period and minutes is not None and not self.recipe.schedule:
            first = minutes[0] if minutes[-1] == 1440 else 0  # 24:00 ended the day
            return table.rename(columns=dict(zip(minutes - first, grid, strict=True)))
        if not self.recipe.positions:
            return table
        known = self.recipe.positions
        return table.rename(columns=lambda x: known.get(str(x), (parse_position(x) or [x])[0]))

    def _numbered(self, table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
        """For curves read with ``calendar="rows"``, the numbers that follow on from theirs."""
        written, number = json.loads(self.like.attrs[LAST_ROW])
        times = table.index.to_numpy()
        last = in_zone(parse_times([written], []), zone_of(times))
        if is_dated(last) != is_dated(times):
            return table, {}  # they are numbered already
        n_earlier = int(np.sum(times <= last[0]))
        if n_earlier and times[n_earlier - 1] != last[0]:
            raise InputError(
                f"the rows are numbered in order, so new ones must follow on from {label(last[0])}"
            )
        numbers = number + 1 - n_earlier + np.arange(len(table))
        last_row = json.dumps([str(table.index[-1]), int(numbers[-1])])
        return table.set_axis(numbers), {LAST_ROW: last_row}

    def _since_first(self, curves: xr.DataArray) -> xr.DataArray:
        """A file that grows each day may begin before the curves that were fitted."""
        times = times_of(curves)
        first = times_of(self.like)[:1]
        if is_dated(times) != is_dated(first):
            return curves
        is_early = in_zone(times, zone_of(first)) < first[0]
        if is_early.all() or not is_early.any():
            return curves
        self.notes.append(f"left out the curves before {label(first[0])}, where the fit begins")
        return curves[~is_early]
