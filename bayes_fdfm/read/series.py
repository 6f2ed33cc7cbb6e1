"""One series of a file, cut into a curve for each day, week or year of the local clock."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, counted
from bayes_fdfm.read.dates import time_of_day
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits
from bayes_fdfm.table.axis import PERIODS_IN_A_DAY
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.clock_changes import are_skipped

PERIODS = ("day", "week", "year")
PERIOD_OF_UNIT = {
    "minutes after midnight": "day",
    "minutes after Monday's start": "week",
    "day of the week": "week",
    "day of the year": "year",
    "week of the year": "year",
    "month of the year": "year",
}
MINUTE, HOUR, DAY = (pd.Timedelta(1, unit) for unit in ("min", "h", "D"))
_SLOT_NAMES = r"\b(hours?|hr|he|hora|heure|stunde|ora|time|period|interval|slot)\b"
_CHANGE_HOURS = [23, 0, 1, 2, 3]  # when clocks are put back
Span = tuple[int, int]  # the numbers of a day's first and last periods

_ROUND_STEPS = [minutes * MINUTE for minutes in (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360)]
_NEAR = 0.2  # of a step
_LEAST_NEAR = 0.7  # the share of the stamps that must be so near for there to be a schedule


def is_within_days(times: pd.Index) -> bool:
    """Whether these look like one series with several readings a day."""
    if not isinstance(times, pd.DatetimeIndex) or not (times != times.normalize()).any():
        return False
    n_times = times.nunique()
    n_days = times.normalize().nunique()
    return n_times > 0.6 * len(times) and n_days <= n_times / 1.5


def slot_column(table: pd.DataFrame) -> int | None:
    """The column that says which part of each date a row is for, if there is one."""
    for j, name in enumerate(table.columns):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", str(name)).lower()
        is_slot = re.search(_SLOT_NAMES, words) or re.match(r"\d\d?:\d\d", str(table.iloc[0, j]))
        if is_slot and table.iloc[:, j].nunique() > 1:
            return j
    return None


def with_slots(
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
    span = span or _usual_span(dates, numbers)
    return dates + _since_midnight(dates, numbers, span, str(slots.name), notes), span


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
    notes.append(f"took its {first} to begin at midnight and last {step / MINUTE:g} minutes")
    # On the day of a clock change, periods that are simply counted run an hour short or over.
    extra = (days.transform("max").to_numpy() - last) * pd.to_timedelta([step]).to_numpy()
    elapsed = pd.to_timedelta((numbers - first) * step.value)
    is_short = (extra == -HOUR) & (dates.day_of_week == 6) & dates.month.isin([3, 4, 9, 10])
    if is_short[dates.argmax()] and not are_skipped([dates.max() + 2 * HOUR]):
        is_short &= dates < dates.max()  # the last day is only unfinished
    change = (
        np.where((count == 48) | (dates.month == 11), 1, 2) * pd.to_timedelta([HOUR]).to_numpy()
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


def period_starts(times: pd.DatetimeIndex, period: str) -> pd.DatetimeIndex:
    """The first day of each time's day, week or year."""
    if period == "year":
        return pd.DatetimeIndex(times.to_numpy().astype("M8[Y]").astype("M8[us]"))
    days_in = times.day_of_week if period == "week" else 0
    return times.normalize() - pd.to_timedelta(days_in, "D")


