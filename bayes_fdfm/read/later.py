"""Reading a later source of one series as the first was read."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, warn_of_reading
from bayes_fdfm.read import series
from bayes_fdfm.read.apply import TimeRange, Wide, apply
from bayes_fdfm.read.arrays import parsed
from bayes_fdfm.read.counts import as_rates
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.read.detect import LikeEarlier, detect, is_position, layout_of, numeric_columns
from bayes_fdfm.read.headers import parse_position
from bayes_fdfm.read.one_series import on_grid
from bayes_fdfm.read.resolution import at_one_resolution, resampled
from bayes_fdfm.read.source import Source
from bayes_fdfm.read.splitting import are_paths, joined_files, listed
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.clock_changes import clock_minutes
from bayes_fdfm.table.labelled import labelled
from bayes_fdfm.table.table import Table, is_flat, one_a_curve
from bayes_fdfm.table.zones import as_index, in_zone, is_dated, zone_of


class Later(NamedTuple):
    """What a later source holds: curves, if it has values, and the regressors beside them."""

    curves: Any
    regressors: dict[str, xr.DataArray]
    exposures: Any = None  # if a file of their own had them


def read_later(source: Any, like: Table, names: Sequence[str], **options: Any) -> Later:
    """Read a source as the series `like` was read. `options` of `read_curves` take precedence.

    The curves are in order, but not on a calendar, which a few rows cannot show.
    """
    reader = _Reader(source, like, options)
    beside = reader.take_out(names)
    curves = reader.table(None)
    if curves is not None and (column := reader.layout.exposures):
        curves = as_rates(curves, reader.table(column), like)
    later = Later(curves and curves.to_last_value(), beside | reader.regressors(names))
    warn_of_reading(reader.notes)
    return later


def read_beside(
    source: Any, like: Table, names: Sequence[str] | None, **options: Any
) -> dict[str, xr.DataArray]:
    """Regressors laid out as the series `like` was: those of these names that it has, or all."""
    reader = _Reader(source, like, options)
    return reader.regressors(reader.series() if names is None else names)


def read_columns(source: Any, like: Table, **options: Any) -> Table | None:
    """Named columns with a value for each of the curves `like`; None if they have many for each."""
    return _Reader(source, like, options).columns()


def is_raw(data: Any, like: Table) -> bool:
    """Whether these are files, or a series or a long table like the one behind the curves."""
    if are_paths(data):
        return True
    layout = layout_of(like)
    if isinstance(data, pd.DataFrame):
        is_long = layout.period or layout.position or len(like.domain.sides) == 2
        return bool(is_long) and layout.value in data.columns
    if isinstance(data, xr.DataArray) and data.ndim == 1 and "grid" not in data.coords:
        data = data.to_pandas()
    is_dated_series = isinstance(data, pd.Series) and isinstance(data.index, pd.DatetimeIndex)
    return is_dated_series and bool(layout.period) and not is_position(data.name, like)


def _as_fitted(table: Table, like: Table, name: str) -> xr.DataArray:
    """A regressor as curves, or as one value for each curve if it was fitted so or is flat."""
    fitted = like.regressors.get(name)
    if not (is_flat(table.values) if fitted is None else fitted.ndim == 1):
        return labelled(table.on(like.domain).values, like.domain, {"time": table.times}, name)
    if not is_flat(table.values):
        raise InputError(
            f"regressor {name!r} was fitted as one value for each curve, and now varies"
        )
    return xr.DataArray(one_a_curve(table.values), {"time": as_index(table.times)}, name=name)


class _Reader:
    """Opens the sources once, and then reads any of their columns."""

    def __init__(self, source: Any, like: Table, options: dict[str, Any]) -> None:
        self.like = like
        self.kept = TimeRange(options.pop("start", None), options.pop("end", None))
        self.detector = LikeEarlier(like, options)
        self.layout = self.detector.earlier
        self.notes: list[str] = []
        self.sources = [self.detector.opened(each, self.notes) for each in listed(source)]

    def series(self) -> list[str]:
        """The names of the columns of numbers, if the first source is of series to be cut."""
        given, table = self.detector.rows(self.sources[0])
        return numeric_columns(table, given) if given.period else []

    def take_out(self, names: Sequence[str]) -> dict[str, xr.DataArray]:
        """These regressors' columns among a wide table's positions, which then loses them."""
        found: dict[str, xr.DataArray] = {}
        for source in [x for x in self.sources if any(map(x.has, names))]:
            own = [
                x for x in names if source.has(x) and self.detector.layout(source, x, []) is None
            ]
            if own and (table := self.columns(source)) is not None:
                columns = labelled(table.values, table.domain, {"time": table.times})
                for name in set(own).intersection(table.domain.index):
                    values = columns.sel(grid=name, drop=True)
                    found[name] = values.combine_first(found.get(name, values))
                rest = [source.without(own)] if len(table.domain) > len(own) else []
                place = self.sources.index(source)
                self.sources[place : place + 1] = rest
        return found

    def columns(self, source: Source | None = None) -> Table | None:
        """A source's named columns, with a value for each curve; see `read_columns`."""
        source = source or self.sources[0]
        given, table = self.detector.rows(source)
        times = parse_times(table.index, [], given.dayfirst, local=True)
        is_cut = given.period and is_dated(times) and is_dated(self.like.times)
        if (
            is_cut
            and series.period_starts(pd.DatetimeIndex(times), str(given.period)).has_duplicates
        ):
            return None
        layout = detect(source, replace(self.detector.given(), axes=None, grid="names"), self.notes)
        table = apply(layout, source, self.notes, self.kept).table
        if self.layout.last_row:
            table, _ = self._numbered(table.sort_index(kind="stable"), *self.layout.last_row)
        return parsed(table, self.notes, names=True)

    def regressors(self, names: Iterable[str]) -> dict[str, xr.DataArray]:
        """The regressors of these names that the sources have."""
        tables = {name: self.table(name) for name in names}
        return {k: _as_fitted(x, self.like, k) for k, x in tables.items() if x is not None}

    def table(self, name: str | None) -> Table | None:
        """The regressor of this name or, with None, the curves; if the sources have any."""
        notes = self.notes if name is None else []
        found = {}
        for i, source in enumerate(self.sources):
            if (layout := self.detector.layout(source, name, notes)) is not None:
                wide = apply(layout, source, notes, self.kept)
                if name or layout.form == "wide" or wide.table.notna().any(axis=None):
                    found[str(source.path or i)] = wide
        if not found:
            return None
        first, *others = found.values()
        return self._labelled(joined_files(found, self.notes) if others else first)

    def _labelled(self, wide: Wide) -> Table:
        frame = self._on_grid(wide)
        last_row = None
        if self.layout.last_row:
            frame, last_row = self._numbered(frame.sort_index(kind="stable"), *self.layout.last_row)
        table = parsed(frame, self.notes, self.like.domain)
        domain = table.domain.with_attrs(wide.attrs)
        layout = replace(wide.layout, last_row=last_row)
        table = replace(table, domain=domain, name=wide.name, layout=layout)
        return self._since_first(resampled(table, self.notes, self.like))

    def _on_grid(self, wide: Wide) -> pd.DataFrame:
        """The table with the positions that the first file's headers or periods were given."""
        table = wide.table
        grid = self.like.domain.index
        minutes = clock_minutes(self.like)
        if "grid" in self.detector.options:
            return on_grid(table, self.detector.options["grid"])
        if wide.layout.period and minutes is not None and not self.layout.schedule:
            first = minutes[0] if minutes[-1] == 1440 else 0  # 24:00 ended the day
            if not (
                np.array_equal(minutes - first, grid) or table.columns.isin(minutes - first).all()
            ):
                earlier = self.like.frame().set_axis(minutes - first, axis=1)
                table = at_one_resolution(table, wide.layout, self.notes, earlier).table
            return table.rename(columns=dict(zip(minutes - first, grid, strict=True)))
        if not self.layout.positions:
            return table
        known = self.layout.positions
        return table.rename(columns=lambda x: known.get(str(x), (parse_position(x) or [x])[0]))

    def _numbered(
        self, table: pd.DataFrame, written: str, number: int
    ) -> tuple[pd.DataFrame, tuple[str, int] | None]:
        """The table with row numbers that follow on from curves read with ``calendar="rows"``."""
        times = table.index.to_numpy()
        last = in_zone(parse_times([written], []), zone_of(times))
        if is_dated(last) != is_dated(times):
            return table, None  # they are numbered already
        n_earlier = int(np.sum(times <= last[0]))
        if n_earlier and times[n_earlier - 1] != last[0]:
            raise InputError(
                f"the rows are numbered in order, so new ones must follow on from {label(last[0])}"
            )
        numbers = number + 1 - n_earlier + np.arange(len(table))
        return table.set_axis(numbers), (str(table.index[-1]), int(numbers[-1]))

    def _since_first(self, curves: Table) -> Table:
        """A file that grows each day may begin before the curves that were fitted."""
        times = curves.times
        first = self.like.times[:1]
        if is_dated(times) != is_dated(first):
            return curves
        is_early = in_zone(times, zone_of(first)) < first[0]
        if is_early.all() or not is_early.any():
            return curves
        self.notes.append(f"left out the curves before {label(first[0])}, where the fit begins")
        return curves[~is_early]
