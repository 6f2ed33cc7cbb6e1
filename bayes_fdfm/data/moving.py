"""Curves that are seen at other positions each time, as futures, bonds and options are.

Their table has a column for every position, and so is mostly gaps. Where the positions are too many
for that, neighbouring ones share a column.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data import limits
from bayes_fdfm.data.domain import Domain, Line, Surface, domain_of
from bayes_fdfm.errors import warn

_MOST_SEEN = 1 / 3  # the share of the cells, below which positions are taken to move


def positions_move(curves: xr.DataArray) -> bool:
    """Whether each curve has few of the positions that the others have."""
    has_positions = isinstance(domain_of(curves), Line | Surface)
    return has_positions and is_sparse(~np.isnan(curves.to_numpy()))


def is_sparse(seen: np.ndarray) -> bool:
    """Whether a table is mostly gaps, even without its empty rows and columns."""
    n_cells = seen.any(axis=0).sum() * seen.any(axis=1).sum()
    return bool(seen.sum() < _MOST_SEEN * n_cells)


def interpolated(curves: xr.DataArray) -> xr.DataArray:
    """If the positions move, each curve at all of them: linear, and level beyond its ends."""
    if not positions_move(curves):
        return curves
    domain = domain_of(curves)
    values = curves.to_numpy().copy()
    for row in values:
        if (is_seen := ~np.isnan(row)).any():
            row[:] = replace(domain, grid=domain.grid[is_seen]).linearly(row[is_seen], domain.grid)
    return curves.copy(data=values)


def coarsened(domain: Domain, notes: list[str]) -> np.ndarray:
    """The grid, with neighbouring positions made one, so that a table can have them all."""
    rounded = domain.coarsened()
    notes.append(
        f"the {len(domain.grid):,} positions are too many for a column each, so they were rounded "
        f"to {len(np.unique(rounded)):,}, {_by_at_most(rounded - domain.grid)}"
    )
    return rounded


def merged(table: pd.DataFrame, positions: np.ndarray) -> pd.DataFrame:
    """With its columns at these positions. Values that then share a cell are averaged."""
    distinct, codes = np.unique(positions, return_inverse=True)
    averages = table.T.groupby(codes).mean().T
    return averages.set_axis(pd.Index(distinct, name=table.columns.name), axis=1)


def on_one_grid(curves: xr.DataArray, new: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The curves with a column for each position of the `new` ones, and those.

    If the curves have no room for more, the new positions are rounded to theirs.
    """
    domain = domain_of(curves)
    wanted = new["grid"].to_numpy()
    if not domain.with_positions(wanted).has_room():
        rounded = domain.rounded(wanted)
        warn(f"the new positions were rounded to the fit's, {_by_at_most(rounded - wanted)}")
        table = merged(pd.DataFrame(new.to_pandas()), rounded)
        by_time = new.isel(grid=np.zeros(table.shape[1], int))
        new = by_time.copy(data=table.to_numpy()).assign_coords(grid=table.columns.to_numpy())
    wider = domain.with_positions(new["grid"].to_numpy())
    limits.check_size(len(curves), len(wider.grid), "fit the model again, to all the curves")
    curves = curves.reindex(grid=wider.grid)
    return curves.assign_coords(grid=("grid", wider.grid, dict(wider.attrs))), new


def _by_at_most(moves: np.ndarray) -> str:
    if np.isrealobj(moves):
        return f"by at most {np.abs(moves).max():.2g}"
    return f"by at most {np.abs(moves.real).max():.2g} and {np.abs(moves.imag).max():.2g}"
