"""Joining several series into one table, and taking it apart again."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, naming
from bayes_fdfm.table import limits
from bayes_fdfm.table.axis import GRID, SERIES, Axis
from bayes_fdfm.table.calendar import (
    are_extra_days,
    infer_calendar,
    label,
    place,
    rows_of,
    with_extra_days,
)
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.moving import positions_move
from bayes_fdfm.table.table import Table, flattened, is_flat, one_a_curve
from bayes_fdfm.table.zones import clock, in_zone, is_dated, zone_of

Tables: TypeAlias = Mapping[str, Table]


def series_name(key: object) -> str:
    """A series that several columns pick out is named as in "scotland/female"."""
    return "/".join(map(str, key)) if isinstance(key, tuple) else str(key)


def apart(table: Table, from_first_value: bool = True) -> dict[str, Table]:
    """The table of each series, by name. A single series is called "".

    Each has only the regressors for which it has values, and begins with its own first value.
    """
    if not table.domain.series:
        return {"": table}
    tables = {}
    for name, (cells, domain) in table.domain.by_series.items():
        known = {
            k: flattened(x[:, cells]) if x.ndim == 2 else x for k, x in table.regressors.items()
        }
        layout = table.layout.series.get(name, Layout(name=table.name))
        own = Table(
            table.values[:, cells],
            table.times,
            replace(domain, moves=positions_move(domain, table.observed[:, cells])),
            {key: x for key, x in known.items() if not np.isnan(x).all()},
            None if table.exposures is None else table.exposures[:, cells],
            layout.name,
            replace(layout, name=None),
            past_only=table.past_only,
            archive={("", key): x for (series, key), x in table.archive.items() if series == name},
        )
        tables[name] = own[own.has_values.argmax() :] if from_first_value else own
    return tables


def joined(tables: Tables, like: Table | None = None) -> Table:
    """One table, from those of series that end at the same time; the reverse of `apart`.

    A regressor has one value for each time if the series all share that, or had so in `like`.
    """
    if list(tables) == [""]:
        return tables[""]
    domain = joined_domain({name: table.domain for name, table in tables.items()})
    times = max(tables.values(), key=len).times
    limits.check_cells(len(times) * len(domain))

    def end_to_end(arrays: Iterable[np.ndarray | None]) -> np.ndarray:
        whole = np.full((len(times), len(domain)), np.nan)
        for (cells, _), array in zip(domain.by_series.values(), arrays, strict=True):
            if array is not None:
                whole[len(times) - len(array) :, cells] = array.reshape(len(array), -1)
        return whole

    parts = tables.values()
    regressors = {}
    for key in {key for table in parts for key in table.regressors}:
        known = end_to_end(table.regressors.get(key) for table in parts)
        is_shared = is_flat(known) and all(key in table.regressors for table in parts)
        if like is not None and key in like.regressors:
            is_shared &= like.regressors[key].ndim == 1
        regressors[key] = one_a_curve(known) if is_shared else known
    has_exposures = any(table.exposures is not None for table in parts)
    names = {table.name for table in parts}
    return Table(
        end_to_end(table.values for table in parts),
        times,
        domain,
        regressors,
        end_to_end(table.exposures for table in parts) if has_exposures else None,
        names.pop() if len(names) == 1 else None,
        Layout(series={key: replace(x.layout, name=x.name) for key, x in tables.items()}),
        past_only=tuple(dict.fromkeys(key for table in parts for key in table.past_only)),
        archive={(k, key): x for k, own in tables.items() for (_, key), x in own.archive.items()},
    )


def joined_domain(domains: Mapping[str, Domain]) -> Domain:
    """The cells of several series. Their axis has the attributes that none of them disputes."""
    axes = [domain.axes[-1] for domain in domains.values()]
    attrs = {key: value for axis in axes for key, value in axis.attrs.items()}
    attrs = {k: x for k, x in attrs.items() if all(axis.attrs.get(k, x) == x for axis in axes)}
    grid = np.concatenate([domain.grid for domain in domains.values()])
    names = np.array(list(domains), object)
    labels = np.unique(grid) if axes[0].is_ordered else pd.unique(grid)
    columns = names.repeat([len(domain) for domain in domains.values()]), grid
    return Domain((Axis(SERIES, names), Axis(GRID, labels, attrs)), columns)


def on_one_calendar(tables: Tables) -> dict[str, Table]:
    """Each table from its own first time to the last of any, with the longest one's labels."""
    by_length = sorted(tables, key=lambda name: len(tables[name]))
    longest = tables[by_length[-1]]
    times = {name: in_zone(x.times, zone_of(longest.times)) for name, x in tables.items()}
    calendar = longest.calendar
    for own in times.values():
        calendar = with_extra_days(calendar, own[are_extra_days(clock(own))])
    periods = {}
    for name in tables:
        with naming(name):
            periods[name] = _periods(times[name], longest, calendar)
    first = min(own[0] for own in periods.values())
    last = max(own[-1] for own in periods.values())
    limits.check_size(last + 1 - first, 1)
    stamps = calendar.stamps(np.arange(first, last + 1)).astype(longest.times.dtype)
    for name in by_length:
        stamps[periods[name] - first] = times[name]
    return {
        name: tables[name].at(stamps[own[0] - first :], rows_of(own, np.arange(own[0], last + 1)))
        for name, own in periods.items()
    }


def _periods(times: np.ndarray, longest: Table, calendar: Calendar) -> np.ndarray:
    if is_dated(times) != is_dated(longest.times):
        raise InputError(f"its times must be like the others', such as {label(longest.times[-1])}")
    try:
        periods = place(times, calendar)
    except InputError:
        periods = None
    if periods is None or (len(periods) > 1 and np.diff(periods).min() > 1):
        if infer_calendar(times).name == longest.calendar.name:
            raise InputError(
                f"its times fall between the longest series', such as {label(longest.times[-1])}; "
                "related series need one calendar, in one time zone"
            )
        raise InputError(
            f"its curves run {infer_calendar(times).name}, and the longest series' run "
            f"{longest.calendar.name}; related series need one calendar"
        )
    return periods
