"""The fit of a series that has never changed, so that a group can count it like any other."""

import numpy as np
import xarray as xr

from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.loadings import Spline, Unsmoothed
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.data.domain import domain_of
from bayes_fdfm.data.table import Table
from bayes_fdfm.model import FDFM
from bayes_fdfm.results.em_fit import EMFit

_LEAST_CURVES = 2
_SD = 1e-9  # of the values' size: the filter needs some noise


def is_constant(curves: xr.DataArray) -> bool:
    """Whether two or more curves have the same value at each position. Counts never are."""
    table = curves.to_pandas()
    is_repeated = table.count().min() >= _LEAST_CURVES and (table.nunique() == 1).all()
    return bool(is_repeated and Table.of(curves).exposures is None)


def constant_fit(curves: xr.DataArray) -> EMFit:
    """A fit that forecasts the curve that there has always been."""
    loadings = Unsmoothed() if domain_of(curves).is_unordered else Spline()
    plain = FDFM(1, loadings, AR(), Noise(), MeanCurve(), transform=None, bounds=None)
    level = curves.max("time").to_numpy()
    sd = _SD * (np.abs(level).max() or 1.0)
    point = xr.Dataset(
        {
            "loadings": (("factor", "grid"), np.full((1, len(level)), len(level) ** -0.5)),
            "innovation_sd": ("factor", [sd]),
            "ar": (("factor", "lag"), [[0.0]]),
            "mean_curve": ("grid", level),
            "noise_sd": sd,
        },
        {"factor": [1], "lag": [1], "grid": curves["grid"].to_numpy()},
    )
    draws = point.expand_dims(chain=[0], draw=[0])
    return EMFit(plain, curves, curves, draws, True, 0, float(len(level)), False)
