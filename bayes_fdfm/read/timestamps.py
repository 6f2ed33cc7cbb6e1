"""The timestamps of a series that was cut into curves, for any of its cells, past or future.

What the grid's positions do not say is kept in its attributes: the series' time zone, how long
after its interval starts a reading is stamped, and the calendar of readings a day or more apart.
"""

import datetime
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.read import series
from bayes_fdfm.read.series import Schedule
from bayes_fdfm.table.axis import STAMP_DELAY
from bayes_fdfm.table.calendar import infer_calendar, latest_rule
from bayes_fdfm.table.calendar_kinds import DAY, from_plain, to_plain
from bayes_fdfm.table.clock_changes import ZONE, clock_minutes
from bayes_fdfm.table.geometry import line_of
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import clock, is_dated, zone_of

_CALENDAR = "series_calendar"
_LONGEST_CURVE = np.timedelta64(366, "D")


def of_a_schedule(schedule: Schedule, times: pd.DatetimeIndex) -> dict[str, Any]:
    """The attributes for a series that is read at these times."""
    if schedule.step < series.DAY - series.HOUR:
        return {STAMP_DELAY: schedule.step.total_seconds()} if schedule.are_ends else {}
    with suppress(InputError):  # irregular readings have no timestamps to come
        return of_a_calendar(infer_calendar(np.unique(times)))
    return {}


def of_a_calendar(calendar: Any) -> dict[str, Any]:
    """The attributes for a series with this calendar.

    The calendar is counted from zero, so that related series share it.
    """
    calendar = latest_rule(calendar)
    zero = np.zeros(1, calendar.stamps(np.arange(1)).dtype)
    (origin,) = calendar.stamps(np.ceil(calendar.periods(zero)).astype(int))
    shared = replace(calendar, origin=origin.astype(calendar.origin.dtype))
    return {_CALENDAR: json.dumps(to_plain(shared))}


def timestamps(curves: Table) -> pd.DataFrame | None:
    """The ``row``, ``column`` and ``timestamp`` of each reading, in order; None if not a series.

    A cell that the clocks skip has no reading, and one that they repeat has two.
    """
    if line_of(curves.domain) is None:
        return None
    attrs = curves.domain.axis.attrs
    found = _by_the_calendar(curves) if _CALENDAR in attrs else _by_the_clock(curves)
    if found is None:
        found = _by_the_month(curves)
    if found is None:
        return None
    if zone := attrs.get(ZONE) or zone_of(curves.times):
        found = _in_zone(found, zone)
    if STAMP_DELAY in attrs:
        found["timestamp"] += pd.Timedelta(seconds=attrs[STAMP_DELAY])
    return found.sort_values("timestamp", ignore_index=True)


def _by_the_clock(curves: Table) -> pd.DataFrame | None:
    minutes = clock_minutes(curves)
    starts = clock(curves.times)
    if minutes is None or _may_be_other_numbers(curves.domain.axis.attrs, starts):
        return None
    return _of_every_cell(starts[:, None] + np.rint(60 * minutes).astype("m8[s]"))


def _may_be_other_numbers(attrs: Mapping[Any, Any], starts: np.ndarray) -> bool:
    """Bare numbers are hours or periods only if the curves are of successive days."""
    is_clock = attrs.get("units", "").startswith("minutes after")
    return not is_clock and ("units" in attrs or bool(np.any(np.diff(starts) != DAY)))


def _by_the_month(curves: Table) -> pd.DataFrame | None:
    """The timestamp of each cell, if the table has a row for each year and a column per month."""
    grid = curves.domain.grid
    times = clock(curves.times)
    if curves.domain.axis.units != "month of the year" or (grid % 1).any():
        return None
    if not is_dated(times) and np.any((times % 1 > 0) | (times < 1000) | (times > 9999)):
        return None
    years = (times if is_dated(times) else times.astype(int) - 1970).astype("M8[Y]")
    return _of_every_cell((years[:, None] + (grid - 1).astype("m8[M]")).astype("M8[us]"))


def _by_the_calendar(curves: Table) -> pd.DataFrame | None:
    grid = curves.domain.index
    attrs = curves.domain.axis.attrs
    calendar = from_plain(json.loads(attrs[_CALENDAR]), None)
    starts = clock(curves.times)
    if is_dated(starts) != is_dated(calendar.stamps(np.arange(1))):
        return None  # the rows were numbered
    first = np.ceil(calendar.periods(starts)).astype(int)
    if (period := series.PERIOD_OF_UNIT.get(attrs.get("units", ""))) is None:
        # The positions count the readings of each curve.
        steps = first[:, None] + grid.to_numpy(int) - 1
        stamps = calendar.stamps(steps.ravel()).reshape(steps.shape)
        return _of_every_cell(stamps).loc[lambda cells: grid[cells["column"]] % 1 == 0]

    (last,) = calendar.periods(starts[-1:] + _LONGEST_CURVE).astype(int)
    times = pd.DatetimeIndex(calendar.stamps(np.arange(first[0] - 1, last + 1))).as_unit("us")
    positions, _ = series.positions_in(period, times, pd.Series(times).diff().median())
    rows = pd.Index(starts).get_indexer(series.period_starts(times, period))
    found = {"row": rows, "column": grid.get_indexer(positions), "timestamp": times}
    return pd.DataFrame(found).query("row >= 0 and column >= 0")


def _of_every_cell(stamps: np.ndarray) -> pd.DataFrame:
    rows, columns = np.indices(stamps.shape)
    stamps = stamps.astype("M8[us]") if is_dated(stamps) else stamps
    return pd.DataFrame(
        {"row": rows.ravel(), "column": columns.ravel(), "timestamp": stamps.ravel()}
    )


def _in_zone(found: pd.DataFrame, zone: datetime.tzinfo | None) -> pd.DataFrame:
    local = found["timestamp"].dt
    readings = (
        found.assign(timestamp=local.tz_localize(zone, np.full(len(found), is_summer), "NaT"))
        for is_summer in (True, False)
    )
    return pd.concat(readings).dropna().drop_duplicates()
