"""Whose clock a series follows, and the hours that local clocks skip and repeat."""

import datetime
import zoneinfo
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import clock, is_dated, zone_name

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
    return {ZONE: one_zone(zoned) or zoned[-1][0]} if zoned else {}


def one_zone(parts: Sequence[tuple[str, pd.Index]]) -> str | None:
    """A zone whose clock agrees with each of these zones on its days; or None, if there is none."""
    names = [name for name, _ in parts]
    if len(set(names)) < 2 or any(days.dtype.kind != "M" for _, days in parts):
        return names[-1]
    noon = pd.Timedelta(hours=12)
    noons = [(pd.DatetimeIndex(days).normalize() + noon).tz_localize(name) for name, days in parts]
    times = pd.DatetimeIndex([]).tz_localize("UTC").append([x.tz_convert("UTC") for x in noons])
    local = pd.DatetimeIndex([]).append([x.tz_localize(None) for x in noons])
    return _first_that_fits(names, times, local)


def clock_of(table: Table) -> tuple[str, str] | None:
    """The zone of a series that was cut into these curves, and their last day."""
    zone = table.domain.axes[-1].attrs.get(ZONE)
    return (zone, label(table.times[-1])) if zone and is_dated(table.times) else None


def on_clock(
    times: pd.DatetimeIndex,
    local: pd.DatetimeIndex,
    clock: tuple[str, str] | None,
    notes: list[str],
) -> tuple[pd.DatetimeIndex, str]:
    """What an earlier series' `clock` showed at these times, which were written as `local`.

    It also gives that clock's zone. An offset that a clock change explains is no other clock.
    """
    own = zone_shown_by(times, local, notes)
    if clock is None or one_zone([(clock[0], pd.DatetimeIndex([clock[1]])), (own, local[-1:])]):
        return local, own
    notes.append(f"converted the times from {own} to {clock[0]}, which the curves follow")
    return times.tz_convert(clock[0]).tz_localize(None), clock[0]


def without_unfinished_repeats(values: pd.Series, zone: str, notes: list[str]) -> pd.Series:
    """Readings by local time, with a gap for each last one whose time the clock will show again.

    A cell of the hour that is repeated in autumn is the average of two readings, so it needs both.
    """
    last = values.index[values.notna()].max()
    if pd.isna(last) or not _is_repeated(last, zone):
        return values
    times = pd.DatetimeIndex(values.index)
    is_waiting = abs(times - last) < pd.Timedelta(hours=1)
    is_waiting[is_waiting] = [
        _is_repeated(time, zone) and values[times == time].count() == 1
        for time in times[is_waiting]
    ]
    if is_waiting.any():
        first = label(times[is_waiting].min())
        notes.append(f"left a gap from {first}, until the clocks have repeated that hour")
    return values.mask(is_waiting)


def _is_repeated(time: pd.Timestamp, zone: str) -> bool:
    return pd.isna(time.tz_localize(zone, "NaT", "shift_forward"))


def _first_that_fits(
    names: list[str], times: pd.DatetimeIndex, local: pd.DatetimeIndex
) -> str | None:
    def fits(zone: str | zoneinfo.ZoneInfo) -> bool:
        return bool((times.tz_convert(zone).tz_localize(None) == local).all())

    likely = next(filter(fits, [*names, *_BEST_KNOWN]), None)
    return likely or next(map(str, filter(fits, _zones())), None)


def are_skipped(times: Sequence[datetime.datetime]) -> bool:
    """Whether in some time zone the clocks jump over all these times."""
    return any(all(_is_skipped(time, zone) for time in times) for zone in _zones())


def skipped_cells(table: Table, empty: np.ndarray) -> np.ndarray:
    """(time, cell): those of the `empty` cells that a clock change explains."""
    skipped = np.zeros(table.shape, bool)
    minutes = clock_minutes(table) if empty.any() else None
    if minutes is None:
        return skipped
    starts = pd.DatetimeIndex(clock(table.times))
    for row in np.flatnonzero(empty.any(axis=1)):
        times = starts[row] + pd.to_timedelta(minutes[empty[row]], "min")
        if are_skipped(times.to_pydatetime()):
            skipped[row] = empty[row]
    return skipped


def clock_minutes(table: Table) -> np.ndarray | None:
    """How long after its curve's time each cell begins, if the positions are clock times."""
    domain = table.domain
    if len(domain.sides) != 1 or not is_dated(table.times):
        return None
    minutes = domain.axis.clock_minutes()
    return None if minutes is None else minutes[domain.places[0]]


def has_days(table: Table) -> bool:
    """Whether each curve is a day's readings, by the clock."""
    minutes = clock_minutes(table)
    return minutes is not None and bool(np.ptp(minutes) < 24 * 60)


def _is_skipped(time: datetime.datetime, zone: zoneinfo.ZoneInfo) -> bool:
    instant = time.replace(tzinfo=zone).astimezone(datetime.UTC)
    return instant.astimezone(zone).replace(tzinfo=None) != time


@cache
def _zones() -> list[zoneinfo.ZoneInfo]:
    return [zoneinfo.ZoneInfo(name) for name in sorted(zoneinfo.available_timezones())]
