"""Times as people write them."""

import datetime
import re
import unicodedata
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from bayes_fdfm.errors import InputError
from bayes_fdfm.read.numbers import looks_like_value
from bayes_fdfm.read.weeks import as_weeks, is_marked_week
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.calendar import infer_calendar
from bayes_fdfm.table.calendar_kinds import DAY

# The year before each era's first. Taiwan's dates name no era, and have three digits in the year.
_ERAS = {"M": 1867, "T": 1911, "S": 1925, "H": 1988, "R": 2018}
_ERAS |= dict(zip(["明治", "大正", "昭和", "平成", "令和"], _ERAS.values(), strict=True))
_TAIWAN = 1911
_ERA = "|".join(_ERAS)
_NUMBERS = re.compile(rf"(?:({_ERA}) ?(\d\d?)|(1[0-4]\d))[./-](\d\d?)[./-](\d\d?)(?![\d.])")
_WORDS = re.compile(rf"(?:({_ERA}) ?(\d\d?|元)|(1[0-4]\d|\d{{4}}))年(?:(\d\d?)月(?:(\d\d?)日)?)?")

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?"
_ZONE = r"Z|[+-]\d\d(?::?\d\d)?|\(?[A-Z]{3,4}\)?"
# An interval's label goes on to its end, which is not needed.
_END = r"\s*(?:[-–/]|to).*:\d\d.*"
_STAMP = rf"^\s*(?P<date>.*?\d)[\sT,]+(?P<clock>{_CLOCK}) ?(?P<zone>{_ZONE})?(?:{_END})?\s*$"

_MANY = 10_000  # labels
_NUMERIC_DATE = r"^(\d{1,2})[/.\- ]+(\d{1,2})[/.\- ]+(\d{4}|\d{2})$"
_DECIMAL_COMMA = r"^(\d{4,}),(\d+)$"  # in a year or a day number, where it separates no thousands
_YEAR_SPAN = r"^(\d{4}) ?(?:[-–/]|to) ?(\d{4}|\d\d)$"
PLAIN_STAMP = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?"
_PERIODS = [
    (r"(\d{4})[-:/ ]?Q([1-4])", lambda m: f"{m[1]}-{3 * int(m[2]) - 2:02}-01"),
    (r"Q([1-4])[-/ ]?(\d{4})", lambda m: f"{m[2]}-{3 * int(m[1]) - 2:02}-01"),
    (r"(\d{4})(?:[-:/ ]|-?M)(\d{1,2})", lambda m: f"{m[1]}-{int(m[2]):02}-01"),
    (r"(\d{1,2})[-/](\d{4})", lambda m: f"{m[2]}-{int(m[1]):02}-01"),
]
_SHORT_YEAR_FORMATS = ["%b-%y", "%b %y", "%b%y", "%d-%b-%y", "%d %b %y", "%d%b%y", "%b %d, %y"]


def as_western(text: str) -> str:
    """The text with any such date at its start, as H31.4.30 or 令和元年5月1日, in ISO form."""
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text)
    found = _NUMBERS.match(plain) or _WORDS.match(plain)
    if not found:
        return text
    era, year_of_era, bare_year, month, day = found.groups()
    if era:
        year = _ERAS[era] + int(year_of_era.replace("元", "1"))
    else:
        year = int(bare_year) + (_TAIWAN if len(bare_year) == 3 else 0)
    parts = [f"{int(part):02}" for part in (year, month, day) if part]
    return "-".join(parts) + plain[found.end() :]


class Stamps(NamedTuple):
    """Each label's parts. One with no time of day is all date."""

    dates: pd.Index
    clock: np.ndarray  # since midnight; 24:00 is a whole day
    offset: np.ndarray | None  # from UTC, if every label has one


def split(labels: pd.Index) -> Stamps:
    """Cut labels that are all text into a date, a time of day and an offset from UTC.

    A long series has few distinct dates and few times of day, so each part is then cheap to read.
    """
    text = pa.array(labels, pa.string())
    if len(labels) > _MANY and (first := re.match(_STAMP, labels[0])):
        # If the dates are all as wide as the first, only the few distinct rests need a pattern.
        width = first.end("date")
        codes, rests = pd.factorize(pc.utf8_slice_codeunits(text, width).to_pandas())
        if len(rests) <= _MANY and ((found := split("0" + rests)).dates == "0").all():
            dates = pd.Index(pc.utf8_slice_codeunits(text, 0, width).to_pandas())
            return Stamps(
                dates, found.clock[codes], None if found.offset is None else found.offset[codes]
            )
    parts = pc.extract_regex(text, _STAMP)
    date, clock, zone = (pc.struct_field(parts, name) for name in ("date", "clock", "zone"))
    codes, clocks = pd.factorize(pc.fill_null(clock, "0:00").to_pandas())
    places, zones = pd.factorize(pc.fill_null(zone, "").to_pandas())
    offsets = [_offset(name) for name in zones]
    is_zoned = None not in offsets and len(zones) <= 3  # more are the ends in 01:00-02:00
    return Stamps(
        pd.Index(pc.coalesce(date, text).to_pandas()),
        np.array([time_of_day(each) for each in clocks])[codes],
        np.array(offsets, "m8[m]")[places] if is_zoned else None,
    )


