"""The rows that a forecast fills, and the regressors that they need."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayes_fdfm.errors import InputError, counted, warn
from bayes_fdfm.examine.plausibility import check_future
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.read.future import with_empty_rows
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.clock_changes import skipped_cells
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import first_cell


def extended(batch: Batch, known: int, future: Table) -> Table:
    """The batch's first `known` curves, then empty ones with the regressors of the `future`."""
    rows = slice(known, known + len(future))
    table = with_empty_rows(batch.table, batch.calendar, rows.stop).up_to(known)
    stored, future = table[rows], future.conformed_to(table)
    for name in batch.model.mean.names(batch.fitted):
        new, old = future.regressors[name], stored.regressors[name]
        if batch.model.screen:
            check_future(
                name, np.where(new != old, new, np.nan), table.regressors[name][:known], future
            )
        if (lacking := _lacking(future, name)).any():
            cell = first_cell(future, lacking if new.ndim == 2 else lacking.any(axis=1))
            raise InputError(
                f"the forecast needs {name!r} for {counted(len(future), 'step')}, and has no value "
                f"at {cell}; pass it in {Option('regressors')}, or shorten the horizon"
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


def absent_cells(batch: Batch, rows: slice, wanted: Domain | None) -> np.ndarray:
    """(row, cell): the cells of a forecast that do not exist, as its regressors show.

    It refuses any other cell without its regressor, which only a nowcast can have.
    """
    table = batch.table[rows]
    absent = np.zeros(table.shape, bool)
    for name in batch.model.mean.names(batch.fitted):
        unknown = table.unknown(name) & ~table.observed
        skipped = skipped_cells(table, unknown)
        absent |= skipped
        if (lacking := unknown & ~skipped).any():
            raise InputError(
                f"the nowcast needs regressor {name!r}, which has no value at "
                f"{first_cell(table, lacking)}; pass the whole curve's to update in "
                f"{Option('regressors')}"
            )
    if absent.any():
        when = first_cell(table, absent)
        warn(f"the clocks go forward at {when}, so that hour has no regressors and no forecast")
    return absent if wanted is None else table.domain.linearly(absent, wanted) > 0
