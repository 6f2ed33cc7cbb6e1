"""Measures of how well a model describes its data."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.components.lagged_loadings import stacked_loadings
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.errors import check_count
from bayes_fdfm.inference.pilot import pilot_at
from bayes_fdfm.inference.preparation import Problem, prepare
from bayes_fdfm.inference.replication import replicate
from bayes_fdfm.prediction import rotation
from bayes_fdfm.prediction.bands import pointwise
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.effects import by_source
from bayes_fdfm.prediction.paths import factor_paths
from bayes_fdfm.table.geometry import lag_correlation, unit_sizes
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.table import Table

_DRAWS, _MOST_VALUES = (8, 50), 100_000  # the least and the most; and the values under them all


def variance_shares(
    batch: Batch, labels: Sequence[Hashable], level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """The variance over time of each factor's, each effect's and the noise's part of the curves."""
    batch = batch.thinned(200)
    loadings = stacked_loadings(batch.draws)
    loadings = loadings[:, : loadings.shape[1] - len(batch.model.dynamics.joined)].copy()
    factors = factor_paths(batch, 0, len(batch), rng).factors[..., : loadings.shape[1]]
    K = batch.model.n_factors
    for own, draw in zip(factors, batch, strict=True):
        if (shifts := batch.model.mean.offsets(draw, batch.assembly.design["mean"])) is not None:
            own[:, :K] -= shifts
    factors = factors - factors.mean(1, keepdims=True)
    for delay in (slice(first, first + K) for first in range(0, loadings.shape[1], K)):
        factors[..., delay] = rotation.of_factors(batch.draws, factors[..., delay])
        loadings[:, delay] = rotation.of_loadings(batch.draws, loadings[:, delay])
    noise = batch.draws["noise_sd"].reshape(len(batch), -1)
    unit = unit_sizes(
        batch.table.domain, batch.assembly.setting.curves.frame().std(ddof=0).to_numpy()
    )
    unit = np.where(unit > 0, unit, np.inf)
    loadings = loadings / unit
    products = (factors.mT @ factors) * (loadings @ loadings.mT) / batch.table.values.size
    own = [products[:, k::K, k::K].sum(axis=(1, 2)) for k in range(K)]
    effects = pd.DataFrame(
        {
            name: np.mean(table.var(axis=0) / unit**2)
            for name, table in by_source(batch, draw).items()
        }
        for draw in batch
    )
    parts = np.column_stack([*own, effects, np.mean((noise / unit) ** 2, axis=1)])
    shares = parts / parts.sum(axis=1, keepdims=True)
    lower, upper = pointwise(shares, level)
    names = [*map(rotation.in_words, labels), *effects, "noise"]
    return pd.DataFrame({"share": shares.mean(axis=0), "lower": lower, "upper": upper}, names)


def pit(batch: Batch) -> np.ndarray:
    """The one-step predictive distribution function at each value, averaged over draws."""
    batch = _few_draws(batch)
    total = np.zeros(batch.table.shape)
    for draw in batch:
        filtered = batch.assembly.filtered(draw)
        errors = batch.assembly.of_curves(filtered.standardised_errors())
        total += batch.assembly.packing.unpacked(filtered.tails.cdf(errors))
    return _where_seen(batch, total / len(batch))


def residuals(batch: Batch) -> np.ndarray:
    """The standardised residuals from the smoothed factors, averaged over draws."""
    batch = _few_draws(batch)
    known = batch.assembly.noise.sampling_variances()
    total = sum(
        pilot_at(batch.assembly, d).residuals / np.sqrt(d["noise_sd"] ** 2 + known) for d in batch
    )
    return _where_seen(batch, np.divide(total, len(batch)))


def whitened_noise(batch: Batch, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Tables of it under drawn factors, which are exactly white if the model is right.

    Residuals from smoothed factors would not be: each curve's are orthogonal to the loadings.
    """
    batch = batch.thinned(10)
    for draw in batch:
        system, _ = batch.assembly.system(draw)
        normals = rng.standard_normal((1, len(system.y), len(system.P1) + system.Z.shape[1]))
        misfit = batch.assembly.of_curves(system.misfit(system.draw(normals)[0]))
        yield _where_seen(batch, batch.assembly.packing.unpacked(misfit))


def autocorrelation(batch: Batch, n_lags: int, rng: np.random.Generator) -> xr.DataArray:
    """The autocorrelations of the `whitened_noise`, over time and along the grid."""
    lags = range(1, check_count("n_lags", n_lags) + 1)
    correlations = [
        [[lag_correlation(x, lag) for lag in lags] for x in (noise, noise.T)]
        for noise in whitened_noise(batch, rng)
    ]
    return xr.DataArray(np.mean(correlations, axis=0), {"direction": ["time", "grid"], "lag": lags})


def factor_surprises(batch: Batch) -> np.ndarray:
    """(time, factor): each observed curve's revision of the factors, in its own predicted sds."""
    batch = batch.thinned(10)
    K = batch.model.n_factors
    return np.mean([batch.assembly.system(draw)[0].surprises(K) for draw in batch], axis=0)


def prior_draws(batch: Batch, n_draws: int, rng: np.random.Generator) -> Iterator[Parameters]:
    """Parameters from the prior that this batch was fitted under."""
    from bayes_fdfm.inference.graph import draw_prior

    _, scaling = prepare(batch.model, batch.table)
    pilot = pilot_at(batch.assembly, next(iter(batch)))
    return draw_prior(Problem(batch.assembly, scaling, pilot), n_draws, rng)


def predictive(batch: Batch, prior: bool, n_draws: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each statistic of the data, its 90% range in simulated tables, and the share above it."""
    setting = batch.assembly.setting
    check_count("draws", n_draws, 2)
    draws = prior_draws(batch, n_draws, rng) if prior else batch.thinned(n_draws)
    tables = (replicate(batch.assembly, draw, rng) for draw in draws)
    masked = (setting.curves.with_values(np.where(setting.observed, x, np.nan)) for x in tables)
    simulated = pd.DataFrame(map(_statistics, masked))
    observed = pd.Series(_statistics(setting.curves))
    lower, upper = pointwise(simulated.to_numpy(), 0.9)
    above = (simulated > observed).mean()
    return pd.DataFrame(
        {"observed": observed, "lower": lower, "upper": upper, "share_above": above}
    )


def _statistics(curves: Table) -> dict[str, float]:
    frame = pd.DataFrame(interpolated(curves).values)
    centred = frame - frame.mean()
    changes = frame.diff().stack()
    return {
        "sd over time": float(centred.stack().std()),
        "lag-1 autocorrelation": lag_correlation(centred.to_numpy(), 1),
        "sd of changes": float(changes.std()),
        "excess kurtosis of changes": float(changes.kurt()),
        "roughness along the curve": float(centred.diff(axis=1).diff(axis=1).stack().std()),
    }


def _few_draws(batch: Batch) -> Batch:
    """Enough draws for an average. The more values there are, the less the draws differ."""
    return batch.thinned(int(np.clip(_MOST_VALUES // batch.table.observed.sum(), *_DRAWS)))


def _where_seen(batch: Batch, values: np.ndarray) -> np.ndarray:
    return np.where(batch.assembly.setting.observed, values, np.nan)
