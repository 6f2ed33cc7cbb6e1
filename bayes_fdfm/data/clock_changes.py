"""The hour that local clocks skip in spring. Curves by the clock do not say whose clock it is."""

import datetime
import zoneinfo
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.zones import clock, is_dated, times_of


def are_skipped(times: Sequence[datetime.datetime]) -> bool:
    """Whether in some time zone the clocks jump over all these times."""
    return any(all(_is_skipped(time, zone) for time in times) for zone in _zones())


def skipped_cells(curves: xr.DataArray, empty: np.ndarray) -> np.ndarray:
    """(time, grid): those of the `empty` cells that a clock change explains."""
    skipped = np.zeros(curves.shape, bool)
    minutes = clock_minutes(curves)
    if minutes is None:
        return skipped
    starts = pd.DatetimeIndex(clock(times_of(curves)))
    for row in np.flatnonzero(empty.any(axis=1)):
        times = starts[row] + pd.to_timedelta(minutes[empty[row]], "min")
        if are_skipped(times.to_pydatetime()):
            skipped[row] = empty[row]
    return skipped


def clock_minutes(curves: xr.DataArray) -> np.ndarray | None:
    """How long after its curve's time each position begins, if the positions are clock times."""
    return domain_of(curves).clock_minutes() if is_dated(times_of(curves)) else None


def _is_skipped(time: datetime.datetime, zone: zoneinfo.ZoneInfo) -> bool:
    instant = time.replace(tzinfo=zone).astimezone(datetime.UTC)
    return instant.astimezone(zone).replace(tzinfo=None) != time


@cache
def _zones() -> list[zoneinfo.ZoneInfo]:
    return [zoneinfo.ZoneInfo(name) for name in sorted(zoneinfo.available_timezones())]
