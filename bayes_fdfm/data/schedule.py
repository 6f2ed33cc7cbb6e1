"""When a series is read: how often, and whether a stamp starts or ends its interval."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.series import DAY, HOUR, MINUTE
from bayes_fdfm.errors import InputError, counted

_ROUND_STEPS = [minutes * MINUTE for minutes in (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360)]
_NEAR = 0.2  # of a step
_LEAST_NEAR = 0.7  # the share of the stamps that must be so near for there to be a schedule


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
