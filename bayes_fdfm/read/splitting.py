"""Finding each series in the files and frames that hold several, and joining its files."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, check_choice, within
from bayes_fdfm.read import file_names, layouts
from bayes_fdfm.read.apply import EVERY_TIME, TimeRange, Wide, apply, chosen
from bayes_fdfm.read.arrays import check_dims
from bayes_fdfm.read.detect import detect
from bayes_fdfm.read.headers import parse_position, plainly_spaced
from bayes_fdfm.read.several import are_numbered, is_several, unstacked
from bayes_fdfm.read.source import Source
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.axis import SERIES
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.clock_changes import shared_zone
from bayes_fdfm.table.layout import Layout

Key = tuple[str, ...]


def are_paths(source: object) -> bool:
    """Whether this is a path, or a list of them."""
    items = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def listed(source: Any) -> list[Any]:
    """The one source, or each of a list of files."""
    sources = list(source) if isinstance(source, list | tuple) and are_paths(source) else [source]
    if not sources:
        raise InputError("the list of files is empty")
    return sources


def joined_files(parts: Mapping[str, Wide], notes: list[str]) -> Wide:
    """Files that share their times, or their columns, or some of each. No two may disagree."""
    paths, first = list(parts), next(iter(parts.values()))
    spelling = dict[Any, Any]()
    tables = [part.table for part in parts.values()]
    if len(tables) > 1 and all(table.shape[1] == 1 for table in tables):
        stems = [Path(path).stem for path in paths]
        are_alike = len({table.columns[0] for table in tables}) == 1
        if are_alike and tables[0].index.isin(tables[1].index).mean() > 0.5:
            notes.append("the files' columns have one name, so named each after its file")
            tables = [
                table.set_axis([stem], axis=1) for table, stem in zip(tables, stems, strict=True)
            ]
    whole = None
    for path, table in zip(paths, tables, strict=True):
        if table.index.has_duplicates:
            raise InputError(f"in {str(path)!r}: a time appears more than once; keep one of them")
        keys = table.columns if first.axes else [parse_position(x) or x for x in table.columns]
        table = table.set_axis(
            pd.Index(
                list(map(spelling.setdefault, keys, table.columns)),
                name=None if first.axes else table.columns.name,
            ),
            axis=1,
        )
        if whole is not None and whole.index.dtype.kind != table.index.dtype.kind:
            raise InputError(f"the times in {str(path)!r} are not like those of the other files")
        old, new = (table, table) if whole is None else whole.align(table)
        if (differ := (old != new) & old.notna() & new.notna()).any(axis=None):
            time, column = differ.stack().idxmax()
            raise InputError(
                f"{str(path)!r} and an earlier file disagree at time {label(time)}, column "
                f"{column!r}; leave one out, or rename the column"
            )
        whole = old.fillna(new)
    assert whole is not None
    notes.append(f"joined {len(paths)} files")
    attrs = {
        **first.attrs,
        **shared_zone((part.attrs, part.table.index) for part in parts.values()),
    }
    return first._replace(table=whole[list(spelling.values())], attrs=attrs)


class Part(NamedTuple):
    """The rows of one series in each opened source, and the options that pick them out."""

    given: Layout
    sources: dict[str, Source]  # by the file's name

    def wide(self, value: str | None, notes: list[str], kept: TimeRange) -> Wide:
        """One of its columns, as a table."""
        given = replace(self.given, value=value)
        if len(self.sources) == 1:
            return self._read(next(iter(self.sources.values())), given, notes, kept)
        parts = {}
        for name, source in self.sources.items():
            with within(repr(name)):
                parts[name] = self._read(source, replace(given, columns=None), notes, EVERY_TIME)
        wide = joined_files(parts, notes)
        layout = replace(wide.layout, columns=given.columns)
        return wide._replace(table=chosen(wide.table, layout, notes, kept), layout=layout)

    def _read(self, source: Source, given: Layout, notes: list[str], kept: TimeRange) -> Wide:
        if (
            source.is_array or (source.is_sliced and source.path)
        ) and given.value != self.given.value:
            if source.path is None:
                raise InputError(f"an array is one table, and has no column {given.value!r}")
            source = Source.of(source.path, given, notes)  # for another of its variables
        return apply(detect(source, given, notes), source, notes, kept)

    def without(self, columns: Sequence[str]) -> "Part":
        return self._replace(sources={k: x.without(columns) for k, x in self.sources.items()})


def parts(data: Any, given: Layout, by: Sequence[str], notes: list[str]) -> dict[Key, Part]:
    """A part for each table of a dict, and within it for each value of the columns `by`."""
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        given = replace(given, is_numbered=(not by and are_numbered(data)) or None)
        return {
            (name, *key): part
            for name, table in unstacked(data).items()
            for key, part in parts(table, given, by, notes).items()
        }
    found: dict[Key, Part] = {}
    files = listed(data)
    names = [Path(each).name for each in files] if len(files) > 1 else []
    for each in files:
        name = str(each) if len(files) > 1 else ""
        with within(repr(name)) if name else nullcontext():
            source = Source.of(each, given, notes, by)
            if name and given.time is None and not given.transpose and source.lacks_times:
                given = given if given.dated_by_name else file_names.layout_of(names, given)
                source = source.dated_by_name(given.dated_by_name)
            pieces = _split(source, given, by)
        if _has_numbered_series(source, by):
            given = replace(given, is_numbered=True)
        for key, piece in pieces.items():
            is_own_dim = source.is_array and list(by) in ([], [SERIES])
            where = {} if is_own_dim else dict(zip(by, key, strict=True))
            own = replace(given, where=given.where | where)
            found.setdefault(key, Part(own, {})).sources[name] = piece
    return found


def _has_numbered_series(source: Source, by: Sequence[str]) -> bool:
    """Whether pandas would have whole numbers for the one thing that tells the series apart."""
    if source.is_array:
        dim = by[0] if by else SERIES
        return dim in getattr(source.content, "dims", ()) and source.content[dim].dtype.kind in "iu"
    if len(by) != 1:
        return False
    keys = source.cells.iloc[:, layouts.locate(source.cells.columns, by[0])]
    are_digits = (re.fullmatch(r"0|[1-9]\d{0,17}", str(key)) for key in keys.unique())
    return keys.dtype.kind in "iu" or (source.text is not None and all(are_digits))


def _split(source: Source, given: Layout, by: Sequence[str]) -> dict[Key, Source]:
    array = source.content
    if not isinstance(array, xr.DataArray):
        if source.is_array and by:
            raise InputError(f"an array without labels has no dims to name; drop {Option('by')}")
        return split_rows(source, given.where, by) if by else {(): source}
    for name in by:
        check_choice("dimension", name, array.dims)
    if len(by) == 1:
        array = array if by[0] == SERIES else array.rename({by[0]: SERIES})
    if is_several(array):
        return {(name,): Source(table, source.notes) for name, table in unstacked(array).items()}
    check_dims(source.content)
    if by:
        raise InputError(f"{Option('by')} needs an array with the dims series, time and position")
    return {(): source}


def split_rows(source: Source, where: Mapping[str, str], by: Sequence[str]) -> dict[Key, Source]:
    """The rows for each value of the columns `by`, in the order in which they first appear."""
    rows = source.cells.reset_index(drop=True)
    keys = [rows.iloc[:, layouts.locate(rows.columns, name)] for name in by]
    for key in keys:
        if (is_blank := key.isna() | (key == "")).any():
            raise InputError(
                f"row {is_blank.argmax() + 1} of the table has no {key.name!r}; give it one, or "
                "remove the row"
            )
    kept = layouts.chosen_rows(rows, where).index.to_numpy()
    labels = pd.MultiIndex.from_arrays([plainly_spaced(key.iloc[kept]) for key in keys])
    codes, distinct = labels.factorize()
    groups = pd.Series(kept).groupby(codes)
    return {distinct[code]: source.of_rows(own.to_numpy()) for code, own in groups}
