"""Curves whose readings change their spacing, as Europe's power markets' did in October 2025."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.read import amounts
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.axis import GRID, STAMP_DELAY, Axis
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import line_of
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.several import Tables
from bayes_fdfm.table.table import Table

LEAST_RUN = 12  # equal gaps in a row, which make a resolution and not a chance of missing values
_LATEST_CURVES = 3  # whose finest step is the one to forecast in


def steps_in_force(gaps: np.ndarray, least_run: int = LEAST_RUN) -> np.ndarray:
    """For each gap, the size of the latest long run of equal ones; NaN if there is no such run."""
    starts = np.flatnonzero(np.diff(gaps, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(gaps))
    sizes = pd.Series(gaps[starts]).where(lengths >= least_run).ffill().bfill()
    return np.repeat(sizes.to_numpy(), lengths)


class Resampled(NamedTuple):
    """Curves by minutes; and whether they were taken as amounts, if their resolution changed."""

    table: pd.DataFrame
    are_amounts: bool | None = None


def resampled(table: Table, notes: list[str], like: Table | None = None) -> Table:
    """Curves by the clock at their latest resolution, or at that of the curves `like`."""
    if not (step := _step_of(like or table)) or not line_of(table.domain):
        return table
    frame, layout = table.frame(), table.layout
    new, are_amounts = at_one_resolution(frame, layout, notes, like and like.frame())
    if new is frame:
        return table
    table = replace(table, values=new.to_numpy(), layout=replace(layout, amounts=are_amounts))
    return _on_minutes(
        table, new.columns.to_numpy(), step if like else np.median(np.diff(new.columns))
    )


def at_the_finest(tables: Tables, notes: list[str]) -> Tables:
    """Several series at one resolution, if that of any has changed, as zones did at other dates."""
    changed = [x for x in tables.values() if x.layout.amounts is not None and _step_of(x)]
    if not changed:
        return tables
    finest, tables = min(map(_step_of, changed)), dict(tables)
    for name, table in tables.items():
        if (n_parts := _step_of(table) / finest) > 1 and n_parts % 1 == 0:
            notes.append(f"read {name!r} in steps of {finest:g} minutes, as the other series are")
            said = (table.layout.amounts, amounts.by_name(table.name), changed[0].layout.amounts)
            tables[name] = _in_parts(
                table, int(n_parts), next(bool(x) for x in said if x is not None)
            )
    return tables


def _in_parts(table: Table, n_parts: int, are_amounts: bool) -> Table:
    step = _step_of(table) / n_parts
    minutes = np.add.outer(table.domain.grid, step * np.arange(n_parts)).ravel()
    table = table.on(table.domain[np.arange(len(table.domain)).repeat(n_parts)])
    if table.exposures is not None:
        table = replace(table, exposures=table.exposures / n_parts)
    elif are_amounts:
        table = table.with_values(table.values / n_parts)
    return _on_minutes(
        replace(table, layout=replace(table.layout, amounts=are_amounts)), minutes, step
    )


def _step_of(table: Table) -> float:
    """The minutes between a curve's positions; 0 if they are not clock times."""
    line = line_of(table.domain)
    if line is None or not line.units.startswith("minutes after") or len(line.labels) < 2:
        return 0.0
    return float(np.median(np.diff(line.labels)))


def _on_minutes(table: Table, minutes: np.ndarray, step: float) -> Table:
    """The table with these positions for its columns, and the schedule that goes with them."""
    attrs, schedule = dict(table.domain.axis.attrs), table.layout.schedule
    attrs |= {STAMP_DELAY: 60 * step} if STAMP_DELAY in attrs else {}
    layout = replace(table.layout, schedule=schedule and (60 * step, schedule[1]))
    return replace(table, domain=Domain.spanning(Axis(GRID, minutes, attrs)), layout=layout)


