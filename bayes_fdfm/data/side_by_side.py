"""A few series as one table (time, grid), for one model of them all; and back again.

Each row holds the series' curves end to end, on the grid of a `Stack`.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data import limits, several, stacks
from bayes_fdfm.data.aliases import Labelled, Regressors
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.data.domain import Stack, domain_of
from bayes_fdfm.data.labels import DIMS, READING, SERIES
from bayes_fdfm.data.regressors import flattened, is_flat
from bayes_fdfm.data.table import EXPOSURES, regressor_names
from bayes_fdfm.errors import InputError

_EACH = "series"  # the key in the table's recipe, under which each series has its own


def as_one_table(data: Any, regressors: Regressors = None) -> xr.DataArray:
    """`as_curves`, which also takes several series."""
    if several.is_several(data):
        data = side_by_side(stacks.as_tables(data))
    return as_curves(data, regressors)


def side_by_side(
    tables: Mapping[str, xr.DataArray], like: xr.DataArray | None = None
) -> xr.DataArray:
    """From tables that end at the same time. Regressors keep the dims that they have in `like`."""
    for name, table in tables.items():
        domain_of(table).positions(
            f"series {name!r} has named columns; one model takes them all as a single panel"
        )
        if table.sizes["grid"] < 2 or table.isnull().all():
            raise InputError(f"series {name!r} needs values at two positions or more")
    stack = stacks.stacked(tables)
    positions = stack.indexes["grid"]
    domain = Stack.of(list(tables), positions.to_numpy(), stack["grid"].attrs)
    is_own = np.concatenate([positions.isin(table.indexes["grid"]) for table in tables.values()])
    limits.check_size(stack.sizes["time"], int(is_own.sum()), "fit the series as a Group")

    def end_to_end(values: xr.DataArray) -> np.ndarray:
        by_time = values.broadcast_like(stack).transpose("time", SERIES, "grid").to_numpy()
        return by_time.reshape(len(by_time), -1)[:, is_own]

    grid = ("grid", domain.grid[is_own], dict(domain.attrs))
    coords: dict[Any, Any] = {"time": stack.indexes["time"], "grid": grid}
    for key in set(stack.coords) - set(stack.dims):
        values = end_to_end(stack[key])
        is_shared = is_flat(values) if like is None else key in like.coords and like[key].ndim == 1
        if is_shared and key != EXPOSURES:
            coords[key] = ("time", np.fmax.reduce(values, axis=1))
        else:
            coords[key] = (DIMS, values)
    recipe = {_EACH: {name: stacks.about(table) for name, table in tables.items()}}
    attrs = {READING: json.dumps(recipe, default=str)}
    return xr.DataArray(end_to_end(stack), coords, DIMS, stack.name, attrs)


def apart(curves: xr.DataArray) -> dict[str, xr.DataArray]:
    """The tables that were put side by side. They all have every time."""
    own = json.loads(curves.attrs.get(READING, "{}")).get(_EACH, {})
    tables = _by_line(curves)
    for name, table in tables.items():
        attrs = dict(own.get(name, {}))
        table = table.rename(attrs.pop("name", curves.name))
        table.attrs = attrs
        for key in regressor_names(table):
            if table[key].ndim == 2:
                known = flattened(table[key].reset_coords(drop=True))
                table = table.assign_coords({key: known.variable})
        tables[name] = table
    return tables


def by_series(result: Labelled) -> Labelled:
    """Anything with a grid as users see it: with the dim ``series``, if that grid has several."""
    if "grid" not in result.dims or not isinstance(domain_of(result), Stack):
        return result
    parts = _by_line(result)
    labels = xr.DataArray(np.array(list(parts), object), dims=SERIES, name=SERIES)
    joined = xr.concat(
        list(parts.values()), labels, join="outer", coords="different", compat="equals"
    )
    before = "time" if "time" in result.dims else "grid"
    order = [str(dim) for dim in result.dims]
    order.insert(order.index(before), SERIES)
    return joined.transpose(*order)


def in_one_row(result: Labelled) -> Labelled:
    """The reverse of `by_series`, with NaN where a series lacks a position."""
    if SERIES not in result.dims:
        return result
    names = list(result.indexes[SERIES])
    domain = Stack.of(names, result["grid"].to_numpy(), result["grid"].attrs)
    parts = [result.isel({SERIES: i}, drop=True) for i in range(len(names))]
    joined = xr.concat(parts, "grid", coords="minimal", compat="override")
    return joined.assign_coords(grid=("grid", domain.grid, dict(domain.attrs)))


def _by_line(result: Labelled) -> dict[str, Labelled]:
    domain = domain_of(result)
    assert isinstance(domain, Stack)
    return {
        name: result.isel(grid=own).assign_coords(grid=("grid", line.grid, dict(line.attrs)))
        for name, (own, line) in zip(domain.names, domain.lines(), strict=True)
    }
