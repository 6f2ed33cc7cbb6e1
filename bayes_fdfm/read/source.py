"""A file, a frame or an array, opened once, and its rows by time."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, check_choice, listing
from bayes_fdfm.read import file_names, layouts, rows
from bayes_fdfm.read.arrays import as_pandas, parsed
from bayes_fdfm.read.conventions import plain_array, time_dim
from bayes_fdfm.read.dates import is_date, looks_like_time, parse_index
from bayes_fdfm.read.files import open_file
from bayes_fdfm.read.headers import parse_position
from bayes_fdfm.read.netcdf import chosen_variable
from bayes_fdfm.read.numbers import looks_like_value
from bayes_fdfm.read.sheets import EPOCH, Sheet, find_table
from bayes_fdfm.read.text import TextTable
from bayes_fdfm.read.weeks import as_weeks
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import longitudes
from bayes_fdfm.table.axis import Axis
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.layout import Layout


class Rows(NamedTuple):
    """A source's cells with a row for each time, and those times as they were written."""

    table: pd.DataFrame
    labels: pd.Index


@dataclass(frozen=True, eq=False)
class Source:
    """Something to read, and what is known of how it was written.

    Attributes
    ----------
    content : DataFrame or array
    notes : list of str
        Where to say what had to be guessed.
    text : TextTable, optional
        For a text file or a workbook, its delimiter and the epoch of its day numbers.
    path : Path, optional
    is_sliced : bool
        Whether ``where`` has been applied, as it is to an array when that is opened.
    """

    content: Any
    notes: list[str]
    text: TextTable | None = None
    path: Path | None = None
    is_sliced: bool = False
    _rows: dict[str, Rows] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, source: Any, layout: Layout, notes: list[str], by: Sequence[str] = ()) -> "Source":
        """Open anything that `read_curves` takes, but for a list or a dict."""
        if isinstance(source, Source):
            return replace(source, notes=notes)
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        if path is not None:
            source = open_file(path, layout, notes)
        if isinstance(source, Sheet):
            cells = find_table(source, notes, needs_header=layout.grid is None)
            source = TextTable(cells, source.delimiter, source.epoch)
        if isinstance(source, TextTable):
            return cls(source.cells, notes, source, path)
        source = as_pandas(source)
        if isinstance(source, xr.Dataset):
            source = chosen_variable(source, layout.value)
        is_sliced = isinstance(source, xr.DataArray)
        if is_sliced:
            source = plain_array(_chosen_slice(source, layout), notes, [*(layout.axes or ()), *by])
        if isinstance(source, pd.Series | xr.DataArray) and source.ndim == 1:
            table = pd.DataFrame(source.to_pandas() if isinstance(source, xr.DataArray) else source)
            source = table.set_axis([layout.value or source.name or "value"], axis=1)
        return cls(source, notes, None, path, is_sliced)

    def dated_by_name(self, which: int | None) -> "Source":
        """The source with this of the dates in its file's name, if it is one curve with no time."""
        if not (which and self.path and self.lacks_times):
            return self
        self.notes.append("took each curve's time from its file's name")
        cells = self.cells.copy()
        cells.insert(0, "time", file_names.date_in(self.path.name, which), allow_duplicates=True)
        return replace(self, content=cells)

    @property
    def lacks_times(self) -> bool:
        """Whether it is a file with a row for each position, and no times."""
        return bool(self.path and not self.is_array and layouts.is_one_curve(self.cells))

    @property
    def is_array(self) -> bool:
        """Whether it is one table of numbers, with no columns to choose from."""
        return not isinstance(self.content, pd.DataFrame)

    @property
    def has_surfaces(self) -> bool:
        return isinstance(self.content, xr.DataArray) and self.content.ndim == 3

    @property
    def delimiter(self) -> str | None:
        return self.text.delimiter if self.text else None

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The source's cells under their headers, with a frame's index unless it only counts."""
        table = self.content
        if self.is_array:
            return parsed(table, self.notes).frame()
        if table.empty:
            why = ": it has a header but no rows" if table.shape[1] else ""
            raise InputError(f"the table is empty{why}")
        return table if _is_numbered(table) else table.reset_index(allow_duplicates=True)

    def has(self, column: str | None) -> bool:
        return not self.is_array and bool(layouts.matching(self.cells.columns, column))

    def of_rows(self, rows: np.ndarray) -> "Source":
        """The source with only some of its rows."""
        cells = self.cells.iloc[rows]
        keeps_index = self.text is None and not self.content.index.equals(
            pd.RangeIndex(len(self.content))
        )
        return replace(self, content=cells if keeps_index else cells.reset_index(drop=True))

    def without(self, columns: Sequence[str]) -> "Source":
        """The source less these columns, which for hundreds of series are slow to pass over."""
        if self.is_array or not columns:
            return self
        return replace(self, content=self.content.loc[:, ~self.content.columns.isin(columns)])

    def rows(self, layout: Layout) -> Rows:
        """The rows that the layout chooses, by time. Each choice is worked out once."""
        key = repr((layout.time, layout.where, layout.transpose))
        if key not in self._rows:
            self._rows[key] = self._found_rows(layout)
        return self._rows[key]

    def _found_rows(self, layout: Layout) -> Rows:
        table = self.indexed(layout, self.notes)
        if transposes(table, layout):
            table = table.T
            if not layout.transpose:
                self.notes.append("the headers are dates, so took each column as a curve")
        table = rows.without_headings(
            rows.without_totals(table, table.index, self.notes), self.notes
        )
        return Rows(table.set_axis(self._times(table, layout)), table.index)

    def indexed(self, layout: Layout, notes: list[str]) -> pd.DataFrame:
        """The chosen rows, with their labels as the index."""
        if self.is_array:
            return self.cells
        table = self.cells if self.is_sliced else layouts.chosen_rows(self.cells, layout.where)
        if not self._has_times(table, layout):
            return table
        if layout.time is None:
            table = rows.with_dates(
                table, [layout.position, *(layout.axes or ()), layout.value], notes
            )
        return layouts.index_by_time(table, layout.time, notes)

    def _has_times(self, table: pd.DataFrame, layout: Layout) -> bool:
        """Whether a column has the times. In a frame, they may be the numbers of the rows."""
        is_numbered_frame = self.text is None and _is_numbered(self.content)
        if not is_numbered_frame or layout.time or layouts.time_column(table) is not None:
            return True
        # Sorting or filtering leaves row numbers that are no longer 0, 1, 2...
        is_plain = self.cells.index.equals(pd.RangeIndex(len(self.cells)))
        return not parse_position(table.columns[0]) and (is_plain or layouts.is_triples(table))

    def _times(self, table: pd.DataFrame, layout: Layout) -> pd.Index:
        labels = table.index
        if (
            all(isinstance(x, str) and not looks_like_time(x) for x in labels[:20])
            and labels.has_duplicates
        ):
            raise InputError(
                f"{labels.name!r} holds {listing(labels.unique(), 3)}, which are no times; read a "
                f"series for each with {Option('by', labels.name)}, or name the times with "
                f"{Option('time')}"
            )
        weeks = as_weeks(labels, self.notes, True) if layout.are_weeks else None
        times = parse_index(labels if weeks is None else weeks, self.notes, layout.dayfirst)
        is_named = re.search(r"date|stamp", str(labels.name).lower())
        is_series = layout.period or (
            (table.shape[1] == 1 or layout.value) and times.dtype.kind == "f"
        )
        are_numbers = not isinstance(times, pd.DatetimeIndex)
        if (is_named or is_series) and are_numbers and 5000 < times.min() <= times.max() < 80000:
            epoch = self.text.epoch if self.text else EPOCH
            self.notes.append(f"read the dates as a spreadsheet's day numbers, from {epoch}")
            times = parse_index(
                pd.to_datetime(times, unit="D", origin=epoch).round("s"), self.notes
            )
        return times.rename(labels.name)


def transposes(table: pd.DataFrame, layout: Layout) -> bool:
    """Whether each column is a curve."""
    if layout.transpose is not None:
        return layout.transpose
    return layout.position is None and not layout.axes and layouts.is_transposed(table)


def _chosen_slice(array: xr.DataArray, layout: Layout) -> xr.DataArray:
    """The part of an array at the layout's labels, with its dim of times first."""
    if layout.time is not None and array.ndim > 1:
        check_choice("dimension", layout.time, array.dims)
        array = array.transpose(layout.time, ...)
        array = array if "time" in array.dims else array.rename({layout.time: "time"})
    for dim, wanted in layout.where.items():
        check_choice("dimension", dim, array.dims)
        labels = [
            x.decode().strip() if isinstance(x, bytes) else label(x) for x in array[dim].to_numpy()
        ]
        written = label(float(wanted)) if looks_like_value(wanted) else wanted
        if looks_like_value(wanted) and array[dim].dtype.kind in "fiu":
            axis = Axis(dim, array[dim].to_numpy().astype(float), array[dim].attrs)
            written = label(float(longitudes.like(axis, np.array(float(wanted)))))
        check_choice(dim, written, labels)
        array = array.isel({dim: labels.index(written)}, drop=True)
    return array


