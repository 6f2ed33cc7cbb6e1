"""Calendars, which number the periods of a series, and finding the one behind some dates."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, check_choice, check_count
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.zones import clock, in_zone, is_dated, zone_of

DAY = np.timedelta64(1, "D")

_SLACK = 0.3  # how far, in steps, a date may lie from its place: holidays, rounded decimals
_LEAST_FILLED = 0.25
_ENDED_WEEKS, _ENDED_DAYS = 4, 10  # so many without it, and a weekday or an hour has ended
_ENOUGH_DAYS = 28  # to tell a day off from a day that is merely absent
_LEAST_JUMP = 10  # curves
_MOST_JUMP = np.timedelta64(300, "D")
_AS_ROWS = Option("calendar", "rows")


class Calendar(Protocol):
    """Numbers the periods of a series, the first being 0."""

    @property
    def name(self) -> str: ...

    def periods(self, times: np.ndarray) -> np.ndarray:
        """The period of each time, fractional if it falls between two."""

    def stamps(self, periods: np.ndarray) -> np.ndarray:
        """The usual time stamp of each period."""


@dataclass(frozen=True)
class EvenSteps:
    """Numbers or dates a fixed distance apart."""

    origin: Any
    step: Any

    @property
    def name(self) -> str:
        if not isinstance(self.step, np.timedelta64):
            return f"in steps of {self.step:g}"
        step = pd.Timedelta(self.step)
        names = {pd.Timedelta(hours=1): "hourly", pd.Timedelta(days=1): "daily"}
        return "weekly" if step == pd.Timedelta(days=7) else names.get(step, f"in steps of {step}")

    def periods(self, times: np.ndarray) -> np.ndarray:
        return (times - self.origin) / self.step

    def stamps(self, periods: np.ndarray) -> np.ndarray:
        return self.origin + periods * self.step


@dataclass(frozen=True)
class Weekdays:
    """Certain days of each week."""

    origin: np.datetime64
    days: tuple[bool, ...]  # Monday first

    @property
    def name(self) -> str:
        return f"on {sum(self.days)} days a week"

    def periods(self, times: np.ndarray) -> np.ndarray:
        dates = times.astype("M8[D]")
        count = np.busday_count(self.origin.astype("M8[D]"), dates, weekmask=self.days)
        return np.where(np.is_busday(dates, weekmask=self.days), count, count - 0.5)

    def stamps(self, periods: np.ndarray) -> np.ndarray:
        first = self.origin.astype("M8[D]")
        return self.origin + (np.busday_offset(first, periods, weekmask=self.days) - first)


@dataclass(frozen=True)
class Months:
    """One day in every month, quarter or year."""

    origin: np.datetime64
    step: int
    day: int  # 31 is the last day of any month
    trading: bool  # move off weekends, staying within the month

    @property
    def name(self) -> str:
        names = {1: "monthly", 3: "quarterly", 12: "yearly"}
        return names.get(self.step, f"every {self.step} months")

    def periods(self, times: np.ndarray) -> np.ndarray:
        months = (times.astype("M8[M]") - self.origin).astype(int)
        return np.where(months % self.step, months // self.step + 0.5, months // self.step)

    def stamps(self, periods: np.ndarray) -> np.ndarray:
        month = self.origin + (periods * self.step).astype("m8[M]")
        last = (month + np.timedelta64(1, "M")).astype("M8[D]") - DAY
        dates = np.minimum(month.astype("M8[D]") + (self.day - 1) * DAY, last)
        if not self.trading:
            return dates
        return np.busday_offset(dates, 0, roll="backward" if self.day > 15 else "forward")


@dataclass(frozen=True, eq=False)
class OpenHours:
    """A calendar with the same times of day on each of certain days."""

    days: Calendar
    hours: np.ndarray  # since midnight, rising
    first: int  # which of them the series starts at

    @property
    def name(self) -> str:
        return f"{len(self.hours)} times a day, {self.days.name}"

    def periods(self, times: np.ndarray) -> np.ndarray:
        dates = times.astype("M8[D]")
        day = self.days.periods(dates)
        slot = np.searchsorted(self.hours, times - dates)
        is_open = np.isin(times - dates, self.hours) & (day % 1 == 0)
        return np.ceil(day) * len(self.hours) + slot - self.first - 0.5 * ~is_open

    def stamps(self, periods: np.ndarray) -> np.ndarray:
        day, slot = np.divmod(periods + self.first, len(self.hours))
        return self.days.stamps(day) + self.hours[slot]


@dataclass(frozen=True)
class Changed:
    """One calendar, and from some time on another, as when trading on Saturdays ends."""

    before: Calendar
    after: Calendar
    since: np.datetime64
    period: int  # that of `since`

    @property
    def name(self) -> str:
        return f"{self.after.name} since {self.since.astype('M8[D]')}"

    def periods(self, times: np.ndarray) -> np.ndarray:
        later = self.period + self.after.periods(times)
        return np.where(times < self.since, self.before.periods(times), later)

    def stamps(self, periods: np.ndarray) -> np.ndarray:
        later = self.after.stamps(periods - self.period)
        return np.where(periods < self.period, self.before.stamps(periods), later)


@dataclass(frozen=True)
class Zoned:
    """A calendar of a zone's own clock or, with `elapsed`, of the time that really passes."""

    inner: Calendar
    zone: datetime.tzinfo
    elapsed: bool

    @property
    def name(self) -> str:
        return self.inner.name

    def periods(self, times: np.ndarray) -> np.ndarray:
        return self.inner.periods(
            clock(in_zone(times, datetime.UTC if self.elapsed else self.zone))
        )

    def stamps(self, periods: np.ndarray) -> np.ndarray:
        stamps = self.inner.stamps(periods).astype("M8[us]")
        return in_zone(in_zone(stamps, datetime.UTC) if self.elapsed else stamps, self.zone)


