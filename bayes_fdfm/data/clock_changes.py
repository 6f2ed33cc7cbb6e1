"""Whose clock a series follows, and the hour that local clocks skip in spring."""

import datetime
import zoneinfo
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.zones import clock, is_dated, times_of, zone_name

ZONE = "zone"  # the attribute of a grid that names it
# Many zones change their clocks together. Of those, these are the names that people know.
_BEST_KNOWN = [
    *(f"Europe/{city}" for city in ("Berlin", "London", "Helsinki")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")),
    *("Australia/Sydney", "Pacific/Auckland"),
]


def zone_shown_by(times: pd.DatetimeIndex, local: pd.DatetimeIndex, notes: list[str]) -> str:
    """The zone of the `times`, or else one whose clock read `local` at each of them."""
    own = zone_name(times.tz)
    found = _first_that_fits([own], times, local) or own
    if found != own:
        notes.append(f"took the offsets from UTC to be those of {found}")
    return found


def shared_zone(parts: Iterable[tuple[Mapping[Any, Any], pd.Index]]) -> dict[str, str]:
    """The `ZONE` of a series in parts, from the grid's attributes and the days of each.

    A part that has one offset throughout does not show when the clocks change. The others may.
    """
    zoned = [(attrs[ZONE], days) for attrs, days in parts if ZONE in attrs]
    names = [name for name, _ in zoned]
    if len(set(names)) < 2 or any(days.dtype.kind != "M" for _, days in zoned):
        return {ZONE: names[-1]} if names else {}
    noons = [(days.normalize() + pd.Timedelta(hours=12)).tz_localize(name) for name, days in zoned]
    times = pd.DatetimeIndex([]).tz_localize("UTC").append([x.tz_convert("UTC") for x in noons])
    local = pd.DatetimeIndex([]).append([x.tz_localize(None) for x in noons])
    return {ZONE: _first_that_fits(names, times, local) or names[-1]}


def _first_that_fits(
    names: list[str], times: pd.DatetimeIndex, local: pd.DatetimeIndex
) -> str | None:
    def fits(name: str) -> bool:
        return bool((times.tz_convert(name).tz_localize(None) == local).all())

    likely = next(filter(fits, [*names, *_BEST_KNOWN]), None)
    return likely or next(filter(fits, map(str, _zones())), None)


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
