"""Finding each series' share of later data, and reading it as that series was first read."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, for_each_series, listing, warn
from bayes_fdfm.read import layouts
from bayes_fdfm.read.arrays import as_pandas, parsed
from bayes_fdfm.read.detect import layout_of
from bayes_fdfm.read.headers import one_space, parse_position
from bayes_fdfm.read.later import Later, is_raw, read_beside, read_columns, read_later
from bayes_fdfm.read.several import is_several, regressors_for_each, unstacked
from bayes_fdfm.read.source import Source
from bayes_fdfm.read.splitting import Key, listed, split_rows
from bayes_fdfm.table.aliases import Regressors
from bayes_fdfm.table.axis import MEMBER, SERIES
from bayes_fdfm.table.labelled import as_array
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.several import Tables, apart, series_name
from bayes_fdfm.table.table import Table


def by_series(
    data: Any, like: Tables, used: Sequence[str], unfitted: Collection[str] = ()
) -> dict[str, Later]:
    """The new values of each series that has any, and the `used` regressors beside them."""
    found = read_each(data, like, used, unfitted)
    if not (new := {name: later for name, later in found.items() if later.curves is not None}):
        name = next(iter(like.values())).name
        raise InputError(f"the new data have no values of {name or 'the curves'}")
    return new


def read_each(
    data: Any, like: Tables, used: Sequence[str], unfitted: Collection[str] = (), **options: Any
) -> dict[str, Later]:
    """`read_later` for each series that the data have. What needs no reading stays as it is."""
    if list(like) != [""] and not is_several(data):
        data = _opened(data, next(iter(like.values())).layout)
        data = _by_dim(data, like) or data
    if list(like) == [""]:
        sources = {"": data}
    elif is_several(data):
        given = unstacked(data)
        if not (sources := {name: table for name, table in given.items() if name in like}):
            raise InputError(f"the new data have none of the series {listing(map(repr, like))}")
        _warn_of_strange([name for name in given if name not in like], unfitted)
    else:
        sources = _sources(data, like, unfitted)
    is_split = list(like) != [""] and not is_several(data)

    def read(name: str) -> Later:
        if is_split or is_raw(as_pandas(sources[name]), like[name]):
            return read_later(sources[name], like[name], used, **options)
        return Later(sources[name], {})

    return for_each_series(read, sources)


def read_any(
    source: Any, like: Table, used: Sequence[str], unfitted: Collection[str] = (), **options: Any
) -> Later:
    """A later file of one series or of several, in the forms that `update` takes."""
    found = read_each(source, apart(like), used, unfitted, **options)
    if "" in found:
        return found[""]
    curves = {name: later.curves for name, later in found.items() if later.curves is not None}
    return Later(curves or None, _side_by_side({k: x.regressors for k, x in found.items()}))


def regressors_in(
    source: Any, like: Table, names: Sequence[str] | None, **options: Any
) -> dict[str, xr.DataArray]:
    """`read_beside` for a table of one series or of several."""
    if not like.domain.series:
        return read_beside(source, like, names, **options)
    files = [_side_by_side(beside_each(x, apart(like), names, **options)) for x in listed(source)]
    return newest(*files)


def _side_by_side(by_series: Mapping[str, Mapping[str, xr.DataArray]]) -> dict[str, xr.DataArray]:
    """An array of each regressor with the dim ``series``, from each series' own regressors."""
    arrays = {}
    for key in dict.fromkeys(key for own in by_series.values() for key in own):
        each = {name: own[key] for name, own in by_series.items() if key in own}
        names = pd.Index(each, object, name=SERIES)
        arrays[key] = xr.concat(list(each.values()), names, join="outer")
    return arrays


