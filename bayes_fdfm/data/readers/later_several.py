"""Reading a later file of several series, each as it was first read."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.data.frames import as_pandas
from bayes_fdfm.data.readers import layouts
from bayes_fdfm.data.readers.joining import are_paths
from bayes_fdfm.data.readers.recipe import Recipe
from bayes_fdfm.data.readers.splitting import Key, split_rows
from bayes_fdfm.data.readers.tables import Reading
from bayes_fdfm.errors import InputError, listing


def sources_by_series(source: Any, like: Mapping[str, xr.DataArray]) -> dict[str, Any]:
    """For `read_later`: what a file or a frame holds of each series, if it holds anything."""
    recipes = {name: Recipe.of(table) for name, table in like.items()}
    keys = _keys(list(recipes.values()))
    first = next(iter(recipes.values()))
    is_by_value = len({recipe.value for recipe in recipes.values()}) > 1
    identities = {(recipe.value, *map(recipe.where.get, keys)) for recipe in recipes.values()}
    if len(identities) < len(recipes):
        raise InputError(
            "the series were not read from one table, so give a dict with a table for each"
        )
    reading = Reading(encoding=first.encoding, sheet=first.sheet, grid="names")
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
    return found


def has_rows_by_series(source: Any, like: Mapping[str, xr.DataArray]) -> bool:
    """Whether this is a file or a frame, in which columns are to tell these series apart."""
    keys = _keys([Recipe.of(table) for table in like.values()])
    if isinstance(frame := as_pandas(source), pd.DataFrame):
        return bool(keys) and all(layouts.matching(frame.columns, key) for key in keys)
    return bool(keys) and are_paths(source)


def _keys(recipes: Sequence[Recipe]) -> list[str]:
    """The columns in which the series differ."""
    shared = [key for key in recipes[0].where if all(key in each.where for each in recipes)]
    return [key for key in shared if len({each.where[key] for each in recipes}) > 1]
