"""From a wide, long or transposed table to rows of times and columns of positions."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, check_choice, counted, listing
from bayes_fdfm.read.arrays import surface_axes, surface_cells
from bayes_fdfm.read.dates import is_date, looks_like_time, parse_times
from bayes_fdfm.read.headers import one_space, parse_grid, parse_position, plainly_spaced
from bayes_fdfm.read.numbers import holds_numbers, looks_like_value
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits, longitudes, moving
from bayes_fdfm.table.axis import GRID, Axis
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.zones import is_dated

_TIME_NAMES = r"dates?|time|datetime|timestamp|(time.)?period|observation.date|year|yr|datum"
_TIME_WORDS = r"\b(date|time|year|period|month|quarter|week|day|step|t)\b"
_POSITION_WORDS = r"\b(ages?|laufzeit|maturit(y|ies)|tenor|term|position|grid|hour|u|x)\b"
_SAMPLE = 20_000  # rows, in which any time of a long table has come again
_VALUE_NAMES = r"obs.value(:.*)?"
_TOTALS = r"total|all|all ages|_t|unk|unknown|y_open"


def matching(names: pd.Index, wanted: Hashable) -> list[int]:
    """The columns with this name, in any letter case, or else naming the same position."""
    if wanted is None:
        return []
    keys = [" ".join(str(name).lower().split()) for name in names]
    found = [j for j, key in enumerate(keys) if key == " ".join(str(wanted).lower().split())]
    if not found and (position := parse_position(wanted)):
        parsed = map(parse_position, names)
        found = [j for j, other in enumerate(parsed) if other and other[0] == position[0]]
    return found


def locate(names: pd.Index, wanted: Hashable) -> int:
    """The one column `matching` this name."""
    found = matching(names, wanted)
    if not found:
        check_choice("column", str(wanted), map(str, names))
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {wanted!r}; rename all but one of them")
    return found[0]


def time_column(table: pd.DataFrame) -> int | None:
    """The column that looks most like the times, if any does."""

    def merit(j: int) -> tuple[bool, ...]:
        name = _words(table.columns[j])
        column = table.iloc[:200, j]
        if parse_position(table.columns[j]) and j > 0 and not is_date(column.iloc[0]):
            return (False,)
        if not looks_like_time(column.iloc[0]) or re.search(_POSITION_WORDS, name):
            return (False,)
        is_named = bool(re.fullmatch(_TIME_NAMES, name))
        kind = _kind_of_times(pd.Index(column.infer_objects()))
        # Values can look like years, but only a long table's years repeat.
        repeats = 2 * table.iloc[:_SAMPLE, j].nunique() <= min(len(table), _SAMPLE)
        is_worded = bool(re.search(_TIME_WORDS, name)) and (repeats or j == 0)
        return (
            kind == "dates",
            is_named,
            kind == "years" and (is_worded or (repeats and is_narrow)),
            is_worded,
        )

    is_narrow = table.shape[1] == 3
    merits = [merit(j) for j in range(table.shape[1])]
    best = max(range(len(merits)), key=merits.__getitem__)
    return best if any(merits[best]) else None


def index_by_time(table: pd.DataFrame, time: Hashable, notes: list[str]) -> pd.DataFrame:
    """Move the time column to the index: the one named, one that looks like it, or the first."""
    j = time_column(table) if time is None else locate(table.columns, time)
    if j is None:
        j = int(is_triples(table) and bool(re.search(_POSITION_WORDS, _words(table.columns[0]))))
    index = pd.Index(table.iloc[:, j].array, name=table.columns[j])
    kept = np.arange(table.shape[1]) != j
    if j > 0 and table.columns[0] in ("", "index", "Unnamed: 0"):
        kept[0] = False
        notes.append("dropped the unnamed first column")
    return table.loc[:, kept].set_axis(index)


def is_one_curve(table: pd.DataFrame) -> bool:
    """Whether a table has a row for each position, and no times either down or across."""
    first = table.iloc[:, 0]
    has_units = all((parse_position(cell) or (0, ""))[1] for cell in first[:50])
    are_positions = has_units or re.search(_POSITION_WORDS, _words(first.name))
    has_times = time_column(table) is not None or _kind_of_times(table.columns[1:])
    return bool(are_positions and not has_times)


def is_triples(table: pd.DataFrame) -> bool:
    """Whether there are three columns, the first two of which repeat and together name each row."""
    keys = table.iloc[:, :2]
    return (
        table.shape[1] == 3
        and 2 * keys.nunique().max() <= len(table)
        and not keys.duplicated().any()
    )


def chosen_rows(table: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """The rows with these values in these columns, which are then dropped."""
    for name, wanted in where.items():
        j = locate(table.columns, name)
        cells, wanted = plainly_spaced(table.iloc[:, j]), one_space(wanted)
        check_choice(str(name), wanted, cells.unique())
        table = table.loc[(cells == wanted).to_numpy(), np.arange(table.shape[1]) != j]
    return table


def without_clutter(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A wide table less its columns of remarks, and any totals among its positions."""
    named = np.array([parse_position(name) is None for name in table.columns])
    is_grid = 2 * named.sum() < len(named)
    kept = np.ones(len(named), bool)
    for j in np.flatnonzero(named):
        column = table.iloc[:, j]
        has_text = not all(map(looks_like_value, column.dropna().unique()[:200]))
        is_total = is_grid and re.fullmatch(_TOTALS, str(table.columns[j]).strip().lower())
        kept[j] = not is_total and (holds_numbers(column) or not (is_grid or has_text))
    if kept.any() and not kept.all():
        notes.append(f"left out the text or totals in {listing(map(repr, table.columns[~kept]))}")
    return table.loc[:, kept] if kept.any() else table


