"""A file, a frame or an array, opened once, and its rows by time."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, check_choice
from bayes_fdfm.read import layouts, rows
from bayes_fdfm.read.arrays import as_pandas, parsed
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.read.files import open_file
from bayes_fdfm.read.headers import parse_position
from bayes_fdfm.read.numbers import looks_like_value
from bayes_fdfm.read.sheets import EPOCH, Sheet, find_table
from bayes_fdfm.read.text import TextTable
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.zones import as_index, is_dated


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
    def of(cls, source: Any, layout: Layout, notes: list[str]) -> "Source":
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
        is_sliced = isinstance(source, xr.DataArray)
        if is_sliced:
            source = _chosen_slice(source, layout.where)
        if isinstance(source, pd.Series | xr.DataArray) and source.ndim == 1:
            table = pd.DataFrame(source.to_pandas() if isinstance(source, xr.DataArray) else source)
            source = table.set_axis([layout.value or table.columns[0] or "value"], axis=1)
        return cls(source, notes, None, path, is_sliced)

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
        table = rows.without_totals(table, table.index, self.notes)
        return Rows(table.set_axis(self._times(table, layout)), table.index)

    def indexed(self, layout: Layout, notes: list[str]) -> pd.DataFrame:
        """The chosen rows, with their labels as the index."""
        if self.is_array:
            return self.cells
        table = self.cells
        if self._has_times(layout):
            if layout.time is None:
                spoken_for = [layout.position, *(layout.axes or ()), layout.value]
                table = rows.with_dates(table, spoken_for, layout.where, notes)
            table = layouts.index_by_time(table, layout.time, notes)
        return table if self.is_sliced else layouts.chosen_rows(table, layout.where)

    def _has_times(self, layout: Layout) -> bool:
        """Whether a column has the times. In a frame, they may be the numbers of the rows."""
        table = self.cells
        is_numbered_frame = self.text is None and _is_numbered(self.content)
        if not is_numbered_frame or layout.time or layouts.time_column(table) is not None:
            return True
        # Sorting or filtering leaves row numbers that are no longer 0, 1, 2...
        is_plain = table.index.equals(pd.RangeIndex(len(table)))
        return not parse_position(table.columns[0]) and (is_plain or layouts.is_triples(table))

    def _times(self, table: pd.DataFrame, layout: Layout) -> pd.Index:
        labels = table.index
        times = parse_times(labels, self.notes, layout.dayfirst)
        is_named = re.search(r"date|stamp", str(labels.name).lower())
        is_series = layout.period or (
            (table.shape[1] == 1 or layout.value) and times.dtype.kind == "f"
        )
        if (
            (is_named or is_series)
            and not is_dated(times)
            and 5000 < times.min() <= times.max() < 80000
        ):
            epoch = self.text.epoch if self.text else EPOCH
            self.notes.append(f"read the dates as a spreadsheet's day numbers, from {epoch}")
            times = parse_times(
                pd.to_datetime(times, unit="D", origin=epoch).round("s"), self.notes
            )
        return as_index(times).rename(labels.name)


def transposes(table: pd.DataFrame, layout: Layout) -> bool:
    """Whether each column is a curve."""
    if layout.transpose is not None:
        return layout.transpose
    return layout.position is None and not layout.axes and layouts.is_transposed(table)


def _chosen_slice(array: xr.DataArray, where: Mapping[str, str]) -> xr.DataArray:
    """The part of an array at these labels of these dims."""
    for dim, wanted in where.items():
        check_choice("dimension", dim, array.dims)
        labels = [label(x) for x in array[dim].to_numpy()]
        written = label(float(wanted)) if looks_like_value(wanted) else wanted
        check_choice(dim, written, labels)
        array = array.isel({dim: labels.index(written)}, drop=True)
    return array


def _is_numbered(table: pd.DataFrame) -> bool:
    return not any(table.index.names) and table.index.dtype.kind in "iu"
