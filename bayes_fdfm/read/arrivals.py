"""Adding new data, in any form that users give them, to a table of one series or of several."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import (
    InputError,
    for_each_series,
    listing,
    suppress_warnings,
    warn_of_reading,
)
from bayes_fdfm.read.arrays import oriented, parsed
from bayes_fdfm.read.counts import as_rates, check_alike
from bayes_fdfm.read.curves import on_calendar
from bayes_fdfm.read.future import future_rows, with_empty_rows
from bayes_fdfm.read.later import Later
from bayes_fdfm.read.later_several import by_series, regressors_by_series
from bayes_fdfm.read.regressors import fitted_as, has_times, matched, warn_unused, with_regressors
from bayes_fdfm.read.resolution import resampled
from bayes_fdfm.read.several import by_name, for_each, regressors_for_each
from bayes_fdfm.read.splitting import are_paths, listed
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.aliases import Regressors
from bayes_fdfm.table.calendar import (
    are_extra_days,
    check_no_leap,
    following,
    label,
    place,
    with_extra_days,
)
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.clock_changes import shared_zone
from bayes_fdfm.table.layout import Layout
from bayes_fdfm.table.moving import on_one_domain
from bayes_fdfm.table.several import Tables, apart, joined, on_one_calendar
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import refuse_cells
from bayes_fdfm.table.zones import as_index, clock, in_zone, is_dated, zone_of


@dataclass(frozen=True)
class NewData:
    """The arguments of an `update`."""

    curves: Any
    regressors: Any = None
    exposures: Any = None
    revise: bool = False

    def added_to(
        self, table: Table, calendar: Calendar, used: Sequence[str], unfitted: Collection[str] = ()
    ) -> Table:
        """The table with these data. A series that gets nothing has gaps at the new times.

        `used` names the regressors to seek in a file. Values of `unfitted` series pass in silence.
        """
        tables = apart(table)
        is_list = table.domain.series and are_paths(self.curves)
        for source in listed(self.curves) if is_list else [self.curves]:
            tables |= self._added(by_series(source, tables, used, unfitted), tables, calendar, used)
        return joined(on_one_calendar(tables) if table.domain.series else tables, table)

    def added_with_future(
        self,
        table: Table,
        calendar: Calendar,
        used: Sequence[str],
        unfitted: Collection[str],
        horizon: int,
    ) -> Table:
        """The `added_to` table and `horizon` empty curves. Regressors cover those and the new."""
        whole = replace(self, regressors=None).added_to(table, calendar, used, unfitted)
        rows = slice(len(table), len(whole) + horizon)
        with suppress_warnings():  # the file's notes have just been given
            beside = by_series(self.curves, apart(table), used, unfitted) if used else {}
        known = regressors_by_series(self.regressors, table, used)
        for name, later in beside.items():
            known[name] = later.regressors | by_name(known[name])
        ahead = future_rows(
            whole, calendar, rows, used, known if whole.domain.series else known[""]
        )
        whole = with_empty_rows(whole, calendar, rows.stop)
        return whole.overwritten(rows.start, ahead.with_values(whole.values[rows]))

    def _added(
        self, new: Mapping[str, Later], tables: Tables, calendar: Calendar, used: Sequence[str]
    ) -> dict[str, Table]:
        known = regressors_for_each(list(new), self.regressors)
        sizes = for_each(list(new), self.exposures, "exposures")

        def added(name: str) -> Table:
            warn_unused(known[name], used)
            regressors = new[name].regressors | by_name(known[name])
            own = NewData(new[name].curves, regressors, sizes[name], self.revise)
            return _merged(tables[name], calendar, own)

        return for_each_series(added, new)


def _merged(table: Table, calendar: Calendar, data: NewData) -> Table:
    """One series with new rows appended and gaps filled. Only with `revise` may a value change."""
    new = _new_curves(table, calendar, data)
    check_alike(new, table)
    has_only_series = table.exposures is None and all(x.ndim < 2 for x in table.regressors.values())
    if table.domain.moves and has_only_series:
        table, new = on_one_domain(table, new)
    if (strange := table.domain.find(new.domain) < 0).any():
        positions = listing(map(label, new.domain.index[strange]))
        raise InputError(f"the fit has no position {positions}; drop it or refit")
    new = _in_zone_of(table, new)
    zone = shared_zone((x.domain.axes[-1].attrs, as_index(x.times)) for x in (table, new))
    calendar = _with_any_extra_day(calendar, table, new)
    old, new = _aligned(table, new.on(table.domain), calendar, data.revise)

    changed = np.abs(old.values - new.values) > (0 if data.revise else _rounding(old.values))
    refuse_cells(
        new,
        changed & (not data.revise),
        f"differs from the one in the fit; pass {Option('revise', True)} to correct it",
    )
    exposures = old.exposures
    if old.exposures is not None and new.exposures is not None:  # they go with their values
        pair = (new.exposures, old.exposures) if data.revise else (old.exposures, new.exposures)
        exposures = _first_known(*pair)
    return replace(
        old,
        values=np.where(~old.observed | changed, new.values, old.values),
        domain=old.domain.with_attrs(zone),
        regressors=_newest_regressors(old, new, data.regressors),
        exposures=exposures,
        layout=replace(
            old.layout,
            last_row=new.layout.last_row or old.layout.last_row,
            amounts=old.layout.amounts if new.layout.amounts is None else new.layout.amounts,
        ),
    )


def _new_curves(table: Table, calendar: Calendar, data: NewData) -> Table:
    """The new values as a table. Rows without labels follow the last curve."""
    given = oriented(data.curves, table.domain)
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame().T
    if not isinstance(given, pd.DataFrame | Table) and not (
        isinstance(given, xr.DataArray) and given.ndim >= 2
    ):
        values = np.atleast_2d(given)
        if values.ndim != 2 or values.shape[1] != len(table.domain):
            raise InputError(
                f"new curves without labels need all {len(table.domain)} columns, with NaN for "
                f"what is not yet known; these have shape {values.shape}"
            )
        times = as_index(following(table.times, len(values), calendar))
        given = pd.DataFrame(values, times, table.domain.index)
    new = parsed(given, [], table.domain)
    if not isinstance(given, Table) and (table.domain.find(new.domain) < 0).any():
        notes: list[str] = []
        said = table.layout.amounts if new.layout.amounts is None else new.layout.amounts
        new = resampled(
            replace(new, layout=Layout(value=table.layout.value, amounts=said)), notes, table
        )
        warn_of_reading(notes)
    new = as_rates(new, data.exposures, table)
    new = _with_regressors(new, by_name(data.regressors), table)
    return new.to_last_value() if isinstance(given, pd.DataFrame) else new


def _with_regressors(new: Table, given: dict[str, Any], table: Table) -> Table:
    """A morning's values may come with the whole day's regressors, which a nowcast needs."""
    unlabelled = {
        name: values
        for name, values in given.items()
        if isinstance(values, np.ndarray | list) and np.shape(values) == new.shape
    }
    new = with_regressors(new, unlabelled, table)
    if (table.domain.find(new.domain) >= 0).all():
        new = new.on(table.domain.with_attrs(new.domain.axes[-1].attrs))
    return with_regressors(new, {k: x for k, x in given.items() if k not in unlabelled}, table)


def _in_zone_of(table: Table, new: Table) -> Table:
    times = in_zone(new.times, zone_of(table.times))
    if is_dated(times) != is_dated(table.times):
        raise InputError(
            f"the new curves need times like the fit's, such as {label(table.times[-1])}"
        )
    return replace(new, times=times.astype(np.result_type(times, table.times)))


def _with_any_extra_day(calendar: Calendar, table: Table, new: Table) -> Calendar:
    """The calendar with a new curve's date, if that is an exception such as a Saturday."""
    later = new.times[new.times > table.times[-1]]
    extra = later[are_extra_days(clock(np.concatenate([table.times, later])))[len(table) :]]
    return with_extra_days(calendar, extra)