def _is_numbered(table: pd.DataFrame) -> bool:
    return not any(table.index.names) and table.index.dtype.kind in "iu"


def check_options(given: Layout, sources: Sequence[Source]) -> None:
    """Refuse an option that applies to none of the sources."""
    reasons = [_idle_options(given, source) for source in sources]
    for name, reason in reasons[0].items() if reasons else ():
        if getattr(given, name) not in (None, {}) and all(name in x for x in reasons):
            raise InputError(f"{Option(name)} does not apply, since {reason}; drop it")


def _idle_options(given: Layout, source: Source) -> dict[str, str]:
    """Why each option would do nothing to this source."""
    content, idle = source.content, {}
    if source.delimiter is None:
        idle["encoding"] = "this is not a text file"
    if source.text is None or source.delimiter is not None:
        idle["sheet"] = "this is not a workbook"
    if source.text is None and not source.is_array:
        kinds = {dtype.kind for dtype in source.cells.dtypes}
        kinds |= {"U"} if any(map(is_date, content.columns[-1:])) else set()
        if not {dtype.kind for dtype in content.dtypes} & set("OU"):
            idle["decimal"] = "the values are numbers already"
        if not kinds & set("OU"):
            idle["dayfirst"] = "the times are not text"
    if source.is_array:
        idle["decimal"] = "the values are numbers already"
        if not isinstance(content, xr.DataArray):
            idle |= dict.fromkeys(
                ("time", "position", "value", "where", "dayfirst"), "the array has no labels"
            )
            return idle
        if content[time_dim(content)].to_index().inferred_type != "string":
            idle["dayfirst"] = "the times are not text"
        if given.position not in set(content.dims) - {time_dim(content)} or content.ndim == 3:
            idle["position"] = f"the array has the dims {listing(content.dims)}"
        if str(given.value).lower() != str(content.name).lower() and not given.period:
            idle["value"] = "an array has only one kind of value"
    return idle
