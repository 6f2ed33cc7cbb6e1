"""Finding the calendar behind some times, and placing times on it."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, check_choice, check_count
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.business_calendars import business_calendar
from bayes_fdfm.table.calendar_kinds import (
    DAY,
    Calendar,
    Changed,
    EvenSteps,
    Months,
    OpenHours,
    Weekdays,
    WithExtraDays,
    Zoned,
)
from bayes_fdfm.table.zones import clock, in_zone, is_dated, zone_of

_SLACK = 0.3  # how far, in steps, a date may lie from its place: holidays, rounded decimals
_LEAST_FILLED = 0.25
_ENDED_WEEKS, _ENDED_DAYS = 4, 10  # so many without it, and a weekday or an hour has ended
_ENOUGH_DAYS = 28  # to tell a day off from a day that is merely absent
_RARE = 0.1  # a weekday with under this share of the commonest one's dates is an exception
_LEAST_JUMP = 10  # curves
_MOST_JUMP = np.timedelta64(300, "D")
_AS_ROWS = Option("calendar", "rows")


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


def years_of(times: np.ndarray) -> np.ndarray:
    """The year of each date. Numbers are taken to be years."""
    return 1970 + clock(times).astype("M8[Y]").astype(int) if is_dated(times) else times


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
    calendar = of_dates(times)
    dates = times.astype("M8[D]")
    if (is_extra := are_extra_days(times)).any() and isinstance(
        of_dates(times[~is_extra]), Weekdays
    ):
        return WithExtraDays(_in_force(times[~is_extra]), times[is_extra])
    if isinstance(calendar, OpenHours):
        since = _after_last_ended(times - dates, dates, _ENDED_DAYS)
    elif isinstance(calendar, Weekdays) or (
        isinstance(calendar, EvenSteps) and calendar.step == DAY
    ):
        weeks, weekdays = np.divmod(dates.astype(int), 7)
        since = _after_last_ended(weekdays, weeks, _ENDED_WEEKS)
    else:
        return calendar
    after = of_dates(times[since:])
    if not since or len(times) - since < 0.75 * (1 + after.periods(times[-1:])[0]):
        return calendar  # in a thin stretch, a day may be absent by chance
    return Changed(calendar, after, times[since], place(times[since : since + 1], calendar)[0])


def are_extra_days(times: np.ndarray) -> np.ndarray:
    """Which dates fall on a weekday that is rare, and has not lately become the rule."""
    if len(times) < 2 or not is_dated(times):
        return np.zeros(len(times), bool)
    dates = times.astype("M8[D]")
    weeks, weekdays = np.divmod(dates.astype(int), 7)
    counts = np.bincount(weekdays, minlength=7)
    lately = np.bincount(weekdays[weeks > weeks[-1] - _ENDED_WEEKS], minlength=7)
    is_rare = (counts <= max(1, _RARE * counts.max())) & (lately < _ENDED_WEEKS - 1)
    return is_rare[weekdays] & (counts.max() > 2) & (np.diff(dates).min() == DAY)


def with_extra_days(calendar: Calendar, times: np.ndarray) -> Calendar:
    """A calendar of weekdays with any of these times that it lacks. Others stay as they are."""
    if isinstance(calendar, Zoned):
        return replace(calendar, inner=with_extra_days(calendar.inner, clock(times)))
    if not isinstance(latest_rule(calendar), Weekdays) or not is_dated(times):
        return calendar
    extra = clock(times)[calendar.periods(clock(times)) % 1 > 0]
    if isinstance(calendar, WithExtraDays):
        return WithExtraDays(calendar.usual, np.union1d(calendar.extra, extra))
    return WithExtraDays(calendar, np.unique(extra)) if len(extra) else calendar


def latest_rule(calendar: Calendar) -> Calendar:
    """The calendar that is now in force, without its exceptions."""
    calendar = calendar.usual if isinstance(calendar, WithExtraDays) else calendar
    return calendar.after if isinstance(calendar, Changed) else calendar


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


def of_dates(times: np.ndarray) -> Calendar:
    """The one rule that gives all these dates, with no change and no exception."""
    days = times.astype("M8[D]")
    months = times.astype("M8[M]")
    gaps = np.diff(days).astype(int)
    month_gaps = np.diff(months).astype(int)
    if gaps.min() == 0:
        return _open_hours(times) or even_steps(times)
    if gaps.min() > 1 and (calendar := business_calendar(days)):
        return calendar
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