def _aligned(table: Table, new: Table, calendar: Calendar, may_leap: bool) -> tuple[Table, Table]:
    """The old and the new table, both from the first time of the old to the last of either."""
    n = len(table)
    (first,) = place(table.times[:1], calendar)
    if calendar.periods(new.times[:1]) < first - 0.5:
        raise InputError(
            f"the new curves start before the fitted ones, {label(table.times[0])}; refit"
        )
    whole = on_calendar(new, calendar, first)
    if not may_leap:
        is_given = np.isin(whole.times, new.times) | (np.arange(len(whole)) < n)
        check_no_leap(whole.times, is_given, n, f"pass {Option('revise', True)}")
    # Rows are matched by period, since a month's stamp can change as its last trading day arrives.
    times = np.concatenate([table.times, whole.times[n:]])
    return table.extended_to(times), whole.extended_to(times)


def _newest_regressors(old: Table, new: Table, given: Regressors) -> dict[str, np.ndarray]:
    """What was measured replaces what was forecast, before the new curves too if it has dates."""
    known = dict(old.regressors)
    for name in known.keys() & new.regressors.keys():
        if known[name].ndim != new.regressors[name].ndim:
            raise InputError(
                f"regressor {name!r} {fitted_as(known[name])}, so give it in that form"
            )
        known[name] = _first_known(new.regressors[name], known[name])
    for name, values in by_name(given).items():
        if name in known and has_times(values):
            newer = matched(old, values, f"regressor {name!r}", known[name].ndim == 2)
            if newer.shape == known[name].shape:
                known[name] = _first_known(newer, known[name])
    return known


def _first_known(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(first), second, first)


def _rounding(values: np.ndarray) -> np.ndarray:
    """How far a value may move when written to a file: little beside its size and its spread."""
    spread = pd.DataFrame(values).std().to_numpy()
    return np.fmin(1e-6 * np.abs(values), np.maximum(0.01 * spread, 1e-12 * np.abs(values)))
