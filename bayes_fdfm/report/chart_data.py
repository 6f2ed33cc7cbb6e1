"""The numbers behind a report's charts, as lists that ``charts.js`` reads."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_fdfm.prediction import rotation
from bayes_fdfm.prediction.paths import factor_means
from bayes_fdfm.read.timestamps import timestamps
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.table import longitudes
from bayes_fdfm.table.axis import Axis
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import by_cell
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import cell_name
from bayes_fdfm.table.zones import as_index, clock, is_dated, times_of

# How many cells a report holds, which keeps it under 5 MB.
_MOST_FORECAST = 90_000
_MOST_PAST = 55_000
_MOST_IN_A_HEAT_MAP = 30_000
_MOST_FACTOR_VALUES = 30_000  # of the loadings; and of the factors over time
LEAST_PAST = 120  # curves, where there is room
DRAWS = 100  # behind what is shown of the factors
_DIGITS = 6
_MOVES = np.arange(-4, 5) / 2  # of a factor, in its standard deviations
_WIDE_RATIO = 20  # of the largest value to the smallest, beyond which a plain axis hides most


class Subject(NamedTuple):
    """One series of a report.

    Attributes
    ----------
    name : str
    future, history : Table
        The forecast's mean, and the curves that it was made from.
    rows : DataFrame
        Its rows of the `file` that the command writes.
    file : str
    transform : str or None
        That of its model.
    tested : dict of tables, or None
        The ``median``, ``lower`` and ``upper`` of its latest curves, each from those before it.
    scenario : Forecast or None
    """

    name: str
    future: Table
    history: Table
    rows: pd.DataFrame
    file: str
    transform: str | None
    tested: dict[str, Table] | None = None
    scenario: Forecast | None = None


def needs_log_axis(transform: str | None, curves: Table) -> bool:
    positive = curves.values[curves.values > 0]
    return transform == "log" and bool(
        len(positive) and positive.max() > _WIDE_RATIO * positive.min()
    )


def of_forecasts(subjects: list[Subject], level: float) -> dict[str, Any]:
    """The data for the charts of forecasts.

    If there are too many numbers, the series keep only their first steps and latest curves.
    """
    width = sum(len(subject.future.domain) for subject in subjects)
    horizon = len(subjects[0].future)
    n_cells = width * (1 if subjects[0].scenario is None else 2)
    n_steps = min(horizon, max(_MOST_FORECAST // n_cells, 1))
    n_past = min(max(LEAST_PAST, 5 * horizon), max(_MOST_PAST // width, 1))
    return {
        "band": f"{100 * level:g}% band",
        "series": [_of_series(subject, level, n_steps, n_past) for subject in subjects],
    }


def of_curves(curves: Table, transform: str | None) -> dict[str, Any]:
    """The data for a heat map of the curves. Of a long table, it takes evenly spaced curves."""
    shown = interpolated(curves[:: math.ceil(curves.values.size / _MOST_IN_A_HEAT_MAP)])
    return _about(curves, transform) | {
        "times": _times(shown.times),
        "values": _numbers(shown.values, 4),
    }


def of_factors(fit: Estimate, seed: int) -> dict[str, Any]:
    """The loadings, the factors over time, and the average curve with each factor moved."""
    batch = fit.batch
    curves = fit.table
    paths = fit.factors(movement=True, n_paths=DRAWS, random_seed=seed)
    loadings = rotation.of_loadings(batch.draws, batch.draws["loadings"])
    mean_loadings = loadings.mean(axis=0)
    scores = paths["mean"].to_numpy()
    means = rotation.of_factors(batch.draws, factor_means(batch)[:, None])
    level = scores.mean(axis=0) - means.mean(axis=(0, 1))
    average = batch.draws["mean_curve"].mean(axis=0) + level @ mean_loadings
    inverse = batch.transform_in(slice(len(curves) - 1, len(curves)), None).inverse
    n_shown = min(fit.model.n_factors, max(_MOST_FACTOR_VALUES // (len(_MOVES) * len(average)), 1))
    paths = paths.isel(time=slice(None, None, math.ceil(3 * scores.size / _MOST_FACTOR_VALUES)))

    def of_factor(k: int) -> dict[str, Any]:
        moved = average + np.outer(_MOVES * scores[:, k].std(), mean_loadings[k])
        lower, upper = np.quantile(loadings[:, k], [0.05, 0.95], axis=0)
        return {
            "name": fit.factor_names[k],
            "loading": _band({"centre": mean_loadings[k], "lower": lower, "upper": upper}),
            "path": _band(paths.isel(factor=k).rename(mean="centre")),
            "curves": _numbers(inverse(moved[:, None])[:, 0]),
        }

    return _about(curves, fit.model.transform) | {
        "times": _times(times_of(paths)),
        "moves": _MOVES.tolist(),
        "factors": [of_factor(k) for k in range(n_shown)],
    }


def _of_series(subject: Subject, level: float, n_steps: int, n_past: int) -> dict[str, Any]:
    future, domain = subject.future[:n_steps], subject.future.domain
    history = subject.history.on(replace(domain, moves=subject.history.domain.moves))
    past = history.to_last_value()[-n_past:]
    cells = Domain(domain.axes, tuple(subject.rows[axis.name].to_numpy() for axis in domain.axes))
    table = subject.rows.assign(
        step=as_index(future.times).get_indexer(subject.rows["time"]), position=domain.find(cells)
    ).query("step >= 0")
    found = _about(history, subject.transform) | {
        "name": subject.name,
        "file": subject.file,
        "times": _times(future.times),
        "table": [[name, _column(table[name])] for name in subject.rows],
        "cells": table[["step", "position"]].to_dict("list"),
        "past": _past(past),
    }
    if subject.tested is not None:
        tested = {name: x.on(domain).values[-n_past:] for name, x in subject.tested.items()}
        found["tested"] = _band(tested | {"centre": tested["median"]})
    if (scenario := subject.scenario) is not None:
        supposed = scenario.band(level).assign(centre=scenario.median)
        found["scenario"] = _band(by_cell(supposed, domain)[0].isel(time=slice(n_steps)))
    return found


def _past(curves: Table) -> dict[str, Any]:
    found = {
        "times": _times(curves.times),
        "values": _numbers(curves.values),
        "last": int(np.flatnonzero(curves.has_values).max(initial=0)),
    }
    if curves.domain.moves:
        found["interpolated"] = _numbers(interpolated(curves).values)
    if (readings := timestamps(curves)) is not None:
        found["readings"] = {name: _column(column) for name, column in readings.items()}
    return found


def _about(curves: Table, transform: str | None) -> dict[str, Any]:
    """The data that a chart's axes need."""
    domain = curves.domain
    places = domain.places or [np.arange(len(domain))]
    return {
        "valueName": str(curves.name or "value"),
        "isLog": needs_log_axis(transform, curves),
        "isDated": is_dated(curves.times),
        "positions": [cell_name(domain, cell) for cell in range(len(domain))],
        "across": longitudes.across(domain.sides or [domain.axis]),
        "axes": list(map(_axis, domain.sides or [domain.axis], places)),
    }


