"""Whether the chains converged, judged on what the data can determine."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.prediction.batch import Batch

MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGING = 0.005
MOST_MISMATCH = 0.045  # above it, forecasts may be off by a tenth of an sd; see docs/speed.md
_NEAR_RHAT = 1.025
_POSITIONS = 24  # curves are smooth, so this many points of each stand for the rest
_LEAST_GAIN = 3.0  # in log-likelihood
_PLAIN_GAIN = 15.0  # a factor that gains this in each of a few draws is plainly needed


@dataclass(frozen=True)
class Convergence:
    """The state of the chains.

    Attributes
    ----------
    rhat, ess : float
        The worst rank-normalised R-hat and bulk ESS among quantities that do not depend on the
        factors' signs, order or rotation; `worst` names the one with that R-hat.
    factor_rhat, factor_ess : tuple of float
        The worst among each factor's own loadings, scale and dynamics.
    diverging : float
        The share of draws that diverged.
    unneeded : tuple of int
        Factors, counted from 1, that can be removed at no real cost in likelihood.
    mismatch : float or None
        For a quick fit, which has no chains and so NaN for R-hat and ESS: how far its Gaussian is
        from the posterior. See `mismatch`.
    """

    rhat: float
    ess: float
    worst: str
    factor_rhat: tuple[float, ...]
    factor_ess: tuple[float, ...]
    diverging: float
    unneeded: tuple[int, ...]
    mismatch: float | None = None

    @property
    def ok(self) -> bool:
        """Whether forecasts and LOO can be relied on, as far as sampling goes."""
        if self.mismatch is not None:
            return self.mismatch <= MOST_MISMATCH
        return self.rhat <= MOST_RHAT and self.ess >= LEAST_ESS and self.diverging <= self.allowed

    @property
    def falls_just_short(self) -> bool:
        """Whether the chains fail the checks, but by so little that twice the draws may pass."""
        is_near = self.rhat <= _NEAR_RHAT and self.ess >= LEAST_ESS / 2
        return not self.ok and is_near and self.diverging <= self.allowed

    @property
    def allowed(self) -> float:
        """The share of divergences tolerated; more where a spare factor has nothing to hold it."""
        return 2 * MOST_DIVERGING if self.unneeded else MOST_DIVERGING


def assess(batch: Batch, statistics: xr.Dataset) -> Convergence:
    """Measure a posterior whose draws are in the order of the (chain, draw) statistics."""
    if "log_ratio" in statistics:
        none = (np.nan,) * batch.model.n_factors
        unneeded = _unneeded(batch.thinned(20))
        error = mismatch(statistics, len(batch.table))
        return Convergence(np.nan, np.nan, "", none, none, 0.0, unneeded, error)
    draws = batch.draws
    n_chains = statistics.sizes["chain"]
    m = draws["loadings"].shape[-1]
    some = np.unique(np.linspace(0, m - 1, _POSITIONS).round().astype(int))
    loadings = draws["loadings"][..., some]
    sd = draws["innovation_sd"]
    mix = draws.get("innovation_mix", np.eye(sd.shape[1]))
    shock = sd[..., None] * mix
    first_lag = draws["ar"][:, :, 0]
    later = first_lag @ shock if first_lag.ndim == 3 else first_lag[..., None] * shock
    response = shock.swapaxes(1, 2) @ loadings
    echo = later.swapaxes(1, 2) @ loadings
    invariants = {
        "the variance of the curves' innovations": np.sum(response**2, axis=1),
        "the persistence of the curves": np.sum(response * echo, axis=1)
        / np.sum(response**2, axis=1),
    }
    for name, values in draws.items():
        if values.ndim == 1 or name in ("mean_curve", "noise_sd", "noise_ar"):
            invariants[name] = values if values.ndim == 1 else values[:, some]
    scores = {name: _worst(values, n_chains) for name, values in invariants.items()}
    own = [
        _worst(
            np.column_stack([loadings[:, k], sd[:, k], draws["ar"][:, k].reshape(len(sd), -1)]),
            n_chains,
        )
        for k in range(sd.shape[1])
    ]
    worst = max(scores, key=lambda name: scores[name][0])
    return Convergence(
        scores[worst][0],
        min(ess for _, ess in scores.values()),
        worst,
        tuple(rhat for rhat, _ in own),
        tuple(ess for _, ess in own),
        float(statistics["diverging"].mean()),
        _unneeded(batch),
    )


def mismatch(statistics: xr.Dataset, n_curves: int) -> float:
    """The spread of a quick fit's log importance ratios, which is zero if it is exact.

    It is the sd that their interquartile range implies, over the root of the dimension, which gives
    the error in a typical coordinate, and over the root of the number of curves, since that is how
    the parameters' share of a forecast's sd falls.
    """
    lower, upper = np.nanquantile(statistics["log_ratio"], [0.25, 0.75])
    return float((upper - lower) / 1.349 / np.sqrt(statistics["n_coordinates"].max() * n_curves))


def _worst(values: np.ndarray, n_chains: int) -> tuple[float, float]:
    """The highest R-hat and lowest bulk ESS over the columns that vary."""
    import arviz as az

    columns = values.reshape(len(values), -1)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if not columns.size:
        return 1.0, float(len(values))
    n_chains = max(n_chains, 2)  # a lone chain's halves are compared
    chains = columns[: len(columns) // n_chains * n_chains].reshape(n_chains, -1, columns.shape[1])
    table = xr.Dataset({"x": (("chain", "draw", "column"), chains)})
    return float(az.rhat(table)["x"].max()), float(az.ess(table)["x"].min())


def _unneeded(batch: Batch) -> tuple[int, ...]:
    """Factors that, in a tenth of the draws or more, add almost nothing to the likelihood."""
    least = _gains(batch.thinned(5), np.arange(batch.model.n_factors)).min(axis=0)
    doubtful = np.flatnonzero(least < _PLAIN_GAIN)
    if not len(doubtful):
        return ()
    gains = np.quantile(_gains(batch.thinned(100), doubtful), 0.1, axis=0)
    return tuple(int(k) + 1 for k in doubtful[gains < _LEAST_GAIN])


def _gains(batch: Batch, factors: np.ndarray) -> np.ndarray:
    """(draw, factor): what the log-likelihood loses without each of these factors."""
    K = batch.model.n_factors
    masks = np.vstack([np.ones(K), 1 - np.eye(K)[factors]])[..., None]
    names = {"loadings", "lagged_loadings"} & set(batch.draws)
    assembly = batch.assembly

    def with_each_mask(draw: Parameters) -> list[float]:
        transitions = assembly.transitions(draw)
        masked = (draw | {name: mask * draw[name] for name in names} for mask in masks)
        return [assembly.log_likelihood(own, transitions=transitions) for own in masked]

    scores = np.array([with_each_mask(draw) for draw in batch])
    return scores[:, :1] - scores[:, 1:]
