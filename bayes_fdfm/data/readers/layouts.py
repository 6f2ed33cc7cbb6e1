"""From a wide, long or transposed table to rows of times and columns of positions."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.data import limits
from bayes_fdfm.data.dates import is_date, looks_like_time, parse_times
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.errors import InputError, check_choice, listing

_TIME_NAMES = r"dates?|time|datetime|timestamp|(time.)?period|observation.date|year|yr|datum"


def locate(names: pd.Index, wanted: Any) -> int:
    """The column with this name, in any letter case, or naming the same position."""
    keys = [" ".join(str(name).lower().split()) for name in names]
    found = [j for j, key in enumerate(keys) if key == " ".join(str(wanted).lower().split())]
    if not found and (position := parse_position(wanted)):
        parsed = map(parse_position, names)
        found = [j for j, other in enumerate(parsed) if other and other[0] == position[0]]
    if not found:
        check_choice("column", str(wanted), map(str, names))
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {wanted!r}; rename all but one of them")
    return found[0]


def index_by_time(table: pd.DataFrame, time: Any, notes: list[str]) -> pd.DataFrame:
    """Move the time column to the index: the one named, one that looks like it, or the first."""
    if time is not None:
        j = locate(table.columns, time)
    else:
        names, top = [str(name).strip().lower() for name in table.columns], list(table.iloc[0])
        named = [j for j, name in enumerate(names) if re.fullmatch(_TIME_NAMES, name)]
        found = [j for j in named if looks_like_time(top[j])] or [
            j for j, cell in enumerate(top) if is_date(cell)
        ]
        # "time" beside "date" is a time of day.
        j = min(found, key=lambda j: names[j] == "time", default=0)
    index = pd.Index(table.iloc[:, j].to_numpy(), name=table.columns[j])
    kept = np.arange(table.shape[1]) != j
    if j > 0 and table.columns[0] in ("", "index", "Unnamed: 0"):
        kept[0] = False
        notes.append("dropped the unnamed first column")
    return table.loc[:, kept].set_axis(index)


def is_transposed(table: pd.DataFrame) -> bool:
    """Whether the headers are dates or years, and the row labels are not."""
    return _are_dates(table.columns) and not _are_dates(table.index)


def is_long(table: pd.DataFrame) -> bool:
    """Whether most times have several rows."""
    return (
        table.shape[1] > 1
        and 2 * table.index.nunique() <= len(table)
        and not (table.reset_index(allow_duplicates=True).duplicated().mean() > 0.4)
    )


def long_columns(
    table: pd.DataFrame, position: Any, value: Any, notes: list[str]
) -> tuple[int, int]:
    """Which columns of a long table hold the positions and the values."""
    names = table.columns
    v = None if value is None else locate(names, value)
    p = int(v == 0) if position is None else locate(names, position)
    others = [j for j in range(len(names)) if j != p]
    if not others or v == p or p >= len(names):
        raise InputError("a long table needs three different columns: time=, position= and value=")
    if v is None and len(others) > 1:
        raise InputError(
            f"the table is long, with several rows for each {table.index.name}; choose its values "
            f"with value= from {listing(names[others], 10)}, and check position={names[p]!r}"
        )
    v = others[0] if v is None else v
    if position is None or value is None:
        notes.append(f"read a long table: positions from {names[p]!r}, values from {names[v]!r}")
    return p, v


def pivot(values: pd.Series, positions: Sequence[Any]) -> pd.DataFrame:
    """A wide table from values indexed by time. Its size is checked before it is built."""
    rows, times = pd.factorize(values.index)
    columns, labels = pd.factorize(pd.Index(positions), use_na_sentinel=False)
    limits.check_size(len(times), len(labels), "check time= and position=, or round the positions")
    repeated = pd.Series(rows * len(labels) + columns).duplicated().to_numpy()
    if repeated.any():
        i = repeated.argmax()
        raise InputError(
            f"time {times[rows[i]]} has more than one value at position {labels[columns[i]]}; keep "
            "one series in the table, or check time= and position="
        )
    wide = np.full((len(times), len(labels)), np.nan)
    wide[rows, columns] = values
    return pd.DataFrame(wide, times, labels)


def _are_dates(labels: pd.Index) -> bool:
    sample = labels[:200]
    if not all(map(looks_like_time, sample)) or ":" in str(sample[0])[:3]:
        return False
    try:
        times = parse_times(sample, [])
    except InputError as error:
        return "dayfirst" in str(error)
    return times.dtype.kind == "M" or bool(((times >= 1600) & (times <= 2300)).all())
