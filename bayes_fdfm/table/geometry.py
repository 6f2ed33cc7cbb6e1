"""Arithmetic over a domain's cells that is the same for every shape of data.

The cells of a curve or a surface share one unit. Each series has its own, and so has each column of
a panel.
"""

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.table.axis import GRID, Axis
from bayes_fdfm.table.domain import Domain

_APART = 1e4  # the distance between two series, over the largest position


def lag_correlation(x: np.ndarray, lag: int) -> float:
    """The uncentred correlation of rows that are `lag` apart, ignoring gaps."""
    both = ~np.isnan(x[lag:] * x[:-lag])
    a = x[lag:][both]
    b = x[:-lag][both]
    return float(a @ b / np.sqrt((a @ a) * (b @ b))) if a.any() and b.any() else np.nan


def has_one_unit(domain: Domain) -> bool:
    """Whether all the cells' values are measured alike."""
    return len(domain.sides) == len(domain.axes)


def unit_of_cells(domain: Domain) -> np.ndarray:
    """(cell,): the number of the unit that each cell's values are in."""
    if has_one_unit(domain):
        return np.zeros(len(domain), int)
    return pd.factorize(domain.columns[0])[0] if domain.sides else np.arange(len(domain))


def cells_by_unit(domain: Domain) -> list[slice]:
    """The cells that share each unit."""
    ends = np.cumsum([0, *np.bincount(unit_of_cells(domain))]).tolist()
    return list(map(slice, ends[:-1], ends[1:]))


def has_neighbours(domain: Domain) -> bool:
    """Whether the cells lie in an order, so that a curve can be smooth and has one scale."""
    return bool(domain.sides)


def has_fixed_neighbours(domain: Domain) -> bool:
    """Whether every curve's values have the same neighbours, at most one on either side."""
    return len(domain.sides) == 1 and not domain.moves


def by_unit(domain: Domain, values: np.ndarray) -> np.ndarray:
    """(time, cell) values with a column for each unit. The shorter columns end in NaN."""
    units = unit_of_cells(domain)
    counts = np.bincount(units)
    padded = np.full((len(values), counts.max(), len(counts)), np.nan)
    padded[:, np.arange(len(units)) - np.searchsorted(units, units), units] = values
    return padded.reshape(-1, len(counts))


def at_cells(domain: Domain, of_units: np.ndarray) -> np.ndarray:
    """An array that broadcasts along the cells, from a value for each unit or one for all."""
    return of_units if np.size(of_units) == 1 else of_units[unit_of_cells(domain)]


def unit_sizes(domain: Domain, sizes: np.ndarray) -> np.ndarray:
    """What to divide by to make the cells comparable, given each one's own size."""
    if has_one_unit(domain):
        return np.ones(len(domain))
    return pd.Series(sizes).groupby(unit_of_cells(domain)).transform("mean").to_numpy()


def along_one_line(domain: Domain) -> np.ndarray:
    """(cell,): coordinates whose differences are distances, with each series far from the rest."""
    spacing = 10 ** np.ceil(np.log10(_APART * (np.abs(domain.grid).max() or 1)))
    return domain.grid + spacing * unit_of_cells(domain)


def filled_along(domain: Domain, values: np.ndarray) -> np.ndarray:
    """(time, cell) values, with each gap filled linearly from its curve, if that has any value."""
    filled = values.copy()
    is_gap = np.isnan(values)
    for t in np.flatnonzero(is_gap.any(axis=1) & ~is_gap.all(axis=1)) if domain.sides else ():
        cells, weights = domain[~is_gap[t]].neighbours(domain[is_gap[t]])
        estimates = np.sum(values[t, ~is_gap[t]][cells] * weights, axis=0)
        filled[t, is_gap[t]] = np.where(weights.any(axis=0), estimates, np.nan)
    return filled


def filled(domain: Domain, values: np.ndarray, half_life: float) -> np.ndarray:
    """The values, with each gap as far from its recent average as its curve's other values are."""
    is_gap = np.isnan(values)
    if not is_gap.any():
        return values
    recent = pd.DataFrame(values).ewm(halflife=half_life).mean().shift().to_numpy()
    guesses = recent + np.nan_to_num(filled_along(domain, values - recent))
    values = filled_along(domain, np.where(is_gap, guesses, values))
    return pd.DataFrame(values).bfill().to_numpy()


def neighbour_correlation(domain: Domain, values: np.ndarray) -> float:
    """The correlation of neighbouring cells in (time, cell) values; 0 if cells have no order."""
    correlations = []
    for cells, own in domain.by_series.values() if domain.sides else ():
        box = np.full((*(len(side.labels) for side in own.sides), len(values)), np.nan)
        box[own.places] = values[:, cells].T
        correlations += [lag_correlation(box.swapaxes(0, i), 1) for i in range(len(own.sides))]
    return float(np.mean(correlations or 0))


def range_left_by(domain: Domain, wanted: Domain) -> str | None:
    """The domain's range in words, if any wanted cell lies outside it."""
    for i, side in enumerate(wanted.sides):
        ends = np.array([own.sides[i].labels[[0, -1]] for _, own in domain.by_series.values()])
        first, last = ends[:, 0].max(), ends[:, 1].min()
        if side.labels[0] < first or side.labels[-1] > last:
            return ("" if side.name == GRID else f"of {side.name}, ") + f"{first:g} to {last:g}"
    return None


def check_ordered(domain: Domain, problem: str) -> None:
    """Refuse a panel's named columns, with this message."""
    if not domain.sides:
        raise InputError(problem)


def check_one_axis(domain: Domain, what: str) -> None:
    """Refuse something that has no meaning on a surface."""
    if len(domain.sides) > 1:
        raise InputError(f"{what} need positions on one axis, and a surface has two")


def check_one_line(domain: Domain, what: str) -> None:
    """Refuse something that describes a single curve."""
    check_one_axis(domain, what)
    if domain.series:
        raise InputError(
            f"{what} describe one series' curve, and this model is of several; use smooth "
            "loadings that are learned, or fit the series as a Group"
        )


def line_of(domain: Domain) -> Axis | None:
    """The axis of a single curve; or None for a surface, a panel or several series."""
    return domain.axis if len(domain.sides) == len(domain.axes) == 1 else None
