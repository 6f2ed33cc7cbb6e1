"""How long a regressor's effect lasts: the half-life of the average that best explains the curves.

It is found before the fit, by a regression with AR(1) errors at each of a few positions.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_fdfm.table.zones import clock, is_dated

LEARNS_INERTIA = "learns inertia"  # a constant, which is false in fits that were saved without it
_HALF_LIVES = 2 ** np.arange(-2, 3.5, 0.5)  # in curves: from six hours to eight days, for days
_CORRELATIONS = np.array([0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 1])  # of the errors
_POSITIONS = 8
_CURVES_FOR_A_COLUMN = 4
_RIDGE = 1e-9


def fading_average(values: np.ndarray, half_life: float) -> np.ndarray:
    """The exponential average up to each value, with any curves laid end to end."""
    running = pd.Series(values.ravel()).ewm(halflife=half_life).mean()
    return running.to_numpy().reshape(values.shape)


def fading_changes(changes: np.ndarray, half_life: float, n_before: int) -> np.ndarray:
    """How (member, row, cell) changes move a `fading_average` that has so many rows before."""
    sums, decay = changes.reshape(len(changes), -1).T.copy(), 0.5 ** (1 / half_life)
    for earlier, later in pairwise(sums):
        later += decay * earlier
    counts = n_before * changes.shape[2] + np.arange(1, len(sums) + 1)
    return (sums.T * (1 - decay) / (1 - decay**counts)).reshape(changes.shape)


def learned_half_life(
    times: np.ndarray,
    values: np.ndarray,
    regressor: np.ndarray,
    views: Sequence[np.ndarray],
    degree: int,
) -> float | None:
    """The half-life of the regressor's best fading average, in the regressor's own steps.

    It is None if, by BIC, no average adds to the regressor's other `views`. Each acts as a
    polynomial of this degree. The positions' errors are alike, so they count as one.
    """
    half_lives = _HALF_LIVES * regressor[0].size
    known = [np.ones(len(regressor)), *_weekdays(times)]
    known += [power for view in views for power in _powers(view, degree)]
    tried = [p for each in half_lives for p in _powers(fading_average(regressor, each), degree)]
    least_rows = _CURVES_FOR_A_COLUMN * (len(known) + degree)
    products, n_rows = _products(values, [*known, *tried], least_rows)
    if not len(products):
        return None
    shared = np.arange(1 + len(known))
    own = len(shared) + np.arange(len(tried)).reshape(-1, degree)
    misfits = [_misfit(products, np.concatenate([shared, columns])) for columns in own]
    gain = n_rows * (_misfit(products, shared) - min(misfits))
    is_clear = gain > (degree + 1) * np.log(n_rows)
    return float(half_lives[np.argmin(misfits)]) if is_clear else None


def _weekdays(times: np.ndarray) -> list[np.ndarray]:
    if not is_dated(times):
        return []
    days = pd.DatetimeIndex(clock(times)).day_of_week.to_numpy()
    return [1.0 * (days == day) for day in np.unique(days)[1:]]


def _powers(values: np.ndarray, degree: int) -> list[np.ndarray]:
    standard = _standardised(values)
    return [standard**power for power in range(1, degree + 1)]


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - np.nanmean(values)) / (np.nanstd(values) or 1.0)


def _products(
    values: np.ndarray, columns: list[np.ndarray], least_rows: int
) -> tuple[np.ndarray, int]:
    """(position, correlation, column, column): the mean cross-products, with the values first, of
    each row less so much of the row before. Also the fewest rows behind them."""
    n, m = values.shape
    found = []
    counts = []
    for j in np.unique(np.linspace(0, m - 1, _POSITIONS).astype(int)):
        table = np.column_stack([x if x.ndim == 1 else x[:, j] for x in (values, *columns)])
        pairs = np.hstack([table[1:], table[:-1]])
        pairs = pairs[~np.isnan(pairs).any(axis=1)]
        if len(pairs) < least_rows or np.ptp(pairs[:, 0]) == 0:
            continue
        size = table.shape[1]
        pairs[:, [0, size]] = _standardised(pairs[:, [0, size]])
        blocks = (pairs.T @ pairs / len(pairs)).reshape(2, size, 2, size)
        weights = np.column_stack([np.ones_like(_CORRELATIONS), -_CORRELATIONS])
        found.append(np.einsum("ra,rb,aibj->rij", weights, weights, blocks))
        counts.append(len(pairs))
    return np.array(found), min(counts, default=n)


def _misfit(products: np.ndarray, columns: np.ndarray) -> float:
    """The mean log variance of the errors, at each position's best correlation."""
    own = products[..., columns[:, None], columns] + _RIDGE * np.eye(len(columns))
    precisions = np.linalg.inv(own)[..., 0, 0]
    return float(-np.log(precisions.max(axis=1)).mean())
