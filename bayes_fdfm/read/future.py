"""What a user gives about the future: its regressors, and any values that it is to have."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, for_each_series, listing, warn
from bayes_fdfm.read.arrays import oriented, parsed
from bayes_fdfm.read.later import Later
from bayes_fdfm.read.later_several import read_each, regressors_by_series
from bayes_fdfm.read.regressors import fitted_as, has_times, warn_unused, with_regressors
from bayes_fdfm.read.several import by_name
from bayes_fdfm.table.aliases import Curves, Regressors
from bayes_fdfm.table.calendar import following, label, place
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.several import apart, joined
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import in_zone, is_dated, zone_of


def with_empty_rows(table: Table, calendar: Calendar, n_rows: int) -> Table:
    """The table, extended to at least so many rows."""
    later = following(table.times, max(n_rows - len(table), 0), calendar)
    return table.extended_to(np.concatenate([table.times, later]))


def future_rows(
    table: Table,
    calendar: Calendar,
    rows: slice,
    used: Sequence[str],
    regressors: Regressors | str | Path = None,
    given: Curves | Path | None = None,
    n_real: int = 0,
) -> Table:
    """The table's `rows`, which may lie beyond its end, empty but for a scenario's `given` values.

    They have the table's own regressors, wherever no others are passed. `used` names those needed.
    A scenario follows the first `n_real` of the rows.
    """
    tables = apart(with_empty_rows(table, calendar, rows.stop), from_first_value=False)
    scenarios = {} if given is None else read_each(given, apart(table), used)
    known = regressors_by_series(regressors, table, used)

    def of_series(name: str) -> Table:
        stored = tables[name][rows].up_to(0)
        warn_unused(known[name], used)
        scenario = scenarios.get(name, Later(None, {}))
        passed = scenario.regressors | by_name(known[name])
        passed = {key: x for key, x in passed.items() if key in used}
        ahead = with_regressors(stored, passed, tables[name])
        _warn_of_stale(ahead, tables[name][: rows.start + n_real], passed)
        for key, old in stored.regressors.items():
            new = ahead.regressors[key]
            if new.ndim != old.ndim:
                raise InputError(f"regressor {key!r} {fitted_as(old)}, so its future must be too")
            ahead = ahead.with_regressors({key: np.where(np.isnan(new), old, new)})
        if scenario.curves is None:
            return ahead
        if n_real == len(ahead):
            raise InputError("a scenario starts with the next whole curve; raise the horizon")
        supposed = _scenario_values(ahead[n_real:], calendar, scenario.curves)
        return ahead.with_values(np.vstack([ahead.values[:n_real], supposed]))

    future = joined(for_each_series(of_series, tables), table)
    if given is not None and not (
        future.observed.any() or any(x.regressors for x in scenarios.values())
    ):
        raise InputError("the scenario has no values")
    return replace(future, domain=table.domain)


def _warn_of_stale(ahead: Table, past: Table, passed: Mapping[str, Any]) -> None:
    """Name a past-only regressor that was passed, and has nothing for the last curve or later."""
    for name in passed.keys() & set(past.past_only):
        if ahead.unknown(name).all() and has_times(passed[name]):
            last = with_regressors(past[-1:].up_to(0), {name: passed[name]}, past)
            if last.unknown(name).all():
                warn(
                    f"regressor {name!r} has no value from {label(last.times[0])} on; check its "
                    "dates"
                )


def with_paths(future: Table, paths: Mapping[str, Any], like: Table) -> Table:
    """The future with a scenario's paths of some regressors, all of whose values it must reach."""
    fixed = with_regressors(future, paths, like)
    for name, path in paths.items():
        if np.sum(~np.isnan(fixed.regressors[name])) < path.count():
            raise InputError(
                f"the scenario has {name!r} at a time that is not among the forecast's, from "
                f"{label(future.times[0])} to {label(future.times[-1])}"
            )
    return fixed


