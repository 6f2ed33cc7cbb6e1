"""Counts as Gaussian observations of their log rates (Durbin & Koopman 1997).

Near a log rate η with expected count μ, the Poisson term of a count D is that of a value
η + (D - μ) / μ with the known variance 1 / μ. So a zero needs no special case. Those values and
variances are moved until η is what the model itself makes of them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.special import gammaln, xlogy

from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.data.counts import has_exposures
from bayes_fdfm.data.labels import DIMS
from bayes_fdfm.data.regressors import COUNTS, EXPOSURES, VARIANCES
from bayes_fdfm.data.transforms import Transform, transformed
from bayes_fdfm.errors import InputError
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.pilot import pilot_at

_BORROWED = 3.0
_ROUNDS = 30
_TOLERANCE = 1e-3


class Linearisation(NamedTuple):
    """Counts and their exposures, with the values and variances that stand in for them.

    Each is (time, grid), up to the last curve that has a count.
    """

    counts: np.ndarray
    exposures: np.ndarray
    values: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, curves: xr.DataArray) -> "Linearisation":
        """From curves that have been linearised."""
        counted = ~np.isnan(curves[COUNTS].to_numpy())
        stop = np.flatnonzero(counted.any(axis=1))[-1] + 1
        tables = curves[COUNTS], curves[EXPOSURES], curves, curves[VARIANCES]
        return cls(*(np.where(counted, table, np.nan)[:stop] for table in tables))

    def suits(self, curves: xr.DataArray) -> bool:
        """Whether these curves, from `on_scale`, have the same counts and exposures."""
        other = Linearisation.of(curves)
        return np.array_equal(self[:2], other[:2], equal_nan=True)

    def applied(self, curves: xr.DataArray) -> xr.DataArray:
        """Curves that it suits, linearised as it says."""
        values = curves.to_numpy().copy()
        variances = curves[VARIANCES].to_numpy().copy()
        counted = np.nonzero(~np.isnan(self.counts))
        values[counted] = self.values[counted]
        variances[counted] = self.variances[counted]
        return curves.copy(data=values).assign_coords({VARIANCES: (DIMS, variances)})


def on_scale(
    curves: xr.DataArray, name: str | None, transform: Transform | None = None
) -> xr.DataArray:
    """The transformed curves. Counts are linearised at a first guess of their rates."""
    if not has_exposures(curves) or VARIANCES in curves.coords:
        return transformed(curves, name, transform)
    sizes = curves[EXPOSURES].to_numpy()
    counts = curves.to_numpy() * sizes
    if not np.nansum(counts):
        raise InputError("all the counts are zero, so there is nothing to forecast")
    exact = transformed(curves.where(np.isnan(counts)), "log")  # a scenario's rates
    return _linearised(exact.assign_coords({COUNTS: (DIMS, counts)}), _guess(counts, sizes), 0.0)


def settled(assembly: Assembly, parameters: Parameters) -> Assembly:
    """The assembly with its counts linearised where these parameters put the rates."""
    setting = assembly.setting
    spread = parameters["noise_sd"] ** 2
    for _ in range(_ROUNDS):
        variances = setting.curves[VARIANCES].to_numpy()
        values = setting.curves.to_numpy()
        doubt = variances / (spread + variances)
        centre = values - doubt * pilot_at(assembly, parameters).residuals
        move = np.clip(centre + spread * doubt / 2 - steady(setting), -1, 1)
        curves = _linearised(setting.curves, steady(setting) + move, spread * doubt / 2)
        assembly = Assembly(assembly.model, setting := replace(setting, curves=curves))
        if np.nanmax(np.abs(move), initial=0) < _TOLERANCE:
            break
    return assembly


def steady(setting: Setting) -> np.ndarray:
    """The values without their sampling noise, for a method that cannot weigh them."""
    curves = setting.curves
    if COUNTS not in curves.coords:
        return curves.to_numpy()
    inverse = (curves[VARIANCES] * curves[EXPOSURES]).to_numpy()
    return -np.log(inverse, where=inverse > 0, out=-curves.to_numpy())


def corrections(setting: Setting) -> np.ndarray:
    """What turns each value's Gaussian log density into that of its count, per unit of rate."""
    counts, sizes, variances = (
        setting.curves[k].to_numpy() for k in (COUNTS, EXPOSURES, VARIANCES)
    )
    expected = 1 / np.where(variances > 0, variances, np.nan)
    values = setting.curves.to_numpy()
    poisson = xlogy(counts, expected) - expected - gammaln(counts + 1) + np.log(sizes)
    normal = -0.5 * (expected * (values - steady(setting)) ** 2 + np.log(2 * np.pi / expected))
    return np.where(variances > 0, poisson - normal, -values)


def _linearised(
    curves: xr.DataArray, log_mean: np.ndarray, lift: np.ndarray | float
) -> xr.DataArray:
    """`log_mean` is the log of each rate's mean, which exceeds the mean of its log by `lift`."""
    counts = curves[COUNTS].to_numpy()
    expected = curves[EXPOSURES].to_numpy() * np.exp(log_mean)
    counted = ~np.isnan(counts)
    values = np.where(counted, log_mean - lift + counts / expected - 1, curves)
    variances = np.where(counted, 1 / expected, 0.0)
    return curves.copy(data=values).assign_coords({VARIANCES: (DIMS, variances)})


def _guess(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Log rates, each leaning on its position's and its time's, as if by a few more events."""
    sizes = np.where(np.isnan(counts), 0.0, sizes)
    counts = np.nan_to_num(counts)
    totals = np.array([counts.sum(axis=0), sizes.sum(axis=0)])
    near = gaussian_filter1d(totals, 3.0, axis=1) + 1e-3 * totals.mean(axis=1, keepdims=True)
    usual = (totals[0] + _BORROWED) / (totals[1] + _BORROWED * near[1] / near[0])
    level = (counts.sum(axis=1) + _BORROWED) / (sizes @ usual + _BORROWED)
    return np.log((counts + _BORROWED) / (sizes + _BORROWED / np.outer(level, usual)))
