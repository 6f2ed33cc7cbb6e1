"""Check that a model can be fitted to some curves, and put them on its scale."""

from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.scope import Pilot, Scaling
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.errors import InputError, counted
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.footprint import check_memory
from bayes_fdfm.inference.scaled import on_scale
from bayes_fdfm.specification import Specification, observation_model
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import at_cells, by_unit
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.table import Table


class Problem(NamedTuple):
    """A model on its curves, the units of its priors, and a rough fit."""

    assembly: Assembly
    scaling: Scaling
    pilot: Pilot


def prepare(model: Specification, curves: Table, n_draws: int = 0) -> tuple[Setting, Scaling]:
    """Raise `InputError` for curves that the model cannot be fitted to."""
    K = model.n_factors
    lags = model.dynamics.n_lags + model.dynamics.ma
    observations = observation_model(model, curves)
    setting = Setting(curves, K, len(curves), reference=curves, original=curves)
    transform = observations.transform(
        model.transform, curves, setting.constants, setting.table.times
    )
    setting = on_scale(model, setting, transform)
    values = observations.denoised(setting)
    used = setting.observed.any(axis=0)
    if used.sum() <= K:
        raise InputError(
            f"the number of factors, {K}, must be below the number of grid points with data, "
            f"{used.sum()}; use fewer factors"
        )
    needed = K + 2 * lags + 2
    if (n := setting.observed.any(axis=1).sum()) < needed:
        raise InputError(
            f"too few curves: a model with {counted(K, 'factor')} and {counted(lags, 'lag')} needs "
            f"at least {needed}, and the data have {n}; use more curves, fewer factors or a lower "
            "order"
        )
    spans = np.nanmax(values[:, used], axis=0) - np.nanmin(values[:, used], axis=0)
    repeats = (setting.observed.sum(axis=0) > 1).any()
    spread = spans.max() if repeats else np.nanmax(values) - np.nanmin(values)
    if spread <= max(1e-13 * np.nanmax(np.abs(values)), 1e-100):
        raise InputError("the data are constant over time, so there is nothing to forecast")
    for component in model.components:
        component.check(setting)
    check_memory(model, setting, n_draws)
    scaling = _scaling(model, setting.table.domain, values)
    if model.scale is None:
        standard = setting.curves.with_values(scaling.standardise(values))
        scaling = scaling._replace(movement=_movement(standard))
    return setting, scaling


def _movement(curves: Table) -> float:
    """The size of the changes from one curve to the next; or of its departures, if that is less."""
    table = interpolated(curves).frame()
    squares = np.array([(table.diff() ** 2).mean().mean(), table.var().mean()])
    return float(np.sqrt(squares[squares > 0].min(initial=1.0)))


def _scaling(model: Specification, domain: Domain, values: np.ndarray) -> Scaling:
    """A centre and a size for each unit, or one for all if the model fixes its scale."""
    m = values.shape[1]
    groups = by_unit(domain, values) if model.scale is None else values.reshape(-1, 1)
    center = np.nanmean(groups, axis=0)
    varies = np.nanmax(groups, axis=0) > np.nanmin(groups, axis=0)
    sizes = np.where(varies, np.nanstd(groups, axis=0), np.where(center != 0, np.abs(center), 1.0))
    if model.scale is None:
        center = at_cells(domain, center)
        sizes = at_cells(domain, sizes)
    center = np.full(m, center if model.center is None else float(model.center))
    if len(sizes) > 1:
        return Scaling(center, 1.0, sizes)
    return Scaling(center, float(model.scale or sizes[0]), np.ones(m))
