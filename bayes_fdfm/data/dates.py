"""Times as people write them."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import stamps
from bayes_fdfm.data.calendar import infer_calendar
from bayes_fdfm.data.eras import as_western
from bayes_fdfm.data.numbers import looks_like_value
from bayes_fdfm.data.periods import DAY
from bayes_fdfm.data.zones import in_zone
from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option

_NUMERIC_DATE = r"^(\d{1,2})[/.\- ]+(\d{1,2})[/.\- ]+(\d{4}|\d{2})$"
_DECIMAL_COMMA = r"^(\d{4,}),(\d+)$"  # in a year or a day number, where it separates no thousands
_YEAR_SPAN = r"^(\d{4}) ?(?:[-–/]|to) ?(\d{4}|\d\d)$"
_PLAIN_STAMP = r"\d{4}[-/]\d\d[-/]\d\d[ T]\d\d:\d\d(:\d\d)?"
_PERIODS = [
    (r"(\d{4})[-:/ ]?Q([1-4])", lambda m: f"{m[1]}-{3 * int(m[2]) - 2:02}-01"),
    (r"Q([1-4])[-/ ]?(\d{4})", lambda m: f"{m[2]}-{3 * int(m[1]) - 2:02}-01"),
    (r"(\d{4})(?:[-:/ ]|-?M)(\d{1,2})", lambda m: f"{m[1]}-{int(m[2]):02}-01"),
    (r"(\d{1,2})[-/](\d{4})", lambda m: f"{m[2]}-{int(m[1]):02}-01"),
]
_SHORT_YEAR_FORMATS = ["%b-%y", "%b %y", "%d-%b-%y", "%d %b %y", "%d%b%y", "%b %d, %y"]


def looks_like_time(cell: Any) -> bool:
    """Whether one cell could be a date, a year or a step number."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime.date | int | float | np.number) and not pd.isna(cell)
    rest = re.sub(
        r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]*"
        r"|(?<=\d)(st|nd|rd|th|[a-z]{3}(?=\d))"
        r"|(?<=[\d ])([ap]m|to)\b|(?<=:\d\d) ?\(?[a-z]{3,4}\b\)?",
        "",
        as_western(cell).lower(),
    )
    return bool(re.fullmatch(r"[-+\s,./]*q?\d[\d\s,./:+\-–qmtwz]*", rest))


def is_date(cell: Any) -> bool:
    """Whether one cell looks like a time, and could not be a value."""
    return looks_like_time(cell) and not looks_like_value(cell)


def parse_times(
    labels: Any, notes: list[str], dayfirst: bool | None = None, local: bool = False
) -> np.ndarray:
    """Dates, or numbers, from labels of any kind. What had to be guessed is added to `notes`.

    With `local`, times with a zone or an offset become what the local clock showed.
    """
    index = labels if isinstance(labels, pd.Index) else pd.Index(list(labels))
    if isinstance(index, pd.MultiIndex):
        raise InputError("the rows have several levels of labels; keep only the time as the index")
    if index.isna().any():
        raise InputError(f"row {index.isna().argmax() + 1} has no time; give it one or remove it")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, xr.CFTimeIndex):
        index = _gregorian(index, notes)
    if index.inferred_type == "datetime" and len({time.tzinfo for time in index}) == 1:
        index = pd.DatetimeIndex(index)
    if isinstance(index, pd.DatetimeIndex):
        return (index.tz_localize(None) if local else index).as_unit("us").to_numpy()
    if index.dtype.kind not in "iuf" and ":" in "".join(map(str, [*index[:9], *index[-9:]])):
        return _with_clocks(index.astype(str), notes, dayfirst, local)
    return _without_clocks(index, notes, dayfirst)


