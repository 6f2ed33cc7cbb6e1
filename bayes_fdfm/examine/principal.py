"""Curves with their gaps filled, and their principal components."""

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.table.geometry import filled_along, unit_sizes
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.table import Table


def filled(curves: Table) -> np.ndarray:
    """The values, with any gaps filled linearly: over time where possible, else along the curve.

    Positions that move are filled along the curve first.
    """
    if curves.observed.all():
        return curves.values.copy()
    over_time = pd.DataFrame(interpolated(curves).values).interpolate(limit_area="inside")
    values = pd.DataFrame(filled_along(curves.domain, over_time.to_numpy())).ffill().bfill()
    if values.isna().any(axis=None):
        raise InputError("a column of the panel has no values; leave it out")
    return values.to_numpy(copy=True)


def standardised(curves: Table) -> np.ndarray:
    """Filled curves less their mean, with columns in different units made comparable."""
    values = filled(curves)
    x = values - values.mean(axis=0)
    return x / unit_sizes(curves.domain, np.where(x.any(axis=0), x.std(axis=0), 1))


def principal_scores(x: np.ndarray, most: int = 50) -> np.ndarray:
    """The rows in their leading principal axes, which keeps a fine grid cheap."""
    left, singular, _ = np.linalg.svd(x, full_matrices=False)
    return (left * singular)[:, :most]
