"""The regular calendar behind a list of dates."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, check_choice, check_count

_DAY = np.timedelta64(1, "D")
_SLACK = 0.3  # how far, in steps, a date may lie from its place: holidays, rounded decimals
_LEAST_FILLED = 0.25
_ADVICE = "to treat the rows as consecutive steps, read the file with calendar='rows'"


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
        last = (month + np.timedelta64(1, "M")).astype("M8[D]") - _DAY
        dates = np.minimum(month.astype("M8[D]") + (self.day - 1) * _DAY, last)
        if not self.trading:
            return dates
        return np.busday_offset(dates, 0, roll="backward" if self.day > 15 else "forward")


def infer_calendar(times: np.ndarray) -> Calendar:
    """The coarsest calendar that gives each of the sorted, distinct times a period of its own."""
    if len(times) < 2:
        return EvenSteps(times[0], _DAY if times.dtype.kind == "M" else 1)
    calendar = _of_dates(times) if times.dtype.kind == "M" else _of_numbers(times)
    n_periods = place(times, calendar)[-1] + 1
    if len(times) < _LEAST_FILLED * n_periods:
        after = np.argmax(np.diff(times))
        raise InputError(
            f"the times are too irregular: {len(times):,} curves would fill a calendar of "
            f"{n_periods:,} periods {calendar.name}, with nothing between {label(times[after])} "
            f"and {label(times[after + 1])}; correct the dates or, {_ADVICE}"
        )
    return calendar


def place(times: np.ndarray, calendar: Calendar) -> np.ndarray:
    """The whole period of each time."""
    exact = calendar.periods(times)
    periods = np.rint(exact).astype(np.int64)
    stray = np.abs(exact - periods) > _SLACK
    stray[1:] |= np.diff(periods) == 0
    if stray.any():
        raise InputError(
            f"time {label(times[stray.argmax()])} has no period of its own in a calendar that runs "
            f"{calendar.name}; correct it or, {_ADVICE}"
        )
    return periods


def following(times: np.ndarray, steps: int, calendar: Calendar | None = None) -> np.ndarray:
    """The stamps of the periods after a run of consecutive ones."""
    calendar = calendar or infer_calendar(times)
    return calendar.stamps(len(times) + np.arange(steps)).astype(times.dtype)


def check_season(season: Any) -> None:
    """Refuse anything but None, "weekday", "month" or a period."""
    if isinstance(season, str):
        check_choice("season", season, ["weekday", "month"])
    elif season is not None:
        check_count("season", season, 2)


def seasons(times: np.ndarray, season: str | int | None) -> np.ndarray:
    """The name of the season of each consecutive period. With None, all share one."""
    check_season(season)
    if not isinstance(season, str):
        return np.array([f"phase {t % (season or 1) + 1}" for t in range(len(times))], dtype=object)
    if times.dtype.kind != "M":
        raise InputError(f"season={season!r} needs dates; give the period as a number")
    dates = pd.DatetimeIndex(times)
    return np.asarray(dates.day_name() if season == "weekday" else dates.month_name())


def label(time: Any) -> str:
    """A time or a grid position as a person would write it."""
    if isinstance(time, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(time)).removesuffix(" 00:00:00")
    return f"{time:.10g}" if isinstance(time, float) else str(time)


def _of_numbers(times: np.ndarray) -> Calendar:
    gaps = np.diff(times)
    if times.dtype.kind == "i":
        return EvenSteps(times[0], np.gcd.reduce(gaps))
    typical = np.median(gaps[gaps < 1.5 * gaps.min()])
    return EvenSteps(times[0], (times[-1] - times[0]) / np.rint(gaps / typical).sum())


def _of_dates(times: np.ndarray) -> Calendar:
    days, months = times.astype("M8[D]"), times.astype("M8[M]")
    gaps, month_gaps = np.diff(days).astype(int), np.diff(months).astype(int)
    if gaps.min() == 0:
        seconds = np.maximum(np.rint(np.diff(times) / np.timedelta64(1, "s")), 1).astype(int)
        return EvenSteps(times[0], np.gcd.reduce(seconds) * np.timedelta64(1, "s"))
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
        return EvenSteps(times[0] + shift * _DAY, 7 * weeks * _DAY)
    used = np.isin(np.arange(7), weekday)
    skips_a_week_end = not used[5:].all() and gaps.max() > 1
    if np.gcd.reduce(gaps) > 1 or not skips_a_week_end:
        return EvenSteps(times[0], np.gcd.reduce(gaps) * _DAY)
    if gaps.sum() < 28:  # too short to tell a day off from a day that is merely absent
        used[:5] = True
    return Weekdays(times[0], tuple(used.tolist()))
