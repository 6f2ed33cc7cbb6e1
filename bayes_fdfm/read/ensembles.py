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
from bayes_fdfm.read.arrays import as_pandas, dated
from bayes_fdfm.read.later_several import opened_like
from bayes_fdfm.read.source import Source
from bayes_fdfm.read.splitting import split_rows
from bayes_fdfm.table.axis import MEMBER
from bayes_fdfm.table.table import Table

_COLUMN = re.compile(r"(ensemble)?[ _]?(member)?|realis?z?ation|number|ens", re.IGNORECASE)


def each_member(regressors: Any, like: Table, names: Sequence[str]) -> list[Any]:
    """The ``regressors`` of a forecast as each member has them. Without members, there is one."""
    regressors = as_pandas(regressors)
    if isinstance(regressors, str | os.PathLike | pd.DataFrame):
        if isinstance(regressors, pd.DataFrame) and regressors.empty:
            return [regressors]
        sources = member_sources(opened_like(regressors, like), names)
        return sources if len(sources) > 1 else [regressors]
    if not isinstance(regressors, Mapping):
        return [regressors]
    each = {
        key: _members(given, like, like.regressors.get(key)) for key, given in regressors.items()
    }
    counts = {len(own) for own in each.values()} - {1}
    if len(counts) > 1:
        raise InputError(
            f"the regressors have {listing(sorted(counts))} members; a path takes the same "
            "member of "
            "each, so they need as many"
        )
    return [
        {k: own[i % len(own)] for k, own in each.items()} for i in range(max(counts, default=1))
    ]


def _members(given: Any, like: Table, fitted: np.ndarray | None) -> list[Any]:
    """One regressor's members; or, in a dict by series, one series' regressors'."""
    given = as_pandas(given)
    if isinstance(given, Mapping):
        return each_member(given, like, [])
    if isinstance(given, xr.DataArray) and MEMBER in given.dims:
        ordered = given.sortby(MEMBER) if MEMBER in given.indexes else given
        return [own.drop_vars(MEMBER, errors="ignore") for own in ordered.transpose(MEMBER, ...)]
    if isinstance(given, pd.DataFrame) and fitted is not None:
        table = dated(given)
        if (fitted.ndim == 1 and not like.domain.series) or series.is_within_days(table.index):
            return [column for _, column in table.items()]
    return [given]


def member_sources(source: Source, names: Sequence[str]) -> list[Source]:
    """The source as each member has it."""
    if source.is_array:
        return [source]
    headers = [str(header) for header in source.cells.columns]
    if found := [x for x in headers if x and x not in names and _COLUMN.fullmatch(x.strip())]:
        parts = split_rows(source, {}, found[:1])
        return [parts[key].without(found[:1]) for key in sorted(parts)]
    columns = {name: own for name in names if (own := _numbered(headers, name, names))}
    if len(counts := {len(own) for own in columns.values()}) > 1:
        raise InputError(
            f"the regressors have {listing(sorted(counts))} members; they need as many"
        )
    shared = source.cells.drop(
        columns=source.cells.columns[[j for own in columns.values() for j in own]]
    )
    return [
        replace(
            source,
            content=shared.assign(**{k: source.cells.iloc[:, x[i]] for k, x in columns.items()}),
        )
        for i in range(max(counts, default=0))
    ] or [source]


def _numbered(headers: list[str], name: str, others: Sequence[str]) -> list[int]:
    """The columns such as "temperature_1" or "temperature_member01", after any plain one."""
    pattern = re.compile(rf"{re.escape(name)}[ _.-]*(?:member|ens|m)?[ _.]*(\d+)", re.IGNORECASE)
    matches = ((j, pattern.fullmatch(x.strip())) for j, x in enumerate(headers) if x not in others)
    numbered = {int(found[1]): j for j, found in matches if found}
    if len(numbered) < 2 or max(numbered) > len(numbered):  # such as the wind at 10 and 100 metres
        return []
    return [*layouts.matching(pd.Index(headers), name), *(numbered[k] for k in sorted(numbered))]
