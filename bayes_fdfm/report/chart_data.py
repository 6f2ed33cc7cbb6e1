"""The numbers behind a report's charts, as lists that ``charts.js`` reads."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.curves import observed_rows, to_last_observed
from bayes_fdfm.data.domain import Domain, Line, Surface, domain_of
from bayes_fdfm.data.domain.surface import cells
from bayes_fdfm.data.moving import interpolated, positions_move
from bayes_fdfm.data.timestamps import timestamps
from bayes_fdfm.data.zones import clock, is_dated, times_of
from bayes_fdfm.prediction.paths import factor_means
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.forecast import Forecast

# How many cells a report holds, which keeps it under 5 MB.
_MOST_FORECAST = 90_000
_MOST_PAST = 55_000
_MOST_IN_A_HEAT_MAP = 30_000
_MOST_FACTOR_VALUES = 30_000  # of the loadings; and of the factors over time
LEAST_PAST = 120  # curves, where there is room
_DIGITS = 6
_MOVES = np.arange(-4, 5) / 2  # of a factor, in its standard deviations
_WIDE_RATIO = 20  # of the largest value to the smallest, beyond which a plain axis hides most


class Subject(NamedTuple):
    """One series of a report.

    Attributes
    ----------
    name : str
    forecast : Forecast
        With the dims (time, grid).
    table : DataFrame
        Its rows of the `file` that the command writes.
    file : str
    transform : str or None
        That of its model.
    tested : Dataset or None
        The forecasts of its latest curves, each from those before it.
    scenario : Forecast or None
    """

    name: str
    forecast: Forecast
    table: pd.DataFrame
    file: str
    transform: str | None
    tested: xr.Dataset | None = None
    scenario: Forecast | None = None


def needs_log_axis(transform: str | None, curves: xr.DataArray) -> bool:
    return transform == "log" and bool(curves.max() > _WIDE_RATIO * curves.where(curves > 0).min())


def of_forecasts(subjects: list[Subject], level: float) -> dict[str, Any]:
    """If there are too many numbers, the series keep only their first steps and latest curves."""
    width = sum(subject.forecast.mean.sizes["grid"] for subject in subjects)
    horizon = len(subjects[0].forecast.mean)
    n_cells = width * (1 if subjects[0].scenario is None else 2)
    n_steps = min(horizon, max(_MOST_FORECAST // n_cells, 1))
    n_past = min(max(LEAST_PAST, 5 * horizon), max(_MOST_PAST // width, 1))
    return {
        "band": f"{100 * level:g}% band",
        "series": [_of_series(subject, level, n_steps, n_past) for subject in subjects],
    }


def of_curves(curves: xr.DataArray, transform: str | None) -> dict[str, Any]:
    """For a heat map. Of a long table, it takes evenly spaced curves."""
    shown = interpolated(curves[:: math.ceil(curves.size / _MOST_IN_A_HEAT_MAP)])
    return _about(curves, transform) | {"times": _times(shown), "values": _numbers(shown, 4)}


def of_factors(fit: Estimate, seed: int) -> dict[str, Any]:
    """The loadings, the factors over time, and the average curve with each factor moved."""
    batch = fit.batch
    curves = fit.curves
    paths = fit.factors(movement=True, random_seed=seed)
    loadings = batch.draws["loadings"]
    mean_loadings = loadings.mean(axis=0)
    scores = paths["mean"].to_numpy()
    level = scores.mean(axis=0) - factor_means(batch).mean(axis=0)
    average = batch.draws["mean_curve"].mean(axis=0) + level @ mean_loadings
    inverse = batch.transform_in(slice(len(curves) - 1, len(curves)), None).inverse
    n_shown = min(fit.model.n_factors, max(_MOST_FACTOR_VALUES // (len(_MOVES) * len(average)), 1))
    paths = paths.isel(time=slice(None, None, math.ceil(3 * scores.size / _MOST_FACTOR_VALUES)))

    def of_factor(k: int) -> dict[str, Any]:
        moved = average + np.outer(_MOVES * scores[:, k].std(), mean_loadings[k])
        lower, upper = np.quantile(loadings[:, k], [0.05, 0.95], axis=0)
        return {
            "loading": _band({"centre": mean_loadings[k], "lower": lower, "upper": upper}),
            "path": _band(paths.isel(factor=k).rename(mean="centre")),
            "curves": _numbers(inverse(moved[:, None])[:, 0]),
        }

    return _about(curves, fit.model.transform) | {
        "times": _times(paths),
        "moves": _MOVES.tolist(),
        "factors": [of_factor(k) for k in range(n_shown)],
    }


def _of_series(subject: Subject, level: float, n_steps: int, n_past: int) -> dict[str, Any]:
    forecast = subject.forecast
    future = forecast.mean[:n_steps]
    past = to_last_observed(forecast.history)[-n_past:].reindex(grid=future["grid"])
    table = subject.table.assign(
        step=future.indexes["time"].get_indexer(subject.table["time"]),
        position=future.indexes["grid"].get_indexer(_positions(subject.table, domain_of(future))),
    ).query("step >= 0")
    found = _about(forecast.history.reindex(grid=future["grid"]), subject.transform) | {
        "name": subject.name,
        "file": subject.file,
        "times": _times(future),
        "table": [[name, _column(table[name])] for name in subject.table],
        "cells": table[["step", "position"]].to_dict("list"),
        "past": _past(past),
    }
    if subject.tested is not None:
        tested = subject.tested.reindex(grid=future["grid"]).isel(origin=slice(-n_past, None))
        found["tested"] = _band(tested.rename(median="centre"))
    if (scenario := subject.scenario) is not None:
        supposed = scenario.band(level).assign(centre=scenario.median)
        found["scenario"] = _band(supposed.isel(time=slice(n_steps)))
    return found


def _past(curves: xr.DataArray) -> dict[str, Any]:
    found = {
        "times": _times(curves),
        "values": _numbers(curves),
        "last": int(np.flatnonzero(observed_rows(curves)).max(initial=0)),
    }
    if positions_move(curves):
        found["interpolated"] = _numbers(interpolated(curves))
    if (readings := timestamps(curves)) is not None:
        found["readings"] = {name: _column(column) for name, column in readings.items()}
    return found


def _about(curves: xr.DataArray, transform: str | None) -> dict[str, Any]:
    """What the axes need."""
    domain = domain_of(curves)
    sides = [(domain, np.arange(len(domain.grid)))]
    if isinstance(domain, Surface):
        sides = list(zip(domain.sides, domain.places, strict=True))
    return {
        "valueName": str(curves.name or "value"),
        "isLog": needs_log_axis(transform, curves),
        "isDated": is_dated(times_of(curves)),
        "positions": [domain.position_name(position) for position in domain.grid],
        "axes": [_axis(side, places) for side, places in sides],
    }


def _axis(domain: Domain, places: np.ndarray) -> dict[str, Any]:
    """`places` says which of its points each of the table's positions is at."""
    names = [domain.header(position) for position in domain.grid]
    is_line = isinstance(domain, Line)
    return {
        "title": domain.axis_title if is_line else "",
        "points": (domain.grid if is_line else np.arange(len(names))).tolist(),
        "names": names,
        "hasNames": not is_line or names != [label(position) for position in domain.grid],
        "isOrdered": is_line,
        "places": places.tolist(),
    }


def _positions(table: pd.DataFrame, domain: Domain) -> Any:
    if isinstance(domain, Surface):
        return cells(*(table[axis.name].to_numpy() for axis in domain.axes))
    return table["grid"]


def _times(table: xr.DataArray | xr.Dataset) -> list[Any]:
    return _column(pd.Series(clock(times_of(table))))


def _band(parts: Mapping[Any, Any]) -> dict[str, Any]:
    return {name: _numbers(parts[name], 5) for name in ("centre", "lower", "upper")}


def _column(values: pd.Series) -> list[Any]:
    """Numbers, or text as a CSV file has it."""
    if values.dtype.kind == "f":
        return _numbers(values, 12 if values.name in (None, "time", "grid") else _DIGITS)
    return values.tolist() if values.dtype.kind in "iu" else values.astype(str).tolist()


def _numbers(values: Any, digits: int = _DIGITS) -> list[Any]:
    """Nested lists, with so many significant digits, and None in the gaps."""
    array = np.asarray(values, float)
    rounded = [float(f"{x:.{digits}g}") if math.isfinite(x) else None for x in array.flat]
    return np.array(rounded, object).reshape(array.shape).tolist()
