"""The door into the package: whatever a user gives as curves becomes a checked `Table`."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, naming, warn_of_reading
from bayes_fdfm.read import layouts, series
from bayes_fdfm.read.arrays import as_pandas, dated
from bayes_fdfm.read.conventions import plain_array
from bayes_fdfm.read.counts import as_rates
from bayes_fdfm.read.curves import one_series, related
from bayes_fdfm.read.headers import parse_position
from bayes_fdfm.read.reader import read_curves
from bayes_fdfm.read.regressors import with_regressors
from bayes_fdfm.read.resolution import at_the_finest
from bayes_fdfm.read.several import (
    are_numbered,
    by_name,
    for_each,
    is_several,
    regressors_for_each,
    unstacked,
)
from bayes_fdfm.read.splitting import are_paths
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.aliases import Curves, Regressors
from bayes_fdfm.table.table import Table


def as_table(data: Curves, regressors: Regressors = None, exposures: Curves | None = None) -> Table:
    """Check and copy the curves of one series or of several, with all that comes with them."""
    if isinstance(data, Table) and not by_name(regressors) and exposures is None:
        return data
    data, exposures = _read(data), None if exposures is None else _read(exposures)
    if not is_several(data):
        return as_rates(with_regressors(one_series(data), regressors), exposures)
    tables = unstacked(data)
    known = regressors_for_each(list(tables), regressors)
    sizes = for_each(list(tables), exposures, "exposures")
    for name, given in tables.items():
        with naming(name):
            table = as_rates(with_regressors(as_one_series(given), known[name]), sizes[name])
        if are_numbered(data):
            table = replace(table, layout=replace(table.layout, is_numbered=True))
        tables[name] = table
    notes: list[str] = []
    alike = at_the_finest(tables, notes)
    warn_of_reading(notes)
    return related(alike)


def as_one_series(data: Curves) -> Table:
    """`as_table` for a method that takes a single series."""
    return one_series(_read(data))


def as_several(
    data: Curves, regressors: Regressors = None, exposures: Curves | None = None
) -> Table:
    """`as_table` for a method that needs several series."""
    if not is_several(data := _read(data)):
        raise InputError(
            "several series are needed: a dict of tables, or an array (series, time, grid), as "
            f"read_curves gives with {Option('by')} or with a list of values"
        )
    return as_table(data, regressors, exposures)


def _read(data: Any) -> Any:
    """Anything but a plain table of curves, as `read_curves` reads it with no options."""
    notes: list[str] = []
    if isinstance(data, xr.DataArray) and data.ndim > 1:
        data = plain_array(data, notes)
        warn_of_reading(notes)
    if not _needs_reading(as_pandas(data)):
        return data
    try:
        return read_curves(data)
    except InputError as error:
        has_option = re.search(r"\w=", str(error))
        where = ". Give that to read_curves, and pass on what it returns" if has_option else ""
        raise InputError(f"{error}{where}") from None


def _needs_reading(data: Any) -> bool:
    if isinstance(data, pd.Series | xr.DataArray):
        labels = (
            data.index
            if isinstance(data, pd.Series)
            else data.get_index(data.dims[0])
            if data.ndim
            else pd.Index([])
        )
        return data.ndim > 3 or (data.ndim == 1 and series.is_within_days(labels))
    if not isinstance(data, pd.DataFrame):
        return isinstance(data, xr.Dataset) or (are_paths(data) and data not in ([], ()))
    table = dated(data)
    if table.empty:
        return False
    others = (table.iloc[:, j] for j, dtype in enumerate(table.dtypes) if dtype.kind not in "fiub")
    has_text = any(
        pd.api.types.infer_dtype(x) in ("string", "categorical", "date", "datetime64", "period")
        for x in others
    )
    if (
        has_text
        or table.index.nlevels > 1
        or layouts.is_long(table)
        or layouts.is_transposed(table)
    ):
        return True
    if table.shape[1] == 1 and series.is_within_days(table.index):
        return parse_position(table.columns[0]) is None
    is_numbered = table.index.dtype.kind in "iu" and not table.index.name
    has_names = not all(map(parse_position, table.columns[:3]))
    return (
        is_numbered
        and has_names
        and (layouts.time_column(table) is not None or layouts.is_triples(table))
    )