def at_one_resolution(
    table: pd.DataFrame, layout: Layout, notes: list[str], like: pd.DataFrame | None = None
) -> Resampled:
    """Curves by minutes at their latest resolution, or at that of the earlier curves `like`.

    A longer reading stands for each of its parts, and shorter ones are averaged. Amounts, such as
    energy or counts, are shared out and summed instead.
    """
    values = table.to_numpy()
    if like is None and (np.isnan(values).sum(axis=1) < min(LEAST_RUN, values.shape[1] // 2)).all():
        return Resampled(table)  # no curve has room for a coarser run
    rows, columns = np.nonzero(~np.isnan(values))
    minutes = table.columns.to_numpy(float)[columns]
    steps = _steps(rows, minutes, like)
    if np.isnan(steps).all():
        return Resampled(table)
    if like is None:
        target = steps[rows > rows[-1] - _LATEST_CURVES].min()
    else:
        target = np.median(np.diff(like.columns))
    steps = np.where((steps % target == 0) | (target % steps == 0), steps, target)
    if (steps == target).all():
        has_finer_columns = like is None and np.median(np.diff(table.columns)) < target
        return Resampled(table.dropna(axis=1, how="all") if has_finer_columns else table)

    readings = pd.DataFrame(
        {"row": rows, "minute": minutes, "step": steps, "value": values[rows, columns]}
    )
    if (are_amounts := layout.amounts) is None:
        are_amounts = amounts.are_amounts(layout.value, _levels(readings, target, like))
    if are_amounts:
        readings["value"] *= target / steps
    grid = minutes[steps == target] if like is None else like.columns
    cells = _in_cells(
        readings, target, grid[0] % target, bool(layout.schedule and layout.schedule[1])
    )
    for step in np.unique(steps[steps != target]):
        first, last = map(label, table.index[rows[steps == step][[0, -1]]])
        verb = [
            ["averaged them over", "repeated each for"],
            ["summed them over", "shared each among"],
        ]
        notes.append(
            f"from {first} to {last} the readings are {step:g} minutes apart, so "
            f"{verb[are_amounts][int(step > target)]} steps of {target:g}; change that with "
            f"{Option('amounts', not are_amounts)}"
        )
    cells = cells.reindex(range(len(table))).set_axis(table.index).rename_axis(columns=None)
    return Resampled(cells, are_amounts)


def _steps(rows: np.ndarray, minutes: np.ndarray, like: pd.DataFrame | None) -> np.ndarray:
    """How long each reading lasts. In a short later file, only a finer step can show itself."""
    has_next = np.append(np.diff(rows) == 0, False)
    gaps = np.diff(minutes)[has_next[:-1]]
    if not len(gaps) or (like is not None and like.shape[1] < 2):
        return np.full(1, np.nan)
    steps = np.full(len(rows), np.nan)
    steps[has_next] = steps_in_force(gaps)
    if like is not None and np.isnan(steps).all() and gaps.max() < np.diff(like.columns).min():
        steps[:] = gaps.min()
    return pd.Series(steps).ffill().bfill().to_numpy()


def _levels(readings: pd.DataFrame, target: float, like: pd.DataFrame | None) -> pd.DataFrame:
    """The average size of each curve's readings, and their step."""
    sizes = readings.assign(value=readings["value"].abs())
    levels = sizes.groupby("row").agg(level=("value", "mean"), step=("step", "median"))
    if like is None:
        return levels
    # At the same times of day, since a later file may have only a morning.
    seen = like.loc[:, readings["minute"].min() : readings["minute"].max()].abs()
    return pd.concat([pd.DataFrame({"level": seen.mean(axis=1), "step": target}).dropna(), levels])


def _in_cells(readings: pd.DataFrame, target: float, offset: float, are_ends: bool) -> pd.DataFrame:
    """The readings' average in each step of the target, but for a last one that is unfinished."""
    minutes, steps = readings["minute"].to_numpy(), readings["step"].to_numpy()
    n_parts = np.ceil(steps / target).astype(int)
    # A stamp that ends a long reading was moved back by only one short step.
    is_late = are_ends & (n_parts > 1) & ((minutes + target) % steps == 0)
    starts = np.where(is_late, minutes + target - steps, minutes - (minutes - offset) % target)
    parts = readings.assign(minute=starts).loc[readings.index.repeat(n_parts)]
    parts["part"] = parts.groupby(level=0).cumcount()
    parts["minute"] += target * parts["part"]
    is_own = parts["part"] == np.repeat(np.where(is_late, n_parts - 1, 0), n_parts)
    means = parts[is_own].groupby(["row", "minute"])["value"].mean()
    means = means.combine_first(parts[~is_own].groupby(["row", "minute"])["value"].mean())
    if minutes[-1] + steps[-1] < starts[-1] + target:
        means.iloc[-1] = np.nan
    return means.unstack()
