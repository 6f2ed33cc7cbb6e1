"""Numbers as people write them."""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.calendar import label

_MISSING = {"", ".", "..", "...", "-", "--", "–", "—", ":", "na", "n/a", "n.a.", "nd", "nan"}
_MISSING |= {"n/e", "#n/a", "#na", "#n/a n/a", "null", "none", "<na>"}
_MISSING |= {"#div/0!", "#value!", "#ref!", "#num!"}  # as a workbook's errors are
_DECORATION = r"[%$€£¥'’]|(?<=\d)\s(?=\d{3}(?!\d))"  # the last is a space between thousands
_MISSING_CODES = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999]


def looks_like_value(cell: object) -> bool:
    """Whether one cell is a number in any spelling, or marks a gap."""
    if not isinstance(cell, str):
        return isinstance(cell, Real | Decimal)
    number = r"[-+−(]? ?[$€£¥]? ?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?\s?[%€)]?"
    if re.fullmatch(r"\d\d?\.\d\d?\.\d{2,4}", cell):  # a date
        return False
    return cell.lower() in _MISSING or bool(re.fullmatch(number, cell.lower()))


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column has numbers, and more of them than of other text."""
    if column.dtype.kind in "fiuMm":
        return column.dtype.kind in "fiu" and bool(column.notna().any())
    cells = column.dropna().unique()
    cells = [
        c for c in cells[:: max(len(cells) // 200, 1)] if str(c).strip().lower() not in _MISSING
    ]
    return bool(cells) and 2 * sum(map(looks_like_value, cells)) >= len(cells)


def parse_values(
    table: pd.DataFrame,
    notes: list[str],
    delimiter: str | None,
    decimal: str | None,
    missing: Sequence[Any] | None,
    usual: str | None = None,
) -> tuple[pd.DataFrame, str | None]:
    """A table of floats from one of text and numbers, and its decimal mark if it shows one.

    The table's labels locate any error. The `usual` mark settles what the numbers do not.
    """
    if all(dtype.kind in "fiu" for dtype in table.dtypes):
        numbers = table.to_numpy(float, copy=True, na_value=np.nan)
        return pd.DataFrame(_without_codes(numbers, missing), table.index, table.columns), None
    codes, distinct = pd.factorize(table.to_numpy().ravel(), use_na_sentinel=False)
    is_text = np.array([isinstance(cell, str) for cell in distinct], dtype=bool)
    cells = pd.Series(distinct, dtype=object)
    text = cells[is_text].str.normalize("NFKC").str.strip().str.lower()
    text = text[~text.isin(_MISSING | {str(mark).lower() for mark in missing or ()})]
    if text.str.contains("%").any():
        notes.append("dropped percent signs, so 5% is 5")
    text = text.str.replace(_DECORATION, "", regex=True).str.strip().str.replace("−", "-")
    text = text.str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    point = decimal or _decimal_mark(text, delimiter, usual, notes)
    shown = point if text.str.contains("[.,]").any() else None
    group = re.escape("." if point == "," else ",")
    grouped = text.str.fullmatch(rf"[-+]?\d{{1,3}}({group}\d{{2,3}})*{group}\d{{3}}(\{point}\d*)?")
    if grouped.any():
        notes.append("dropped thousands separators")
    text = text.where(~grouped, text.str.replace(group, "", regex=True))
    text = text.where(~text.str.contains(group), "?").str.replace(",", ".")

    numbers = np.full(len(cells), np.nan)
    unread = np.zeros(len(cells), bool)
    given = cells[~is_text].dropna()
    for index, cell in (*given.items(), *text.items()):
        try:
            numbers[index] = float(cell if "_" not in str(cell) else "?")
        except (TypeError, ValueError):
            unread[index] = True
    if unread.any():
        row, column = np.unravel_index(unread[codes].argmax(), table.shape)
        raise InputError(
            f"cannot read {table.iloc[row, column]!r} as a number, at {label(table.index[row])} "
            f"in column {table.columns[column]!r}; correct it, list it in "
            f"{Option('missing', ...)}, or leave the column out with {Option('columns', ...)}"
        )
    values = _without_codes(numbers, missing)[codes].reshape(table.shape)
    return pd.DataFrame(values, table.index, table.columns), shown


def _without_codes(numbers: np.ndarray, missing: Sequence[Any] | None) -> np.ndarray:
    if missing is None:
        _refuse_missing_codes(numbers)
    numbers[np.isin(numbers, pd.to_numeric(list(missing or ()), errors="coerce"))] = np.nan
    return numbers


def _decimal_mark(
    text: pd.Series, delimiter: str | None, usual: str | None, notes: list[str]
) -> str:
    """Settled by any cell in which the mark cannot separate thousands, as it can in 1,234."""
    evidence = {}
    for mark, other in (r"\.", ","), (",", r"\."):
        not_a_group = rf"^[-+]?(?:0?|\d{{4,}}){mark}\d|^[^.,]*{mark}(?:\d{{0,2}}|\d{{4,}})(?:e.*)?$"
        after_groups = rf"{other}\d{{3}}{mark}|{other}\d{{3}}{other}\d{{3}}$"
        evidence[mark[-1]] = int(text.str.contains(f"{not_a_group}|{after_groups}").sum())
    commas = text[text.str.contains(",")]
    points = text[text.str.contains(r"\.")]
    plain = len(commas) + len(points) < len(text)
    doubtful = None
    if any(evidence.values()):
        mark = "," if evidence[","] > evidence["."] else "."
    elif usual:
        mark = usual
    elif len(commas) and not len(points) and (delimiter, plain) in ((";", False), (",", True)):
        mark = "," if delimiter == ";" else "."
    elif len(commas):
        doubtful = commas.iloc[0]
    elif len(points) and delimiter in (";", "\t") and text.str.fullmatch(r"-?\d{3}").any():
        doubtful = points.iloc[0]
    else:
        mark = "."
    if doubtful is not None:
        raise InputError(
            f"{doubtful!r} could have a decimal mark or a thousands separator, and no other value "
            f"settles it; say which with {Option('decimal', '.')} or {Option('decimal', ',')}"
        )
    if mark == ",":
        notes.append("read commas as decimal marks")
    return mark


def _refuse_missing_codes(numbers: np.ndarray) -> None:
    coded = np.isin(numbers, _MISSING_CODES)
    rest = numbers[~coded & np.isfinite(numbers)]
    if coded.any() and len(rest) and numbers[coded].min() < rest.min() - np.ptp(rest):
        lowest = float(numbers[coded].min())
        code = int(lowest) if lowest.is_integer() else lowest
        raise InputError(
            f"{code:g} lies far below every other value and looks like a code for a gap; pass "
            f"{Option('missing', [code])} if it is, or {Option('missing', [])} if it is real"
        )
