"""Find the table among a sheet's titles, notes and blank lines."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, counted, listing
from bayes_fdfm.read.dates import is_date, looks_like_time
from bayes_fdfm.read.headers import is_total, parse_position
from bayes_fdfm.read.numbers import looks_like_value
from bayes_fdfm.remedies import Option

EPOCH = "1899-12-30"  # of a spreadsheet's day numbers
_TIME_NAME = r"date|time|year|month|day|period|datum|zeit"
_UNIT = r"[(\[].*[)\]]|.*[%$€£¥°].*|[kmgt]?wh?|\w+/\w+|units?|utc|eur|usd|gbp|percent|[ymdh\W]+"
Line = tuple[int, list[Any]]  # a line's number and its cells


class Sheet(NamedTuple):
    """Rows of stripped text or spreadsheet values, and what is known of how they were written."""

    rows: list[list[Any]]
    delimiter: str | None
    epoch: str = EPOCH


def find_table(sheet: Sheet, notes: list[str], needs_header: bool = True) -> pd.DataFrame:
    """The body of the table, as cells, under its header.

    The body is the lines that have a time (or, if transposed, a position) in the column where
    most lines have one.
    """
    lines = [(number, row) for number, row in enumerate(sheet.rows, 1) if _filled(row)]
    if lines and _is_header_alone([row for _, row in lines]):
        raise InputError("the table has a header but no rows; download or export it again")
    if len(lines) > 2 and all(_filled(row) == 1 and any(map(is_date, row)) for _, row in lines[1:]):
        raise InputError("the table has times but no values; download or export it again")
    key = _key_column([row for _, row in lines])
    try:
        return _keyed_by(key, lines, sheet, notes, needs_header)
    except InputError:
        labels = [row[0] for _, row in lines[1:] if _has_numbers(row)]
        if key and _may_be_dates(labels):  # so a column of values was taken for the times
            raise InputError(
                f"cannot read {labels[0]!r} as a time; write dates as 2024-01-31"
            ) from None
        raise


def _keyed_by(
    key: int, lines: list[Line], sheet: Sheet, notes: list[str], needs_header: bool
) -> pd.DataFrame:
    keyed = [len(row) > key and _is_key(row[key]) for _, row in lines]
    starts = [i for i in range(len(lines)) if keyed[i] and all(keyed[i + 1 : i + 2])]
    if not starts:
        raise InputError("found no rows that begin with a date or a number")
    first = starts[0]
    if first == 0 and len(lines) > 2 and _numbers_above_dates(lines, key):
        first = 1
    if (second := _second_table(lines, keyed, first, key)) is not None:
        notes.append(f"read the first table, and left out what follows line {lines[second - 1][0]}")
        lines = lines[:second]
        keyed = keyed[:second]
    body = [line for line, is_body in zip(lines[first:], keyed[first:], strict=True) if is_body]
    width = int(np.median([len(row) for _, row in body]))
    above = [(n, _rejoined(row) if sheet.delimiter == " " else row) for n, row in lines[:first]]
    totals = [n for (_, names), (n, row) in pairwise(above) if _is_total_row(row, names, key)]
    above = [(number, row) for number, row in above if number not in totals]
    header = _header(above, key, [row for _, row in body], needs_header)
    names = header or [str(j) for j in range(width)]
    if len(names) == width - 1 and any(_filled(row[width - 1 :]) for _, row in body):
        names = ["", *names]  # R writes no header above its row names

    for (number, row), is_body in zip(lines[first:], keyed[first:], strict=True):
        label = str(row[key]) if len(row) > key else ""
        is_summary = number > body[-1][0] and re.fullmatch(r"\D+", label)
        if is_body or row == header or not _has_numbers(row):
            continue
        if any(map(is_total, row)):
            totals.append(number)
        elif not is_summary:
            raise InputError(
                f"line {number}: cannot read {label!r} as a time; correct or remove it"
            )
    if totals:
        notes.append(f"left out the totals on line {listing(totals)}")
    n_headers = 1 if header else 0
    if skipped := len(lines) - len(body) - len(totals) - n_headers:
        notes.append(f"skipped {counted(skipped, 'line')} of titles and notes")
    return _frame(body, names, sheet.delimiter, notes)


def _is_header_alone(rows: list[list[Any]]) -> bool:
    *titles, last = rows
    names_positions = any(parse_position(cell) for cell in last[1:]) or not titles
    is_header = _filled(last) > 1 and not _is_key(last[0]) and names_positions
    return (
        is_header
        and not any(is_date(c) and not parse_position(c) for c in last)
        and not any(_has_numbers(row) or _filled(row) >= _filled(last) for row in titles)
    )


def _may_be_dates(labels: list[Any]) -> bool:
    """Whether these could be dates of an unknown kind."""
    are_numbered = all(re.search(r"\d\D+\d+\D+\d", str(cell)) for cell in labels)
    return are_numbered and 0 < len(set(labels)) == len(labels) and not any(map(is_date, labels))


def _is_total_row(row: list[Any], above: list[Any], key: int) -> bool:
    """Whether a line under a header is a total, and not a header that has a column of totals."""
    if len(row) != len(above) or len(row) <= key or _filled(above) < _filled(row):
        return False
    is_unnamed = row[key] == "" or _is_key(row[key]) or is_total(row[key])
    return is_unnamed and any(map(is_total, row)) and looks_like_value(row[-1])


def _second_table(lines: list[Line], keyed: list[bool], first: int, key: int) -> int | None:
    """The line at which the first table ends, if after some text its times start again."""
    end = next((i for i in range(first, len(lines)) if not keyed[i]), len(lines))
    times = [row[key] for _, row in lines[first:end]]
    again = next(
        (row[key] for (_, row), k in zip(lines[end:], keyed[end:], strict=True) if k), None
    )
    return end if len(set(times)) == len(times) > 1 and again == times[0] else None


def _filled(row: list[Any]) -> int:
    return sum(cell != "" for cell in row)


def _is_key(cell: object) -> bool:
    return looks_like_time(cell) or (cell != "" and parse_position(cell) is not None)


def _has_numbers(row: list[Any]) -> bool:
    numbers = sum(looks_like_value(cell) and bool(re.search(r"\d", str(cell))) for cell in row)
    return numbers > 0 and 2 * numbers >= _filled(row)


def _key_column(rows: list[list[Any]]) -> int:
    sample = [row for row in rows[:: max(len(rows) // 50, 1)] if _filled(row) > 1]
    cells = [
        [row[j] for row in sample if len(row) > j] for j in range(max(map(len, sample), default=0))
    ]
    counts = [sum(map(_is_key, column)) for column in cells[:20]]
    if not any(counts):
        raise InputError(
            "found no table of numbers in the file; it needs a header, then rows whose cells are "
            "separated by commas, semicolons, tabs or spaces"
        )
    dated = [j for j, column in enumerate(cells) if sum(map(is_date, column)) > 0.6 * max(counts)]
    return (dated or [j for j, count in enumerate(counts) if count > 0.4 * max(counts)])[0]


def _numbers_above_dates(lines: list[Line], key: int) -> bool:
    """Whether the top line is a header that only happens to start with a number."""
    top, second = (str(row[key]) for _, row in lines[:2])
    is_no_date = not looks_like_time(lines[0][1][key]) and is_date(lines[1][1][key])
    return is_no_date or (looks_like_value(top) and not looks_like_value(second))


def _header(above: list[Line], key: int, body: list[list[Any]], required: bool) -> list[Any] | None:
    """The line above the body that best names the columns; rows of units and codes are common."""
    least = max(max(map(_filled, body)) - 1, 1)
    most = max(map(len, body))
    wide = [(n, row) for n, row in above if least <= _filled(row) <= most and len(row) > 1]
    if not wide and above and _filled(above[-1][1]) > 1:
        return above[-1][1]  # of the wrong width, which the caller will explain
    if not wide and required:
        raise InputError(
            f"the table has no header line; add one, or give positions with {Option('grid', ...)}"
        )

    units = {number for (_, names), (number, row) in pairwise(wide) if _are_units(row, names, key)}

    def merit(line: Line) -> tuple[int, bool, int, int]:
        number, row = line
        positions = {*map(parse_position, row)} - {None}
        n_positions = len(positions) if 2 * len(positions) >= _filled(row) else 0
        return n_positions, number not in units, len(set(row)), number

    for line in wide[1:]:
        # A first row of data whose date is mistyped would pass for a header.
        number, row = line
        if merit(wide[0])[0] and merit(line)[0] and re.search(r"^$|(\d\D*){3}", str(row[key])):
            raise InputError(f"line {number}: cannot read {row[key]!r} as a time; correct it")
    return max(wide, key=merit)[1] if wide else None


def _are_units(row: list[Any], names: list[Any], key: int) -> bool:
    """Whether a line gives the units of the names on the line above."""
    corner, above = ("".join(map(str, cells[key : key + 1])).lower() for cells in (row, names))
    if re.search(_TIME_NAME, above) and (corner in ("", above) or re.fullmatch(_UNIT, corner)):
        return True
    cells = [str(cell).lower() for cell in row if cell != ""]
    return all(re.fullmatch(_UNIT, cell) for cell in cells)


def _rejoined(names: list[str]) -> list[str]:
    """Headers such as "3 Mo" that spaces have cut in two."""
    joined: list[str] = []
    for name in names:
        if joined and name.isalpha() and parse_position(f"{joined[-1]} {name}"):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined


def _frame(
    body: list[Line], names: list[Any], delimiter: str | None, notes: list[str]
) -> pd.DataFrame:
    width = max(len(names), 1)
    named = max((j + 1 for j, name in enumerate(names) if name != ""), default=width)
    for number, row in body:
        # Without delimiters there is no telling which cell of a short line is absent.
        is_short = delimiter == " " and 1 < len(row) < named and number != body[-1][0]
        if is_short or _filled(row[named:]):
            raise InputError(
                f"line {number} has {len(row)} cells, but the header has {named}; check its "
                "separators, and that values with commas are quoted"
            )
    if short := sum(len(row) < named for _, row in body):
        notes.append(f"padded {counted(short, 'short line')} with gaps")
    cells = [[*row, *[""] * (named - len(row))][:named] for _, row in body]
    table = pd.DataFrame(cells, columns=pd.Index(names[:named], dtype=object), dtype=object)
    return table.loc[:, (table.columns != "") | (table != "").any().to_numpy()]
