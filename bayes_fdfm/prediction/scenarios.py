"""A scenario as a table of future values, and how unlikely it is."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.aliases import Curves
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.closure import closed_positions
from bayes_fdfm.data.curves import in_order
from bayes_fdfm.data.domain import Stack, domain_of
from bayes_fdfm.data.frames import as_pandas
from bayes_fdfm.data.labels import labelled
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.ranges import SLACK
from bayes_fdfm.data.several import unstacked
from bayes_fdfm.data.side_by_side import apart
from bayes_fdfm.data.surfaces import as_table_like
from bayes_fdfm.data.wording import first_cell
from bayes_fdfm.data.zones import in_zone, is_dated, times_of, zone_of
from bayes_fdfm.errors import InputError, listing, naming, warn
from bayes_fdfm.prediction.batch import Batch

_DRAWS = 100


def scenario_values(
    curves: xr.DataArray, calendar: Calendar, rows: slice, given: Curves | Mapping[Any, Any]
) -> np.ndarray:
    """The scenario as a table of those rows: by its times if it has any, or else step by step."""
    if isinstance(domain_of(curves), Stack):
        return _of_several(apart(curves), calendar, rows, unstacked(given))
    given = as_table_like(as_pandas(given), curves)
    times = times_of(curves)
    grid = curves.indexes["grid"]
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
    table = in_order(labelled(given, [], type(domain_of(curves))))
    if len(strange := table.indexes["grid"].difference(grid)):
        raise InputError(
            f"the scenario has position {listing(map(label, strange))}, which is off the grid; "
            f"choose from {listing(map(label, grid), 20)}"
        )
    own = in_zone(times_of(table), zone_of(times))
    is_by_step = isinstance(given, pd.DataFrame) and isinstance(given.index, pd.RangeIndex)
    if is_by_step and not (given.index.name or is_dated(own) or own[0]):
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


def _of_several(
    tables: Mapping[str, xr.DataArray], calendar: Calendar, rows: slice, given: Mapping[str, Any]
) -> np.ndarray:
    parts = []
    for name, table in tables.items():
        values = np.full(table[rows].shape, np.nan)
        if name in given and not _is_empty(given[name]):
            with naming(name):
                values = scenario_values(table, calendar, rows, given[name])
        parts.append(values)
    if np.isnan(placed := np.hstack(parts)).all():
        raise InputError("the scenario has no values")
    return placed


def _is_empty(table: Any) -> bool:
    return isinstance(table, xr.DataArray) and bool(table.isnull().all())


def distance_and_probability(batch: Batch, rows: slice) -> tuple[float, float]:
    """How far the values in these rows lie from what the earlier curves predict, and its chance."""
    if _is_impossible(batch, rows):
        return np.inf, 0.0
    batch = batch.thinned(_DRAWS)
    count = max(int(batch.assembly.setting.observed[rows].sum()), 1)
    squares = []
    chances = []
    for draw in batch:
        filtered = batch.assembly.filtered(draw)
        squares.append(filtered.squared_distances(filtered.log_scales[rows.start, 0])[rows].sum())
        chances.append(filtered.tails.survival(squares[-1], count))
    return float(np.sqrt(np.median(squares))), float(np.mean(chances))


def _is_impossible(batch: Batch, rows: slice) -> bool:
    """Whether a value is clearly not the only one that its cell can have, as sun at midnight."""
    values = batch.curves.to_numpy()[rows]
    extremes = np.array([-np.inf, np.inf])[:, None, None] * np.ones(values.shape)
    least, most = batch.transform_in(rows, None).inverse(extremes)
    slack = SLACK * (np.nanmax(batch.fitted) - np.nanmin(batch.fitted))
    return bool(np.any((least == most) & (np.abs(values - most) > slack)))


def warn_of_unused(batch: Batch, rows: slice) -> None:
    """Name a scenario's values at ages that the model does not fit."""
    curves = batch.curves[rows]
    is_unused = curves.notnull().to_numpy() & closed_positions(
        batch.model.closed_above, batch.table
    )
    if is_unused.any():
        warn(
            f"the scenario's value at {first_cell(curves, is_unused)} moves no other, since the "
            f"ages above {batch.model.closed_above:g} are extended from younger ones"
        )
