"""Curves and their cells as their users name them."""

import numpy as np
import xarray as xr

from bayes_fdfm.data.calendar import infer_calendar, label
from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.moving import positions_move
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import counted

_LEAST_AGES = 4
_LEAST_OLD_RATE = 0.03  # from age 80
_LEAST_RISE = 4  # from the rate up to age 65 to that one


def first_cell(table: xr.DataArray, cells: np.ndarray) -> str:
    """The time of the first of these cells, and its position if the table has positions."""
    row, column = np.argwhere(cells)[0]
    time = label(times_of(table)[row])
    if table.ndim == 1:
        return time
    return f"{time}, {domain_of(table).position_name(table.indexes['grid'][column])}"


def are_death_rates(curves: xr.DataArray) -> bool:
    """Whether the grid could be ages to the end of life, and the values rise as mortality does."""
    if not domain_of(curves).could_be_ages() or curves.sizes["grid"] < _LEAST_AGES:
        return False
    typical = curves.to_pandas().mean()
    young = typical.loc[:65].median()
    old = typical.loc[80:].median()
    is_rising = max(_LEAST_OLD_RATE, _LEAST_RISE * young) < old < 1 and young > 0
    return bool(is_rising and not (curves < 0).any())


def describe(table: xr.DataArray) -> str:
    """The data in words, to follow "There are"."""
    times = times_of(table)
    return (
        f"{len(times):,} curves, {infer_calendar(times).name}, from {label(times[0])} to "
        f"{label(times[-1])}. They have {domain_of(table).describe()}, and {_gaps(table)}."
    )


def _gaps(table: xr.DataArray) -> str:
    if positions_move(table):
        return f"a typical curve has {np.median(table.count('grid')):.0f} of those"
    n_gaps = int(table.isnull().sum())
    return f"{counted(n_gaps, 'gap')} ({n_gaps / table.size:.1%})" if n_gaps else "no gaps"
