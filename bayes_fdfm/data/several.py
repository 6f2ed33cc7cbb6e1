"""Several tables as users give them: a dict, or an array with a dim for the series."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.data.labels import DIMS, LAST_ROW, READING, SERIES
from bayes_fdfm.errors import InputError, listing

BY_SERIES = "by_series"  # the attribute that holds each table's name, and how it was read


def is_several(data: Any) -> bool:
    """Whether these are several tables: a dict of them, or an array with a dim for the series."""
    is_stack = isinstance(data, xr.DataArray) and data.ndim == 3 and SERIES in data.dims
    return is_stack or isinstance(data, Mapping)


def is_by_series(given: Any) -> bool:
    """The same for what goes with them, such as a regressor, which may have one value a curve."""
    return is_several(given) or (isinstance(given, xr.DataArray) and SERIES in given.dims)


def series_name(key: Any) -> str:
    """A series that several columns pick out is named as in "scotland/female"."""
    return "/".join(map(str, key)) if isinstance(key, tuple) else str(key)


def unstacked(data: Any) -> dict[str, Any]:
    """By name, each of several tables. Those of an array begin with their first values."""
    if isinstance(data, Mapping):
        keys = list(data)
        tables = list(data.values())
    else:
        keys = list(data[SERIES].to_index())
        own = json.loads(data.attrs.get(BY_SERIES, "{}"))
        tables = [
            _as_it_was(data.isel({SERIES: i}, drop=True), own.get(series_name(key), {}))
            for i, key in enumerate(keys)
        ]
    names = pd.Index([series_name(key) for key in keys])
    if names.empty:
        raise InputError("there are no series")
    if names.has_duplicates:
        raise InputError(f"two series are called {names[names.duplicated()][0]!r}; rename one")
    return dict(zip(names, tables, strict=True))


def for_each(names: Sequence[str], given: Any, what: str) -> dict[str, Any]:
    """Each series' own table, if several are given; or else the one that they all share."""
    if not is_by_series(given):
        return dict.fromkeys(names, given)
    tables = unstacked(given)
    if lacking := [name for name in names if name not in tables]:
        raise InputError(
            f"{what} has nothing for {listing(map(repr, lacking))}, only for "
            f"{listing(map(repr, tables))}"
        )
    return {name: tables[name] for name in names}


def for_some(names: Sequence[str], given: Any, what: str) -> dict[str, Any]:
    """The same, where a series may have none, provided that one has."""
    tables = unstacked(given) if is_by_series(given) else dict.fromkeys(names, given)
    if not (own := {name: tables[name] for name in names if name in tables}):
        raise InputError(f"{what} has nothing for {listing(map(repr, names))}")
    return own


def _as_it_was(table: xr.DataArray, own: dict[str, Any]) -> xr.DataArray:
    """Without the times, positions and regressors that only other series have."""
    table = table.rename(own.get("name", table.name))
    table.attrs = {key: own[key] for key in (READING, LAST_ROW) if key in own}
    if set(table.dims) != set(DIMS) or table.isnull().all():
        return table
    is_seen = table.notnull()
    first = int(is_seen.any("grid").argmax("time"))
    table = table.isel(time=slice(first, None), grid=is_seen.any("time").to_numpy())
    return table.drop_vars([name for name, x in table.coords.items() if x.isnull().all()])