def newest(*sources: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Each regressor's values from all these sources. Where they differ, the last one wins."""
    merged: dict[str, xr.DataArray] = {}
    for source in sources:
        for name, values in source.items():
            older = merged.get(name, values)
            if MEMBER in older.dims and MEMBER in values.dims:  # which are of another ensemble
                older = older.mean(MEMBER)
            merged[name] = values.combine_first(older) if name in merged else values
    return merged


def regressors_by_series(
    regressors: Any, like: Table, used: Sequence[str]
) -> dict[str, Regressors]:
    """Each series' share of the regressors, which may be in a file or a long frame."""
    tables = apart(like)
    if like.domain.series and _is_source(regressors, tables):
        return dict(beside_each(regressors, tables, used))
    if isinstance(regressors, str | os.PathLike | Source):
        return {"": regressors_of_file(regressors, like, used)}
    return regressors_for_each(list(tables), regressors)


def regressors_of_file(
    source: Any, like: Table, wanted: Sequence[str] | None, **options: Any
) -> dict[str, xr.DataArray]:
    """Series to cut; one regressor that is a curve, if the headers are positions; or columns."""
    table = None if like.domain.series else read_columns(source, like, **options)
    if table is None:
        return regressors_in(source, like, wanted, **options)
    names = table.domain.index
    if len(names) > 1 and all(map(parse_position, names)) and not names.isin(wanted or []).any():
        # A later file of a fit's only regressor may have any name.
        path = source.path if isinstance(source, Source) else source
        name = wanted[0] if wanted and len(wanted) == 1 else Path(path or "regressor").stem
        return {name: as_array(parsed(table.frame(), []))}
    columns = as_array(table)
    return {k: columns.sel(grid=k, drop=True) for k in names if wanted is None or k in wanted}


def _by_dim(opened: Source, like: Tables) -> dict[str, Any] | None:
    """The slices of an array along its dim of series, if it is such an array."""
    array = opened.content
    dims = [
        x
        for x in (SERIES, *next(iter(like.values())).layout.where)
        if x in getattr(array, "dims", ())
    ]
    return (
        unstacked(array.rename({x: SERIES for x in dims[-1:] if x != SERIES}))
        if dims and array.ndim == 3
        else None
    )


def _sources(opened: Source, like: Tables, ignored: Collection[str] = ()) -> dict[str, Any]:
    """The part of a file or a frame that each series has, for `read_later`.

    It names any other series that it finds.
    """
    each_layout = {name: layout_of(table) for name, table in like.items()}
    keys = _keys(list(each_layout.values()))
    is_by_value = len({layout.value for layout in each_layout.values()}) > 1
    identities = {(layout.value, *map(layout.where.get, keys)) for layout in each_layout.values()}
    if len(identities) < len(each_layout):
        raise InputError(
            "the series were not read from one table, so give a dict with a table for each, or "
            "a netCDF file with the dim 'series'"
        )
    rows: dict[Key, Any] = split_rows(opened, {}, keys) if keys else {(): opened}
    found = {
        name: rows[key]
        for name, layout in each_layout.items()
        if (key := tuple(one_space(layout.where[k]) for k in keys)) in rows
        and (not is_by_value or opened.has(layout.value))
    }
    if not found:
        raise InputError(f"the new data have none of the series {listing(map(repr, like))}")
    known = {tuple(map(one_space, identity[1:])) for identity in identities}
    _warn_of_strange([series_name(key) for key in rows if key not in known], ignored)
    return found


def _warn_of_strange(names: Sequence[str], ignored: Collection[str]) -> None:
    """Say that the new values of these series are left out, unless that has been said."""
    if strange := [name for name in names if name not in ignored]:
        warn(
            f"the values of {listing(map(repr, strange))} are left out, as no such series was "
            "fitted; correct the name, or fit again with all the series"
        )


def _is_source(regressors: object, like: Tables) -> bool:
    """Whether these are a file, or a frame with the columns that tell the series apart."""
    keys = _keys([layout_of(table) for table in like.values()])
    if isinstance(frame := as_pandas(regressors), pd.DataFrame):
        return all(layouts.matching(frame.columns, key) for key in keys or [SERIES])
    return isinstance(regressors, str | os.PathLike | Source)


def beside_each(
    source: Any, like: Tables, names: Sequence[str] | None, **options: Any
) -> dict[str, dict[str, xr.DataArray]]:
    """`read_beside` for each series: from its own rows, or else from rows that all share."""
    each_layout = [layout_of(table) for table in like.values()]
    keys = _keys(each_layout)
    opened = _opened(source, each_layout[0])
    sources = dict.fromkeys(like, opened)
    if keys and all(map(opened.has, keys)):
        rows = split_rows(opened, {}, keys)
        labels = (tuple(one_space(layout.where[key]) for key in keys) for layout in each_layout)
        sources = {k: rows[own] for k, own in zip(like, labels, strict=True) if own in rows}
    elif opened.has(SERIES):
        rows = split_rows(opened, {}, [SERIES])
        sources = {k: rows[(k,)].without([SERIES]) for k in like if (k,) in rows}
    found = for_each_series(
        lambda name: read_beside(sources[name], like[name], names, **options), sources
    )
    return {name: found.get(name, {}) for name in like}


def opened_like(source: Any, like: Table) -> Source:
    """A file or a frame, opened as the one behind these curves was."""
    return _opened(source, layout_of(next(iter(apart(like[:1]).values()))))


def _opened(source: Any, earlier: Layout) -> Source:
    layout = Layout(
        encoding=earlier.encoding, sheet=earlier.sheet, grid="names", name=earlier.value
    )
    opened = Source.of(source, layout, [], list(earlier.where))
    return opened.dated_by_name(earlier.dated_by_name)


def _keys(each_layout: Sequence[Layout]) -> list[str]:
    """The columns in which the series differ."""
    shared = [key for key in each_layout[0].where if all(key in each.where for each in each_layout)]
    return [key for key in shared if len({each.where[key] for each in each_layout}) > 1]
