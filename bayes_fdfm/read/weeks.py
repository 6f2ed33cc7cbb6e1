"""Weeks that are written with their year, as 202152 or 2021-W52."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError

WEEK = r"weeks?|wk|kw|woche|semaine|semana"  # in the name of a column
_YEAR, _NUMBER, _MARK = r"(?P<year>(?:1[6-9]|2[0-2])\d\d)", r"(?P<week>\d\d?)", r"(?:[kc]?w|week) ?"
_MARKED = [rf"{_YEAR}[-/_ ]?{_MARK}{_NUMBER}(?:-1)?", rf"{_MARK}{_NUMBER}[-/_, ]+{_YEAR}"]
# These could also be months.
_BARE = [rf"{_YEAR}\.?(?P<week>\d\d)", rf"{_YEAR}[-/_]{_NUMBER}", rf"{_NUMBER}[-/]{_YEAR}"]
_LEAST_FILLED = 0.6


def is_marked_week(text: str) -> bool:
    """Whether a label says that it is a week."""
    return any(re.fullmatch(pattern, text.strip().lower()) for pattern in _MARKED)


def are_bare_weeks(labels: pd.Index) -> bool:
    """Whether labels such as 202110 are weeks: their name says so, or they run on past 12."""
    if (found := _parts(labels, _BARE)) is None or not found["week"].between(1, 53).all():
        return False
    counts = np.unique(52 * found["year"] + found["week"])
    runs_on = found["week"].max() > 12 and len(counts) >= _LEAST_FILLED * (np.ptp(counts) + 1)
    return bool(runs_on or _is_named(labels.name))


def as_weeks(labels: pd.Index, notes: list[str], are_bare: bool = False) -> np.ndarray | None:
    """The first day of each label's week; or None, if they are not weeks."""
    found = _parts(labels, _MARKED)
    if found is None and (are_bare or are_bare_weeks(labels)):
        found = _parts(labels, _BARE)
    if found is None:
        return None
    return first_days(found["year"].to_numpy(), found["week"].to_numpy(), notes)


def first_days(years: np.ndarray, weeks: np.ndarray, notes: list[str]) -> np.ndarray:
    """The Monday of each ISO week; or the Sunday, if only epidemiologists' weeks include them all.

    Either way, a year's first week is the one that has 4 January.
    """
    for weekday, kind in (("Mon", "ISO weeks, dated by Monday"), ("Sun", "weeks from Sunday")):
        january = (np.array([years, years + 1]) - 1970).astype("M8[Y]").astype("M8[D]")
        first, following = np.busday_offset(
            january + np.timedelta64(3, "D"), 0, "backward", weekday
        )
        days = first + (weeks - 1).astype("m8[W]")
        if (is_real := (first <= days) & (days < following)).all():
            notes.append(f"read the times as {kind}")
            return days.astype("M8[us]")
    raise InputError(f"{years[~is_real][0]} has no week {weeks[~is_real][0]}; correct it")


def _is_named(name: Hashable) -> bool:
    return bool(re.search(rf"(?:\b|_|year|iso|epi|kalender)(?:{WEEK})(?:\b|_)", str(name).lower()))


def _parts(labels: pd.Index, patterns: list[str]) -> pd.DataFrame | None:
    """The year and the week of each label, if one pattern fits them all."""
    for pattern in patterns if len(labels) else ():
        if re.fullmatch(pattern, str(labels[0]).strip().lower()):
            text = pd.Series(labels.astype(str)).str.strip().str.lower()
            found = text.str.extract(f"^{pattern}$")
            return None if found.isna().any(axis=None) else found.astype(int)
    return None
