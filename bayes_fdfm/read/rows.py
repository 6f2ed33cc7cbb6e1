"""Making a table's rows plain: one time for each, and no totals or repeats among them."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, counted, listing
from bayes_fdfm.read.dates import is_date
from bayes_fdfm.read.headers import are_blank_or_totals, is_total, parse_position
from bayes_fdfm.read.layouts import matching
from bayes_fdfm.read.weeks import WEEK, first_days

_DATE_PARTS = {
    "week": rf"(?:(?:iso|epi|mmwr|kalender).?)?(?:{WEEK})",
    "year": r"(?:iso|epi|mmwr).?year|years?|yr|y{2,4}|jahr|ann[ée]e|a[ñn]o",
    "quarter": r"quarter|qtr",
    "month": r"months?|mon?|mm|monat|mois|mes",
    "day": r"days?|dy|dd|tag|jour|d[ií]a",
    "hour": r"hours?|hr|hh",
    "minute": r"minutes?|min|mm",
}


def with_dates(
    table: pd.DataFrame, spoken_for: Iterable[Hashable], notes: list[str]
) -> pd.DataFrame:
    """The table with one column of dates in place of any for the year, the month and so on.

    Those that are `spoken_for`, as a long table's positions are, stay as they are.
    """
    parts = _date_parts(table, [j for name in spoken_for for j in matching(table.columns, name)])
    if not parts:
        return table
    numbers = pd.DataFrame({part: _numbers(table.iloc[:, j]) for part, j in parts.items()})
    if "quarter" in numbers:
        numbers["month"] = 3 * numbers.pop("quarter") - 2
    if "week" in numbers:
        known = numbers.dropna().astype(int)
        dates = pd.Series(
            first_days(known["year"].to_numpy(), known["week"].to_numpy(), notes), known.index
        ).reindex(numbers.index)
    else:
        dates = pd.to_datetime(pd.DataFrame({"day": 1, **numbers}), errors="coerce")
    columns = sorted(parts.values())
    if dates.isna().any():
        written = listing(table.iloc[dates.isna().argmax(), columns], 6)
        raise InputError(f"{listing(table.columns[columns], 6)} = {written} is no date; correct it")
    notes.append(f"made the dates from {listing(map(repr, table.columns[columns]), 6)}")
    rest = table.iloc[:, np.delete(np.arange(table.shape[1]), columns)].copy()
    rest.insert(0, "date", dates.to_numpy(), allow_duplicates=True)
    return rest


def _date_parts(table: pd.DataFrame, taken: list[int]) -> dict[str, int]:
    """The columns that together make a date, if any do."""
    found: dict[str, int] = {}
    for j, name in enumerate(str(name).strip("# ").lower() for name in table.columns):
        fitting = [k for k, p in _DATE_PARTS.items() if k not in found and re.fullmatch(p, name)]
        if fitting and j not in taken:
            found[fitting[0]] = j
    by_fineness = ("month", "week") if "day" in found else ("week", "month")
    within_year = next((part for part in by_fineness if part in found), "quarter")
    if "year" not in found or within_year not in found:
        return {}
    if any(dtype.kind == "M" for dtype in table.dtypes) or any(map(is_date, table.iloc[0])):
        return {}
    wanted = ["year", within_year]
    if "day" in found and within_year == "month":
        wanted += ["day", "hour", "minute"] if {"hour", "minute"} <= set(found) else ["day"]
        return {part: found[part] for part in wanted}
    # Otherwise the months are positions, unless the table has positions of its own.
    parts = {part: found[part] for part in wanted}
    others = table.columns.delete(list(parts.values()))
    is_wide = len(others) > 1 and all(map(parse_position, others))
    is_long = table.iloc[:, list(parts.values())].duplicated().mean() > 0.4
    return parts if is_wide or is_long else {}


def _numbers(column: pd.Series) -> np.ndarray:
    """A part of a date may be written as 3, March, Q3 or W03."""
    codes, labels = pd.factorize(column.astype(str), use_na_sentinel=False)
    found = [parse_position(str(text).lstrip("QqWw")) for text in labels]
    return np.array([item[0] if item else np.nan for item in found])[codes]


def without_totals(
    table: pd.DataFrame, keys: pd.Index | pd.Series, notes: list[str]
) -> pd.DataFrame:
    """The table less the rows marked as totals, which lack a time or position in `keys`."""
    lacks = are_blank_or_totals(keys if isinstance(keys, pd.Index) else pd.Index(keys, keys.dtype))
    if not lacks.any():
        return table
    cells = table[lacks].reset_index(allow_duplicates=True)
    dropped = lacks.copy()
    dropped[dropped] = cells.map(is_total).any(axis=1)
    if dropped.any():
        notes.append(f"left out {counted(dropped.sum(), 'row')} of totals")
    return table[~dropped]


def without_headings(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The table less the rows that have only a time, and head other rows with that time."""
    is_heading = np.ones(len(table), bool)
    for _, column in table.items():
        is_heading &= (column.isna() | column.eq("")).to_numpy(bool, na_value=True)
        if not is_heading.any():
            return table
    is_heading &= table.index.isin(table.index[~is_heading])
    if is_heading.any():
        notes.append(f"skipped {counted(is_heading.sum(), 'heading')} with a time and no values")
    return table[~is_heading]


def without_copies(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The table less the rows that repeat another exactly, time and all."""
    if not table.index.has_duplicates:
        return table
    copies = pd.DataFrame(table.to_numpy(), table.index.rename("time")).reset_index().duplicated()
    if copies.any():
        notes.append(f"dropped {counted(copies.sum(), 'exact repeat')} of a row")
    return table[~copies.to_numpy()]
