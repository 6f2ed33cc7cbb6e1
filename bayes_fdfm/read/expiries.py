"""Contracts that are named by the date on which they expire. Their position is the time left."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.read.dates import looks_like_time, parse_times
from bayes_fdfm.read.headers import parse_position
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.calendar_kinds import DAY
from bayes_fdfm.table.zones import clock, is_dated

ATTRS = {"units": "days", "title": "days to expiry"}
_CENTURY = 36_525  # days
_GRACE = 45 * DAY  # a contract that is named by its month trades within it


def are_expiries(labels: pd.Index, times: pd.Index, dayfirst: bool | None) -> bool:
    """Whether positions are dates that mostly lie after these times."""
    if not isinstance(times, pd.DatetimeIndex) or not len(labels) or not _may_be_a_date(labels[0]):
        return False
    first = clock(times.to_numpy()).min()
    readings = _readings(labels.unique(), first, dayfirst)
    return any(0 < np.median((dates - first) / DAY) < _CENTURY for dates in readings)


def days_left(
    labels: pd.Index, times: pd.Index, dayfirst: bool | None, notes: list[str]
) -> np.ndarray:
    """The days from each time to the date beside it."""
    is_timed = isinstance(times, pd.DatetimeIndex)
    readings = _readings(labels, clock(times.to_numpy()).min(), dayfirst) if is_timed else []
    if not readings:
        raise InputError(f"cannot read {labels[0]!r} as the date of an expiry; correct it")
    ahead = [x for x in readings if (x > clock(times.to_numpy()) - _GRACE).all()] or readings
    if (differ := (dates := ahead[0]) != ahead[-1]).any():
        raise InputError(
            f"expiry {labels[differ][0]!r} could be day/month or month/day; say which with "
            f"{Option('dayfirst', True)} or {Option('dayfirst', False)}"
        )
    notes.append(f"took the days until each date such as {labels[0]} as its position")
    return (dates.astype("M8[D]") - clock(times.to_numpy()).astype("M8[D]")) / DAY


def _may_be_a_date(label: object) -> bool:
    text = str(label).strip()
    is_position = parse_position(label) and not re.fullmatch(r"(19|20)\d\d-?\d\d(\d\d)?", text)
    return looks_like_time(label) and not is_position


def _readings(labels: pd.Index, first: np.datetime64, dayfirst: bool | None) -> list[np.ndarray]:
    """The dates under each order of day and month that gives any.

    A year of two digits lies in the century that does not put it long before the `first` time.
    """
    readings = []
    for order in (True, False) if dayfirst is None else (dayfirst,):
        with suppress(InputError):
            if is_dated(dates := parse_times(labels.rename(None), [], order, local=True)):
                later = pd.DatetimeIndex(dates) + pd.DateOffset(years=100)
                readings.append(np.where(dates < first - _CENTURY // 4 * DAY, later, dates))
    return readings
