"""The time of day of rows that have a date, and beside it a clock time or a numbered period."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.read.dates import time_of_day
from bayes_fdfm.read.series import DAY, HOUR, MINUTE
from bayes_fdfm.table.axis import PERIODS_IN_A_DAY
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.clock_changes import are_skipped

Span = tuple[int, int]  # the numbers of a day's first and last periods

_SLOT_NAMES = r"\b(hours?|hr|he|hora|heure|stunde|ora|time|period|periodo|interval|slot)\b"


def column(table: pd.DataFrame) -> int | None:
    """The column that says which part of each date a row is for, if there is one."""
    for j, name in enumerate(table.columns):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", str(name)).lower()
        is_slot = re.search(_SLOT_NAMES, words) or re.match(r"\d\d?:\d\d", str(table.iloc[0, j]))
        if is_slot and table.iloc[:, j].nunique() > 1:
            return j
    return None


def timed(
    dates: pd.DatetimeIndex, slots: pd.Series, span: Span | None, notes: list[str]
) -> tuple[pd.DatetimeIndex, Span | None]:
    """The time of each row, from its date and its clock time, hour or numbered period.

    Also the span of the numbers in a whole day, which these rows need not show if it is given.
    """
    codes, labels = pd.factorize(slots.astype(str).str.strip())
    notes.append(f"took the time of day from {slots.name!r}")
    if all(re.match(r"\d\d?:\d\d", text) for text in labels):
        return dates + np.array([time_of_day(text) for text in labels])[codes], None
    found = [re.match(r"\D*(\d+)", text) for text in labels]
    if None in found:
        raise InputError(f"cannot read {labels[found.index(None)]!r} in {slots.name!r} as an hour")
    numbers = np.array([int(match[1]) for match in found if match])[codes]
    # When a market goes from hours to quarter-hours, its periods are numbered anew.
    counts = _periods_in_each_day(dates, numbers)
    elapsed = np.zeros(len(dates), "m8[us]")
    for count in np.unique(counts):
        rows = counts == count
        own = _usual_span(dates[rows], numbers[rows])
        is_known = span and count == counts.max() and count <= span[1] + 1 - span[0]
        latest = span if span and is_known else own
        elapsed[rows] = _since_midnight(dates[rows], numbers[rows], latest, str(slots.name), notes)
    return dates + elapsed, latest


def have_odd_days(dates: pd.DatetimeIndex, slots: pd.Series) -> bool:
    """Whether numbered periods mean other times on some days, as when the clocks change."""
    numbers = pd.to_numeric(slots, errors="coerce").to_numpy(float)
    if np.isnan(numbers).any():
        return False
    first, last = _usual_span(dates, numbers.astype(int))
    if (count := last + 1 - first) not in PERIODS_IN_A_DAY:
        return False
    days = pd.Series(numbers).groupby(dates.to_numpy()).agg(["max", "size"])
    is_whole = days["size"] == days["max"] + 1 - first
    hours = 24 * (days["max"] - last) / count
    is_short = (hours == -1) & _may_change_clocks(pd.DatetimeIndex(days.index))
    is_renumbered = np.ptp(_periods_in_each_day(dates, numbers)) > 0
    return bool((is_whole & (is_short | (hours == 1))).any() or is_renumbered)


def in_usual_columns(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A wide table of a day's numbered periods, with those of a clock change's day put in place."""
    dates, width = table.index, table.shape[1]
    count = next((n for n in PERIODS_IN_A_DAY if width in (n, n + n // 24)), 0)
    numbers = [re.fullmatch(r"\D*0*(\d+)", str(header).strip()) for header in table.columns[:100]]
    is_numbered = [found and int(found[1]) for found in numbers] == list(range(1, width + 1))
    if not (count and is_numbered and isinstance(dates, pd.DatetimeIndex) and dates.is_unique):
        return table
    n_values = table.notna().sum(axis=1).to_numpy()
    is_odd = 24 * np.abs(n_values - count) == count
    is_odd &= (dates.day_of_week == 6) & table.notna().cummin(axis=1).sum(axis=1).eq(
        n_values
    ).to_numpy()
    if table[~is_odd].iloc[:, count:].notna().any(axis=None):
        return table
    usual = table.iloc[:, :count].copy()
    for day in dates[is_odd]:
        values = table.loc[day].dropna().to_numpy()
        periods = np.arange(1, len(values) + 1)
        elapsed = _since_midnight(
            pd.DatetimeIndex([day] * len(values)), periods, (1, count), "", notes
        )
        placed = pd.Series(values).groupby(np.asarray(elapsed // (DAY / count))).mean()
        usual.loc[day] = placed.reindex(range(count)).to_numpy()
    return usual


def _periods_in_each_day(dates: pd.DatetimeIndex, numbers: np.ndarray) -> np.ndarray:
    """For each row, the most periods that any whole day has had so far; or at first, the least."""
    days = pd.Series(numbers).groupby(dates.to_numpy()).max() + (numbers.min() == 0)
    whole = pd.Series(np.nan, days.index)
    for count in PERIODS_IN_A_DAY:
        whole[24 * abs(days - count) <= count] = count
    return whole.ffill().cummax().bfill().fillna(0)[dates].to_numpy()


def _may_change_clocks(dates: pd.DatetimeIndex) -> np.ndarray:
    return (dates.day_of_week == 6) & dates.month.isin([3, 4, 9, 10])


def _usual_span(dates: pd.DatetimeIndex, numbers: np.ndarray) -> Span:
    first = int(numbers.min() > 0)
    lasts = pd.Series(numbers).groupby(dates.to_numpy()).max()
    count = int(lasts.mode().max()) + 1 - first
    for whole in PERIODS_IN_A_DAY:
        if len(lasts) <= 2 and 24 * abs(count - whole) == whole:  # only a clock change's day
            count = whole
    return first, first + count - 1


def _since_midnight(
    dates: pd.DatetimeIndex, numbers: np.ndarray, span: Span, name: str, notes: list[str]
) -> Any:
    first, last = span
    days = pd.Series(numbers).groupby(dates.to_numpy())
    if last >= 2300 and (numbers % 100 < 60).all():  # as in 0030 or 2400
        return pd.to_timedelta(numbers // 100 * 60 + numbers % 100, "min")
    if last < 23 and "hour" in name.lower():  # part of each day, by the clock
        return pd.to_timedelta(numbers, "h")
    count = last + 1 - first
    if count < 2 or DAY % count:
        raise InputError(f"{name!r} runs to {last}, which does not divide a day; give times")
    step = DAY / count
    notes.append(f"took period {first} to begin at midnight and last {step / MINUTE:g} minutes")
    # On the day of a clock change, periods that are simply counted run an hour short or over.
    extra = (days.transform("max").to_numpy() - last) * pd.to_timedelta([step]).to_numpy()
    elapsed = pd.to_timedelta((numbers - first) * step.value)
    is_short = (extra == -HOUR) & _may_change_clocks(dates)
    if is_short[dates.argmax()] and not are_skipped([dates.max() + 2 * HOUR]):
        is_short &= dates < dates.max()  # the last day is only unfinished
    change = (
        np.where(((count == 48) & (dates.day >= 25)) | (dates.month == 11), 1, 2)
        * pd.to_timedelta([HOUR]).to_numpy()
    )
    forward = is_short & (elapsed >= change)
    back = (extra == HOUR) & (elapsed >= change + HOUR)
    if (moved := forward | back).any():
        hour = change[moved][0] / HOUR
        day = label(dates[moved][0])
        notes.append(f"took the clocks to change at {hour:g}:00 on {day}")
    if (extra > HOUR).any():
        raise InputError(f"{name!r} runs past the end of {label(dates[extra > HOUR][0])}")
    return elapsed + pd.to_timedelta(forward.astype(int) - back, "h")