def is_transposed(table: pd.DataFrame) -> bool:
    """Whether the headers are dates or years, and the row labels are not."""
    return bool(_kind_of_times(table.columns)) and not _kind_of_times(table.index)


def is_long(table: pd.DataFrame) -> bool:
    """Whether most times have several rows."""
    return (
        table.shape[1] > 1
        and 2 * table.index.nunique() <= len(table)
        and not (table.reset_index(allow_duplicates=True).duplicated().mean() > 0.4)
    )


def long_columns(
    table: pd.DataFrame, position: Hashable, value: Hashable, notes: list[str]
) -> tuple[int, int]:
    """Which columns of a long table hold the positions and the values."""
    names = table.columns
    v = None if value is None else locate(names, value)
    if v is None:
        v = next(
            (j for j, name in enumerate(names) if re.fullmatch(_VALUE_NAMES, _words(name))), None
        )
    p = _position_column(table, v) if position is None else locate(names, position)
    others = [j for j in range(len(names)) if j != p]
    if len(names) == 1 and position is None and isinstance(table.index, pd.DatetimeIndex):
        is_daily = pd.Series(table.index.unique().sort_values()).diff().median() < pd.Timedelta(
            days=4
        )
        raise InputError(
            f"there is one {names[0]!r} for each time, and a curve needs several; cut the series "
            f"into curves with {Option('period', 'week' if is_daily else 'year')}"
        )
    if not others or v == p or p >= len(names):
        raise InputError(
            f"a long table needs three different columns: {Option('time')}, {Option('position')} "
            f"and {Option('value')}"
        )
    others = [j for j in others if holds_numbers(table.iloc[:, j])] or others
    if v is None and len(others) > 1:
        is_wide = all(parse_position(name) for name in names[others[1:]])
        keys = (
            table.index if is_wide else pd.MultiIndex.from_arrays([table.index, table.iloc[:, p]])
        )
        refuse_several(table, keys)
        raise InputError(
            f"the table is long, with several rows for each {table.index.name}; choose its values "
            f"with {Option('value')} from {listing(names[others], 10)}, and check "
            f"{Option('position', names[p])}"
        )
    v = others[0] if v is None else v
    if position is None or value is None:
        notes.append(f"read a long table: positions from {names[p]!r}, values from {names[v]!r}")
    return p, v


def check_positions(table: pd.DataFrame, p: int) -> None:
    """Refuse rows that lack their position in column `p`."""
    names = table.columns
    positions = table.iloc[:, p]
    if (lacks := (positions.isna() | (positions == "")).to_numpy()).any():
        raise InputError(
            f"a row for {label(table.index[lacks][0])} has no {names[p]!r}; give it one, or remove "
            "the row"
        )


def refuse_several(table: pd.DataFrame, keys: pd.Index) -> None:
    """Refuse rows that share their key, if columns of text tell them apart."""
    if not keys.has_duplicates:
        return
    most_values = table.groupby(keys.factorize()[0]).nunique().max()
    varying = (table.iloc[:, j] for j in np.flatnonzero(most_values > 1))
    if texts := [column for column in varying if not holds_numbers(column)]:
        first = texts[0]
        raise InputError(
            f"the table has a series for each {first.name} ({listing(first.unique())}); read them "
            f"all with {Option('by', [column.name for column in texts])}, or choose one with "
            f"{Option('where', {first.name: first.iloc[0]})}"
        )


