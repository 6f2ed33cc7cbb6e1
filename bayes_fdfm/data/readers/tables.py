"""From one source in any layout to a wide table of numbers."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import series
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.dates import parse_times
from bayes_fdfm.data.frames import as_pandas
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.data.labels import labelled
from bayes_fdfm.data.numbers import holds_numbers, parse_values
from bayes_fdfm.data.readers import layouts
from bayes_fdfm.data.readers.files import open_file
from bayes_fdfm.data.readers.sheets import EPOCH, Sheet, find_table
from bayes_fdfm.data.readers.text import Table
from bayes_fdfm.data.zones import as_index, clock, is_dated
from bayes_fdfm.errors import InputError, listing


class Wide(NamedTuple):
    """Numbers by time and header, and their name."""

    table: pd.DataFrame
    name: Any
    unit: str = ""  # of the headers, if they do not show it
    others: Sequence[str] = ()  # the columns beside a series that was cut


@dataclass(frozen=True)
class Reading:
    """The options of `read_curves`, and the notes on what was done."""

    time: str | None
    position: str | None
    value: str | None
    columns: Sequence[Any] | None
    grid: Sequence[float] | str | None
    transpose: bool | None
    period: str | None
    where: Mapping[str, Any]
    dayfirst: bool | None
    decimal: str | None
    missing: Sequence[Any] | None
    encoding: str | None
    sheet: str | int | None
    start: Any
    end: Any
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

    def wide(self, source: Any) -> Wide:
        """Open a source, find its layout, and read its numbers."""
        if isinstance(source, str | os.PathLike):
            source = open_file(Path(source), self.notes, self.encoding, self.sheet, self.value)
        source, notes = as_pandas(source), self.notes
        if isinstance(source, pd.Series | xr.DataArray) and source.ndim == 1:
            source = pd.DataFrame(
                source.to_pandas() if isinstance(source, xr.DataArray) else source
            )
            source = source.set_axis([self.value or source.columns[0] or "value"], axis=1)
        delimiter = source.delimiter if isinstance(source, Sheet | Table) else None
        is_array = not isinstance(source, Sheet | Table | pd.DataFrame)
        table = layouts.chosen_rows(self._indexed(source), self.where)
        name = source.name if isinstance(source, xr.DataArray) else self.value
        unit = (
            source[source.dims[1]].attrs.get("units", "")
            if isinstance(source, xr.DataArray)
            else ""
        )

        if self.transpose or (
            self.transpose is None and self.position is None and layouts.is_transposed(table)
        ):
            table = table.T
            notes += ["the headers are dates, so took each column as a curve"] * (
                not self.transpose
            )
        labels, epoch = table.index, source.epoch if isinstance(source, Sheet) else EPOCH
        table = table.set_axis(self._times(labels, epoch, table.shape[1] == 1))
        reading = self
        if self.value is None and self.columns and len(self.columns) == 1 and not is_array:
            is_named = self.columns[0] in table.columns and not parse_position(self.columns[0])
            if is_named and (
                self.period or self.position or layouts.is_long(table) or self._is_fine(table)
            ):
                reading = replace(self, value=self.columns[0], columns=None)
        if self.period or (not is_array and reading.is_series(table)):
            return reading.cut(table, labels, delimiter)
        if not is_array and (self.position or reading.value or layouts.is_long(table)):
            table = table[_between(table.index, self.start, self.end)]
            p, v = layouts.long_columns(table, self.position, reading.value, notes)
            values = self._numbers(table.iloc[:, [v]], delimiter).iloc[:, 0]
            table, name = layouts.pivot(values, table.iloc[:, p]), str(values.name)
        table = reading.chosen(table)
        if table.empty:
            raise InputError("the table has no columns of values beside its times")
        return Wide(_without_copies(self._numbers(table, delimiter), notes), name, unit)

    def _numbers(self, table: pd.DataFrame, delimiter: str | None) -> pd.DataFrame:
        return parse_values(table, self.notes, delimiter, self.decimal, self.missing)

    def _indexed(self, source: Any) -> pd.DataFrame:
        """Any source as a table whose index holds the row labels."""
        if isinstance(source, Sheet):
            table = find_table(source, self.notes, self.grid is None)
        elif isinstance(source, Table):
            table = source.cells
        elif not isinstance(source, pd.DataFrame):
            return pd.DataFrame(labelled(source, self.notes).to_pandas())
        else:
            table = source
        if table.empty:
            raise InputError(
                "the table is empty" + ": it has a header but no rows" * bool(table.shape[1])
            )
        if table is source:
            is_numbered = not any(table.index.names) and table.index.dtype.kind in "iu"
            if not is_numbered:
                table = table.reset_index(allow_duplicates=True)
            elif self.time is None and layouts.time_column(table) is None:
                # Sorting or filtering leaves row numbers that are no longer 0, 1, 2...
                is_plain = table.index.equals(pd.RangeIndex(len(table)))
                if parse_position(table.columns[0]) or not (is_plain or layouts.is_triples(table)):
                    return table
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

    def cut(self, table: pd.DataFrame, labels: pd.Index, delimiter: str | None) -> Wide:
        """The table's one series as curves. `labels` are its times as they were written."""
        if not isinstance(times := table.index, pd.DatetimeIndex):
            raise InputError(
                f"period= needs dates, and {label(times[0])} is none; name them with time="
            )
        if times.tz is not None:  # offsets that change are only in the labels
            times = pd.DatetimeIndex(parse_times(labels, [], self.dayfirst, local=True))
        names, written = [labels.name], pd.Series(labels[:2000])
        if (times == times.normalize()).all() and 2 * times.nunique() <= len(times):
            j = (
                layouts.locate(table.columns, self.position)
                if self.position
                else series.slot_column(table)
            )
            if j is not None:
                written = table.iloc[:, j]
                times, table = (
                    series.with_slots(times, written, self.notes),
                    table.drop(columns=table.columns[j]),
                )
                names = [written.name] if ":" in str(written.iloc[0]) else []
        are_ends = any(re.search(r"end(ing)?\b", str(name).lower()) for name in names)
        are_ends |= bool(written[:2000].astype(str).str.contains(r"^[^:]*\b24:00").any())
        table = table.set_axis(series.starts(times, are_ends, self.notes))
        numeric = [name for name, column in table.items() if holds_numbers(column)]
        if self.value is None and len(numeric) != 1:
            raise InputError(
                f"choose the series to cut with value= from {listing(numeric, 10) or 'none'}"
            )
        column = table.iloc[:, [layouts.locate(table.columns, self.value or numeric[0])]]
        values = self._numbers(column, delimiter).iloc[:, 0]
        cut, unit = series.cut(values, self.period or "day", self.notes)
        if (last := cut.last_valid_index()) not in (None, cut.index[-1]):
            self.notes.append(f"{values.name!r} ends on {label(last)}, so left out the later rows")
        others = [str(name) for name in numeric if name != values.name]
        return Wide(self.chosen(cut.loc[:last]), str(values.name), unit, others)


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
        raise InputError(f"no curves lie between start={start!r} and end={end!r}; they run {span}")
    return keep


def _without_copies(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop rows that repeat another exactly, time and all."""
    if not table.index.has_duplicates:
        return table
    copies = pd.DataFrame(table.to_numpy(), table.index.rename("time")).reset_index().duplicated()
    notes += [f"dropped {copies.sum()} exact repeat(s) of a row"] * bool(copies.any())
    return table[~copies.to_numpy()]