def time_of_day(text: str) -> np.timedelta64:
    """The time since midnight at which a clock reading, or an interval of two, begins."""
    found = re.match(r"(\d\d?):(\d\d)(?::([\d.,]+))? ?([ap]m)?", text.strip().lower())
    if not found or (int(found[1]), int(found[2])) > (24, 0) or int(found[2]) > 59:
        raise InputError(f"cannot read {text!r} as a time of day; correct it")
    hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
    seconds = 3600 * hour + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))
    return np.timedelta64(round(1e6 * seconds), "us")


def _offset(zone: str) -> int | None:
    """A zone's offset from UTC in minutes; or None for an abbreviation, which is ambiguous."""
    if found := re.fullmatch(r"([+-])(\d\d):?(\d\d)?", zone):
        return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0))
    return 0 if zone in ("Z", "UTC", "GMT") else None


def looks_like_time(cell: object) -> bool:
    """Whether one cell could be a date, a year or a step number."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime.date | int | float | np.number) and not pd.isna(cell)
    if is_marked_week(cell):
        return True
    rest = re.sub(
        r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]*"
        r"|(?<=\d)(st|nd|rd|th|[a-z]{3}(?=\d))"
        r"|(?<=[\d ])([ap]m|to)\b|(?<=:\d\d) ?\(?[a-z]{3,4}\b\)?",
        "",
        as_western(cell).lower(),
    )
    return bool(re.fullmatch(r"[-+\s,./]*q?\d(\d{3}_)?[\d\s,./:+\-–qmtwz]*", rest))


def is_date(cell: object) -> bool:
    """Whether one cell looks like a time, and could not be a value."""
    return looks_like_time(cell) and not looks_like_value(cell)


def parse_times(
    labels: Any, notes: list[str], dayfirst: bool | None = None, local: bool = False
) -> np.ndarray:
    """Dates, or numbers, from labels of any kind. What had to be guessed is added to `notes`.

    With `local`, times with a zone or an offset become what the local clock showed.
    """
    return parse_index(labels, notes, dayfirst, local).to_numpy()


def parse_index(
    labels: Any, notes: list[str], dayfirst: bool | None = None, local: bool = False
) -> pd.Index:
    """`parse_times` as an index, which holds many times with a zone far more cheaply."""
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
        return (index.tz_localize(None) if local else index).as_unit("us")
    if index.dtype.kind not in "iuf" and ":" in "".join(map(str, [*index[:9], *index[-9:]])):
        return pd.Index(_with_clocks(index.astype(str), notes, dayfirst, local))
    weeks = as_weeks(index, notes)
    return pd.Index(_without_clocks(index, notes, dayfirst) if weeks is None else weeks)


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
) -> np.ndarray | pd.Index:
    if re.fullmatch(PLAIN_STAMP, text[0]):
        with suppress(ValueError):  # then not all are so plain
            return pc.cast(pa.array(text, pa.string()), pa.timestamp("us")).to_numpy()
    dates, clock, offset = split(text)
    if dayfirst is None and np.ptp(clock) and dates.nunique() <= len(dates) / 2:
        dayfirst = _order_of_consecutive_days(dates.unique(), notes)
    days = _without_clocks(dates, notes, dayfirst)
    if days.dtype.kind != "M":
        raise InputError(f"cannot read {text[0]!r} as a date and a time of day; correct it")
    times = days + clock
    if offset is None or local:
        return times
    if (np.ptp(offset) or not clock.any()) and len(pd.unique(days)) == len(pd.unique(times)):
        return times  # a day's curve belongs to the local day
    zone = datetime.timezone(offset[times.argmax()].item())
    return pd.DatetimeIndex(times - offset, tz=datetime.UTC).tz_convert(zone)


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
    """The dates in the Gregorian calendar, or the nearest that exist there."""
    months = (12 * (index.year - 1970) + index.month - 1).astype("M8[M]")
    last = (months + np.timedelta64(1, "M")).astype("M8[D]") - DAY
    dates = np.minimum(months + (index.day - 1) * DAY, last)
    days = np.unique(360 * index.year + index.dayofyear)
    is_monthly = np.diff(days).min() > 27 if len(days) > 1 else index.day[0] in (1, 15, 16, 30)
    if index.calendar == "360_day" and not is_monthly:
        notes.append("spread each year's 360 days over the ordinary calendar")
        dates = months.astype("M8[Y]") + (index.dayofyear - 1) * 365 // 360 * DAY
    elif len(np.unique(dates)) < len(index.floor("D").unique()):
        raise InputError(f"the {index.calendar} calendar has days that ours lacks; number them")
    seconds = 3600 * index.hour + 60 * index.minute + index.second
    return pd.DatetimeIndex(dates + seconds.astype("m8[s]"))


def _without_clocks(index: pd.Index, notes: list[str], dayfirst: bool | None) -> np.ndarray:
    codes, distinct = index.factorize()
    written = [str(item).strip() for item in distinct]
    text = pd.Series([as_western(item) for item in written], dtype=object)
    if written and written[0] != text[0]:
        notes.append(f"read {written[0]} as {text[0]}")
    if text.str.fullmatch(r"(19|20)\d\d[._](0[1-9]|1[0-2])").all():
        text = text.str.replace("[._]", "-", regex=True)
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
            f"cannot read {text[dates.isna()].iloc[0]!r} as a date or a number; correct it, or "
            f"name the column of times with {Option('time')}"
        )
    return dates


def _unambiguous(text: pd.Series, notes: list[str]) -> pd.Series:
    for pattern, replacement in _PERIODS:
        text = text.str.replace(f"^{pattern}$", replacement, regex=True, flags=re.IGNORECASE)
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
