"""Adding new data, in any form that users give them, to the curves of one series or of several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from bayes_fdfm.data import several, stacks
from bayes_fdfm.data.aliases import Regressors
from bayes_fdfm.data.domain import Stack, domain_of
from bayes_fdfm.data.periods import Calendar
from bayes_fdfm.data.readers import later
from bayes_fdfm.data.readers.joining import are_paths, listed
from bayes_fdfm.data.readers.later_several import sources_by_series, warn_of_strange
from bayes_fdfm.data.regressors import by_name
from bayes_fdfm.data.side_by_side import apart, side_by_side
from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.notes import for_each_series
from bayes_fdfm.prediction import updating

Tables = dict[str, xr.DataArray]


@dataclass(frozen=True)
class Arrival:
    """The arguments of an `update`."""

    data: Any
    regressors: Any = None
    exposures: Any = None
    revise: bool = False

    def added_to(
        self, curves: xr.DataArray, calendar: Calendar, used: Sequence[str]
    ) -> xr.DataArray:
        """One fit's curves with these. `used` names the regressors to seek in a file."""
        if _is_stack(curves) and not _is_stack(self.data):
            tables = self.added_to_each(apart(curves), lambda _: calendar, lambda _: used)
            merged = side_by_side(tables, curves)
            if merged.sizes["grid"] > curves.sizes["grid"]:
                raise InputError("one model of several series takes no new positions; refit it")
            return merged
        data, regressors = later.unpacked(self.data, curves, used, self.regressors)
        return updating.merge(curves, calendar, data, regressors, self.revise, self.exposures)

    def added_to_each(
        self,
        tables: Tables,
        calendar_of: Callable[[str], Calendar],
        regressors_of: Callable[[str], Sequence[str]],
        ignored: Sequence[str] = (),
    ) -> Tables:
        """The same for several series. Any that gets nothing has gaps at the new times."""
        for source in listed(self.data) if are_paths(self.data) else [self.data]:
            new, found = read_several(source, tables, regressors_of, ignored)
            known = stacks.regressors_for_each(list(new), self.regressors)
            sizes = several.for_each(list(new), self.exposures, "exposures")
            each = {
                name: Arrival(data, found[name] | by_name(known[name]), sizes[name], self.revise)
                for name, data in new.items()
            }
            tables = tables | _added(each, tables, calendar_of, regressors_of)
        return stacks.on_one_calendar(tables)


def _added(
    arrivals: Mapping[str, Arrival],
    tables: Tables,
    calendar_of: Callable[[str], Calendar],
    regressors_of: Callable[[str], Sequence[str]],
) -> Tables:
    def added(name: str) -> xr.DataArray:
        return arrivals[name].added_to(tables[name], calendar_of(name), regressors_of(name))

    return for_each_series(added, arrivals)


def read_several(
    source: Any,
    tables: Tables,
    regressors_of: Callable[[str], Sequence[str]],
    ignored: Sequence[str] = (),
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """By series, the new values in a source; and the regressors beside them, if it is a file."""
    if several.is_several(source):
        given = several.unstacked(source)
        if not (new := {name: table for name, table in given.items() if name in tables}):
            raise InputError(f"the new data have none of the series {listing(map(repr, tables))}")
        warn_of_strange([name for name in given if name not in new], ignored)
        return new, {name: {} for name in new}
    sources = sources_by_series(source, tables, ignored)

    def read(name: str) -> later.Later:
        return later.read_later(sources[name], tables[name], regressors_of(name))

    found = for_each_series(read, sources)
    new = {name: each.curves for name, each in found.items() if each.curves is not None}
    if not new:
        raise InputError("the new data have no values")
    return new, {name: found[name].regressors for name in new}


def unpacked(
    data: Any, curves: xr.DataArray, used: Sequence[str], regressors: Regressors
) -> tuple[Any, Regressors]:
    """A scenario's values and regressors, after reading them if they are still to be read."""
    if not _is_stack(curves):
        return later.unpacked(data, curves, used, regressors)
    new, found = read_several(data, apart(curves), lambda _: used)
    beside = {key: {name: x[key] for name, x in found.items() if key in x} for key in used}
    return new, {key: x for key, x in beside.items() if x} | by_name(regressors)


def _is_stack(data: Any) -> bool:
    is_table = isinstance(data, xr.DataArray) and "grid" in data.coords
    return is_table and isinstance(domain_of(data), Stack)
