"""A Bayesian fit's groups of draws, as ArviZ reads them."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.diagnostics.checks import prior_draws
from bayes_fdfm.inference.replication import replicate
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.pointwise import common_unit, drawn_given_the_rest, given_the_past

Groups = dict[str, xr.Dataset]
_SAMPLE = ("chain", "draw")


def with_posterior_predictive(
    groups: Groups, batch: Batch, n_draws: int, rng: np.random.Generator
) -> Groups:
    """About so many of the draws, each with curves drawn again; see `Fit.predictive_idata`."""
    n_chains, length = (groups["posterior"].sizes[dim] for dim in _SAMPLE)
    kept = np.unique(np.linspace(0, length - 1, math.ceil(n_draws / n_chains), dtype=int))
    groups = {k: g.isel(draw=kept, missing_dims="ignore") for k, g in groups.items()}
    batch = replace(batch, draws=Batch.of(batch.model, groups["posterior"], batch.table).draws)
    drawn = drawn_given_the_rest(batch, rng)[:, common_unit(batch).rows(batch)]
    observed, terms = groups["observed_data"]["curves"], groups["log_likelihood"]["curves"]
    repeated = terms.broadcast_like(observed).transpose(*_SAMPLE, ...)
    again = repeated.copy(data=drawn.reshape(repeated.shape))
    groups |= _without_gaps(observed, log_likelihood=repeated, posterior_predictive=again)
    groups["log_likelihood"]["whole_curves"] = terms
    return groups


def with_prior(groups: Groups, batch: Batch, n_draws: int, rng: np.random.Generator) -> Groups:
    """The groups with so many draws from the prior and their curves; see `Fit.prior_idata`."""
    posterior, observed = groups["posterior"], groups["observed_data"]["curves"]
    draws, curves = from_the_prior(batch, n_draws, rng)
    sample = {"chain": [0], "draw": np.arange(n_draws)}
    arrays = {k: (posterior[k].dims, np.array([[x[k] for x in draws]])) for k in draws[0]}
    prior = xr.Dataset(arrays, posterior.drop_vars(_SAMPLE).coords).assign_coords(sample)
    drawn = curves[None, :, common_unit(batch).rows(batch)]
    predictive = xr.DataArray(drawn, {**sample, **observed.coords}, [*_SAMPLE, *observed.dims])
    terms = given_the_past(batch).reshape(*posterior["loadings"].shape[:2], -1).sum(axis=-1)
    joint = xr.Dataset({"curves": (_SAMPLE, terms)}, {dim: posterior[dim] for dim in _SAMPLE})
    log_prior = groups["sample_stats"]["log_prior"].to_dataset("prior")
    added = {"prior": prior, "log_prior": log_prior, "log_likelihood": joint}
    return groups | added | _without_gaps(observed, prior_predictive=predictive)


def from_the_prior(
    batch: Batch, n_draws: int, rng: np.random.Generator
) -> tuple[list[Parameters], np.ndarray]:
    """Parameters from the prior, and for each a (time, cell) table in the user's units."""
    draws = list(prior_draws(batch, n_draws, rng))
    scaled = np.array([replicate(batch.assembly, draw, rng) for draw in draws])
    with np.errstate(over="ignore"):
        return draws, batch.transform.inverse(scaled)


def _without_gaps(observed: xr.DataArray, **tables: xr.DataArray) -> Groups:
    """The observed data and these tables as groups; with gaps, along the one dim ``cell``."""
    tables = tables | {"observed_data": observed}
    if observed.isnull().any():
        times, columns = (
            xr.DataArray(i, dims="cell") for i in np.nonzero(observed.notnull().values)
        )
        tables = {
            name: table.isel(time=times, grid=columns, drop=True).reset_coords(drop=True)
            for name, table in tables.items()
        }
    return {name: table.to_dataset(name="curves") for name, table in tables.items()}