_KINDS = {kind.__name__: kind for kind in (EvenSteps, Weekdays, Months, OpenHours, Changed, Zoned)}


def to_plain(value: Any) -> Any:
    """A calendar as dicts, lists and numbers. Its zone is left out, since the times have it."""
    if type(value).__name__ in _KINDS:
        fields = {name: to_plain(item) for name, item in vars(value).items() if name != "zone"}
        return {"calendar": type(value).__name__, **fields}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "Mm":
        return {"dtype": str(value.dtype), "ticks": value.astype(np.int64).tolist()}
    return value.item() if isinstance(value, np.generic) else value


def from_plain(value: Any, zone: Any) -> Any:
    """The calendar that `to_plain` described, given the zone of its times."""
    if not isinstance(value, dict):
        return tuple(value) if isinstance(value, list) else value
    if "dtype" in value:
        return np.array(value["ticks"], np.int64).astype(value["dtype"])[()]
    kind = _KINDS[value["calendar"]]
    fields = {name: from_plain(item, zone) for name, item in value.items() if name != "calendar"}
    return kind(**fields, zone=zone) if kind is Zoned else kind(**fields)


def infer_calendar(times: np.ndarray) -> Calendar:
    """The coarsest calendar that gives each of the sorted, distinct times a period of its own."""
    if (zone := zone_of(times)) is not None:
        local = clock(times)
        universal = clock(in_zone(times, datetime.UTC))
        is_even = len(times) > 1 and np.diff(local.astype("M8[D]")).min() == np.timedelta64(0, "s")
        if not is_even or ((np.diff(local) > np.timedelta64(0, "s")).all() and _open_hours(local)):
            return Zoned(infer_calendar(local), zone, elapsed=False)
        return Zoned(infer_calendar(universal), zone, elapsed=True)
    if len(times) < 2:
        return EvenSteps(times[0], DAY if times.dtype.kind == "M" else 1)
    calendar = _in_force(times) if is_dated(times) else _of_numbers(times)
    n_periods = place(times, calendar)[-1] + 1
    if len(times) < _LEAST_FILLED * n_periods:
        after = np.argmax(np.diff(times))
        raise InputError(
            f"the times are too irregular: {len(times):,} curves would fill a calendar of "
            f"{n_periods:,} periods {calendar.name}, with nothing between {label(times[after])} "
            f"and {label(times[after + 1])}; correct the dates, or number the rows with "
            f"{_AS_ROWS}"
        )
    return calendar


