"""Several tables as users give them: a dict, or an array with a dim for the series."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.read.arrays import as_pandas, dated
from bayes_fdfm.table.aliases import Regressors
from bayes_fdfm.table.axis import GRID, SERIES
from bayes_fdfm.table.several import apart, series_name
from bayes_fdfm.table.table import Table


def is_several(data: object) -> bool:
    """Whether these are several tables: a dict of them, or an array with a dim for the series."""
    if isinstance(data, Table):
        return bool(data.domain.series)
    is_stack = isinstance(data, xr.DataArray) and data.ndim == 3 and SERIES in data.dims
    return is_stack or (isinstance(data, Mapping) and not isinstance(data, xr.Dataset))


def is_by_series(given: object) -> bool:
    """Whether an input such as a regressor is given by series. It may have one value a curve."""
    return is_several(given) or (isinstance(given, xr.DataArray) and SERIES in given.dims)


def are_numbered(data: Any) -> bool:
    """Whether the series of a dict or an array are known by whole numbers."""
    if isinstance(data, Table):
        return False
    keys = list(data) if isinstance(data, Mapping) else data[SERIES].to_index()
    return pd.Index(keys).dtype.kind in "iu"


def unstacked(data: Any) -> dict[str, Any]:
    """The separate tables, by series name. Those of an array begin with their first values."""
    if isinstance(data, Table):
        return apart(data)
    if isinstance(data, Mapping):
        keys = list(data)
        tables = list(data.values())
    else:
        keys = list(data[SERIES].to_index())
        tables = [_as_it_was(data.isel({SERIES: i})) for i in range(len(keys))]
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
    """Each series' own table or the shared one, where some series, but not all, may have none."""
    tables = unstacked(given) if is_by_series(given) else dict.fromkeys(names, given)
    if not (own := {name: tables[name] for name in names if name in tables}):
        raise InputError(f"{what} has nothing for {listing(map(repr, names))}")
    return own


def by_name(regressors: Regressors) -> dict[str, Any]:
    """The regressors in a form that gives each one by its name."""
    if regressors is None:
        return {}
    regressors = as_pandas(regressors)
    if isinstance(regressors, xr.DataArray) and regressors.name is not None:
        return {str(regressors.name): regressors}
    if isinstance(regressors, pd.Series | pd.DataFrame):
        regressors = dated(pd.DataFrame(regressors))
    elif not isinstance(regressors, Mapping):
        raise InputError("regressors must be a DataFrame, or a dict from names to values")
    named = {str(name): values for name, values in regressors.items()}
    if len(named) < len(regressors.keys()):
        raise InputError("two regressors have the same name; rename one of them")
    return named


def regressors_for_each(names: Sequence[str], regressors: Regressors) -> dict[str, Regressors]:
    """Each series' regressors, from a dict by series or from regressors by name."""
    if regressors is None or list(names) == [""]:
        return dict.fromkeys(names, regressors)
    if isinstance(regressors, Mapping) and set(map(series_name, regressors)) >= set(names):
        return for_each(names, regressors, "regressors")
    shares: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, values in by_name(regressors).items():
        for name, own in for_some(names, values, f"regressor {key!r}").items():
            shares[name][key] = own
    return dict(shares)


def _as_it_was(table: xr.DataArray) -> xr.DataArray:
    """One series of an array, without the times, positions and regressors that only others have."""
    if set(table.dims) != {"time", GRID} or table.isnull().all():
        return table
    is_seen = table.notnull()
    first = int(is_seen.any("grid").argmax("time"))
    table = table.isel(time=slice(first, None), grid=is_seen.any("time").to_numpy())
    return table.drop_vars([name for name, x in table.coords.items() if x.isnull().all()])
