"""From one series of a source to its curves, with the columns that go with them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError, check_choice, counted, listing
from bayes_fdfm.read import amounts
from bayes_fdfm.read.apply import TimeRange, Wide
from bayes_fdfm.read.arrays import as_floats, header_attrs, in_order, parsed, surface_cells
from bayes_fdfm.read.counts import as_rates
from bayes_fdfm.read.curves import completed
from bayes_fdfm.read.dates import parse_times
from bayes_fdfm.read.headers import parse_grid, parse_position
from bayes_fdfm.read.regressors import with_regressors
from bayes_fdfm.read.resolution import resampled
from bayes_fdfm.read.splitting import Part
from bayes_fdfm.table import limits, moving
from bayes_fdfm.table.axis import Axis
from bayes_fdfm.table.calendar import label, rows_of
from bayes_fdfm.table.table import Table, flattened
from bayes_fdfm.table.wording import refuse_cells
from bayes_fdfm.table.zones import as_index


class Columns(NamedTuple):
    """The columns that make one series."""

    value: str | None
    exposures: str | None
    regressors: list[str]


class Reading(NamedTuple):
    """The options of `read_curves` that are no part of a layout, and the notes on what was done."""

    kept: TimeRange
    by_rows: bool
    notes: list[str]


def read_series(
    part: Part, columns: Columns, reading: Reading, siblings: Sequence[str] = ()
) -> Table:
    """One series, with any exposures and regressors. `siblings` hold the other series' values."""
    part = part.without([name for name in siblings if name not in columns.regressors])
    wide = part.wide(columns.value, reading.notes, reading.kept)
    others = [*wide.layout.others, *siblings]
    layout = replace(wide.layout, exposures=columns.exposures, others=others)
    curves = _curves(wide._replace(layout=layout), reading.by_rows, reading.notes)

    def beside(name: str) -> Table:
        own = part.wide(name, [], reading.kept)
        table = _curves(_as_beside(own, name == columns.exposures), reading.by_rows, []).on(
            curves.domain
        )
        return table.at(curves.times, rows_of(table.times, curves.times))

    known = {name: flattened(beside(name).values) for name in columns.regressors}
    sizes = None if columns.exposures is None else beside(columns.exposures)
    return as_rates(with_regressors(curves, known), sizes)


def _as_beside(wide: Wide, are_exposures: bool) -> Wide:
    """What the user said of the values' adding up does not hold for the columns beside them."""
    are_amounts = are_exposures or bool(amounts.by_name(wide.name))
    return wide._replace(layout=replace(wide.layout, amounts=are_amounts))


def _curves(wide: Wide, by_rows: bool, notes: list[str]) -> Table:
    frame, layout = wide.table, wide.layout
    grid = layout.grid
    if by_rows:
        frame = frame.sort_index(kind="stable")
        layout = replace(layout, last_row=(str(frame.index[-1]), len(frame) - 1))
        frame = frame.reset_index(drop=True)
    if wide.axes:
        table = _surfaces(frame, wide.axes, notes)
    else:
        placed = on_grid(frame, grid)
        table = parsed(placed, notes, names=isinstance(grid, str))
        if table.domain.sides:
            layout = replace(layout, positions=_positions(frame.columns, placed.columns))
    attrs: dict[str, Any] = {}
    if grid is None:
        attrs = ({"units": wide.unit} if wide.unit else {}) | dict(wide.attrs)
    elif not isinstance(grid, str):
        attrs = header_attrs(np.asarray(grid, float), frame.columns)
    table = replace(table, domain=table.domain.with_attrs(attrs), name=wide.name, layout=layout)
    table = resampled(table, notes)
    if layout.period == "day" and (gaps := int(np.sum(~table.observed[1:-1]))):
        notes.append(
            f"left {counted(gaps, 'gap')} where a reading is absent, as when the clocks go forward"
        )
    if (empty := ~table.observed.any(axis=0)).any():
        notes.append(f"position {listing(map(label, table.domain.index[empty]))} has no values")
    return completed(table, notes)


def _surfaces(frame: pd.DataFrame, axes: Sequence[Axis], notes: list[str]) -> Table:
    """A table of surfaces, from a column for each pair of positions, rounded if too many."""
    cells = surface_cells(frame.columns, axes)
    limits.check_size(len(frame), 1)
    table = Table(as_floats(frame), as_index(parse_times(frame.index, notes)).to_numpy(), cells)
    if not moving.has_room(cells):
        return in_order(moving.averaged(table, moving.coarsened(cells, notes)))
    # An array's axes keep their own order, and any positions that have no values.
    has_all = all(
        np.isin(x, axis.labels).all() for axis, x in zip(axes, cells.columns, strict=True)
    )
    table = replace(table, domain=replace(cells, axes=tuple(axes))) if has_all else table
    refuse_cells(table, np.isinf(table.values), "is infinite; correct it or leave it empty")
    return in_order(table)


def _positions(headers: pd.Index, placed: pd.Index) -> dict[str, float]:
    """The positions, by header, that differ from what the header gives when it stands alone."""
    grid, _ = parse_grid(list(placed), [], placed.name)
    alone = ((parse_position(header) or [None])[0] for header in headers)
    found = zip(headers, grid, alone, strict=True)
    return {str(header): x for header, x, own in found if isinstance(x, float) and x != own}


def on_grid(table: pd.DataFrame, grid: Sequence[float] | str | None) -> pd.DataFrame:
    """The table with the positions in `grid`, if it lists any, as its headers."""
    if isinstance(grid, str):
        check_choice("grid", grid, ["names"])
    if grid is None or isinstance(grid, str):
        return table
    if len(grid) != table.shape[1]:
        raise InputError(
            f"grid has {len(grid)} positions for {table.shape[1]} columns: {listing(table.columns)}"
        )
    return table.set_axis(list(grid), axis=1)
