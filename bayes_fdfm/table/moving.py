"""Curves that are seen at other positions each time, as futures, bonds and options are.

Their table has a column for every position, and so is mostly gaps. Where the positions are too many
for that, neighbouring ones share a column.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_fdfm.errors import warn
from bayes_fdfm.table import limits
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import filled_along, has_one_unit
from bayes_fdfm.table.table import Table

_MOST_SEEN = 1 / 3  # the share of the cells, below which positions are taken to move
_COARSE_CELLS = 4096  # of a surface, which leaves room for later positions beyond the edges


def positions_move(domain: Domain, observed: np.ndarray) -> bool:
    """Whether each curve of one series has few of the positions that the others have."""
    return has_one_unit(domain) and is_sparse(observed)


def is_sparse(observed: np.ndarray) -> bool:
    """Whether a table is mostly gaps, even without its empty rows and columns."""
    n_cells = observed.any(axis=0).sum() * observed.any(axis=1).sum()
    return bool(observed.sum() < _MOST_SEEN * n_cells)


def interpolated(table: Table) -> Table:
    """The table with each curve interpolated to all the positions, if those move.

    The interpolation is linear, and level beyond a curve's ends.
    """
    if not table.domain.moves:
        return table
    return table.with_values(filled_along(table.domain, table.values))


def has_room(domain: Domain) -> bool:
    """Whether positions that move are still few enough to keep them all."""
    most = limits.MOVING_POINTS if len(domain.sides) == 1 else limits.GRID_POINTS
    return math.prod(len(side.labels) for side in domain.sides) <= most


def coarsened(domain: Domain, notes: list[str]) -> Domain:
    """Each cell, rounded so that there is room for all. It stays finest where positions crowd."""
    sizes = [len(side.labels) for side in domain.sides]
    counts = [limits.MOVING_POINTS]
    if len(sizes) == 2:
        counts = [max(math.isqrt(_COARSE_CELLS), _COARSE_CELLS // other) for other in sizes[::-1]]
    columns = []
    for side, places, count in zip(domain.sides, domain.places, counts, strict=True):
        runs = np.array_split(side.labels, min(count, len(side.labels)))
        columns.append(np.concatenate([np.full(len(x), x[len(x) // 2]) for x in runs])[places])
    coarse = replace(domain, columns=tuple(columns))
    notes.append(
        f"the {len(domain):,} positions are too many for a column each, so they were rounded "
        f"to {coarse.index.nunique():,}, {_by_at_most(domain, coarse)}"
    )
    return coarse


def averaged(table: Table, rounded: Domain) -> Table:
    """The table with each cell moved to its rounded one. Values that then meet are averaged."""
    codes, _ = rounded.index.factorize(sort=True)
    values = pd.DataFrame(table.values.T).groupby(codes).mean().to_numpy().T
    cells = rounded[np.unique(codes, return_index=True)[1]]
    return replace(table, values=values, domain=replace(cells, axes=cells.sides))


def on_one_domain(table: Table, new: Table) -> tuple[Table, Table]:
    """The table with a column for each position of the `new` one, and that one.

    If the table has no room for more, the new positions are rounded to its own.
    """
    if not has_room(table.domain.union(new.domain)):
        sides = zip(table.domain.sides, new.domain.columns, strict=True)
        rounded = replace(new.domain, columns=tuple(_nearest(x.labels, at) for x, at in sides))
        warn(f"the new positions were rounded to the fit's, {_by_at_most(new.domain, rounded)}")
        new = averaged(new, rounded)
    wider = table.domain.union(new.domain)
    limits.check_size(len(table), len(wider), "fit the model again, to all the curves")
    return table.on(wider), new


def _nearest(grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The nearest grid point to each position, but for any beyond the grid's ends."""
    nearest = grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, positions)]
    return np.where((grid[0] < positions) & (positions < grid[-1]), nearest, positions)


def _by_at_most(old: Domain, new: Domain) -> str:
    moves = (np.abs(a - b).max() for a, b in zip(old.columns, new.columns, strict=True))
    return f"by at most {' and '.join(f'{move:.2g}' for move in moves)}"
