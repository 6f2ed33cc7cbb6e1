"""From the user's curves to the values that the filter sees."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_fdfm.components.setting import Setting
from bayes_fdfm.data.closure import closed_positions
from bayes_fdfm.data.shocks import Pace, passing_shocks
from bayes_fdfm.data.table import Table
from bayes_fdfm.data.transforms import Transform, fit_transform
from bayes_fdfm.specification import Specification, observation_model


def on_scale(model: Specification, setting: Setting, transform: Transform) -> Setting:
    """From a setting in the user's units, that on the model's scale. What it omits is a gap."""
    omitted = _closed(model, setting) | shock_rows(model, setting)[:, None]
    if omitted.any():
        curves = setting.curves.copy(data=np.where(omitted, np.nan, setting.curves))
        setting = replace(setting, curves=curves, original=curves)
    return observation_model(model, setting.table).on_scale(setting, model.transform, transform)


def shock_rows(model: Specification, setting: Setting) -> np.ndarray:
    """(time,): the curves that the model omits as passing shocks. A scenario's never are."""
    rows = np.zeros(len(setting.curves), bool)
    if not model.passing_shocks:
        return rows
    transform = fit_transform(model.transform, setting.fitted, setting.constants)
    closed = _closed(model, setting)

    def scaled(curves: xr.DataArray) -> np.ndarray:
        values = curves.to_numpy()
        return transform.forward(np.where(transform.refuses(values) | closed, np.nan, values))

    if pace := setting.constants.get("pace", lambda: Pace.of(scaled(setting.fitted))):
        real = slice(setting.n_real)
        rows[real] = passing_shocks(scaled(setting.curves[real]), Pace(*pace))
    return rows


def _closed(model: Specification, setting: Setting) -> np.ndarray:
    return closed_positions(model.closed_above, Table.of(setting.fitted))
