"""Known series and known curves, attached to the curves as coordinates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, listing, warn, warn_of_reading
from bayes_fdfm.read import amounts, series
from bayes_fdfm.read.arrays import as_floats, as_pandas, oriented, parsed
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.read.resolution import at_one_resolution
from bayes_fdfm.read.series import Schedule
from bayes_fdfm.read.several import by_name
from bayes_fdfm.table.aliases import Regressors
from bayes_fdfm.table.axis import MEMBER
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.clock_changes import clock_of, on_clock
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.table import EXPOSURES, Table, is_flat
from bayes_fdfm.table.zones import as_index, clock, in_zone, is_dated, zone_of

_PERIODS = {"M": 30.4, "Q": 91.3, "Y": 365.25}  # and their days


def with_regressors(table: Table, regressors: Regressors, like: Table | None = None) -> Table:
    """Attach regressors to one series: by date if they have dates, and otherwise row by row.

    One that is a curve in `like`, or already in this table, stays so even if it is flat.
    """
    earlier = (like or table).regressors
    known = {}
    for name, given in by_name(regressors).items():
        is_curve = name in earlier and earlier[name].ndim == 2
        known[name] = matched(table, given, f"regressor {name!r}", is_curve, like)
        dims = ["time", *(axis.name for axis in table.domain.axes)]
        if name in dims or (name, known[name].ndim) == (EXPOSURES, 2):
            raise InputError(f"a regressor cannot be called {name!r}; rename it")
    return table.with_regressors(known) if known else table


def matched(
    table: Table, given: Any, what: str, is_curve: bool = False, like: Table | None = None
) -> np.ndarray:
    """A series at a table's times, or curves at its cells, with NaN where it has no value.

    A series with several readings a day makes curves, if it varies within days or `is_curve`. Of
    an ensemble it is the mean. Where the table's curves, or those `like` them, are a month, a
    quarter or a year apart, any date within that period matches.
    """
    if isinstance(given, xr.DataArray) and MEMBER in given.dims:
        given = given.mean(MEMBER)
    given = oriented(given, table.domain, may_have_more=True)
    times, cells = table.times, table.domain.index
    is_table = isinstance(given, Table) or np.ndim(given) >= 2
    if not is_table:
        given = given.to_pandas() if isinstance(given, xr.DataArray) else given
        frame = pd.Series(given).to_frame(what)
    elif isinstance(given, pd.DataFrame | xr.DataArray | Table):
        frame = parsed(given, [], table.domain).frame()
    else:
        frame = pd.DataFrame(given)
        frame.columns = cells if frame.shape[1] == len(cells) else frame.columns
    is_dated_array = is_table and isinstance(given, xr.DataArray | Table)
    if frame.index.equals(pd.RangeIndex(len(frame))) and not is_dated_array:
        if len(frame) != len(times):
            raise InputError(f"{what} has {len(frame)} values for {len(times)} times")
    else:
        own = parse_times(frame.index, [])
        if not is_table and _is_within(own, times):
            local = pd.DatetimeIndex(parse_times(frame.index, [], local=True))
            if zone_of(own) is not None and clock_of(table) is None and zone_of(times) is None:
                warn_of_reading(
                    [f"the curves have no time zone, so {what} is matched by its own clock"]
                )
            if zone_of(own) is not None:
                local, _ = on_clock(pd.DatetimeIndex(as_index(own)), local, clock_of(table), [])
            frame = _cut(pd.Series(as_floats(frame)[:, 0], local, name=what), table)
            is_table = is_curve or not is_flat(frame.to_numpy())
            frame = frame if is_table else frame.mean(axis=1).to_frame()
        else:
            frame.index = as_index(in_zone(own, zone_of(times)))
        if frame.index.has_duplicates:
            raise InputError(f"{what} has a repeated time; keep one of each")
        frame = _at(frame, times, (like or table).times)
    return _on_grid(frame, table, what) if is_table else as_floats(frame)[:, 0]


def _at(frame: pd.DataFrame, times: np.ndarray, usual: np.ndarray) -> pd.DataFrame:
    """The frame's rows at these times. Months are matched as such, if the `usual` times are so."""
    own = frame.index.to_numpy()
    if is_dated(own) and is_dated(times) and len(usual) > 1:
        days = np.median(np.diff(clock(usual))) / np.timedelta64(1, "D")
        for period, length in _PERIODS.items():
            if abs(days / length - 1) < 0.1:
                theirs, ours = (pd.DatetimeIndex(clock(x)).to_period(period) for x in (own, times))
                if theirs.is_unique and ours.is_unique:
                    return frame.set_axis(theirs).reindex(ours)
    return frame.reindex(as_index(in_zone(times, getattr(frame.index, "tz", None))))


def fitted_as(regressor: np.ndarray) -> str:
    """The form of a fit's regressor, in words."""
    kind = "a table of curves" if regressor.ndim == 2 else "one value for each curve"
    return f"was fitted as {kind}"


def has_times(given: object) -> bool:
    """Whether a regressor is matched by its own times, and not row by row."""
    given = as_pandas(given)
    if isinstance(given, pd.Series | pd.DataFrame):
        return not given.index.equals(pd.RangeIndex(len(given)))
    return isinstance(given, xr.DataArray) and "time" in given.indexes


def _on_grid(frame: pd.DataFrame, table: Table, what: str) -> np.ndarray:
    """The frame's values by cell. It may leave out the cells in which the table has no values."""
    cells = table.domain.index
    is_within = frame.columns.isin(cells).all()
    needed = cells[table.observed.any(axis=0)] if is_within else cells
    if len(lacking := needed[~needed.isin(frame.columns)]):
        raise InputError(
            f"{what} has no position {listing(map(label, lacking))}; it needs the same grid as the "
            "curves"
        )
    return as_floats(frame.reindex(columns=cells))


def warn_unused(regressors: Regressors, used: Iterable[str]) -> None:
    """Say which of the regressors that were passed play no part."""
    if idle := [name for name in by_name(regressors) if name not in set(used)]:
        warn(
            f"the model does not use {listing(map(repr, idle))}; list the regressors in its "
            "mean, or set its regressors to True"
        )


def _is_within(own: np.ndarray, times: np.ndarray) -> bool:
    """Whether a series has several readings in each of the days that the curves stand for."""
    if (
        not (is_dated(own) and is_dated(times))
        or (clock(times) != clock(times).astype("M8[D]")).any()
    ):
        return False
    return 1.5 * len(np.unique(clock(own).astype("M8[D]"))) <= len(np.unique(own))


def _cut(values: pd.Series, like: Table) -> pd.DataFrame:
    """A curve for each day, at the resolution of the curves if they are by the clock."""
    grid = like.domain.index
    schedule = Schedule.of(pd.DatetimeIndex(values.index))
    table, _ = series.cut(schedule.starts(values, []), "day", schedule.step, [])
    if like.domain.axis.units == "minutes after midnight":
        known = schedule.step.total_seconds(), schedule.are_ends
        layout = Layout(schedule=known, amounts=bool(amounts.by_name(values.name)))
        table = at_one_resolution(table, layout, [], pd.DataFrame(columns=grid, dtype=float)).table
    is_numbered = list(grid) == list(range(1, table.shape[1] + 1))  # as `fold` does
    table = table.set_axis(grid, axis=1) if is_numbered else table
    return table.reindex(columns=grid) if table.columns.isin(grid).all() else table