def _axis(axis: Axis, places: np.ndarray) -> dict[str, Any]:
    """`places` says which of its points each of the table's cells is at."""
    names = replace(axis, attrs={"units": axis.units}).headers(axis.labels)
    return {
        "title": axis.title if axis.is_ordered else "",
        "points": (axis.labels if axis.is_ordered else np.arange(len(names))).tolist(),
        "names": names,
        "hasNames": not axis.is_ordered or names != [label(x) for x in axis.labels],
        "isOrdered": axis.is_ordered,
        "places": places.tolist(),
    }


def _times(times: np.ndarray) -> list[Any]:
    return _column(pd.Series(clock(times)))


def _band(parts: Mapping[Any, Any]) -> dict[str, Any]:
    return {name: _numbers(parts[name], 5) for name in ("centre", "lower", "upper")}


def _column(values: pd.Series) -> list[Any]:
    """Numbers, or text as a CSV file has it."""
    if values.dtype.kind == "f":
        return _numbers(values, 12 if values.name in (None, "time", "grid") else _DIGITS)
    return values.tolist() if values.dtype.kind in "iu" else values.astype(str).tolist()


def _numbers(values: ArrayLike, digits: int = _DIGITS) -> list[Any]:
    """Nested lists, with so many significant digits, and None in the gaps."""
    array = np.asarray(values, float)
    rounded = [float(f"{x:.{digits}g}") if math.isfinite(x) else None for x in array.flat]
    return np.array(rounded, object).reshape(array.shape).tolist()
