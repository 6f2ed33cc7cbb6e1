"""Reading a later file of several series, each as it was first read."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.data.frames import as_pandas
from bayes_fdfm.data.readers import layouts
from bayes_fdfm.data.readers.later import read_beside
from bayes_fdfm.data.readers.recipe import Recipe
from bayes_fdfm.data.readers.splitting import Key, split_rows
from bayes_fdfm.data.readers.tables import Reading
from bayes_fdfm.data.several import series_name
from bayes_fdfm.errors import InputError, listing, warn
from bayes_fdfm.notes import for_each_series


def sources_by_series(
    source: Any, like: Mapping[str, xr.DataArray], ignored: Sequence[str] = ()
) -> dict[str, Any]:
    """For `read_later`: what a file or a frame holds of each series. It names any other series."""
    recipes = {name: Recipe.of(table) for name, table in like.items()}
    keys = _keys(list(recipes.values()))
    is_by_value = len({recipe.value for recipe in recipes.values()}) > 1
    identities = {(recipe.value, *map(recipe.where.get, keys)) for recipe in recipes.values()}
    if len(identities) < len(recipes):
        raise InputError(
            "the series were not read from one table, so give a dict with a table for each"
        )
    reading = _reading(next(iter(recipes.values())))
    opened = reading.opened(source)
    headers = reading.cells(opened).columns
    rows: dict[Key, Any] = split_rows(opened, reading, keys) if keys else {(): opened}
    found = {
        name: rows[key]
        for name, recipe in recipes.items()
        if (key := tuple(recipe.where[k] for k in keys)) in rows
        and (not is_by_value or layouts.matching(headers, recipe.value))
    }
    if not found:
        raise InputError(f"the new data have none of the series {listing(map(repr, like))}")
    known = {identity[1:] for identity in identities}
    warn_of_strange([series_name(key) for key in rows if key not in known], ignored)
    return found


def warn_of_strange(names: Sequence[str], ignored: Sequence[str]) -> None:
    """Say that the new values of these series are left out, unless that has been said."""
    if strange := [name for name in names if name not in ignored]:
        warn(
            f"the values of {listing(map(repr, strange))} are left out, as no such series was "
            "fitted; correct the name, or fit again with all the series"
        )


def is_source(regressors: Any, like: Mapping[str, xr.DataArray]) -> bool:
    """Whether these are a file, or a frame with the columns that tell the series apart."""
    keys = _keys([Recipe.of(table) for table in like.values()])
    if isinstance(frame := as_pandas(regressors), pd.DataFrame):
        return bool(keys) and all(layouts.matching(frame.columns, key) for key in keys)
    return isinstance(regressors, str | os.PathLike)


def regressors_by_series(
    source: Any, like: Mapping[str, xr.DataArray], names: Sequence[str] | None
) -> dict[str, dict[str, xr.DataArray]]:
    """`read_beside` for each series: from its own rows, or else from rows that all share."""
    recipes = [Recipe.of(table) for table in like.values()]
    keys = _keys(recipes)
    reading = _reading(recipes[0])
    opened = reading.opened(source)
    headers = reading.cells(opened).columns
    sources = dict.fromkeys(like, opened)
    if keys and all(layouts.matching(headers, key) for key in keys):
        rows = split_rows(opened, reading, keys)
        labels = (tuple(recipe.where[key] for key in keys) for recipe in recipes)
        sources = {k: rows[own] for k, own in zip(like, labels, strict=True) if own in rows}
    found = for_each_series(lambda name: read_beside(sources[name], like[name], names), sources)
    return {name: found.get(name, {}) for name in like}


def _reading(recipe: Recipe) -> Reading:
    return Reading(encoding=recipe.encoding, sheet=recipe.sheet, grid="names")


def _keys(recipes: Sequence[Recipe]) -> list[str]:
    """The columns in which the series differ."""
    shared = [key for key in recipes[0].where if all(key in each.where for each in recipes)]
    return [key for key in shared if len({each.where[key] for each in recipes}) > 1]
