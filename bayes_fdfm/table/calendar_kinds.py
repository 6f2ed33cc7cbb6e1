"""The kinds of calendar. Each numbers the periods of a series, and gives each period its date."""

import datetime
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_fdfm.table.zones import clock, in_zone

DAY = np.timedelta64(1, "D")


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
        names |= {pd.Timedelta(weeks=n): f"every {n} weeks" for n in (2, 4, 13, 26, 52)}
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
        months = self.origin + (periods * self.step).astype("m8[M]")
        dates = _day_of(months, np.timedelta64(1, "M"), self.day)
        if not self.trading:
            return dates
        return np.busday_offset(dates, 0, roll="backward" if self.day > 15 else "forward")


@dataclass(frozen=True)
class Cycles:
    """The same days of each cycle: twice a month, every eight days of a year, a month's third
    Friday, or the 4-4-5 months of a fiscal year.

    Attributes
    ----------
    start, length : datetime64, timedelta64
        Any one cycle. Both are in months, or both in days.
    days : tuple of int
        Counted from 1. Any beyond a cycle's end is its last day.
    weekday, latest : int, optional
        With these, the days are counted from the last such weekday up to the `latest` day of the
        cycle's first month. So each cycle has whole weeks, and now and then one more.
    trading : bool
        Whether to move off weekends, staying within the month.
    """

    name: str
    origin: np.datetime64
    start: np.datetime64
    length: np.timedelta64
    days: tuple[int, ...]
    weekday: int | None = None
    latest: int = 31
    trading: bool = False

    def periods(self, times: np.ndarray) -> np.ndarray:
        dates = times.astype("M8[D]")
        slots = np.arange(len(self.days) * (self._cycle(dates.min()) - 2), self._end(dates.max()))
        return np.interp(dates.astype(int), self._dates(slots).astype(int), slots) - self._first

    def stamps(self, periods: np.ndarray) -> np.ndarray:
        return self._dates(periods + self._first)

    @property
    def _first(self) -> int:
        """The slot of the origin, where slot 0 is the first day of the cycle at `start`."""
        slots = np.arange(len(self.days) * (self._cycle(self.origin) - 2), self._end(self.origin))
        return int(slots[np.abs(self._dates(slots) - self.origin).argmin()])

    def _cycle(self, date: np.datetime64) -> int:
        return int((date.astype(self.start.dtype) - self.start) // self.length)

    def _end(self, date: np.datetime64) -> int:
        return len(self.days) * (self._cycle(date) + 2)

    def _dates(self, slots: np.ndarray) -> np.ndarray:
        cycles, slots = np.divmod(slots, len(self.days))
        starts, days = self.start + cycles * self.length, np.array(self.days)[slots]
        if self.weekday is not None:
            latest = _day_of(starts, np.timedelta64(1, "M"), self.latest)
            first = np.busday_offset(latest, 0, "backward", (np.arange(7) == self.weekday).tolist())
            return first + (days - 1) * DAY
        dates = _day_of(starts, self.length, days)
        if not self.trading:
            return dates
        return np.busday_offset(dates, 0, roll="modifiedpreceding")


def _day_of(starts: np.ndarray, length: np.timedelta64, day: ArrayLike) -> np.ndarray:
    """This day of each stretch of time, or its last if it is shorter."""
    last = (starts + length).astype("M8[D]") - DAY
    return np.minimum(starts.astype("M8[D]") + np.subtract(day, 1) * DAY, last)


@dataclass(frozen=True, eq=False)
class WithExtraDays:
    """A calendar of weekdays, and a few dates outside it, such as one Saturday's trading."""

    usual: Calendar
    extra: np.ndarray  # rising times

    @property
    def name(self) -> str:
        return self.usual.name

    def periods(self, times: np.ndarray) -> np.ndarray:
        dates, extra = times.astype("M8[D]"), self.extra.astype("M8[D]")
        before = np.searchsorted(extra, dates)
        own = self._own_periods[before.clip(max=len(extra) - 1)]
        return np.where(np.isin(dates, extra), own, self.usual.periods(times) + before)

    def stamps(self, periods: np.ndarray) -> np.ndarray:
        before = np.searchsorted(self._own_periods, periods)
        own = self.extra[before.clip(max=len(self.extra) - 1)]
        return np.where(
            np.isin(periods, self._own_periods), own, self.usual.stamps(periods - before)
        )

    @property
    def _own_periods(self) -> np.ndarray:
        following = np.ceil(self.usual.periods(self.extra)).astype(int).clip(0)
        return following + np.arange(len(self.extra))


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


_KINDS = {
    kind.__name__: kind
    for kind in (EvenSteps, Weekdays, Months, Cycles, WithExtraDays, OpenHours, Changed, Zoned)
}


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
