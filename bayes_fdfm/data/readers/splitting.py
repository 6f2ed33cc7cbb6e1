"""Finding each series in a source that holds several."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.labels import SERIES
from bayes_fdfm.data.readers import layouts
from bayes_fdfm.data.readers.joining import joined, listed
from bayes_fdfm.data.readers.sheets import Sheet
from bayes_fdfm.data.readers.tables import Reading, Wide
from bayes_fdfm.data.readers.text import TextTable
from bayes_fdfm.data.several import is_several, unstacked
from bayes_fdfm.errors import InputError, check_choice, within
from bayes_fdfm.remedies import Option

Key = tuple[str, ...]


class Part(NamedTuple):
    """The rows of one series in each opened source, and the options that pick them out."""

    reading: Reading
    sources: dict[str, Any]  # by the file's name

    def wide(self, value: str | None) -> Wide:
        """One of its columns, as a table."""
        reading = replace(self.reading, value=value)
        is_array = any(isinstance(x, xr.DataArray | np.ndarray) for x in self.sources.values())
        if is_array and value != self.reading.value:
            raise InputError(f"an array is one table, and has no column {value!r}")
        if len(self.sources) == 1:
            return reading.wide(*self.sources.values())
        whole = reading.whole()
        return joined(list(self.sources), lambda name: whole.wide(self.sources[name]), reading)

    def has(self, column: str) -> bool:
        """Whether its first source has a column of this name."""
        headers = self.reading.cells(next(iter(self.sources.values()))).columns
        return bool(layouts.matching(headers, column))

    def without(self, columns: Sequence[str]) -> "Part":
        """Less these columns, which for hundreds of series are slow to pass over again."""
        kept = {name: _without(source, columns) for name, source in self.sources.items()}
        return self._replace(sources=kept)


def parts(source: Any, reading: Reading, by: Sequence[str]) -> dict[Key, Part]:
    """A part for each table of a dict, and within it for each value of the columns `by`."""
    if isinstance(source, Mapping):
        return {
            (name, *key): part
            for name, table in unstacked(source).items()
            for key, part in parts(table, reading, by).items()
        }
    found: dict[Key, Part] = {}
    sources = listed(source)
    for each in sources:
        file = str(each) if len(sources) > 1 else ""
        with within(repr(file)) if file else nullcontext():
            pieces = list(_split(each, reading, by))
        for key, where, rows in pieces:
            own = replace(reading, where={**reading.where, **where})
            found.setdefault(key, Part(own, {})).sources[file] = rows
    return found


def _split(source: Any, reading: Reading, by: Sequence[str]) -> Iterator[tuple[Key, dict, Any]]:
    """Each series' key, the values of its columns `by`, and its rows."""
    opened = reading.opened(source)
    if isinstance(opened, xr.DataArray):
        yield from ((key, {}, table) for key, table in _split_array(opened, source, by))
    elif by:
        for key, rows in split_rows(opened, reading, by).items():
            yield key, dict(zip(by, key, strict=True)), rows
    elif isinstance(opened, Sheet):  # so that its table is sought once, whatever is read from it
        yield (), {}, _like(opened, reading.cells(opened))
    else:
        yield (), {}, opened


def _split_array(array: xr.DataArray, source: Any, by: Sequence[str]) -> Iterator[tuple[Key, Any]]:
    for name in by:
        check_choice("dimension", name, array.dims)
    if len(by) == 1:
        array = array if by[0] == SERIES else array.rename({by[0]: SERIES})
    if is_several(array):
        yield from (((name,), table) for name, table in unstacked(array).items())
    elif by:
        raise InputError(f"{Option('by')} needs an array with the dims series, time and position")
    else:
        yield (), source  # which is opened again for each of its variables


def split_rows(source: Any, reading: Reading, by: Sequence[str]) -> dict[Key, Any]:
    """The rows for each value of the columns `by`, in the order in which they first appear."""
    cells = reading.cells(source)
    rows = cells.reset_index(drop=True)
    keys = [rows.iloc[:, layouts.locate(rows.columns, name)] for name in by]
    for key in keys:
        if (is_blank := key.isna() | (key == "")).any():
            raise InputError(
                f"row {is_blank.argmax() + 1} of the table has no {key.name!r}; give it one, or "
                "remove the row"
            )
    kept = layouts.chosen_rows(rows, reading.where).index.to_numpy()
    labels = pd.MultiIndex.from_arrays([key.iloc[kept].astype(str) for key in keys])
    codes, distinct = labels.factorize()
    groups = pd.Series(kept).groupby(codes)
    return {distinct[code]: _like(source, cells.iloc[own.to_numpy()]) for code, own in groups}


def _like(source: Any, cells: pd.DataFrame) -> Any:
    """Some of a source's cells, with what is known of how they were written."""
    if isinstance(source, pd.DataFrame):
        is_merely_numbered = source.index.equals(pd.RangeIndex(len(source)))
        return cells.reset_index(drop=True) if is_merely_numbered else cells
    return TextTable(cells.reset_index(drop=True), source.delimiter, source.epoch)


def _without(source: Any, columns: Sequence[str]) -> Any:
    if isinstance(source, TextTable):
        return source._replace(cells=_without(source.cells, columns))
    if isinstance(source, pd.DataFrame):
        return source.loc[:, ~source.columns.isin(columns)]
    return source
