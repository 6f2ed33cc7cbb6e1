"""One series of a file, cut into a curve for each day, week or year of the local clock."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, counted
from bayes_fdfm.read.resolution import LEAST_RUN, steps_in_force
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits
from bayes_fdfm.table.calendar import label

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
_CHANGE_HOURS = [23, 0, 1, 2, 3]  # when clocks are put back

_ROUND_STEPS = [minutes * MINUTE for minutes in (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360)]
_NEAR = 0.2  # of a step
_LEAST_NEAR = 0.7  # the share of the stamps that must be so near for there to be a schedule


def is_within_days(times: pd.Index) -> bool:
    """Whether these look like one series with several readings a day."""
    if not isinstance(times, pd.DatetimeIndex):
        return False
    distinct = _distinct(times.tz_localize(None)).to_numpy()
    n_times, n_days = len(distinct), 1 + np.count_nonzero(np.diff(distinct.astype("M8[D]")))
    return bool(n_times > 0.6 * len(times) and n_days <= n_times / 1.5)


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
    table = _pivoted(values.to_numpy(), rows, positions)
    note = f"cut {values.name!r} into a curve for each {period}"
    notes.append(f"{note}, by {unit}" if unit else note)
    return table, unit


def _pivoted(values: np.ndarray, starts: pd.DatetimeIndex, positions: np.ndarray) -> pd.DataFrame:
    """The average value in each cell."""
    rows, times = pd.factorize(starts, sort=True)
    columns, grid = pd.factorize(positions, sort=True)
    limits.check_size(len(times), len(grid), f"choose a shorter {Option('period')}")
    is_seen = ~np.isnan(values)
    cells, size = (rows * len(grid) + columns)[is_seen], len(times) * len(grid)
    sums, counts = (np.bincount(cells, weights, size) for weights in (values[is_seen], None))
    means = np.divide(sums, counts, np.full(size, np.nan), where=counts > 0)
    return pd.DataFrame(means.reshape(-1, len(grid)), times, grid)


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
    values = values.sort_index(kind="stable")
    is_again = np.diff(values.index.to_numpy()) == np.timedelta64(0, "s")
    if not is_again.any():
        return values
    is_repeated = np.r_[False, is_again] | np.r_[is_again, False]
    once = _averaged_repeats(values[is_repeated], notes)
    return pd.concat([values[~is_repeated], once]).sort_index(kind="stable")


def _averaged_repeats(values: pd.Series, notes: list[str]) -> pd.Series:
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
        distinct = _distinct(times)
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
        are_ends = first - first.normalize() in (step, gaps.iloc[1]) and last == last.normalize()
        return cls(step, are_ends).for_all_of(distinct)

    def for_all_of(self, times: pd.DatetimeIndex) -> "Schedule":
        """The schedule with a shorter step, if a run of these times is at a part of its own."""
        gaps = np.diff(_distinct(times).to_numpy()) / np.timedelta64(1, "m")
        steps = steps_in_force(gaps, min(LEAST_RUN, len(gaps)))
        finest = np.fmin.reduce(steps, initial=np.inf)
        is_a_part = self.step < DAY - HOUR and finest >= 1 and (self.step / MINUTE) % finest == 0
        return self._replace(step=finest * MINUTE) if is_a_part else self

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
        if not (
            written.to_numpy().astype("M8[us]").astype(int) % (self.step.value // 1000 or 1)
        ).any():
            return values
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


def _distinct(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The times in order, each once. They are mostly in order already, so this beats hashing."""
    ordered = np.sort(times.to_numpy(), kind="stable")
    return pd.DatetimeIndex(ordered[np.r_[True, ordered[1:] != ordered[:-1]]])


def _precision(step: pd.Timedelta) -> str:
    return "min" if step > 2 * MINUTE else "s" if step > MINUTE / 30 else "us"
