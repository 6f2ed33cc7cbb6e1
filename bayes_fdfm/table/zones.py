"""Times as arrays: numbers, ``datetime64``, or Timestamps where they have a time zone."""

import datetime
import re

import numpy as np
import pandas as pd
import xarray as xr


def times_of(table: xr.DataArray | xr.Dataset) -> np.ndarray:
    """The labels of the time dimension."""
    return table.indexes["time"].to_numpy()


def as_index(times: np.ndarray) -> pd.Index:
    """The times as a pandas index, which xarray needs in order to see a zone."""
    return pd.DatetimeIndex(times).as_unit("us") if times.dtype == object else pd.Index(times)


def is_dated(times: np.ndarray) -> bool:
    """Whether these are dates, and not numbers."""
    return times.dtype.kind in "MO"


def zone_of(times: np.ndarray) -> datetime.tzinfo | None:
    """The time zone of these times, if they have one."""
    return times[0].tzinfo if times.dtype == object else None


def zone_name(zone: datetime.tzinfo) -> str:
    """A name that pandas reads back, whichever library the zone is from."""
    offset = zone.utcoffset(None)
    if offset is not None:
        return str(datetime.timezone(offset))
    return re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", str(zone))


def clock(times: np.ndarray) -> np.ndarray:
    """What the local clock showed at each."""
    return as_index(times).tz_localize(None).to_numpy() if times.dtype == object else times


def in_zone(times: np.ndarray, zone: datetime.tzinfo | None) -> np.ndarray:
    """The times converted to this zone. Where either has no zone, the clock's reading is kept."""
    if zone is None or not is_dated(times):
        return clock(times)
    index = pd.DatetimeIndex(as_index(times))
    if index.tz is None:
        return index.tz_localize(zone, np.ones(len(index), bool), "shift_forward").to_numpy()
    return index.tz_convert(zone).to_numpy()
