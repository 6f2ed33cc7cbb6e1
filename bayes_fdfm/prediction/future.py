"""The rows that a forecast fills: their times and their regressors."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data import limits
from bayes_fdfm.data.aliases import Regressors
from bayes_fdfm.data.calendar import following, label
from bayes_fdfm.data.clock_changes import skipped_cells
from bayes_fdfm.data.dates import parse_times
from bayes_fdfm.data.plausibility import check_future
from bayes_fdfm.data.regressors import warn_unused, with_regressors
from bayes_fdfm.data.table import Table
from bayes_fdfm.data.wording import first_cell
from bayes_fdfm.data.zones import as_index, in_zone, is_dated, times_of, zone_of
from bayes_fdfm.errors import InputError, check_count, counted, warn
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.remedies import Option


def count_known(curves: xr.DataArray, origin: Any) -> int:
    """How many curves there are up to and including the origin."""
    times = times_of(curves)
    if origin is None:
        return len(times)
    time = in_zone(parse_times([origin], []), zone_of(times))
    if is_dated(time) != is_dated(times) or not times[0] <= time[0] <= times[-1]:
        raise InputError(
            f"origin must be a time from {label(times[0])} to {label(times[-1])}, not {origin!r}"
        )
    return int(np.searchsorted(times, time[0], "right"))


def extended(batch: Batch, known: int, horizon: int, regressors: Regressors) -> xr.DataArray:
    """The first `known` curves, then empty ones to the horizon or beyond, with their regressors."""
    stop = known + check_count("horizon", horizon, 1, limits.HORIZON)
    names = batch.model.mean.names(batch.fitted)
    curves = with_empty_rows(batch, known, stop)
    warn_unused(regressors, names)
    stored = curves[known:stop]
    ahead = with_regressors(stored, regressors)
    for name in names:
        if ahead[name].dims != stored[name].dims:
            kind = "a table of curves" if stored[name].ndim == 2 else "one value for each curve"
            raise InputError(f"regressor {name!r} was fitted as {kind}, so its future must be too")
        values = curves[name].to_numpy().copy()
        if batch.model.screen:
            check_future(ahead[name].where(ahead[name] != stored[name]), values[:known])
        values[known:stop] = np.where(ahead[name].isnull(), stored[name], ahead[name])
        curves[name] = (curves[name].dims, values)
        if (lacking := _lacking(curves[known:stop], name)).any():
            raise InputError(
                f"the forecast needs {name!r} for {counted(horizon, 'step')}, and has no value "
                f"at {first_cell(ahead[name], lacking)}; pass it in {Option('regressors')}, or "
                "shorten the horizon"
            )
    return curves


def steps_covered(batch: Batch, most: int, regressors: Regressors) -> int:
    """How many of the next curves have all their regressors."""
    n = len(batch.curves)
    ahead = with_regressors(with_empty_rows(batch, n, n + most)[n:], regressors)
    lacking = np.zeros(most, bool)
    for name in batch.model.mean.names(batch.fitted):
        lacking |= _lacking(ahead, name).any(axis=1)
    return int(np.r_[lacking, True].argmax())


def _lacking(curves: xr.DataArray, name: str) -> np.ndarray:
    """(time, grid): where a regressor has no value, though the clock shows that time."""
    unknown = Table.of(curves).unknown(name)
    return unknown & ~skipped_cells(curves, unknown)


def absent_cells(batch: Batch, rows: slice, positions: np.ndarray | None) -> np.ndarray:
    """(row, position): the cells of a forecast that do not exist, as its regressors show.

    It refuses any other cell without its regressor, which only a nowcast can have.
    """
    curves = batch.curves[rows]
    absent = np.zeros(curves.shape, bool)
    for name in batch.model.mean.names(batch.fitted):
        unknown = Table.of(curves).unknown(name) & curves.isnull().to_numpy()
        skipped = skipped_cells(curves, unknown)
        absent |= skipped
        if (lacking := unknown & ~skipped).any():
            raise InputError(
                f"the nowcast needs regressor {name!r}, which has no value at "
                f"{first_cell(curves[name], lacking)}; pass the whole curve's to update in "
                f"{Option('regressors')}"
            )
    if absent.any():
        when = first_cell(curves, absent)
        warn(f"the clocks go forward at {when}, so that hour has no regressors and no forecast")
    if positions is None:
        return absent
    return batch.table.domain.linearly(absent, positions) > 0


def with_empty_rows(batch: Batch, known: int, stop: int) -> xr.DataArray:
    """At least `stop` curves, empty after the first `known`."""
    times = times_of(batch.curves)
    future = following(times, max(stop - len(times), 0), batch.calendar)
    curves = batch.curves.reindex(time=as_index(np.concatenate([times, future])))
    curves = curves.copy(data=curves.to_numpy().copy())
    curves[known:] = np.nan
    return curves
