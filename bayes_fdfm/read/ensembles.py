"""The members of a regressor's future: a dim of an array, a column that numbers them, or a column
for each."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.read import layouts, series
from bayes_fdfm.read.arrays import as_pandas, dated, parsed
from bayes_fdfm.read.later_several import opened_like
from bayes_fdfm.read.several import by_name
from bayes_fdfm.read.source import Source
from bayes_fdfm.read.splitting import split_rows
from bayes_fdfm.table.axis import GRID, MEMBER
from bayes_fdfm.table.table import Table

_COLUMN = re.compile(r"(ensemble[ _]?)?member|ensemble|realis?z?ation|number|ens", re.IGNORECASE)


def each_member(regressors: Any, like: Table, names: Sequence[str]) -> list[Any]:
    """The ``regressors`` of a forecast as each member has them. Without members, there is one."""
    regressors = as_pandas(regressors)
    if isinstance(regressors, str | os.PathLike | pd.DataFrame):
        if isinstance(regressors, pd.DataFrame) and regressors.empty:
            return [regressors]
        sources = member_sources(opened_like(regressors, like), names)
        return sources if len(sources) > 1 else [regressors]
    if isinstance(regressors, xr.DataArray):
        regressors = by_name(regressors)
    return _members(regressors, like, None) if isinstance(regressors, Mapping) else [regressors]


def _members(given: Any, like: Table, fitted: np.ndarray | None) -> list[Any]:
    """The members of one regressor that was `fitted` so, or of a dict by name or by series."""
    given = as_pandas(given)
    if isinstance(given, Mapping):
        each = {k: _members(x, like, like.regressors.get(k, fitted)) for k, x in given.items()}
        count = _shared_count({len(own) for own in each.values()} - {1})
        return [{k: own[i % len(own)] for k, own in each.items()} for i in range(count or 1)]
    if isinstance(given, xr.DataArray):
        dims = [dim for dim in given.dims if _COLUMN.fullmatch(str(dim))]
        return _slices(given.rename({dims[0]: MEMBER}), like) if dims else [given]
    if isinstance(given, pd.DataFrame) and fitted is not None:
        table = dated(given)
        if (fitted.ndim == 1 and not like.domain.series) or series.is_within_days(table.index):
            return [column for _, column in table.items()]
    return [given]


def _slices(array: xr.DataArray, like: Table) -> list[Any]:
    """An array's members, in the order of their labels. Tables of curves are checked only once."""
    array = (array.sortby(MEMBER) if MEMBER in array.indexes else array).transpose(MEMBER, ...)
    array = array.drop_vars(MEMBER, errors="ignore")
    if array.dims[1:] != ("time", GRID) or np.isinf(array).any():
        return list(array)
    first = array[0].reset_coords(drop=True)
    places = parsed(first.copy(data=np.arange(first.size).reshape(first.shape)), [], like.domain)
    values = array.to_numpy().astype(float).reshape(len(array), -1)[:, places.values.astype(int)]
    return [places.with_values(own) for own in values]


def _shared_count(counts: set[int]) -> int:
    """The one number of members that the regressors have; 0 if they have none."""
    if len(counts) > 1:
        raise InputError(
            f"the regressors have {listing(sorted(counts))} members; a path takes the same member "
            "of each, so they need as many"
        )
    return max(counts, default=0)


def member_sources(source: Source, names: Sequence[str]) -> list[Source]:
    """The source as each member has it."""
    if source.is_array:
        return [source]
    headers = [str(header) for header in source.cells.columns]
    if found := [x for x in headers if x and x not in names and _COLUMN.fullmatch(x.strip())]:
        parts = split_rows(source, {}, found[:1])
        return [parts[key].without(found[:1]) for key in sorted(parts)]
    columns = {name: own for name in names if (own := _numbered(headers, name, names))}
    count = _shared_count({len(own) for own in columns.values()})
    shared = source.cells.drop(
        columns=source.cells.columns[[j for own in columns.values() for j in own]]
    )
    return [
        replace(
            source,
            content=shared.assign(**{k: source.cells.iloc[:, x[i]] for k, x in columns.items()}),
        )
        for i in range(count)
    ] or [source]


def _numbered(headers: list[str], name: str, others: Sequence[str]) -> list[int]:
    """The columns such as "temperature_1" or "temperature_member01", after any plain one."""
    pattern = re.compile(rf"{re.escape(name)}[ _.-]*(?:member|ens|m)?[ _.]*(\d+)", re.IGNORECASE)
    matches = ((j, pattern.fullmatch(x.strip())) for j, x in enumerate(headers) if x not in others)
    numbered = {int(found[1]): j for j, found in matches if found}
    if len(numbered) < 2 or max(numbered) > len(numbered):  # such as the wind at 10 and 100 metres
        return []
    return [*layouts.matching(pd.Index(headers), name), *(numbered[k] for k in sorted(numbered))]
