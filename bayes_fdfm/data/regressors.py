"""Known series and known curves, attached to the curves as coordinates."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import series
from bayes_fdfm.data.aliases import Regressors
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.dates import parse_times
from bayes_fdfm.data.domain import Stack, domain_of
from bayes_fdfm.data.frames import as_pandas, dated
from bayes_fdfm.data.labels import DIMS, as_floats, labelled
from bayes_fdfm.data.schedule import Schedule
from bayes_fdfm.data.several import for_some
from bayes_fdfm.data.surfaces import as_table_like
from bayes_fdfm.data.table import is_regressor
from bayes_fdfm.data.zones import as_index, clock, in_zone, is_dated, times_of, zone_of
from bayes_fdfm.errors import InputError, listing, naming, warn


def with_regressors(
    curves: xr.DataArray, regressors: Regressors, like: xr.DataArray | None = None
) -> xr.DataArray:
    """Attach regressors: by date if they have dates, and otherwise row by row.

    One that is a curve in `like`, or already in these curves, stays so even if it is flat.
    """
    earlier = (curves if like is None else like).coords
    for name, given in by_name(regressors).items():
        is_curve = name in earlier and earlier[name].ndim == 2
        values = matched(curves, given, f"regressor {name!r}", is_curve)
        if not is_regressor(name, values.ndim):
            raise InputError(f"a regressor cannot be called {name!r}; rename it")
        curves = curves.assign_coords({name: (DIMS[: values.ndim], values)})
    return curves


def matched(curves: xr.DataArray, given: Any, what: str, is_curve: bool = False) -> np.ndarray:
    """A series at the curves' times, or a table at their cells, with NaN where it has no value.

    A series with several readings a day is a table, if it varies within days or `is_curve`.
    """
    given = as_table_like(as_pandas(given), curves)
    if isinstance(domain := domain_of(curves), Stack) and not _spans_the_row(given, curves):
        return _matched_by_series(curves, domain, given, what, is_curve)
    times = times_of(curves)
    grid = curves.indexes["grid"]
    is_table = np.ndim(given) == 2
    if is_table:
        is_bare = not isinstance(given, pd.DataFrame | xr.DataArray)
        table = pd.DataFrame(
            given if is_bare else labelled(given, [], type(domain_of(curves))).to_pandas()
        )
        if is_bare and table.shape[1] == len(grid):
            table.columns = grid
        by_row = is_bare or (
            table.index.equals(pd.RangeIndex(len(table))) and not isinstance(given, xr.DataArray)
        )
    else:
        table = pd.Series(given.to_pandas() if isinstance(given, xr.DataArray) else given).to_frame(
            what
        )
        by_row = table.index.equals(pd.RangeIndex(len(table)))
    if by_row and len(table) != len(times):
        raise InputError(f"{what} has {len(table)} values for {len(times)} times")
    if not by_row:
        own = parse_times(table.index, [])
        if not is_table and _is_within(own, times):
            local = parse_times(table.index, [], local=True)
            table = _cut(pd.Series(as_floats(table)[:, 0], local), grid)
            is_table = is_curve or not is_flat(table.to_numpy())
            table = table if is_table else table.mean(axis=1).to_frame()
        else:
            table.index = as_index(in_zone(own, zone_of(times)))
        if table.index.has_duplicates:
            raise InputError(f"{what} has a repeated time; keep one of each")
        table = table.reindex(as_index(in_zone(times, getattr(table.index, "tz", None))))
    return _on_grid(table, curves, what) if is_table else as_floats(table)[:, 0]


def has_times(given: Any) -> bool:
    """Whether a regressor is matched by its own times, and not row by row."""
    given = as_pandas(given)
    if isinstance(given, pd.Series | pd.DataFrame):
        return not given.index.equals(pd.RangeIndex(len(given)))
    return isinstance(given, xr.DataArray) and "time" in given.indexes


def _spans_the_row(given: Any, curves: xr.DataArray) -> bool:
    """Whether this has a column for each position of each series, as the curves do."""
    if isinstance(given, xr.DataArray):
        return "grid" in given.coords and isinstance(domain_of(given), Stack)
    return isinstance(given, np.ndarray) and given.shape == curves.shape


def _matched_by_series(
    curves: xr.DataArray, domain: Stack, given: Any, what: str, is_curve: bool
) -> np.ndarray:
    """Each series has its own values, or all share them. A series that has none gets NaN."""
    own = for_some(domain.names, given, what)
    values = np.full(curves.shape, np.nan)
    for name, (columns, line) in zip(domain.names, domain.lines(), strict=True):
        if name in own:
            table = curves[:, columns].assign_coords(grid=("grid", line.grid, dict(line.attrs)))
            with naming(name):
                found = matched(table, own[name], what, is_curve)
            is_curve |= found.ndim == 2
            values[:, columns] = found.reshape(len(curves), -1)
    return values if is_curve or not is_flat(values) else np.fmax.reduce(values, axis=1)


def _on_grid(table: pd.DataFrame, curves: xr.DataArray, what: str) -> np.ndarray:
    """A table may leave out the positions at which the curves have no values."""
    grid = curves.indexes["grid"]
    if table.columns.has_duplicates:
        raise InputError(f"{what} has a repeated position; it needs the same grid as the curves")
    needed = grid[curves.notnull().any("time")] if table.columns.isin(grid).all() else grid
    if len(lacking := needed.difference(table.columns)):
        raise InputError(
            f"{what} has no position {listing(map(label, lacking))}; it needs the same grid as the "
            "curves"
        )
    return as_floats(table.reindex(columns=grid))


def is_flat(table: np.ndarray) -> bool:
    """Whether no row varies along the curve."""
    return not np.any(np.fmax.reduce(table, axis=1) > np.fmin.reduce(table, axis=1))


def flattened(table: xr.DataArray) -> xr.DataArray:
    """One value for each curve if the table `is_flat`, or else the table."""
    if not is_flat(table.to_numpy()):
        return table
    return table.isel(grid=0, drop=True).copy(data=np.fmax.reduce(table.to_numpy(), axis=1))


def warn_unused(regressors: Regressors, used: Iterable[str]) -> None:
    """Say which of the regressors that were passed play no part."""
    if idle := [name for name in by_name(regressors) if name not in set(used)]:
        warn(
            f"the model does not use {listing(map(repr, idle))}; list the regressors in its "
            "mean, or set its regressors to True"
        )


def by_name(regressors: Regressors) -> dict[str, Any]:
    """The regressors in a form that gives each one by its name."""
    if regressors is None:
        return {}
    regressors = as_pandas(regressors)
    if isinstance(regressors, pd.Series | pd.DataFrame):
        regressors = dated(pd.DataFrame(regressors))
    elif not isinstance(regressors, Mapping):
        raise InputError("regressors must be a DataFrame, or a dict from names to values")
    named = {str(name): values for name, values in regressors.items()}
    if len(named) < len(regressors.keys()):
        raise InputError("two regressors have the same name; rename one of them")
    return named


def _is_within(own: np.ndarray, times: np.ndarray) -> bool:
    """Whether a series has several readings in each of the days that the curves stand for."""
    if (
        not (is_dated(own) and is_dated(times))
        or (clock(times) != clock(times).astype("M8[D]")).any()
    ):
        return False
    return 1.5 * len(np.unique(clock(own).astype("M8[D]"))) <= len(np.unique(own))


def _cut(values: pd.Series, grid: pd.Index) -> pd.DataFrame:
    """A curve for each day."""
    schedule = Schedule.of(pd.DatetimeIndex(values.index))
    table, _ = series.cut(schedule.starts(values, []), "day", schedule.step, [])
    is_numbered = list(grid) == list(range(1, table.shape[1] + 1))  # as `fold` does
    return table.set_axis(grid, axis=1) if is_numbered else table
