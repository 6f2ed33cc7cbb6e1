"""A list of files as one table."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.clock_changes import shared_zone
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.data.readers.tables import Reading, Wide
from bayes_fdfm.errors import InputError, within


def are_paths(source: Any) -> bool:
    """Whether this is a path, or a list of them."""
    items = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def listed(source: Any) -> list[Any]:
    """The one source, or each of a list of files."""
    sources = list(source) if isinstance(source, list | tuple) and are_paths(source) else [source]
    if not sources:
        raise InputError("the list of files is empty")
    return sources


def joined(paths: Sequence[Any], read: Callable[[Any], Wide], reading: Reading) -> Wide:
    """Files that share their times, or their columns, or some of each. No two may disagree."""
    parts = []
    spelling = dict[Any, Any]()
    for path in paths:
        with within(repr(str(path))):
            parts.append(read(path))
    tables = [part.table for part in parts]
    if len(tables) > 1 and all(table.shape[1] == 1 for table in tables):
        stems = [Path(path).stem for path in paths]
        are_alike = len({table.columns[0] for table in tables}) == 1
        if are_alike and tables[0].index.isin(tables[1].index).mean() > 0.5:
            reading.notes.append("the files' columns have one name, so named each after its file")
            tables = [
                table.set_axis([stem], axis=1) for table, stem in zip(tables, stems, strict=True)
            ]
    whole = None
    for path, table in zip(paths, tables, strict=True):
        if table.index.has_duplicates:
            raise InputError(f"in {str(path)!r}: a time appears more than once; keep one of them")
        table = table.rename(
            columns=lambda name: spelling.setdefault(parse_position(name) or name, name)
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
    reading.notes.append(f"joined {len(paths)} files")
    attrs = {**parts[0].attrs, **shared_zone((part.attrs, part.table.index) for part in parts)}
    return parts[0]._replace(table=reading.chosen(whole[list(spelling.values())]), attrs=attrs)
