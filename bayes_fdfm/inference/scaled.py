"""From the user's curves to the values that the filter sees."""

from dataclasses import replace

import numpy as np

from bayes_fdfm.components.setting import Setting
from bayes_fdfm.examine.shocks import Pace, passing_shocks
from bayes_fdfm.scales.closure import closed_positions
from bayes_fdfm.scales.transforms import Transform, fit_transform
from bayes_fdfm.specification import Specification, observation_model
from bayes_fdfm.table.table import Table


def on_scale(model: Specification, setting: Setting, transform: Transform) -> Setting:
    """The setting on the model's scale, from the user's units. What the model omits is a gap."""
    omitted = _closed(model, setting) | shock_rows(model, setting)[:, None]
    if omitted.any():
        curves = setting.curves.with_gaps(omitted)
        setting = replace(setting, curves=curves, original=curves)
    return observation_model(model, setting.table).on_scale(setting, model.transform, transform)


def shock_rows(model: Specification, setting: Setting) -> np.ndarray:
    """(time,): the curves that the model omits as passing shocks. A scenario's never are."""
    rows = np.zeros(len(setting.curves), bool)
    if not model.passing_shocks:
        return rows
    transform = fit_transform(model.transform, setting.fitted, setting.constants)
    closed = _closed(model, setting)

    def scaled(curves: Table) -> np.ndarray:
        values = curves.values
        return transform.forward(np.where(transform.refuses(values) | closed, np.nan, values))

    if pace := setting.constants.get("pace", lambda: Pace.of(scaled(setting.fitted))):
        real = slice(setting.n_real)
        rows[real] = passing_shocks(scaled(setting.curves[real]), Pace(*pace))
    return rows


def _closed(model: Specification, setting: Setting) -> np.ndarray:
    return closed_positions(model.closed_above, setting.fitted)
