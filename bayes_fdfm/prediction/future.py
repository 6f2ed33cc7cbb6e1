"""The rows that a forecast fills, and the regressors that they need."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayes_fdfm.errors import InputError, counted, warn
from bayes_fdfm.examine.plausibility import check_future
from bayes_fdfm.read.future import with_empty_rows
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.calendar import with_extra_days
from bayes_fdfm.table.calendar_kinds import Calendar, from_plain, to_plain
from bayes_fdfm.table.clock_changes import skipped_cells
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import range_left_by
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import first_cell
from bayes_fdfm.table.zones import zone_of


def calendar_for(times: np.ndarray, fitted: Table, constants: Constants) -> Calendar:
    """The calendar of the fitted curves, with any of these times that lies outside it."""
    plain = constants.get("calendar", lambda: to_plain(fitted.calendar))
    return with_extra_days(from_plain(plain, zone_of(fitted.times)), times)


def extended(
    table: Table,
    calendar: Calendar,
    known: int,
    future: Table,
    names: Iterable[str],
    is_screened: bool,
) -> Table:
    """The table's first `known` curves, then empty ones with these regressors of the `future`."""
    rows = slice(known, known + len(future))
    table = with_empty_rows(table, calendar, rows.stop).up_to(known)
    stored, future = table[rows], future.conformed_to(table)
    for name in names:
        new, old = future.regressors[name], stored.regressors[name]
        if is_screened:
            check_future(
                name, np.where(new != old, new, np.nan), table.regressors[name][:known], future
            )
        if (lacking := _lacking(future, name)).any():
            cell = first_cell(future, lacking if new.ndim == 2 else lacking.any(axis=1))
            raise InputError(
                f"the forecast needs {name!r} for {counted(len(future), 'step')}, and has no value "
                f"at {cell}; pass it in {Option('regressors')}, shorten the horizon, or fit "
                "with it "
                f"in {Option('past_only')}"
            )
    return table.overwritten(known, replace(future.up_to(0), exposures=stored.exposures))


def steps_covered(future: Table, names: Iterable[str]) -> int:
    """How many of these future curves have all the regressors of these names."""
    lacking = np.zeros(len(future), bool)
    for name in names:
        lacking |= _lacking(future, name).any(axis=1) if name in future.regressors else True
    return int(np.r_[lacking, True].argmax())


def _lacking(future: Table, name: str) -> np.ndarray:
    """(time, cell): where a regressor has no value, though the clock shows that time."""
    unknown = future.unknown(name)
    return unknown & ~skipped_cells(future, unknown)


def absent_cells(table: Table, names: Iterable[str], wanted: Domain | None) -> np.ndarray:
    """(row, cell): the cells of a forecast that do not exist, as its regressors show.

    It refuses any other cell without its regressor, which only a nowcast can have.
    """
    absent = np.zeros(table.shape, bool)
    for name in names:
        unknown = table.unknown(name) & ~table.observed
        skipped = skipped_cells(table, unknown)
        absent |= skipped
        if (lacking := unknown & ~skipped).any():
            raise InputError(
                f"the rest of the curve needs regressor {name!r}, which has no value at "
                f"{first_cell(table, lacking)}; pass it in {Option('regressors')}, to update or to "
                "a forecast from the last reading"
            )
    if absent.any():
        when = first_cell(table, absent)
        warn(f"the clocks go forward at {when}, so that hour has no regressors and no forecast")
    return absent if wanted is None else table.domain.linearly(absent, wanted) > 0


def check_regressors(outcomes: Table, names: Iterable[str]) -> None:
    """Refuse to forecast a value without its regressors, but for those that are past-only."""
    for name in (x for x in names if x not in outcomes.past_only):
        if (lacking := outcomes.unknown(name) & outcomes.observed).any():
            cells = lacking if outcomes.regressors[name].ndim == 2 else lacking.any(axis=1)
            raise InputError(f"regressor {name!r} has no value at {first_cell(outcomes, cells)}")


def warn_of_extrapolation(table: Table, wanted: Domain | None) -> None:
    """Say if any cell that is wanted, by default any of the table's, lies beyond the values."""
    domain = table.domain
    is_seen = np.asarray(table.observed.any(axis=0))
    if wanted is None and is_seen.all():
        return
    if span := range_left_by(domain[is_seen], wanted or domain):
        warn(
            f"some positions lie outside the observed range {span}; "
            "the curves are extrapolated there, and the bands do not allow for a change of shape"
        )