def day_order(labels: pd.Index, times: pd.Index) -> bool | None:
    """Whether these labels were read day first, if any of them could be read the other way."""
    if not isinstance(times, pd.DatetimeIndex) or labels.dtype.kind in "iufM":
        return None
    every = max(len(labels) // 500, 1)
    parts = pd.Series(labels[::every].astype(str)).str.extract(_NUMERIC_DATE.removesuffix("$"))
    first, second = (parts[j].astype(float).to_numpy() for j in (0, 1))
    months = times.month[::every]
    votes = np.sum(second == months) - np.sum(first == months)
    return bool(votes > 0) if votes else None


def _with_clocks(
    text: pd.Index, notes: list[str], dayfirst: bool | None, local: bool
) -> np.ndarray:
    if re.fullmatch(_PLAIN_STAMP, text[0]):
        with suppress(ValueError):  # then not all are so plain
            return parse_times(pd.to_datetime(text, format="ISO8601"), notes, local=local)
    dates, clock, offset = stamps.split(text)
    if dayfirst is None and len(np.unique(clock)) > 1 and dates.nunique() <= len(dates) / 2:
        dayfirst = _order_of_consecutive_days(dates.unique(), notes)
    days = _without_clocks(dates, notes, dayfirst)
    if days.dtype.kind != "M":
        raise InputError(f"cannot read {text[0]!r} as a date and a time of day; correct it")
    times = days + clock
    is_daily = len(np.unique(days)) == len(np.unique(times))
    if offset is None or local or (is_daily and (np.ptp(offset) or not clock.any())):
        return times  # a day's curve belongs to the local day
    zone = datetime.timezone(offset[times.argmax()].item())
    return in_zone(in_zone(times - offset, datetime.UTC), zone)


def _order_of_consecutive_days(dates: pd.Index, notes: list[str]) -> bool | None:
    """Readings within the day are not taken on one day a month, which settles 01/03 to 03/03."""
    if len(dates) < 2 or not re.fullmatch(_NUMERIC_DATE, dates[0]):
        return None
    for dayfirst in (True, False):
        with suppress(InputError):
            if np.ptp(_without_clocks(dates, [], dayfirst)) < 2 * len(dates) * DAY:
                notes.append(f"read dates as {'day/month' if dayfirst else 'month/day'}/year")
                return dayfirst
    return None


def _gregorian(index: xr.CFTimeIndex, notes: list[str]) -> pd.DatetimeIndex:
    """The same dates, or the nearest that exist."""
    months = (12 * (index.year - 1970) + index.month - 1).astype("M8[M]")
    last = (months + np.timedelta64(1, "M")).astype("M8[D]") - DAY
    dates = np.minimum(months + (index.day - 1) * DAY, last)
    if len(np.unique(dates)) < len(index.floor("D").unique()):
        if index.calendar != "360_day":
            raise InputError(f"the {index.calendar} calendar has days that ours lacks; number them")
        notes.append("spread each year's 360 days over the ordinary calendar")
        dates = months.astype("M8[Y]") + (index.dayofyear - 1) * 365 // 360 * DAY
    seconds = 3600 * index.hour + 60 * index.minute + index.second
    return pd.DatetimeIndex(dates + seconds.astype("m8[s]"))


def _without_clocks(index: pd.Index, notes: list[str], dayfirst: bool | None) -> np.ndarray:
    codes, distinct = index.factorize()
    written = [str(item).strip() for item in distinct]
    text = pd.Series([as_western(item) for item in written], dtype=object)
    if written and written[0] != text[0]:
        notes.append(f"read {written[0]} as {text[0]}")
    spans = text.str.extract(_YEAR_SPAN).astype(float)
    if (spans[1] - spans[0]).between(1, 30).all() or (
        len(text) > 1 and ((spans[0] + 1) % 100 == spans[1]).all()
    ):
        notes.append(f"took each span of years, such as {text[0]}, as its first")
        return spans[0].to_numpy(np.int64)[codes]
    numbers = pd.to_numeric(
        text.str.replace(_DECIMAL_COMMA, r"\1.\2", regex=True), errors="coerce"
    ).to_numpy(float)
    if not np.isfinite(numbers).all():
        return parse_times(pd.DatetimeIndex(_from_text(text, notes, dayfirst)), notes)[codes]
    if (numbers != np.round(numbers)).any():
        return numbers[codes]
    whole = numbers.astype(np.int64)
    for digits, pattern in ((8, "%Y%m%d"), (6, "%Y%m")):
        if (np.abs(whole / 10 ** (digits - 4) - 1950) < 350).all():
            dates = pd.to_datetime(whole.astype(str), format=pattern, errors="coerce")
            if not dates.isna().any():
                return parse_times(dates, notes)[codes]
            if dates.isna().mean() < 0.1:
                raise InputError(f"{whole[dates.isna().argmax()]} is not a date; correct it")
    return whole[codes]


def _from_text(text: pd.Series, notes: list[str], dayfirst: bool | None) -> pd.Series:
    parts = text.str.extract(_NUMERIC_DATE)
    numeric = parts[0].notna()
    dates = pd.Series(pd.NaT, index=text.index, dtype="M8[us]")
    if numeric.any():
        dates[numeric] = _day_and_month(text[numeric], parts[numeric], notes, dayfirst)
    if not numeric.all():
        dates[~numeric] = _unambiguous(text[~numeric], notes)
    if dates.isna().any():
        raise InputError(
            f"cannot read {text[dates.isna()].iloc[0]!r} as a date or a number; correct it, name "
            f"the time column with {Option('time')}, or number the rows with "
            f"{Option('calendar', 'rows')}"
        )
    return dates


def _unambiguous(text: pd.Series, notes: list[str]) -> pd.Series:
    for pattern, replacement in _PERIODS:
        text = text.str.replace(f"^{pattern}$", replacement, regex=True, flags=re.IGNORECASE)
    if text.str.fullmatch(r"\d{4}-?W\d\d").all():
        return pd.to_datetime(text.str.replace("-", "") + "1", format="%GW%V%u", errors="coerce")
    for pattern in _SHORT_YEAR_FORMATS:
        dates = pd.to_datetime(text, format=pattern, errors="coerce")
        if dates.notna().all():
            return _in_the_past(dates, notes)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
    # The general parser would swap an impossible month with the day, or supply a missing year.
    worded = dates.isna() & text.str.contains(r"[A-Za-z]{3}") & text.str.contains(r"\d{4}")
    if worded.any():
        dates[worded] = pd.to_datetime(text[worded], format="mixed", errors="coerce")
    return dates


def _in_the_past(dates: pd.Series, notes: list[str]) -> pd.Series:
    """Put two-digit years in the hundred years that end next year."""
    last = datetime.date.today().year + 1
    late = dates.dt.year > last
    notes.append(f"took two-digit years to lie in {last - 99} to {last}")
    return dates.where(~late, dates - pd.DateOffset(years=100))


def _day_and_month(
    text: pd.Series, parts: pd.DataFrame, notes: list[str], dayfirst: bool | None
) -> pd.Series:
    short = parts[2].str.len() == 2
    year = parts[2].where(~short, "20" + parts[2])
    readings = {
        first: pd.to_datetime(
            year + "-" + parts[int(first)] + "-" + parts[1 - int(first)],
            format="%Y-%m-%d",
            errors="coerce",
        )
        for first in ([False, True] if dayfirst is None else [dayfirst])
    }
    valid = [first for first, dates in readings.items() if dates.notna().all()]
    if not valid:
        culprits = dict.fromkeys(text[dates.isna()].iloc[0] for dates in readings.values())
        raise InputError(
            f"no one order of day and month fits every date: see {' and '.join(culprits)}; "
            f"correct them, or check {Option('dayfirst')}"
        )
    if len(valid) == 2 and not readings[True].equals(readings[False]):
        valid = [first for first in valid if _is_regular(readings[first])]
        if len(valid) != 1:
            example = text[readings[True] != readings[False]].iloc[0]
            raise InputError(
                f"date {example!r} could be day/month or month/day, and no other date settles it; "
                f"say which with {Option('dayfirst', True)} or {Option('dayfirst', False)}"
            )
    if dayfirst is None:
        notes.append(f"read dates as {'day/month' if valid[0] else 'month/day'}/year")
    return _in_the_past(readings[valid[0]], notes) if short.any() else readings[valid[0]]


def _is_regular(dates: pd.Series) -> bool:
    try:
        infer_calendar(np.unique(dates.to_numpy()))
    except InputError:
        return False
    return True
