"""Measures of how well a model describes its data."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, stdtr

from bayes_fdfm.components.lagged_loadings import stacked_loadings
from bayes_fdfm.data.curves import is_panel
from bayes_fdfm.data.statistics import lag_correlation
from bayes_fdfm.errors import check_count
from bayes_fdfm.inference.pilot import pilot_at
from bayes_fdfm.inference.preparation import Problem, prepare
from bayes_fdfm.inference.replication import replicate
from bayes_fdfm.prediction.bands import pointwise
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.paths import factor_paths
from bayes_fdfm.statespace.system import System

_DRAWS = 50


def variance_shares(batch: Batch, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each factor's variance over the sample times its loading's mean square, and the noise's."""
    batch = batch.thinned(200)
    factors = factor_paths(batch, 0, len(batch), rng).factors
    K = batch.model.n_factors
    factors = factors - factors.mean(1, keepdims=True)
    noise = batch.draws["noise_sd"].reshape(len(batch), -1)
    unit = np.nanstd(batch.assembly.setting.curves, axis=0) if is_panel(batch.curves) else 1.0
    unit = np.where(unit > 0, unit, np.inf)
    loadings = stacked_loadings(batch.draws) / unit
    products = (factors.mT @ factors) * (loadings @ loadings.mT) / batch.curves.size
    own = [products[:, k::K, k::K].sum(axis=(1, 2)) for k in range(K)]
    parts = np.column_stack([*own, np.mean((noise / unit) ** 2, axis=1)])
    shares = parts / parts.sum(axis=1, keepdims=True)
    lower, upper = pointwise(shares, level)
    names = [*(f"factor {k + 1}" for k in range(batch.model.n_factors)), "noise"]
    return pd.DataFrame({"share": shares.mean(axis=0), "lower": lower, "upper": upper}, names)


def pit(batch: Batch) -> xr.DataArray:
    """The one-step predictive distribution function at each value, averaged over draws."""
    batch, total = batch.thinned(_DRAWS), np.zeros(batch.curves.shape)
    for draw in batch:
        system, _, spells = batch.assembly.filtered(draw)
        (step, P, _, _), a, _ = system.filter()
        q = system.Z.shape[1]
        Z = system.Z[system.pattern]
        variance = np.sum(Z * (P[step, :q, :q] @ Z), axis=1)
        errors = _misfit(system, a[:-1])
        if spells is None:
            total += ndtr(errors / np.sqrt(1 + variance))
        else:  # roughly, since a sum of two t variables is not one
            shocks, noise = np.exp(spells.h[:-1].T)[..., None]
            errors = errors / spells.believed[:, None] / np.sqrt(noise + shocks * variance)
            total += stdtr(draw["shock_df"], errors)
    return _like_curves(batch, total / len(batch), "pit")


def residuals(batch: Batch) -> xr.DataArray:
    """The standardised residuals from the smoothed factors, averaged over draws."""
    batch = batch.thinned(_DRAWS)
    known = 0.0 if (variances := batch.assembly.setting.variances) is None else variances
    total = sum(
        pilot_at(batch.assembly, d).residuals / np.sqrt(d["noise_sd"] ** 2 + known) for d in batch
    )
    return _like_curves(batch, np.divide(total, len(batch)), "residual")


def autocorrelation(batch: Batch, n_lags: int, rng: np.random.Generator) -> xr.DataArray:
    """Of the whitened noise under drawn factors, which is exactly white if the model is right.

    Residuals from smoothed factors would not be: each curve's are orthogonal to the loadings.
    """
    batch = batch.thinned(10)
    lags = range(1, check_count("n_lags", n_lags) + 1)
    total = np.zeros((2, len(lags)))
    for draw in batch:
        system, _ = batch.assembly.system(draw)
        normals = rng.standard_normal((1, len(system.y), len(system.P1) + system.Z.shape[1]))
        noise = _like_curves(batch, _misfit(system, system.draw(normals)[0]), "noise").to_numpy()
        total += [[lag_correlation(x, lag) for lag in lags] for x in (noise, noise.T)]
    return xr.DataArray(total / len(batch), {"direction": ["time", "grid"], "lag": lags})


def factor_surprises(batch: Batch) -> np.ndarray:
    """(time, factor): each observed curve's revision of the factors, in its own predicted sds."""
    batch, K = batch.thinned(10), batch.model.n_factors
    return np.mean([batch.assembly.system(draw)[0].surprises(K) for draw in batch], axis=0)


def predictive(batch: Batch, prior: bool, n_draws: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each statistic of the data, its 90% range in simulated tables, and the share above it."""
    setting = batch.assembly.setting
    check_count("draws", n_draws, 2)
    if prior:
        from bayes_fdfm.inference.graph import draw_prior

        _, scaling = prepare(batch.model, batch.curves)
        pilot = pilot_at(batch.assembly, next(iter(batch)))
        tables = draw_prior(Problem(batch.assembly, scaling, pilot), n_draws, rng)
    else:
        tables = (replicate(batch.assembly, draw, rng) for draw in batch.thinned(n_draws))
    simulated = pd.DataFrame(_statistics(np.where(setting.observed, x, np.nan)) for x in tables)
    observed = pd.Series(_statistics(setting.curves.to_numpy()))
    lower, upper = pointwise(simulated.to_numpy(), 0.9)
    above = (simulated > observed).mean()
    return pd.DataFrame(
        {"observed": observed, "lower": lower, "upper": upper, "share_above": above}
    )


def _statistics(table: np.ndarray) -> dict[str, float]:
    frame = pd.DataFrame(table)
    centred = frame - frame.mean()
    changes = frame.diff().stack()
    return {
        "sd over time": float(centred.stack().std()),
        "lag-1 autocorrelation": lag_correlation(centred.to_numpy(), 1),
        "sd of changes": float(changes.std()),
        "excess kurtosis of changes": float(changes.kurt()),
        "roughness along the curve": float(centred.diff(axis=1).diff(axis=1).stack().std()),
    }


def _misfit(system: System, states: np.ndarray) -> np.ndarray:
    Z = system.Z[system.pattern]
    return system.y - np.einsum("tq,tqm->tm", states[:, : Z.shape[1]], Z)


def _like_curves(batch: Batch, values: np.ndarray, name: str) -> xr.DataArray:
    observed = batch.assembly.setting.observed
    return (
        batch.curves.reset_coords(drop=True)
        .copy(data=np.where(observed, values, np.nan))
        .rename(name)
    )