def _position_column(table: pd.DataFrame, v: int | None) -> int:
    """The first that varies among a time's rows and repeats; better still, that names positions.

    One other column must be left that has numbers.
    """
    numeric = [j for j in range(table.shape[1]) if v is None and holds_numbers(table.iloc[:, j])]

    def merit(j: int) -> tuple[bool, ...]:
        column = table.iloc[:, j]
        labels = column.unique()
        varies = (
            len(labels) > 1
            and len(set(zip(table.index, column, strict=True))) > table.index.nunique()
        )
        are_positions = np.mean([parse_position(text) is not None for text in labels[:50]]) > 0.5
        repeats = 1.5 * len(labels) <= len(column)
        return (
            j != v and numeric != [j],
            varies,
            repeats,
            bool(are_positions),
            bool(re.search(_POSITION_WORDS, _words(table.columns[j]))),
        )

    return max(range(table.shape[1]), key=merit)


def pivot(values: pd.Series, positions: pd.Index, notes: list[str]) -> pd.DataFrame:
    """A wide table from values indexed by time. Its size is checked before it is built."""
    rows, times = pd.factorize(values.index)
    columns, labels = positions.factorize(use_na_sentinel=False)
    limits.check_size(
        len(times),
        len(labels),
        f"check {Option('time')} and {Option('position')}, or round the positions",
    )
    cells = pd.DataFrame({"cell": rows * len(labels) + columns, "value": values.to_numpy()})
    repeated = cells["cell"].duplicated().to_numpy()
    if repeated.any() and (copies := cells.duplicated().to_numpy()).any():
        notes.append(f"dropped {counted(copies.sum(), 'exact repeat')} of a row")
        repeated = repeated & ~copies
    if repeated.any():
        i = repeated.argmax()
        raise InputError(
            f"time {times[rows[i]]} has more than one value at position "
            f"{label(labels[columns[i]])}; name the column that tells series apart with "
            f"{Option('by')}, or check {Option('time')} and {Option('position')}, which for a "
            "surface names two columns"
        )
    wide = np.full((len(times), len(labels)), np.nan)
    wide[rows, columns] = values
    return pd.DataFrame(wide, times, labels.set_names(positions.names))


def _kind_of_times(labels: pd.Index) -> str | None:
    """Whether labels are "dates", "years" or neither."""
    sample = labels[:200]
    if not all(map(looks_like_time, sample)) or ":" in str(sample[0])[:3]:
        return None
    try:
        times = parse_times(sample, [])
    except InputError as error:
        return "dates" if "dayfirst" in str(error) else None
    return (
        "dates"
        if is_dated(times)
        else "years"
        if ((times >= 1600) & (times <= 2300)).all()
        else None
    )


def _words(name: Hashable) -> str:
    return str(name).strip().lower().replace("_", " ")


def paired(
    table: pd.DataFrame, names: Sequence[str], notes: list[str]
) -> tuple[pd.DataFrame, pd.MultiIndex, tuple[Axis, ...]]:
    """The table without these two columns; each row's pair of positions; and their axes."""
    columns = [locate(table.columns, name) for name in names]
    axes = []
    positions = []
    for j in columns:
        name = str(table.columns[j])
        codes, written = pd.factorize(table.iloc[:, j])
        if 0 < len(odd := [x for x in written if not parse_position(x)]) < len(written):
            raise InputError(f"{name!r} holds {odd[0]!r}, which is no position; correct that row")
        numbers, units = parse_grid(list(written), notes, name)
        if numbers.dtype.kind != "f":
            raise InputError(f"{name!r} holds {listing(written)}, which are not all positions")
        numbers = longitudes.in_one_piece(Axis(name, numbers), notes)
        axes.append(Axis(name, np.unique(numbers), {"units": units}))
        positions.append(numbers[codes])
    others = table.iloc[:, np.delete(np.arange(table.shape[1]), columns)]
    return others, pd.MultiIndex.from_arrays(positions), surface_axes(axes)


def few_enough(
    values: pd.Series, positions: pd.Index, axes: Sequence[Axis], notes: list[str]
) -> tuple[pd.Series, pd.Index]:
    """Values by time and their positions, which are rounded if no table could have them all."""
    codes, written = positions.factorize()
    rows, times = pd.factorize(values.index)
    if len(written) <= limits.GRID_POINTS and len(written) * len(times) <= limits.CELLS:
        return values, positions
    if axes:
        domain = surface_cells(written, axes)
    else:
        grid, units = parse_grid(list(written), [], positions.name)
        domain = Domain.spanning(Axis(GRID, grid, {"units": units}))
    has_repeats = pd.MultiIndex.from_arrays([rows, codes]).has_duplicates
    has_units = not axes and domain.axis.units
    if not domain.sides or has_units or has_repeats or len(times) == len(rows):
        return values, positions  # they are hardly positions, and the table is refused
    places, distinct = moving.coarsened(domain, notes).index.factorize(sort=True)
    averages = values.groupby([rows, places[codes]]).mean()
    rows, columns = (averages.index.get_level_values(i) for i in (0, 1))
    return averages.set_axis(times[rows]), distinct[columns].set_names(positions.names)
