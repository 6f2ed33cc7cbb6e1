"""Several related series of curves, as one array with dims ("series", "time", "grid").

The array spans all their times and positions, with NaN wherever a series has none. Regressors and
exposures are further coordinates, as for one table, with "series" as their first dim.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import limits
from bayes_fdfm.data.aliases import Regressors
from bayes_fdfm.data.calendar import infer_calendar, label, place
from bayes_fdfm.data.counts import as_rates
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.labels import DIMS, LAST_ROW, READING, SERIES
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.regressors import by_name
from bayes_fdfm.data.several import (
    BY_SERIES,
    for_each,
    for_some,
    is_several,
    series_name,
    unstacked,
)
from bayes_fdfm.data.table import EXPOSURES, Table
from bayes_fdfm.data.zones import as_index, in_zone, is_dated, times_of, zone_of
from bayes_fdfm.errors import InputError, listing, naming
from bayes_fdfm.remedies import Option


def regressors_for_each(names: Sequence[str], regressors: Any) -> dict[str, Regressors]:
    """From a dict by series; or from regressors by name, any of which may be several tables."""
    if regressors is None:
        return dict.fromkeys(names)
    if isinstance(regressors, Mapping) and set(map(series_name, regressors)) >= set(names):
        return for_each(names, regressors, "regressors")
    shares: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, values in by_name(regressors).items():
        for name, own in for_some(names, values, f"regressor {key!r}").items():
            shares[name][key] = own
    return dict(shares)


def as_tables(data: Any, regressors: Any = None, exposures: Any = None) -> dict[str, xr.DataArray]:
    """`as_curves` for each of several series, which then all end at the same time."""
    if not is_several(data):
        raise InputError(
            "several series are needed: a dict of tables, or an array (series, time, grid), as "
            f"read_curves gives with {Option('by')} or with a list of values"
        )
    tables = unstacked(data)
    known = regressors_for_each(list(tables), regressors)
    sizes = for_each(list(tables), exposures, "exposures")
    for name, table in tables.items():
        with naming(name):
            tables[name] = as_rates(as_curves(table, known[name]), sizes[name])
    check_alike(tables)
    return on_one_calendar(tables)


def stacked(tables: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """From tables that have been through `as_curves`."""
    check_alike(tables)
    tables = on_one_calendar(tables)
    grid = union_of_grids(tables)
    time = max(tables.values(), key=len).indexes["time"]
    limits.check_cells(len(tables) * len(time) * len(grid))
    whole = [table.reindex(time=time, grid=grid.to_numpy()) for table in tables.values()]

    coords: dict[str, Any] = {SERIES: np.array(list(tables), object), "time": time, "grid": grid}
    for name in dict.fromkeys(str(k) for table in whole for k in table.coords if k not in DIMS):
        values = _stacked_coordinate(whole, name)
        coords[name] = ((SERIES, *DIMS)[: values.ndim], values)
    own = {name: about(table) for name, table in tables.items()}
    names = {table.name for table in whole}
    return xr.DataArray(
        np.stack(whole),
        coords,
        (SERIES, *DIMS),
        name=names.pop() if len(names) == 1 else None,
        attrs={BY_SERIES: json.dumps(own, default=str)},
    )


def about(table: xr.DataArray) -> dict[str, Any]:
    """A table's name and how it was read, which an array of several cannot hold as they are."""
    history = {key: table.attrs[key] for key in (READING, LAST_ROW) if key in table.attrs}
    return {"name": table.name} | history


def _stacked_coordinate(tables: list[xr.DataArray], name: str) -> np.ndarray:
    """It is a curve for every series if it is for any, and NaN for a series that lacks it."""
    n, m = tables[0].shape
    is_curve = any(name in table.coords and table[name].ndim == 2 for table in tables)
    values = np.full((len(tables), n, m if is_curve else 1), np.nan)
    for i, table in enumerate(tables):
        if name in table.coords:
            values[i] = table[name].to_numpy().reshape(n, -1)
    return values if is_curve else values[..., 0]


def check_alike(tables: Mapping[str, xr.DataArray]) -> None:
    """Refuse series whose grids measure different things, or only some of which are counts."""
    domains = {name: domain_of(table) for name, table in tables.items()}
    for domain in domains.values():
        domain.check_one_axis("several series")
    kinds = {"names" if x.is_unordered else "numbers": name for name, x in domains.items()}
    units = {x.attrs["units"]: name for name, x in domains.items() if x.attrs.get("units")}
    for found in (kinds, units):
        if len(found) > 1:
            (kind, name), (other_kind, other) = list(found.items())[:2]
            raise InputError(
                f"the positions of {name!r} are {kind}, and those of {other!r} are {other_kind}; "
                "related series need grids of one kind"
            )
    lacking = [name for name, table in tables.items() if Table.of(table).exposures is None]
    if 0 < len(lacking) < len(tables):
        raise InputError(f"some series have {EXPOSURES}, but not {listing(map(repr, lacking))}")


def union_of_grids(tables: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """Every position that any of them has, in order, with the attributes that none disputes."""
    grids = [table["grid"] for table in tables.values()]
    positions = pd.unique(np.concatenate(grids))
    attrs = {key: value for grid in grids for key, value in grid.attrs.items()}
    attrs = {k: x for k, x in attrs.items() if all(grid.attrs.get(k, x) == x for grid in grids)}
    union = xr.Dataset(coords={"grid": ("grid", positions, attrs)})
    return union["grid"][domain_of(union).order()]


def on_one_calendar(tables: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Each from its own first time to the last of any, with the longest one's labels."""
    by_length = sorted(tables, key=lambda name: len(tables[name]))
    longest = times_of(tables[by_length[-1]])
    calendar = infer_calendar(longest)
    times = {name: in_zone(times_of(table), zone_of(longest)) for name, table in tables.items()}
    periods = {}
    for name in tables:
        with naming(name):
            periods[name] = _periods(times[name], calendar, longest)
    first = min(own[0] for own in periods.values())
    last = max(own[-1] for own in periods.values())
    limits.check_size(last + 1 - first, 1)
    stamps = calendar.stamps(np.arange(first, last + 1)).astype(longest.dtype)
    for name in by_length:
        stamps[periods[name] - first] = times[name]
    aligned = {}
    for name, table in tables.items():
        rows = periods[name] - first
        relabelled = table.assign_coords(time=as_index(stamps[rows]))
        aligned[name] = relabelled.reindex(time=as_index(stamps[rows[0] :]))
    return aligned


def _periods(times: np.ndarray, calendar: Calendar, longest: np.ndarray) -> np.ndarray:
    if is_dated(times) != is_dated(longest):
        raise InputError(f"its times must be like the others', such as {label(longest[-1])}")
    try:
        periods = place(times, calendar)
    except InputError:
        periods = None
    if periods is None or (len(periods) > 1 and np.diff(periods).min() > 1):
        raise InputError(
            f"its curves run {infer_calendar(times).name}, and the longest series' run "
            f"{calendar.name}; related series need one calendar"
        )
    return periods
