"""Check that a model can be fitted to some curves, and put them on its scale."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm.components.scope import Pilot, Scaling
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.data.curves import is_panel, observed_rows
from bayes_fdfm.errors import InputError
from bayes_fdfm.inference import poisson
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.specification import Specification


class Problem(NamedTuple):
    """A model on its curves, the units of its priors, and a rough fit."""

    assembly: Assembly
    scaling: Scaling
    pilot: Pilot


def prepare(model: Specification, curves: xr.DataArray) -> tuple[Setting, Scaling]:
    """Raise `InputError` for curves that the model cannot be fitted to."""
    K = model.n_factors
    lags = model.dynamics.n_lags + model.dynamics.ma
    setting = Setting(poisson.on_scale(curves, model.transform), K, len(curves))
    values = poisson.steady(setting)
    used = setting.observed.any(axis=0)
    if used.sum() <= K:
        raise InputError(
            f"the number of factors, {K}, must be below the number of grid points with data, "
            f"{used.sum()}; use fewer factors"
        )
    needed = K + 2 * lags + 2
    if (n := observed_rows(curves).sum()) < needed:
        raise InputError(
            f"too few curves: {K} factor(s) with {lags} lag(s) need at least {needed}, and the "
            f"data have {n}; use more curves, fewer factors or a lower order"
        )
    spans = np.nanmax(values[:, used], axis=0) - np.nanmin(values[:, used], axis=0)
    repeats = (setting.observed.sum(axis=0) > 1).any()
    spread = spans.max() if repeats else np.nanmax(values) - np.nanmin(values)
    if spread <= max(1e-13 * np.nanmax(np.abs(values)), 1e-100):
        raise InputError("the data are constant over time, so there is nothing to forecast")
    for component in model.components:
        component.check(setting)
    model.mean.effects(setting)

    m = len(setting.grid)
    if is_panel(curves) and model.scale is None:
        center = np.nanmean(values, axis=0)
        columns = np.nanstd(values, axis=0)
        columns = np.where(spans > 0, columns, np.where(center != 0, np.abs(center), 1.0))
        scale = 1.0
    else:
        center = np.full(m, np.nanmean(values))
        columns = np.ones(m)
        scale = model.scale or np.nanstd(values)
    if model.center is not None:
        center = np.full(m, float(model.center))
    return setting, Scaling(center, float(scale), columns)