def cut(
    values: pd.Series, period: str, step: pd.Timedelta, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    """A row for each period and a column for each position in it, and the positions' unit."""
    values = _one_at_each_time(values, notes)
    times = pd.DatetimeIndex(values.index)
    rows = period_starts(times, period)
    positions, unit = positions_in(period, times, step)
    if unit in ("day of the year", "week of the year"):
        notes.append("averaged any 29 February or 53rd week with the one before")
    limits.check_size(
        len(np.unique(rows)), len(np.unique(positions)), f"choose a shorter {Option('period')}"
    )
    table = values.groupby([rows, positions]).mean().unstack()
    note = f"cut {values.name!r} into a curve for each {period}"
    notes.append(f"{note}, by {unit}" if unit else note)
    if period == "day" and (gaps := int(table.iloc[1:-1].isna().to_numpy().sum())):
        notes.append(
            f"left {counted(gaps, 'gap')} where a reading is absent, as when the clocks go forward"
        )
    return table, unit


def positions_in(
    period: str, times: pd.DatetimeIndex, step: pd.Timedelta
) -> tuple[np.ndarray, str]:
    """The position of each time in its day, week or year, and the unit of those positions."""
    rows = period_starts(times, period)
    is_fine = step < DAY - HOUR
    positions: Any
    if period == "day" and is_fine:
        positions = (times - rows) / MINUTE
        unit = "minutes after midnight"
    elif period == "week" and is_fine:
        positions = (times - rows) / MINUTE
        unit = "minutes after Monday's start"
    elif period == "week" and step < 4 * DAY:
        positions = times.day_of_week + 1
        unit = "day of the week"
    elif period == "year" and step > 25 * DAY:
        months = round(step / (30.4 * DAY))
        positions = (times.month - 1) // months + 1
        unit = "month of the year" if months == 1 else ""
    elif period == "year" and not is_fine:
        positions = times.day_of_year - (times.is_leap_year & (times.day_of_year > 59))
        unit = "day of the year"
        if step > 4 * DAY:
            positions = np.minimum((positions - 1) // 7 + 1, 52)
            unit = "week of the year"
    else:
        raise InputError(
            f"readings {step} apart do not make curves of a {period}; choose another "
            f"{Option('period')}"
        )
    return np.asarray(positions, float), unit


def _one_at_each_time(values: pd.Series, notes: list[str]) -> pd.Series:
    """The values in time order, with the hour that repeats when the clocks go back averaged."""
    if not values.index.has_duplicates:
        return values.sort_index()
    copies = pd.MultiIndex.from_arrays([values.index, values]).duplicated()
    if copies.any():
        notes.append(f"dropped {counted(copies.sum(), 'exact repeat')} of a reading")
    values = values[~copies]
    counts = values.groupby(level=0).count()
    times = pd.DatetimeIndex(counts.index[counts > 1])
    if times.empty:
        return values.groupby(level=0).mean()
    span = pd.Series(times).groupby(times.to_period("M")).agg(np.ptp)
    if (counts > 2).any() or not times.hour.isin(_CHANGE_HOURS).all() or (span > HOUR).any():
        odd = times[~times.hour.isin(_CHANGE_HOURS)].append(times)[0]
        raise InputError(
            f"time {label(odd)} has several values, and no clock change explains it; keep one "
            f"series, as with {Option('where', {'column': 'value'})}, or tell them apart with "
            f"{Option('by')}"
        )
    notes.append(
        f"averaged the repeated hour when the clocks went back, first on {times[0].date()}"
    )
    return values.groupby(level=0).mean()


class Schedule(NamedTuple):
    """The usual time between readings, and whether their stamps mark the intervals' ends."""

    step: pd.Timedelta
    are_ends: bool

    @classmethod
    def of(cls, times: pd.DatetimeIndex) -> "Schedule":
        """Stamps are taken as ends if the first is a step into a day, and the last closes one."""
        distinct = times.unique().sort_values()
        if len(distinct) < 2:
            raise InputError("a series needs more than one time")
        gaps = pd.Series(distinct).diff()
        step = gaps.median()
        if step >= DAY - HOUR:
            return cls(step, False)
        step = step.round(_precision(step)) or step
        round_step = min(_ROUND_STEPS, key=lambda each: abs(each - step))
        if (gaps == step).mean() < 0.5 and abs(round_step - step) < step / 10:  # the stamps jitter
            step = round_step
        first, last = distinct[[0, -1]].round(_precision(step))
        return cls(step, first - first.normalize() == step and last == last.normalize())

    def starts(self, values: pd.Series, notes: list[str]) -> pd.Series:
        """The values by the start of their intervals, less any readings between the usual times."""
        if self.step >= DAY - HOUR:
            return values
        values = self._on_time(values, notes)
        if not self.are_ends:
            return values
        notes.append("the stamps mark the end of each interval, so moved them to its start")
        return values.set_axis(values.index - self.step)

    def _on_time(self, values: pd.Series, notes: list[str]) -> pd.Series:
        """A stray reading takes the nearest usual time if that has no nearer one."""
        written = pd.DatetimeIndex(values.index)
        times = written.round(_precision(self.step))
        slots = self._nearest_slots(times)
        if (slots == written).all():
            return values
        is_stray = (slots != times) & ~self._are_meant(times, slots)
        slots = slots.where(is_stray, times)
        distance = pd.Series(abs(written - slots)).mask(values.isna().to_numpy(), DAY)
        nearest = distance.groupby(slots).transform("min")
        # Rows with one stamp all stay, since the clocks repeat an hour.
        best = pd.Series(written).where(distance == nearest).groupby(slots).transform("first")
        kept = written == pd.DatetimeIndex(best)
        for chosen, verb in ((~kept, "dropped"), (kept & is_stray, "moved to the nearest step")):
            if chosen.any():
                notes.append(
                    f"{verb} {counted(chosen.sum(), 'reading')} off the schedule, the first at "
                    f"{label(written[chosen].min())}"
                )
        return values.set_axis(slots)[kept]

    def _nearest_slots(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Slots are whole steps after midnight, unless most stamps share another offset."""
        offsets = pd.Series(times - times.floor(self.step)).value_counts(normalize=True)
        offset = offsets.index[0] if offsets.iloc[0] > 0.5 else pd.Timedelta(0)
        return (times - offset).round(self.step) + offset

    def _are_meant(self, times: pd.DatetimeIndex, slots: pd.DatetimeIndex) -> np.ndarray:
        """Times that recur on most days, or lie on days with a finer schedule, are no strays."""
        is_near = abs(times - slots) <= _NEAR * self.step
        days = times.normalize()
        n_days = days.nunique()
        needed = np.maximum(np.where(is_near, 0.9, 0.5) * n_days, 1)
        recurs = pd.Series(days).groupby(times - days).transform("nunique") > needed
        is_finer = pd.Series(is_near).groupby(days).transform("mean") < _LEAST_NEAR
        return (recurs | is_finer).to_numpy()


def _precision(step: pd.Timedelta) -> str:
    return "min" if step > 2 * MINUTE else "s" if step > MINUTE / 30 else "us"
