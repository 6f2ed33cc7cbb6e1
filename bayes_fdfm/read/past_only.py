"""Which regressors are not known in advance, and any archive of their forecasts as issued."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.errors import InputError, check_choice, listing, warn, warn_of_reading, within
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.read.detect import LikeEarlier
from bayes_fdfm.read.ensembles import member_sources
from bayes_fdfm.read.future import with_empty_rows
from bayes_fdfm.read.horizon import cells_ahead, moment_before
from bayes_fdfm.read.later_several import opened_like, regressors_by_series
from bayes_fdfm.read.regressors import matched
from bayes_fdfm.read.several import by_name
from bayes_fdfm.read.source import Source
from bayes_fdfm.read.splitting import listed
from bayes_fdfm.remedies import Option
from bayes_fdfm.table import limits
from bayes_fdfm.table.calendar_kinds import Calendar
from bayes_fdfm.table.clock_changes import ZONE, skipped_cells
from bayes_fdfm.table.issues import Issues, moments
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table, like_regressor
from bayes_fdfm.table.wording import first_cell
from bayes_fdfm.table.zones import in_zone, is_dated, times_of, zone_of

_ISSUED = re.compile(r"issue|^init|reference|^run|vintage|^as.?of|^origin|cutoff", re.IGNORECASE)
_JUST_BEFORE = 2**-10
Archive = dict[tuple[str, str], Issues]


def with_past_only(table: Table, past_only: str | Sequence[str] | None, archive: Any) -> Table:
    """The table with these regressors, and any that the archive has, not known in advance."""
    listed_names = (
        [past_only] if isinstance(past_only, str) else [] if past_only is None else past_only
    )
    names = [*map(str, listed_names)]
    if (names or archive is not None) and not table.regressors:
        raise InputError(
            f"{Option('past_only')} and {Option('archive')} are about regressors; give their "
            f"measured values in {Option('regressors')}"
        )
    for name in names:
        check_choice("past-only regressor", name, table.regressors)
    issues = {} if archive is None else read_archive(archive, table, list(table.regressors))
    new = [
        x
        for x in dict.fromkeys([*names, *(name for _, name in issues)])
        if x not in table.past_only
    ]
    if not new and not issues:
        return table
    for series, own in apart(table).items():
        for name in set(new).intersection(own.regressors):
            if (n := int((~own.unknown(name)).any(axis=1).sum())) < limits.LEAST_TO_CHOOSE:
                raise InputError(
                    f"forecasting {name!r} needs its values for {limits.LEAST_TO_CHOOSE} "
                    "curves, and "
                    f"it has {n}{f' for series {series!r}' if series else ''}"
                )
    warn_of_stand_ins(table, new)
    return replace(table.with_issues(issues), past_only=(*table.past_only, *new))


def warn_of_stand_ins(table: Table, names: Sequence[str]) -> None:
    """Say where these past-only regressors lack a reading beside a value."""
    for name in (x for x in names if x in table.regressors):
        lacking = table.unknown(name) & table.observed
        for cells, _ in (
            table.domain.by_series.values() if len(table) > limits.LEAST_TO_CHOOSE else ()
        ):
            lacking[:, cells] &= not table.unknown(name)[
                :, cells
            ].all()  # that series has no use for it
        if (lacking := lacking & ~skipped_cells(table, lacking)).any():
            when = first_cell(
                table, lacking if table.regressors[name].ndim == 2 else lacking.any(1)
            )
            warn(f"regressor {name!r} has no reading at {when}, so an estimate stands in")


def issued_now(table: Table, regressors: Mapping[str, xr.DataArray]) -> Archive:
    """These regressors after the table's last reading, as one issue that was known by then."""
    recent = table[max(len(table.to_last_value()) - 2, 0) :]
    whole = _reaching(
        recent, table.calendar, max(moments(times_of(x)).max() for x in regressors.values())
    )
    tables, found = apart(whole, from_first_value=False), {}
    for (series, name), values in _placed(regressors, whole, list(regressors)).items():
        is_ahead = cells_ahead(tables[series])
        moment = moment_before(tables[series], 0, is_ahead) - _JUST_BEFORE
        is_ahead = like_regressor(is_ahead, values.shape[1])
        new = Issues(
            moments(whole.times), np.full(len(whole), moment), np.where(is_ahead, values, np.nan)
        )
        if len((new := Issues.merged(new)).times):
            found[series, name] = new
    return found


def columns_of_archive(archive: Any, like: Table) -> list[str]:
    """The columns beside these curves that an archive has too."""
    sources = _opened(archive, like)
    return [name for name in like.layout.others if any(x.has(name) for x in sources)]


