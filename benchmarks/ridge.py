"""The rival that needs no package: a ridge regression at each position, one curve ahead.

Daily curves are regressed on those 1, 2 and 7 days back, the weekday, a yearly wave, and today's
and yesterday's regressors. For others, the change is regressed on the last two changes. It is
fitted again at every origin, and each position has the penalty with the least leave-one-out error.
"""

import numpy as np
import pandas as pd
import xarray as xr
from rivals import PERCENTILES

from bayes_fdfm.examine.traits import steps_in_a_week
from bayes_fdfm.read.door import as_table

PENALTIES = np.logspace(-2, 5, 15)
MOST_ERRORS = 365
HALF_LIFE = 14  # in curves, of the errors' recent size


def percentiles(curves: xr.DataArray, first: int) -> np.ndarray:
    """(time, grid, percentile) from row `first` on."""
    values = pd.DataFrame(curves.to_numpy()).ffill().bfill()
    base, features = _design(curves, values)
    usable = features.notna().all(axis=1).argmax()
    X, y = features.to_numpy(), (values - base).to_numpy()
    made = []
    for t in range(first, len(values)):
        point, errors = _regression(X[usable:t], y[usable:t], X[t])
        made.append((base.iloc[t].to_numpy() + point)[:, None] + _spread(errors[-MOST_ERRORS:]))
    return np.array(made)


def _design(curves: xr.DataArray, values: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What the regression adds to, and its features."""
    week = steps_in_a_week(as_table(curves))
    if week is None:
        changes = values.diff()
        return values.shift(), pd.concat([changes.shift(1), changes.shift(2)], axis=1)
    days = curves.indexes["time"]
    angles = 2 * np.pi * days.day_of_year.to_numpy() / 365.25
    features = [values.shift(lag) for lag in (1, 2, week)]
    features += [pd.get_dummies(days.day_of_week, dtype=float)]
    features += [pd.DataFrame({"sin": np.sin(angles), "cos": np.cos(angles)})]
    for regressor in as_table(curves).regressors.values():
        known = pd.DataFrame(regressor).ffill().bfill()
        features += [known, known.shift()]
    return 0 * values, pd.concat(features, axis=1)


def _regression(X: np.ndarray, y: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The prediction at the `new` features, and the leave-one-out errors."""
    sd = np.where(X.std(axis=0) > 0, X.std(axis=0), np.inf)
    U, sizes, axes = np.linalg.svd((X - X.mean(axis=0)) / sd, full_matrices=False)
    along = axes @ ((new - X.mean(axis=0)) / sd)
    centred = y - y.mean(axis=0)
    scores = U.T @ centred
    points, errors = [], []
    for penalty in PENALTIES:
        kept = sizes**2 / (sizes**2 + penalty)
        leverage = U**2 @ kept + 1 / len(y)
        errors.append((centred - U * kept @ scores) / (1 - leverage[:, None]))
        points.append(y.mean(axis=0) + along * sizes / (sizes**2 + penalty) @ scores)
    best = np.mean(np.square(errors), axis=1).argmin(axis=0)
    columns = np.arange(y.shape[1])
    return np.array(points)[best, columns], np.array(errors)[best, :, columns].T


def _spread(errors: np.ndarray) -> np.ndarray:
    """(grid, percentile): those of the errors over their recent size, times the latest size."""
    usual = np.abs(errors).mean(axis=0, keepdims=True)
    sizes = pd.DataFrame(np.vstack([usual, np.abs(errors)]))
    sizes = sizes.ewm(halflife=HALF_LIFE, adjust=False).mean().to_numpy() + 1e-300
    return np.quantile(errors / sizes[:-1], PERCENTILES, axis=0).T * sizes[-1][:, None]