def even_steps(times: np.ndarray) -> EvenSteps:
    """The longest step, in whole seconds, that reaches all these dates."""
    seconds = np.maximum(np.rint(np.diff(times) / np.timedelta64(1, "s")), 1).astype(int)
    return EvenSteps(times[0], np.gcd.reduce(seconds) * np.timedelta64(1, "s"))


def place(times: np.ndarray, calendar: Calendar) -> np.ndarray:
    """The whole period of each time."""
    exact = calendar.periods(times)
    periods = np.rint(exact).astype(np.int64)
    stray = np.abs(exact - periods) > _SLACK
    stray[1:] |= np.diff(periods) == 0
    if stray.any():
        raise InputError(
            f"time {label(times[stray.argmax()])} has no period of its own in a calendar that runs "
            f"{calendar.name}; correct it, or number the rows with {_AS_ROWS}"
        )
    return periods


def rows_of(periods: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Which of the periods each wanted one is; or -1, if it is none of them."""
    return pd.Index(periods).get_indexer(pd.Index(wanted))


def following(times: np.ndarray, steps: int, calendar: Calendar | None = None) -> np.ndarray:
    """The stamps of the periods after a run of consecutive ones."""
    calendar = calendar or infer_calendar(times)
    return calendar.stamps(place(times[-1:], calendar) + 1 + np.arange(steps)).astype(times.dtype)


def check_season(season: object, others: Sequence[str] = ()) -> None:
    """Refuse anything but None, "weekday", "month", a period, or one of the others."""
    if isinstance(season, str):
        check_choice("season", season, ["weekday", "month", *others])
    elif season is not None:
        check_count("season", season, 2)


def seasons(times: np.ndarray, season: str | int | None) -> np.ndarray:
    """The name of the season of each consecutive period. With None, all share one."""
    check_season(season)
    if not isinstance(season, str):
        return np.array([f"phase {t % (season or 1) + 1}" for t in range(len(times))], dtype=object)
    if not is_dated(times):
        raise InputError(f"season={season!r} needs dates; give the period as a number")
    dates = pd.DatetimeIndex(clock(times))
    return np.asarray(dates.day_name() if season == "weekday" else dates.month_name())


def label(time: Any) -> str:
    """A time or a grid position as a person would write it."""
    if isinstance(time, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(time).tz_localize(None)).removesuffix(" 00:00:00")
    if isinstance(time, tuple):  # a cell of a surface
        return f"({', '.join(map(label, time))})"
    return f"{time:.10g}" if isinstance(time, float) else str(time)


def _of_numbers(times: np.ndarray) -> Calendar:
    gaps = np.diff(times)
    if times.dtype.kind == "i":
        return EvenSteps(times[0], np.gcd.reduce(gaps))
    typical = np.median(gaps[gaps < 1.5 * gaps.min()])
    return EvenSteps(times[0], (times[-1] - times[0]) / np.rint(gaps / typical).sum())


def _in_force(times: np.ndarray) -> Calendar:
    """The calendar of all the dates, and after any weekday or hour has ended, that of the rest."""
    calendar = _of_dates(times)
    dates = times.astype("M8[D]")
    if isinstance(calendar, OpenHours):
        since = _after_last_ended(times - dates, dates, _ENDED_DAYS)
    elif isinstance(calendar, Weekdays) or (
        isinstance(calendar, EvenSteps) and calendar.step == DAY
    ):
        weeks, weekdays = np.divmod(dates.astype(int), 7)
        since = _after_last_ended(weekdays, weeks, _ENDED_WEEKS)
    else:
        return calendar
    after = _of_dates(times[since:])
    if not since or len(times) - since < 0.75 * (1 + after.periods(times[-1:])[0]):
        return calendar  # in a thin stretch, a day may be absent by chance
    return Changed(calendar, after, times[since], place(times[since : since + 1], calendar)[0])


def _after_last_ended(slots: np.ndarray, cycles: np.ndarray, patience: int) -> int:
    """The index after the last use of any slot that more than so many cycles have lacked."""
    last = len(slots) - 1 - np.unique(slots[::-1], return_index=True)[1]
    cycle = np.unique(cycles, return_inverse=True)[1]
    return int(last[cycle[-1] - cycle[last] > patience].max(initial=-1)) + 1


def _open_hours(times: np.ndarray) -> OpenHours | None:
    """The calendar of times that skip the same hours every day, or the same days every week."""
    dates = times.astype("M8[D]")
    days = np.unique(dates)
    hours = np.unique(times - dates)
    if len(days) < 3 or len(times) < 0.5 * len(days) * len(hours):
        return None
    calendar = _in_force(days)
    gaps = np.diff(hours, append=hours[0] + DAY)
    if isinstance(calendar, EvenSteps) and gaps.min() == gaps.max():
        return None
    return OpenHours(calendar, hours, int(np.searchsorted(hours, times[0] - dates[0])))


def _of_dates(times: np.ndarray) -> Calendar:
    days = times.astype("M8[D]")
    months = times.astype("M8[M]")
    gaps = np.diff(days).astype(int)
    month_gaps = np.diff(months).astype(int)
    if gaps.min() == 0:
        return _open_hours(times) or even_steps(times)
    weekday = pd.DatetimeIndex(times).day_of_week.to_numpy()
    if month_gaps.min() > 0 and not (gaps % 28 == 0).all():
        dates = pd.DatetimeIndex(times)
        day = np.where(dates.is_month_end, 31, dates.day)
        usual = int(np.bincount(day).argmax())
        if len(set(dates.day)) == 1:
            return Months(months[0], int(np.gcd.reduce(month_gaps)), int(day.min()), False)
        usual = 31 if usual > 25 else 1 if usual < 5 else usual
        trading = bool((weekday < 5).all() and (day != usual).any())
        return Months(months[0], int(np.gcd.reduce(month_gaps)), usual, trading)
    if gaps.min() >= 4 and np.median(gaps) % 7 == 0:
        # A holiday moves a weekly reading by a day or two.
        shift = (np.bincount(weekday).argmax() - weekday[0] + 3) % 7 - 3
        weeks = np.gcd.reduce(np.rint(gaps / 7).astype(int))
        return EvenSteps(times[0] + shift * DAY, 7 * weeks * DAY)
    used = np.isin(np.arange(7), weekday)
    # Where Friday alone is the day off, it takes some weeks to tell that from chance.
    skips_fridays = not used[4] and used.sum() >= 5 and gaps.sum() >= _ENOUGH_DAYS
    skips_a_week_end = (not used[5:].all() or skips_fridays) and gaps.max() > 1
    if np.gcd.reduce(gaps) > 1 or not skips_a_week_end:
        return EvenSteps(times[0], np.gcd.reduce(gaps) * DAY)
    if gaps.sum() < _ENOUGH_DAYS:
        used[:4] = True
        used[4] |= not used[6]  # a week that starts on Sunday ends on Thursday
    return Weekdays(times[0], tuple(used.tolist()))


def check_no_leap(times: np.ndarray, is_given: np.ndarray, n_known: int, remedy: str) -> None:
    """Refuse a time, after the first `n_known`, that leaps ahead as a mistyped year does."""
    rows = np.flatnonzero(is_given)
    steps = np.diff(rows)
    is_new = rows[1:] >= n_known
    is_long = steps > n_known / 2
    if is_dated(times):
        is_long = np.diff(clock(times)[rows]) > _MOST_JUMP
    is_leap = is_new & is_long & (steps > max(_LEAST_JUMP, 2 * steps[~is_new].max(initial=0)))
    if is_leap.any():
        before, after = times[rows[is_leap.argmax() :][:2]]
        raise InputError(
            f"there is no curve between {label(before)} and {label(after)}, so every forecast "
            f"would move {steps[is_leap][0]:,} steps on; correct the time or, if the gap is real, "
            f"{remedy}"
        )
