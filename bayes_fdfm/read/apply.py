"""The second step of reading: from a source and its layout to a wide table of numbers."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.read import expiries, layouts, rows, series, slots, timestamps
from bayes_fdfm.read.arrays import parsed
from bayes_fdfm.read.conventions import time_dim
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.read.expiries import are_expiries
from bayes_fdfm.read.headers import plainly_spaced
from bayes_fdfm.read.layouts import few_enough, paired
from bayes_fdfm.read.numbers import parse_values
from bayes_fdfm.read.series import Schedule
from bayes_fdfm.read.source import Source
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.axis import GRID, Axis
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.clock_changes import ZONE, on_clock, without_unfinished_repeats
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.zones import as_index


class NoCurvesError(InputError):
    """The error when a table has no time between the start and the end that were asked for."""


class Wide(NamedTuple):
    """Numbers by time and header, their name, and their layout with what the values showed."""

    table: pd.DataFrame
    name: Hashable
    layout: Layout
    unit: str = ""  # of the headers, if they do not show it
    axes: Sequence[Axis] = ()  # of a surface
    attrs: Mapping[str, Any] = {}  # any further ones for the grid


class TimeRange(NamedTuple):
    """The first and the last time to keep, as the user gave them."""

    start: Any = None
    end: Any = None


EVERY_TIME = TimeRange()


def apply(layout: Layout, source: Source, notes: list[str], kept: TimeRange = EVERY_TIME) -> Wide:
    """Read a source whose layout has been detected."""
    if source.is_array and (layout.axes or source.has_surfaces):
        return _of_surfaces(layout, source.content, notes, kept)
    if layout.form == "series":
        wide = _of_series(layout, source, notes)
    elif layout.form == "long":
        wide = _of_long_table(layout, source, notes, kept)
    else:
        wide = _of_wide_table(layout, source)
    table = wide.table
    wanted = chosen(table, layout, notes, kept)
    if wanted.empty:
        raise InputError("the table has no columns of values beside its times")
    if layout.form != "wide":
        return wide._replace(table=wanted)
    numbers, layout = _numbers(wanted, layout, source.delimiter, notes)
    numbers = rows.without_copies(numbers, notes)
    if numbers.index.has_duplicates:
        layouts.refuse_several(table, table.index)
    if layout.to_expiry:
        return Wide(_by_days_left(numbers, layout, notes), wide.name, layout, attrs=expiries.ATTRS)
    is_as_written = source.is_array or isinstance(layout.grid, list)
    return wide._replace(
        table=numbers if is_as_written else slots.in_usual_columns(numbers, notes), layout=layout
    )


def _by_days_left(table: pd.DataFrame, layout: Layout, notes: list[str]) -> pd.DataFrame:
    """A table by the days until expiry, from one with a column for each contract."""
    rows, columns = np.nonzero(table.notna().to_numpy())
    values = pd.Series(table.to_numpy()[rows, columns], table.index[rows])
    days = expiries.days_left(table.columns[columns], values.index, layout.dayfirst, notes)
    return layouts.pivot(*few_enough(values, pd.Index(days), (), notes), notes)


def chosen(table: pd.DataFrame, layout: Layout, notes: list[str], kept: TimeRange) -> pd.DataFrame:
    """The times and the columns that were asked for."""
    table = table[_between(table.index, *kept)]
    if table.columns.nlevels == 2 and layout.form != "wide":  # a surface's cells
        return table.dropna(axis=1, how="all")
    if layout.columns is None:
        return layouts.without_clutter(table, notes)
    return table.iloc[:, [layouts.locate(table.columns, column) for column in layout.columns]]


def _numbers(
    written: pd.DataFrame, layout: Layout, delimiter: str | None, notes: list[str]
) -> tuple[pd.DataFrame, Layout]:
    """The cells as floats, and the layout with any decimal mark that they show."""
    numbers, mark = parse_values(
        written, notes, delimiter, layout.decimal, layout.missing, layout.usual_decimal
    )
    return numbers, replace(layout, decimal=mark)


def _of_wide_table(layout: Layout, source: Source) -> Wide:
    table, array = source.rows(layout).table, source.content
    if not isinstance(array, xr.DataArray):
        return Wide(table, layout.value, layout)
    (dim,) = set(array.dims) - {time_dim(array)}
    attrs = dict(array[dim].attrs)
    unit = attrs.pop("units", "")
    return Wide(table, array.name, layout, unit, attrs=attrs if dim == GRID else {})


def _of_long_table(layout: Layout, source: Source, notes: list[str], kept: TimeRange) -> Wide:
    table = source.rows(layout).table
    table = table[_between(table.index, *kept)]
    for name in layout.axes or [str(layout.position)]:
        p = layouts.locate(table.columns, name)
        table = rows.without_totals(table, table.iloc[:, p], notes)
        layouts.check_positions(table, p)
        written = pd.Index(table.iloc[:, p], table.dtypes.iloc[p])
        if layout.to_expiry and (
            not layout.axes or are_expiries(written, table.index, layout.dayfirst)
        ):
            table = table.copy()
            table.isetitem(p, expiries.days_left(written, table.index, layout.dayfirst, notes))
    positions: pd.Index
    axes: Sequence[Axis] = ()
    if layout.axes:
        table, positions, axes = paired(table, layout.axes, notes)
    else:
        column = table.iloc[:, p]
        is_text = pd.api.types.infer_dtype(column) == "string"
        positions = pd.Index(
            (plainly_spaced(column) if is_text else column).to_numpy(), name=column.name
        )
    levels = map(positions.get_level_values, range(positions.nlevels))
    layouts.refuse_several(table, pd.MultiIndex.from_arrays([table.index, *levels]))
    cells = table.iloc[:, [layouts.locate(table.columns, layout.value)]]
    values, layout = _numbers(cells, layout, source.delimiter, notes)
    wide = layouts.pivot(*few_enough(values.iloc[:, 0], positions, axes, notes), notes)
    attrs = {} if axes else expiries.ATTRS if layout.to_expiry else {"title": layout.position}
    return Wide(wide, layout.value, layout, axes=axes, attrs=attrs)


def _of_surfaces(layout: Layout, array: Any, notes: list[str], kept: TimeRange) -> Wide:
    """A wide table from an array with a dim for the times and two for the positions."""
    names = layout.axes or []
    dims = getattr(array, "dims", ())
    if len(dims) != 3 or not set(names) <= set(dims):
        raise InputError(
            f"surfaces need the dims {listing(map(repr, names))} and one of times, and this array "
            f"has {listing(map(repr, dims)) or 'none'}"
        )
    surfaces = parsed(array.transpose(..., *names), notes)
    for axis in surfaces.domain.axes:
        if len(axis.labels) == 2 and not names:
            first = {axis.name: label(axis.labels[0])}
            notes.append(
                f"took {axis.name!r} as an axis of a surface; to read a series for each, use "
                f"{Option('by', axis.name)}, or choose one with {Option('where', first)}"
            )
    table = surfaces.frame()[_between(as_index(surfaces.times), *kept)]
    numbers, layout = _numbers(table, layout, None, notes)
    return Wide(numbers.dropna(axis=1, how="all"), array.name, layout, axes=surfaces.domain.axes)


def _of_series(layout: Layout, source: Source, notes: list[str]) -> Wide:
    """One column of the source, cut into curves."""
    table, labels = source.rows(layout)
    times = pd.DatetimeIndex(table.index)
    attrs = {}
    if times.tz is not None:  # offsets that change are only in the labels
        local = pd.DatetimeIndex(parse_times(labels, [], layout.dayfirst, local=True))
        times, attrs[ZONE] = on_clock(times, local, layout.clock, notes)
    are_ends = _are_ends(labels.name, labels)
    if layout.position is not None:
        written = table.iloc[:, layouts.locate(table.columns, layout.position)]
        times, span = slots.timed(times, written, layout.span, notes)
        are_ends = ":" in str(written.iloc[0]) and _are_ends(written.name, written)
        layout = replace(layout, span=span)
    if known := layout.schedule:
        schedule = Schedule(pd.Timedelta(seconds=known[0]), known[1]).for_all_of(times)
    else:
        schedule = Schedule.of(times)
    schedule = schedule._replace(are_ends=bool(schedule.are_ends or are_ends))
    column = table.iloc[:, [layouts.locate(table.columns, layout.value)]]
    numbers, layout = _numbers(column.set_axis(times), layout, source.delimiter, notes)
    values = schedule.starts(numbers.iloc[:, 0], notes)
    if ZONE in attrs and schedule.step <= series.HOUR:
        values = without_unfinished_repeats(values, attrs[ZONE], notes)
    cut, unit = series.cut(values, layout.period or "day", schedule.step, notes)
    if (last := cut.last_valid_index()) not in (None, cut.index[-1]):
        notes.append(f"{values.name!r} ends on {label(last)}, so left out the later rows")
    layout = replace(layout, schedule=(schedule.step.total_seconds(), schedule.are_ends))
    attrs |= timestamps.of_a_schedule(schedule, times)
    return Wide(cut.loc[:last], layout.value, layout, unit, attrs=attrs)


def _are_ends(name: Hashable, written: pd.Index | pd.Series) -> bool:
    """Whether a column of times says that they end their intervals."""
    text = pd.Series([] if written.dtype.kind == "M" else written[:2000]).astype(str)
    has_midnight_as_24 = text.str.contains(r"^[^:]*\b24:00").any()
    return bool(re.search(r"end(ing)?\b", str(name).lower()) or has_midnight_as_24)


def _between(times: pd.Index, start: Any, end: Any) -> np.ndarray:
    times = times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times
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
