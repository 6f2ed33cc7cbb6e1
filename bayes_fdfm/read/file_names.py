"""Files of one curve each, whose times are only in their names."""

import re
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.read.dates import day_order, parse_index
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.layout import Layout

_YEAR, _GAP = r"(?:19|20)\d\d", "[-_. ]"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATES = [
    rf"{_YEAR}(?:{_GAP}?[qw]\d\d?|(?:{_GAP}?(?:0\d|1[0-2]))(?:{_GAP}?[0-3]\d)?)?",
    rf"\d\d{_GAP}?\d\d{_GAP}?{_YEAR}",
    rf"(?:\d\d?{_GAP}?)?{_MONTH}{_GAP}?{_YEAR}",
]


def layout_of(names: list[str], given: Layout) -> Layout:
    """The layout with the date that tells these names apart, and the order of day and month."""
    n_dates = min(len(_dates_in(name)) for name in names)
    columns = [pd.Index([date_in(name, i + 1) for name in names]) for i in range(n_dates or 1)]
    i = max(range(len(columns)), key=lambda i: columns[i].nunique())
    dayfirst = given.dayfirst
    with suppress(InputError):  # reading the files will say what is wrong
        dayfirst = day_order(columns[i], parse_index(columns[i], [], dayfirst))
    return replace(given, dated_by_name=i + 1, dayfirst=dayfirst)


def date_in(name: str, which: int) -> str:
    """One of the dates in a file's name, counting from 1."""
    if not (dates := _dates_in(name)):
        raise InputError(
            "the file has a row for each position and no times, and nor has its name; put the "
            f"date in its name, or name the column of times with {Option('time')}"
        )
    return dates[:which][-1]


def _dates_in(name: str) -> list[str]:
    found = re.findall(rf"(?<!\d)(?:{'|'.join(_DATES)})(?!\d)", name.lower())
    parted = (re.sub(rf"^([0-3]\d)([0-3]\d)({_YEAR})$", r"\1-\2-\3", x) for x in found)
    return [re.sub(_GAP, "-", x).upper() for x in parted]