def split_scenario(given: Any, names: Sequence[str], n_steps: int) -> tuple[Any, dict[str, Any]]:
    """A scenario's values of the curves, if it has any; and its paths of these regressors."""
    if not isinstance(given, Mapping | pd.DataFrame) or not (
        found := [x for x in names if x in given]
    ):
        return given, {}
    paths = {name: pd.Series(given[name]) for name in found}
    by_step = {k: x for k, x in paths.items() if not has_times(x)}
    if any(len(x) > n_steps for x in by_step.values()):
        raise InputError("the scenario reaches beyond the horizon; raise the horizon")
    paths |= {name: x.reindex(range(n_steps)) for name, x in by_step.items()}
    rest = {key: given[key] for key in given if key not in found}
    return (given[list(rest)] if isinstance(given, pd.DataFrame) else rest) if rest else None, paths


def with_stand_ins(
    future: Table, past: Table, is_unwanted: np.ndarray, names: Sequence[str]
) -> Table:
    """The future, with a regressor's latest value in any gap for which no forecast is wanted."""
    filled = {}
    for name, own in future.regressors.items() if is_unwanted.any() else ():
        is_free = is_unwanted if own.ndim == 2 else is_unwanted.all(axis=1)
        if name in names and name in past.regressors and (is_free := is_free & np.isnan(own)).any():
            latest = pd.DataFrame(past.regressors[name]).ffill().to_numpy()[-1]
            filled[name] = np.where(is_free, latest, own)
    return future.with_regressors(filled)


def _scenario_values(like: Table, calendar: Calendar, given: Any) -> np.ndarray:
    """One series' scenario in the rows of `like`: by its times if it has any, or else by step."""
    given = oriented(given, like.domain)
    times, cells = like.times, like.domain.index
    if isinstance(given, Mapping):
        given = pd.DataFrame({position: pd.Series(path) for position, path in given.items()})
    elif isinstance(given, pd.Series):
        given = given.to_frame()
    elif not isinstance(given, pd.DataFrame | xr.DataArray | Table):
        if (given := np.atleast_2d(given)).shape[1:] != cells.shape:
            raise InputError(
                f"a scenario without labels needs all {len(cells)} columns, NaN where free"
            )
        given = pd.DataFrame(given, columns=cells)
    table = parsed(given, [], like.domain)
    if (strange := like.domain.find(table.domain) < 0).any():
        raise InputError(
            f"the scenario has position {listing(map(label, table.domain.index[strange]))}, which "
            f"is off the grid; choose from {listing(map(label, cells), 20)}"
        )
    own = in_zone(table.times, zone_of(times))
    is_by_step = isinstance(given, pd.DataFrame) and isinstance(given.index, pd.RangeIndex)
    if is_by_step and not (given.index.name or is_dated(own) or own[0]):
        places = np.arange(len(own))
    elif is_dated(own) != is_dated(times):
        raise InputError(f"the scenario needs times like the fit's, such as {label(times[0])}")
    else:
        places = np.rint(exact := calendar.periods(own) - place(times[:1], calendar)).astype(int)
        if (stray := np.abs(exact - places) > 0.3).any() or len(set(places)) < len(places):
            raise InputError(
                f"the scenario's time {label(own[stray.argmax()])} is not on the fit's calendar"
            )
    values = table.on(like.domain).values
    used = ~np.isnan(values).all(axis=1)
    if not used.any():
        return like.values
    if places[used][0] < 0:
        raise InputError(
            f"the scenario's time {label(own[used][0])} is in the past; a scenario starts at "
            f"{label(times[0])}, and update adds what has happened"
        )
    if places[used][-1] >= len(like):
        raise InputError(
            f"the scenario reaches {places[used][-1] + 1} steps ahead; raise the horizon"
        )
    placed = np.full((len(like), len(like.domain)), np.nan)
    placed[places[used]] = values[used]
    return placed
