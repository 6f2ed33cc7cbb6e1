"""From one series of a source to its curves, with the columns that go with them."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import moving
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.counts import as_rates
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.data.domain import Domain, Line, Names, Surface, header_attrs
from bayes_fdfm.data.domain.surface import described
from bayes_fdfm.data.headers import parse_position
from bayes_fdfm.data.labels import LAST_ROW, READING
from bayes_fdfm.data.readers.splitting import Part
from bayes_fdfm.data.readers.tables import Reading, Wide
from bayes_fdfm.data.regressors import flattened, with_regressors
from bayes_fdfm.errors import InputError, check_choice, listing


class Columns(NamedTuple):
    """Those that make one series."""

    value: str | None
    exposures: str | None
    regressors: list[str]


def read_series(
    part: Part, columns: Columns, by_rows: bool, siblings: Sequence[str] = ()
) -> xr.DataArray:
    """One series, with any exposures and regressors. `siblings` hold the other series' values."""
    part = part.without([name for name in siblings if name not in columns.regressors])
    wide = part.wide(columns.value)
    others = [*wide.recipe.others, *siblings]
    recipe = replace(wide.recipe, exposures=columns.exposures, others=others)
    curves = _curves(wide._replace(recipe=recipe), part.reading, by_rows)

    def beside(name: str) -> xr.DataArray:
        quiet = part._replace(reading=replace(part.reading, notes=[]))
        table = _curves(quiet.wide(name), quiet.reading, by_rows)
        return table.reindex(grid=curves.indexes["grid"])

    known = {name: flattened(beside(name)) for name in columns.regressors}
    sizes = None if columns.exposures is None else beside(columns.exposures)
    return as_rates(with_regressors(curves, known), sizes)


def _curves(wide: Wide, reading: Reading, by_rows: bool) -> xr.DataArray:
    table = wide.table
    notes = reading.notes
    grid = reading.grid
    history = {}
    if by_rows:
        table = table.sort_index(kind="stable")
        history[LAST_ROW] = json.dumps([str(table.index[-1]), len(table) - 1])
        table = table.reset_index(drop=True)
    if wide.axes and not (surface := Surface(table.columns.to_numpy(), {})).has_room():
        table = moving.merged(table, moving.coarsened(surface, notes))
    placed = on_grid(table, grid)
    kind = Names if isinstance(grid, str) else Line
    curves = as_curves(placed, notes=notes, kind=kind).rename(wide.name)
    positions = _positions(table.columns, placed.columns, Surface if wide.axes else kind)
    curves.attrs |= history | {READING: replace(wide.recipe, positions=positions).to_json()}
    if wide.unit and grid is None:
        curves["grid"].attrs["units"] = wide.unit
    if grid is None:
        curves["grid"].attrs.update(wide.attrs)
    elif not isinstance(grid, str):
        curves["grid"].attrs |= header_attrs(np.asarray(grid, float), table.columns)
    if wide.axes:
        curves["grid"].attrs |= described(wide.axes)
    if wide.recipe.others:
        curves.attrs["other_columns"] = list(wide.recipe.others)
    if (empty := curves.isnull().all("time").to_numpy()).any():
        notes.append(
            f"position {listing(map(label, curves['grid'].to_numpy()[empty]))} has no values"
        )
    return curves


def _positions(headers: pd.Index, placed: pd.Index, kind: type[Domain]) -> dict[str, float]:
    """By header, the positions that it does not give when it stands alone."""
    grid, _ = kind.read(list(placed), [], placed.name)
    alone = ((parse_position(header) or [None])[0] for header in headers)
    found = zip(headers, grid, alone, strict=True)
    return {str(header): x for header, x, own in found if isinstance(x, float) and x != own}


def on_grid(table: pd.DataFrame, grid: Sequence[float] | str | None) -> pd.DataFrame:
    """With the positions in `grid`, if it lists any, as the headers."""
    if isinstance(grid, str):
        check_choice("grid", grid, ["names"])
    if grid is None or isinstance(grid, str):
        return table
    if len(grid) != table.shape[1]:
        raise InputError(
            f"grid has {len(grid)} positions for {table.shape[1]} columns: {listing(table.columns)}"
        )
    return table.set_axis(list(grid), axis=1)
