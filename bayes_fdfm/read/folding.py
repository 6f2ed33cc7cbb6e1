"""One long seasonal series as a series of curves (Hays 2011, section 8.2)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.read import timestamps
from bayes_fdfm.read.arrays import as_floats
from bayes_fdfm.read.curves import one_series
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.table import limits
from bayes_fdfm.table.calendar import even_steps, infer_calendar, of_dates, place
from bayes_fdfm.table.calendar_kinds import (
    Calendar,
    Changed,
    Cycles,
    EvenSteps,
    Months,
    OpenHours,
    Weekdays,
    WithExtraDays,
)
from bayes_fdfm.table.clock_changes import ZONE
from bayes_fdfm.table.labelled import as_array
from bayes_fdfm.table.zones import clock, zone_name, zone_of


def fold(series: Any, period: int | str) -> xr.DataArray:
    """Cut a series into one curve for each period.

    Parameters
    ----------
    series : Series, DataArray or 1-D array
    period : int or {"day", "week", "year"}
        The number of observations in a curve. Dated curves start where the calendar's year, week
        or day starts, if that is what the period spans; other curves start at the first value.

    Returns
    -------
    DataArray (time, grid)
        The grid counts from 1. A partial first or last period is padded with gaps.

    Examples
    --------
    >>> bf.fold([1, 2, 3, 4, 5, 6], 3).values
    array([[1., 2., 3.],
           [4., 5., 6.]])
    """
    series = series.to_pandas() if isinstance(series, xr.DataArray) else series
    if np.ndim(series) != 1:
        raise InputError(f"fold takes one series, not an array of shape {np.shape(series)}")
    series = pd.Series(series)
    written = parse_times(series.index, [])
    series = series.set_axis(clock(written)).sort_index()
    if series.empty or series.index.has_duplicates:
        raise InputError("fold needs a series with one value at each time, and no time repeated")
    times = series.index.to_numpy()
    calendar = infer_calendar(times)
    calendar = of_dates(times) if isinstance(calendar, Changed | WithExtraDays) else calendar
    calendar = even_steps(times) if isinstance(calendar, OpenHours) else calendar
    cycles = _cycles(calendar, pd.Timestamp(times[0])) if times.dtype.kind == "M" else {}
    if isinstance(period, str):
        if period not in cycles:
            raise InputError(
                f"a series that runs {calendar.name} has no fixed number of values in a "
                f"{period!r}; give the period as a number"
            )
        period = cycles[period][0]
    period = check_count("period", period, 2, limits.GRID_POINTS)
    lead = dict(cycles.values()).get(period, 0)
    rows, columns = np.divmod(lead + place(times, calendar), period)
    limits.check_size(int(rows[-1]) + 1, period)
    values = np.full((rows[-1] + 1, period), np.nan)
    values[rows, columns] = as_floats(series.to_frame())[:, 0]
    starts = calendar.stamps(period * np.arange(len(values)) - lead)
    table = one_series(pd.DataFrame(values, starts, 1 + np.arange(period)))
    attrs = timestamps.of_a_calendar(calendar)
    if (zone := zone_of(written)) is not None:
        attrs[ZONE] = zone_name(zone)
    name = None if series.name is None else str(series.name)
    return as_array(replace(table, domain=table.domain.with_attrs(attrs), name=name))


def _cycles(calendar: Calendar, first: pd.Timestamp) -> dict[str, tuple[int, int]]:
    """The length in steps of each natural cycle, and how many steps precede the first value."""
    if isinstance(calendar, Months) and 12 % calendar.step == 0:
        return {"year": (12 // calendar.step, (first.month - 1) // calendar.step)}
    if isinstance(calendar, Cycles) and calendar.start.dtype == "M8[M]":
        (before,) = np.ceil(calendar.periods(np.array([first], "M8[Y]"))).astype(int)
        return {"year": (12 * len(calendar.days) // int(calendar.length.astype(int)), -before)}
    if isinstance(calendar, Weekdays):
        return {"week": (sum(calendar.days), sum(calendar.days[: first.weekday()]))}
    if not isinstance(calendar, EvenSteps):
        return {}
    step = pd.Timedelta(calendar.step)
    day = pd.Timedelta(days=1)
    since_midnight = first - first.normalize()
    spans = {
        "day": (day, since_midnight),
        "week": (7 * day, since_midnight + first.weekday() * day),
    }
    return {
        name: (span // step, elapsed // step)
        for name, (span, elapsed) in spans.items()
        if not span % step
    }
