"""The rows that a forecast fills: their times, their regressors and any scenario."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_fdfm.data import limits
from bayes_fdfm.data.aliases import Curves, Regressors
from bayes_fdfm.data.calendar import following, label
from bayes_fdfm.data.clock_changes import skipped_cells
from bayes_fdfm.data.curves import in_order, is_panel
from bayes_fdfm.data.dates import parse_times
from bayes_fdfm.data.frames import as_pandas
from bayes_fdfm.data.labels import labelled
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.regressors import unknown_cells, warn_unused, with_regressors
from bayes_fdfm.data.wording import first_cell
from bayes_fdfm.data.zones import as_index, in_zone, is_dated, times_of, zone_of
from bayes_fdfm.errors import InputError, check_count, listing, warn
from bayes_fdfm.results.batch import Batch


class Scenario(NamedTuple):
    """The values that a forecast was given, and how unlikely they are.

    Attributes
    ----------
    given : DataArray (time, grid)
        NaN where the forecast was left free.
    distance : float
        Their joint (Mahalanobis) distance from the plain forecast; for one value, in its sds.
    probability : float
        The chance of values at least that far from it.
    """

    given: xr.DataArray
    distance: float
    probability: float

    def __str__(self) -> str:
        chance = "under 0.1%" if self.probability < 0.001 else f"{self.probability:.1%}"
        return (
            f"The scenario's {int(self.given.count())} value(s) lie {self.distance:.1f} sds from "
            f"the plain forecast, taken together. The chance of so far a departure is {chance}."
        )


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
    stop, names = (
        known + check_count("horizon", horizon, 1, limits.HORIZON),
        batch.model.mean.names(batch.fitted),
    )
    curves = with_empty_rows(batch, known, stop)
    warn_unused(regressors, names)
    stored = curves[known:stop]
    ahead = with_regressors(stored, regressors)
    for name in names:
        if ahead[name].dims != stored[name].dims:
            kind = "a table of curves" if stored[name].ndim == 2 else "one value for each curve"
            raise InputError(f"regressor {name!r} was fitted as {kind}, so its future must be too")
        values = curves[name].to_numpy().copy()
        values[known:stop] = np.where(ahead[name].isnull(), stored[name], ahead[name])
        curves[name] = (curves[name].dims, values)
        if (lacking := _lacking(curves[known:stop], name)).any():
            raise InputError(
                f"the forecast needs {name!r} for each of the {horizon} step(s), and has no value "
                f"at {first_cell(ahead[name], lacking)}; pass it in regressors=, or shorten the "
                "horizon"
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
    unknown = unknown_cells(curves, name)
    return unknown & ~skipped_cells(curves, unknown)


def absent_cells(batch: Batch, rows: slice, positions: np.ndarray | None) -> np.ndarray:
    """(row, position): the cells of a forecast that do not exist, as its regressors show.

    It warns of any other cell without its regressor, which only a nowcast can have.
    """
    curves = batch.curves[rows]
    absent = np.zeros(curves.shape, bool)
    for name in batch.model.mean.names(batch.fitted):
        unknown = unknown_cells(curves, name) & curves.isnull().to_numpy()
        skipped = skipped_cells(curves, unknown)
        absent |= skipped
        if (lacking := unknown & ~skipped).any():
            warn(
                f"regressor {name!r} has no value at {first_cell(curves[name], lacking)}, and is "
                "taken at its average; pass it to update in regressors="
            )
    if absent.any():
        when = first_cell(curves, absent)
        warn(f"the clocks go forward at {when}, so that hour has no regressors and no forecast")
    if positions is None:
        return absent
    return np.array([np.interp(positions, curves["grid"], row) > 0 for row in absent])


def with_empty_rows(batch: Batch, known: int, stop: int) -> xr.DataArray:
    """At least `stop` curves, empty after the first `known`."""
    times = times_of(batch.curves)
    future = following(times, max(stop - len(times), 0), batch.calendar)
    curves = batch.curves.reindex(time=as_index(np.concatenate([times, future])))
    curves = curves.copy(data=curves.to_numpy().copy())
    curves[known:] = np.nan
    return curves


def scenario_values(
    curves: xr.DataArray, calendar: Calendar, rows: slice, given: Curves | Mapping[Any, Any]
) -> np.ndarray:
    """The scenario as a table of those rows: by its times if it has any, or else step by step."""
    given, times, grid = as_pandas(given), times_of(curves), curves.indexes["grid"]
    if isinstance(given, Mapping):
        given = pd.DataFrame({position: pd.Series(path) for position, path in given.items()})
    elif isinstance(given, pd.Series):
        given = given.to_frame()
    elif isinstance(given, xr.DataArray):
        given = given.expand_dims(
            [d for d in curves.dims if d in given.coords and d not in given.dims]
        )
    elif not isinstance(given, pd.DataFrame):
        if (given := np.atleast_2d(given)).shape[1:] != grid.shape:
            raise InputError(
                f"a scenario without labels needs all {len(grid)} columns, NaN where free"
            )
        given = pd.DataFrame(given, columns=grid)
    table = in_order(labelled(given, [], is_panel(curves)))
    if len(strange := table.indexes["grid"].difference(grid)):
        raise InputError(
            f"the scenario has position {listing(map(label, strange))}, which is off the grid; "
            f"choose from {listing(map(label, grid), 20)}"
        )
    own = in_zone(times_of(table), zone_of(times))
    is_counted = isinstance(given, pd.DataFrame) and isinstance(given.index, pd.RangeIndex)
    if is_counted and not (given.index.name or is_dated(own) or own[0]):
        places = rows.start + np.arange(len(own))
    elif is_dated(own) != is_dated(times):
        raise InputError(
            f"the scenario needs times like the fit's, such as {label(times[rows.start])}"
        )
    else:
        places = np.rint(exact := calendar.periods(own)).astype(int)
        if (stray := np.abs(exact - places) > 0.3).any() or len(set(places)) < len(places):
            raise InputError(
                f"the scenario's time {label(own[stray.argmax()])} is not on the fit's calendar"
            )
    values = table.reindex(grid=grid).to_numpy()
    used = ~np.isnan(values).all(axis=1)
    if not used.any():
        raise InputError("the scenario has no values")
    if places[used][0] < rows.start:
        raise InputError(
            f"the scenario's time {label(own[used][0])} is in the past; the forecast starts at "
            f"{label(times[rows.start])}, and update adds what has happened"
        )
    if places[used][-1] >= rows.stop:
        raise InputError(
            f"the scenario reaches {places[used][-1] + 1 - rows.start} steps ahead; raise the "
            "horizon"
        )
    placed = np.full((rows.stop - rows.start, len(grid)), np.nan)
    placed[places[used] - rows.start] = values[used]
    return placed


def judged(batch: Batch, rows: slice) -> Scenario:
    """How far the values in these rows lie from what the earlier curves foretell."""
    batch, given = batch.thinned(100), batch.curves[rows].reset_coords(drop=True)
    squares, count = np.empty(len(batch)), int(given.count())
    for s, draw in enumerate(batch):
        system, _, spells = batch.assembly.filtered(draw)
        scale = 1.0 if spells is None else np.exp(spells.h[rows.start, 0])
        squares[s] = system.one_step()[0][rows].sum() / scale
    df = batch.draws.get("shock_df")
    tail = stats.chi2.sf(squares, count) if df is None else stats.f.sf(squares / count, count, df)
    return Scenario(given, float(np.sqrt(np.median(squares))), float(tail.mean()))
