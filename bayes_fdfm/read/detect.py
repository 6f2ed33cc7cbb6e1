"""The first step of reading: finding a source's layout, given the options and any earlier file."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.read import amounts, layouts, series, slots
from bayes_fdfm.read.dates import day_order, parse_times
from bayes_fdfm.read.expiries import are_expiries
from bayes_fdfm.read.headers import parse_position
from bayes_fdfm.read.numbers import holds_numbers
from bayes_fdfm.read.source import Source, transposes
from bayes_fdfm.read.weeks import are_bare_weeks
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.clock_changes import clock_minutes, clock_of
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import is_dated


def given_layout(
    *,
    position: str | Sequence[str] | None = None,
    columns: Any = None,
    grid: Any = None,
    missing: Any = None,
    where: Mapping[str, Any] | None = None,
    **others: Any,
) -> Layout:
    """The options of `read_curves` as plain data."""
    positions: list[Any] = list(position) if isinstance(position, list | tuple) else [position]
    if len(set(positions)) != len(positions) or len(positions) not in (1, 2):
        raise InputError(
            f"{Option('position')} names one column, or two for a surface; not {listing(positions)}"
        )
    is_surface = len(positions) == 2
    return Layout(
        position=None if is_surface else positions[0],
        axes=list(map(str, positions)) if is_surface else None,
        columns=_as_text(columns),
        grid=grid if grid is None or isinstance(grid, str) else np.asarray(grid).tolist(),
        missing=_as_text(missing),
        where={str(name): str(value) for name, value in (where or {}).items()},
        **others,
    )


def _as_text(items: Any) -> list[str] | None:
    if items is None:
        return None
    return [str(item) for item in ([items] if isinstance(items, str | int | float) else items)]


def detect(source: Source, given: Layout, notes: list[str], has_slots: bool = False) -> Layout:
    """The layout of a source: the `given` options, with the form and the columns that it shows.

    `has_slots` says that an earlier file had the time of day in the column `position`.
    """
    is_surface = given.axes or source.has_surfaces
    if is_surface and (given.period or given.columns or given.grid or given.transpose):
        raise InputError(
            f"surfaces take none of {Option('period')}, {Option('columns')}, {Option('grid')} "
            f"and {Option('transpose')}"
        )
    if source.is_array and is_surface:
        return replace(given, form="wide")
    table, labels = source.rows(given)
    layout = given
    if given.dayfirst is None:
        layout = replace(given, dayfirst=day_order(labels, table.index))
    if isinstance(table.index, pd.DatetimeIndex) and are_bare_weeks(labels):
        layout = replace(layout, are_weeks=True)
    if source.is_array and not given.period:
        return replace(layout, form="wide")
    if given.columns and _names_the_values(given.columns, table, given):
        layout = replace(layout, value=given.columns[0], columns=None)
    if layout.period or (not layout.axes and _is_series(table, layout)):
        return _of_series(table, layout, has_slots)
    if layout.axes:
        columns = [table.iloc[:, layouts.locate(table.columns, x)] for x in layout.axes]
        second = layouts.locate(table.columns, layout.axes[1])
        table = table.iloc[:, np.arange(table.shape[1]) != second]
        _, v = layouts.long_columns(table, layout.axes[0], layout.value, [])
        return replace(
            _with_expiries(layout, table, *columns), form="long", value=str(table.columns[v])
        )
    if layout.position or layout.value or layouts.is_long(table):
        p, v = layouts.long_columns(table, layout.position, layout.value, notes)
        layout = _with_expiries(layout, table, table.iloc[:, p])
        return replace(
            layout, form="long", position=str(table.columns[p]), value=str(table.columns[v])
        )
    return replace(_with_expiries(layout, table, table.columns), form="wide")


def _with_expiries(layout: Layout, table: pd.DataFrame, *positions: pd.Series | pd.Index) -> Layout:
    are_dates = (
        are_expiries(pd.Index(x, x.dtype), table.index, layout.dayfirst) for x in positions
    )
    return replace(layout, to_expiry=True) if layout.grid is None and any(are_dates) else layout


def _names_the_values(columns: list[str], table: pd.DataFrame, given: Layout) -> bool:
    """Whether the one column that was asked for is that of a long table's or a series' values."""
    if (
        given.value
        or len(columns) > 1
        or columns[0] not in table.columns
        or parse_position(columns[0])
    ):
        return False
    return bool(given.period or given.position or layouts.is_long(table) or _is_fine(table, given))


def _is_fine(table: pd.DataFrame, given: Layout) -> bool:
    return given.position is None and given.grid is None and series.is_within_days(table.index)


def _is_series(table: pd.DataFrame, given: Layout) -> bool:
    """Whether there is one series with several readings a day, and no other way to read it."""
    if _is_fine(table, given):
        names = [name for name, column in table.items() if holds_numbers(column)]
        return given.value is not None or (len(names) == 1 and not parse_position(names[0]))
    times = table.index
    if not layouts.is_long(table) or (j := slots.column(table)) is None or given.grid:
        return False
    if given.position and j not in layouts.matching(table.columns, given.position):
        return False
    # Dates and hours are a long table, until a clock change repeats an hour or renumbers a day.
    repeats = pd.MultiIndex.from_arrays([times, table.iloc[:, j]]).duplicated()
    return isinstance(times, pd.DatetimeIndex) and (
        0 < repeats.mean() < 0.1
        or (not repeats.any() and slots.have_odd_days(times, table.iloc[:, j]))
    )


def _of_series(table: pd.DataFrame, given: Layout, has_slots: bool) -> Layout:
    if not isinstance(times := table.index, pd.DatetimeIndex):
        raise InputError(
            f"{Option('period')} needs dates, and {label(times[0])} is none; name them with "
            f"{Option('time')}"
        )
    slot = _slot_column(table, times, given.position, has_slots)
    names = [
        str(x.name) for j, (_, x) in enumerate(table.items()) if j != slot and holds_numbers(x)
    ]
    if given.value is None and len(names) != 1:
        raise InputError(
            f"choose the series to cut with {Option('value')} from {listing(names, 10) or 'none'}; "
            "a list of them is read as several series"
        )
    value = str(table.columns[layouts.locate(table.columns, given.value or names[0])])
    return replace(
        given,
        form="series",
        period=given.period or "day",
        position=None if slot is None else str(table.columns[slot]),
        value=value,
        others=[name for name in names if name != value],
    )


def _slot_column(
    table: pd.DataFrame, times: pd.DatetimeIndex, named: str | None, has_slots: bool
) -> int | None:
    """The column that gives the time of day, if the times are dates that need one."""
    if not (times == times.normalize()).all():
        return None
    repeat = 2 * times.nunique() <= len(times)
    if named and (repeat or has_slots):
        return layouts.locate(table.columns, named)
    return slots.column(table) if repeat else None


@dataclass(frozen=True, eq=False)
class LikeEarlier:
    """Detection for a later file: a new day, a morning's scenario, or regressors.

    Such a file may be too short to show its own layout, and may hold only some of the columns. So
    each part of the earlier layout is used if the later file has the columns that it names.

    Attributes
    ----------
    like : Table
        The earlier curves.
    options : dict
        Those of `read_curves`, which take precedence.
    """

    like: Table
    options: Mapping[str, Any]

    @cached_property
    def earlier(self) -> Layout:
        return layout_of(self.like)

    def given(self, **known: Any) -> Layout:
        """The options that hold for a source of any form."""
        earlier, domain = self.earlier, self.like.domain
        kept = {
            k: getattr(earlier, k)
            for k in (
                "transpose",
                "dayfirst",
                "amounts",
                "are_weeks",
                "to_expiry",
                "missing",
                "encoding",
                "sheet",
            )
        }
        # Any grid keeps a series from being cut unasked, and lets a file do without a header.
        kept |= {"grid": "names", "schedule": earlier.schedule, "span": earlier.span}
        kept |= {"clock": clock_of(self.like), "name": earlier.value}
        if len(domain.sides) == 2:
            known |= {"grid": None, "position": [axis.name for axis in domain.axes]}
        return given_layout(**kept | known | dict(self.options), usual_decimal=earlier.decimal)

    def opened(self, source: Any, notes: list[str]) -> Source:
        """The source, with the earlier one's slice of an array, or its way of dating a file."""
        opened = Source.of(source, self.given(), notes)
        dims = getattr(opened.content, "dims", ())
        if where := {dim: x for dim, x in self.earlier.where.items() if dim in dims}:
            return Source.of(opened.content, replace(self.given(), where=where), notes)
        return opened.dated_by_name(self.earlier.dated_by_name)

    def rows(self, source: Source) -> tuple[Layout, pd.DataFrame]:
        """The options that suit this source, apart from its values; and its rows by time."""
        earlier = self.earlier
        known: dict[str, Any] = {
            key: name for key in ("time", "position") if source.has(name := getattr(earlier, key))
        }
        given = self.given(**known, where={k: x for k, x in earlier.where.items() if source.has(k)})
        table = source.indexed(given, [])
        if transposes(table, given):
            return given, table.T
        if given.period is None and not given.axes and self._is_series(table, given):
            given = replace(given, period=earlier.period or "day", **self._implied_schedule())
        return given, table

    def layout(self, source: Source, name: str | None, notes: list[str]) -> Layout | None:
        """The layout of the named regressor or, with None, of the curves; None if it is absent."""
        if source.has_surfaces:
            return None if name else detect(source, self.given(), notes)
        given, table = self.rows(source)
        is_wide = not (given.period or given.position or given.axes or layouts.is_long(table))
        if name is not None:
            if is_wide or not layouts.matching(table.columns, name):
                return None
            are_amounts = name == self.earlier.exposures or bool(amounts.by_name(name))
            given = replace(given, value=name, columns=None, amounts=are_amounts)
        else:
            if not is_wide and given.value is None:
                given = replace(given, value=self._value(table, given, notes))
            if given.period and given.value is None:
                return None
            if given.columns is None and self.earlier.columns and not given.period:
                headers = table.columns if is_wide else _positions(table, given)
                present = [x for x in self.earlier.columns if layouts.matching(headers, x)]
                given = replace(given, columns=present or None)
        return detect(source, given, notes, has_slots=bool(self.earlier.position))

    def _is_series(self, table: pd.DataFrame, given: Layout) -> bool:
        """Whether the rows are readings to be cut, rather than curves or a long table's cells."""
        if any(is_position(header, self.like) for header in table.columns):
            return False
        if clock_minutes(self.like) is None:
            return bool(self.earlier.period and not given.position and not layouts.is_long(table))
        if self.earlier.schedule or not self.earlier.position:
            has_slots = given.position or slots.column(table) is not None
            return bool(has_slots or not layouts.is_long(table))
        # Dates and hours that were read as a long table, until a clock change repeats an hour.
        return not given.position or self._has_extra_hour(table, given.position)

    def _has_extra_hour(self, table: pd.DataFrame, position: str) -> bool:
        written = table.iloc[:, layouts.locate(table.columns, position)]
        repeats = pd.MultiIndex.from_arrays([table.index, written]).has_duplicates
        if repeats or not all(is_position(slot, self.like) for slot in written.unique()):
            return True
        times = parse_times(table.index, [], self.given().dayfirst, local=True)
        return is_dated(times) and slots.have_odd_days(pd.DatetimeIndex(times), written)

    def _implied_schedule(self) -> dict[str, Any]:
        """The schedule and the span that the grid implies, if no series was cut before."""
        minutes, grid = clock_minutes(self.like), self.like.domain.grid
        if self.earlier.schedule or minutes is None or len(minutes) < 2:
            return {}
        span = None if np.array_equal(grid, minutes) else (int(grid[0]), int(grid[-1]))
        return {"schedule": (60 * float(np.median(np.diff(minutes))), False), "span": span}

    def _value(self, table: pd.DataFrame, given: Layout, notes: list[str]) -> str | None:
        """The column of the values: the one named as before, or a series' only new one."""
        earlier = self.earlier
        if layouts.matching(table.columns, earlier.value):
            return earlier.value
        if not given.period:
            return None
        known = [*earlier.others, *self.like.regressors]
        new = [name for name in numeric_columns(table, given) if name not in known]
        if len(new) > 1:
            raise InputError(
                f"no column is called {earlier.value!r}; choose with {Option('value')} from "
                f"{listing(new)}"
            )
        if new and earlier.value:
            notes.append(f"took {new[0]!r} to be {earlier.value!r}")
        return new[0] if new else None


def numeric_columns(table: pd.DataFrame, given: Layout) -> list[str]:
    """The columns of a series' table that hold numbers, but for any with the time of day."""
    taken = [slots.column(table), *layouts.matching(table.columns, given.position)]
    kept = (column for j, (_, column) in enumerate(table.items()) if j not in taken)
    return [str(column.name) for column in kept if holds_numbers(column)]


def _positions(table: pd.DataFrame, given: Layout) -> pd.Index:
    """The positions in a long table, as it writes them."""
    p, _ = layouts.long_columns(table, given.position, given.value, [])
    return pd.Index(table.iloc[:, p].unique())


def layout_of(table: Table) -> Layout:
    """The table's own layout, with what its labels imply where that is silent."""
    layout = table.layout
    return replace(
        layout,
        value=layout.value or (None if table.name is None else str(table.name)),
        period=layout.period or series.PERIOD_OF_UNIT.get(table.domain.axis.units),
    )


def is_position(header: Hashable, like: Table) -> bool:
    """Whether a header names a position that these curves have."""
    position = parse_position(header)
    return position is not None and position[0] in like.domain.axis.labels
