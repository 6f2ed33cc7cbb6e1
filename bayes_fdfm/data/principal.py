"""Curves with their gaps filled, and their principal components."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.moving import interpolated


def filled(curves: xr.DataArray) -> np.ndarray:
    """The values, with any gaps filled linearly: over time where possible, else along the curve.

    Positions that move are filled along the curve first.
    """
    if not curves.isnull().any():
        return curves.to_numpy().copy()
    table = pd.DataFrame(interpolated(curves).to_numpy())
    table = domain_of(curves).filled(table.interpolate(limit_area="inside"))
    return table.ffill().bfill().to_numpy(copy=True)


def standardised(curves: xr.DataArray) -> np.ndarray:
    """Filled curves less their mean, with columns in different units made comparable."""
    values = filled(curves)
    x = values - values.mean(axis=0)
    return x / domain_of(curves).unit_sizes(np.where(x.any(axis=0), x.std(axis=0), 1))


def principal_scores(x: np.ndarray, most: int = 50) -> np.ndarray:
    """The rows in their leading principal axes, which keeps a fine grid cheap."""
    left, singular, _ = np.linalg.svd(x, full_matrices=False)
    return (left * singular)[:, :most]
