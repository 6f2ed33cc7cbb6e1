"""Calendars that businesses and agencies use, each of which is tried on the dates in turn."""

from collections.abc import Iterator
from itertools import accumulate, product

import numpy as np
import pandas as pd

from bayes_fdfm.table.calendar_kinds import DAY, Calendar, Cycles, EvenSteps

_MONTH, _YEAR = np.timedelta64(1, "M"), np.timedelta64(12, "M")
_LEAST_DATES = 5
_LEAST_EXACT, _MOST_MOVED = 0.8, 3 * DAY  # a holiday moves a few dates a little
_LEAST_FILLED = 0.6
_ORDINALS = {7: "first", 14: "second", 21: "third", 28: "fourth", 31: "last"}
_PARTS_OF_A_MONTH = [(15, 31), (1, 15), (1, 16), (10, 20, 31), (1, 11, 21)]
_QUARTERS = [(4, 4, 5), (4, 5, 4), (5, 4, 4)]  # the weeks in each month
_FISCAL_YEARS = [*(4 * weeks for weeks in _QUARTERS), 4 * (13,), 13 * (4,), 2 * (26,), (52,)]
# A fiscal year ends on a month's last such weekday, or on the one nearest to its end. The next
# begins a day later.
_USUAL_ENDS, _USUAL_STARTS = (31, 3), (1, 4)
_MOST_TRIED = 60  # dates: enough to reach the first long year, which comes within seven
_SATELLITE_DAYS = (8, 16)


def business_calendar(dates: np.ndarray) -> Calendar | None:
    """The first such calendar that has all these dates, or failing that nearly all; or None."""
    index = pd.DatetimeIndex(dates)
    if len(dates) < _LEAST_DATES or _are_at_one_place_in_the_month(dates, index):
        return None
    best, nearly = _LEAST_EXACT, None
    for calendar in _candidates(dates, index):
        periods = np.rint(calendar.periods(dates)).astype(int)
        if not np.diff(periods).all() or len(dates) < _LEAST_FILLED * (periods[-1] + 1):
            continue
        moves = np.abs(calendar.stamps(periods) - dates)
        if (share := np.mean(moves < DAY)) == 1:
            return calendar
        if share > best and moves.max() <= _MOST_MOVED and len(dates) >= 2 * _LEAST_DATES:
            best, nearly = share, calendar
    return nearly


def _are_at_one_place_in_the_month(dates: np.ndarray, index: pd.DatetimeIndex) -> bool:
    """Whether all are on one day of the month, or on its first or last business day."""
    months = dates.astype("M8[M]")
    first = np.busday_offset(months, 0, "forward")
    last = np.busday_offset(months + _MONTH, -1, "forward")
    alike = index.day == index.day[0], index.is_month_end, dates == first, dates == last
    return any(map(np.all, alike))


def _candidates(dates: np.ndarray, index: pd.DatetimeIndex) -> Iterator[Calendar]:
    gaps = np.diff(dates).astype(int)
    step = int(np.bincount(gaps).argmax())
    is_on_a_weekday = np.bincount(index.day_of_week).max() > _LEAST_EXACT * len(dates)
    is_even = not (gaps % step).any()
    if step > 21 and is_on_a_weekday:
        yield from _in_whole_weeks(dates, index, step)
    elif step == 14 and is_on_a_weekday and not is_even:
        month = dates[0].astype("M8[M]")
        for days in ((1, 15), (8, 22)):  # such as the first and third Wednesdays
            yield Cycles("twice a month", dates[0], month, _MONTH, days, index.day_of_week[0], 7)
    elif step < 21 and not (is_even or is_on_a_weekday):
        yield from _within_months(dates, index)
        yield _restarting_each_year(dates, index, step)
    elif step in _SATELLITE_DAYS and index.day_of_year[0] % 8 == 1:
        yield _restarting_each_year(dates, index, step)


def _restarting_each_year(dates: np.ndarray, index: pd.DatetimeIndex, step: int) -> Cycles:
    first = int(np.bincount((index.day_of_year - 1) % step).argmax()) + 1
    january = dates[0].astype("M8[Y]").astype("M8[M]")
    days = tuple(range(first, 365 if step == 7 else 366, step))
    return Cycles(f"every {step} days of each year", dates[0], january, _YEAR, days)


def _within_months(dates: np.ndarray, index: pd.DatetimeIndex) -> Iterator[Cycles]:
    counts = np.bincount(np.where(index.is_month_end, 31, index.day))
    own = tuple(np.flatnonzero(counts > 0.4 * counts.max()).tolist())
    recur = len(dates) > 2 * len(own) and np.diff(own).min(initial=31) > _MOST_MOVED / DAY
    for days, trading in product([*_PARTS_OF_A_MONTH, *([own] if recur else [])], (False, True)):
        name = "twice a month" if len(days) == 2 else f"{len(days)} times a month"
        yield Cycles(name, dates[0], dates[0].astype("M8[M]"), _MONTH, days, trading=trading)


def _in_whole_weeks(dates: np.ndarray, index: pd.DatetimeIndex, step: int) -> Iterator[Calendar]:
    weekday = int(np.bincount(index.day_of_week).argmax())
    first = dates[0] + ((weekday - index.day_of_week[0] + 3) % 7 - 3) * DAY
    months = max(round(step / 30.44), 1) * _MONTH

    def in_each_month(latest: int) -> Cycles:
        name = f"on the {_ORDINALS.get(latest, 'same')} {pd.Timestamp(first).day_name()} of "
        name += "each month" if months == _MONTH else f"one month in {months // _MONTH}"
        return Cycles(name, first, _month_of(first, latest), months, (1,), weekday, latest)

    yield in_each_month(21)  # when contracts expire, often 13 weeks apart for years on end
    yield EvenSteps(first, step * DAY)
    yield from map(in_each_month, (31, 7, 14, 28, 3))
    for weeks in _QUARTERS if step <= 35 else ():
        yield Cycles("in fiscal months", first, first, 91 * DAY, _first_days(weeks))
    # A year of 53 weeks shows where years begin: after its long period, whose date may be absent.
    gaps = np.diff(dates).astype(int)
    absent = dates[1:][gaps > 2 * step, None] - np.array([step, step + 7]) * DAY
    usual = _USUAL_STARTS + _USUAL_ENDS if weekday in (6, 0) else _USUAL_ENDS + _USUAL_STARTS
    starts = np.union1d(dates[1:][gaps > step], absent)[:_MOST_TRIED]
    weeks_ahead = list(map(_days_ahead, starts))
    rules = [(i, day) for day in usual for i, ahead in enumerate(weeks_ahead) if day in ahead]
    rules += [(i, day) for i, ahead in enumerate(weeks_ahead) for day in ahead[:2]]
    for (i, latest), year in product(rules, [x for x in _FISCAL_YEARS if 7 * min(x) == step]):
        start, days = _month_of(starts[i], latest), _first_days(year)
        yield Cycles("in fiscal periods", first, start, _YEAR, days, weekday, latest)


def _days_ahead(date: np.datetime64) -> list[int]:
    """The days of the month in the week from this date, with 31 for any month's last."""
    week = pd.date_range(date, periods=7)
    return np.where(week.is_month_end, 31, week.day).tolist()


def _month_of(date: np.datetime64, latest: int) -> np.datetime64:
    """The month whose `latest` day ends the week that holds this date."""
    return (date + (6 if latest < 7 else 0) * DAY).astype("M8[M]")


def _first_days(weeks: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(1 + 7 * n for n in accumulate(weeks[:-1], initial=0))