def _opened(archive: Any, like: Table) -> list[Source]:
    if isinstance(archive, xr.Dataset | xr.DataArray):
        archive = archive.to_dataframe().dropna(how="all")
    return [opened_like(each, like) for each in listed(archive)]


def read_archive(archive: Any, like: Table, names: Sequence[str]) -> Archive:
    """The forecasts of these regressors in files, a frame or a dataset."""
    found: Archive = {}
    with within("the archive"):
        for source in _opened(archive, like):
            for key, issues in _read(source, like, names).items():
                found[key] = Issues.merged(found.get(key, issues), issues)
        if not found:
            raise InputError(
                f"it has no forecast of {listing(map(repr, names))} for these curves' times"
            )
    return found


def _read(source: Source, like: Table, names: Sequence[str]) -> Archive:
    """A source is read in layers, each of which has whole issues that do not overlap."""
    source = replace(source, content=source.cells)
    headers = [x for x in source.cells.columns if _ISSUED.search(str(x)) and x not in names]
    if len(headers) != 1:
        raise InputError(
            "one column must have the time of issue, beside that of the time forecast; call "
            "it 'issued'"
        )
    first, *_ = apart(like).values()
    issued = _moments(source.cells[headers[0]], first, source.notes)
    source = source.without(headers)
    given, rows = LikeEarlier(first, {}).rows(source)
    valid = _moments(source.indexed(replace(given, where={}), []).index, first, source.notes)
    if len(valid) != len(issued) or not len(rows):
        raise InputError("each row needs its time of issue and the time forecast")
    whole = _reaching(like, like.calendar, valid.max())
    places = pd.Series(np.searchsorted(moments(whole.times), valid, "right") - 1)
    spans = places.groupby(issued).agg(["min", "max"])
    found: dict[tuple[str, str], list[Issues]] = {}
    for _, own in spans.groupby(_layers(spans.to_numpy())):
        members = member_sources(source.of_rows(np.flatnonzero(np.isin(issued, own.index))), names)
        each = [_placed(x, whole, names) for x in members]
        # A row belongs to the last issue that begins by the next, as a stamp may end its hour.
        latest = (np.searchsorted(own["min"], np.arange(len(whole)) + 1, "right") - 1).clip(0)
        for key in each[0]:
            values = np.mean([x[key] for x in each], axis=0)
            found.setdefault(key, []).append(
                Issues(moments(whole.times), own.index.to_numpy()[latest], values)
            )
    warn_of_reading(dict.fromkeys(source.notes))
    merged = {key: Issues.merged(*parts) for key, parts in found.items()}
    return {key: issues for key, issues in merged.items() if len(issues.times)}


def _reaching(table: Table, calendar: Calendar, moment: float) -> Table:
    """The table with enough empty rows to reach this moment."""
    times = moments(table.times)
    n_more = np.clip((moment - times[-1]) / np.diff(times).min() + 1, 0, limits.HORIZON)
    return with_empty_rows(table, calendar, len(table) + int(n_more))


def _moments(labels: Any, like: Table, notes: list[str]) -> np.ndarray:
    """Times on the curves' own clock."""
    times = parse_times(labels, notes, like.layout.dayfirst)
    if is_dated(times) != is_dated(like.times):
        raise InputError("its times must be dates if the curves' are, and numbers if they are not")
    zone = zone_of(like.times) or like.domain.axes[-1].attrs.get(ZONE)
    if zone is None or zone_of(times) is None:
        return moments(parse_times(labels, [], like.layout.dayfirst, local=True))
    return moments(in_zone(times, zone))


def _layers(spans: np.ndarray) -> np.ndarray:
    """A layer for each issue's first and last row, so that a row parts those of one layer."""
    ends: list[int] = []
    layers = np.empty(len(spans), int)
    for i, (first, last) in enumerate(spans):
        layers[i] = next((k for k, end in enumerate(ends) if end + 1 < first), len(ends))
        ends[layers[i] : layers[i] + 1] = [last]
    return layers


def _placed(
    regressors: Any, whole: Table, names: Sequence[str]
) -> dict[tuple[str, str], np.ndarray]:
    """By series and name, the (row, cell) values of some regressors."""
    tables = apart(whole, from_first_value=False)
    found = {}
    for series, known in regressors_by_series(regressors, whole, names).items():
        own = tables[series]
        for name, given in by_name(known).items():
            if name in names and name in own.regressors:
                values = matched(own, given, f"regressor {name!r}", own.regressors[name].ndim == 2)
                values = own.with_regressors({name: values}).conformed_to(own).regressors[name]
                found[series, name] = values.reshape(len(own), -1)
    return found
