"""Scores of forecasts against outcomes, and the weights of the best mixture."""

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.special import softmax, stdtr

from bayes_fdfm.table.labelled import position_dims

PERCENTILES = np.arange(1, 100) / 100


def crps(draws: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of the draws along the first axis."""
    n = len(draws)
    spread = np.tensordot(2 * np.arange(n) - n + 1, np.sort(draws, axis=0), 1) / n**2
    return np.abs(draws - outcome).mean(axis=0) - spread


def pinball(draws: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """The quantile loss, averaged over the percentiles 1 to 99 as in GEFCom."""
    misses = (outcome - np.quantile(draws, PERCENTILES, axis=0)).T
    return np.maximum(PERCENTILES * misses, (PERCENTILES - 1) * misses).T.mean(axis=0)


def energy(draws: np.ndarray, outcome: np.ndarray) -> float:
    """The CRPS of whole curves (draw, position), with distance for absolute difference."""
    centred = draws - draws.mean(axis=0)
    squares = np.sum(centred**2, axis=1)
    apart = (squares + squares[:, None] - 2 * centred @ centred.T).clip(0)
    np.fill_diagonal(apart, 0.0)
    return float(np.linalg.norm(draws - outcome, axis=1).mean() - np.sqrt(apart).mean() / 2)


def diebold_mariano(differences: np.ndarray, horizon: int) -> tuple[float, float]:
    """The statistic and two-sided p-value for a mean loss difference of zero.

    Errors `horizon` steps ahead overlap, so the variance takes in ``horizon - 1`` lags, with the
    small-sample correction of Harvey, Leybourne & Newbold (1997).
    """
    d = differences[~np.isnan(differences)]
    n = len(d)
    if n <= horizon + 1 or not np.ptp(d):
        return np.nan, np.nan
    centred = d - d.mean()
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(horizon)]) / n
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:  # Bartlett's weights keep it positive
        variance = 2 * covariances @ (1 - np.arange(horizon) / horizon) - covariances[0]
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    statistic = float(d.mean() * np.sqrt(correction * n / variance))
    return statistic, float(2 * stdtr(n - 1, -abs(statistic)))


def score(forecasts: xr.Dataset, level: float, baseline: str, pooled: bool = False) -> xr.Dataset:
    """Average over origins and, if `pooled`, over the grid too. See `Backtest` for the names."""
    positions = position_dims(forecasts)
    over = ["origin", *positions] if pooled else ["origin"]
    outcome = forecasts["outcome"]
    lower = forecasts["lower"]
    upper = forecasts["upper"]
    error = (outcome - forecasts["mean"]).transpose("model", ...)
    miss = (lower - outcome).clip(0) + (outcome - upper).clip(0)
    loss = error**2
    rival = loss.sel(model=baseline, drop=True)
    paired = loss - rival
    both = paired.notnull()
    statistic, p_value = xr.apply_ufunc(
        diebold_mariano,
        paired.mean(positions) if pooled else paired,
        forecasts["horizon"] + (0 in forecasts["horizon"]),  # the rest of a day overlaps too
        input_core_dims=[["origin"], []],
        output_core_dims=[[], []],
        vectorize=True,
    )
    return xr.Dataset(
        {
            "n": error.count(over),
            "mean_error": error.mean(over),
            "rmse": loss.mean(over) ** 0.5,
            "mae": abs(error).mean(over),
            "crps": forecasts["crps"].mean(over),
            "interval_score": (upper - lower + 2 / (1 - level) * miss).mean(over),
            "coverage": (miss == 0).where(miss.notnull()).mean(over),
            "simultaneous_coverage": forecasts["held"].mean("origin"),
            "skill": 1 - (loss.where(both).sum(over) / rival.where(both).sum(over)) ** 0.5,
            "dm_statistic": statistic,
            "dm_pvalue": p_value,
            "median_mae": abs(outcome - forecasts["median"]).transpose("model", ...).mean(over),
            "pinball": forecasts["pinball"].mean(over),
            "energy": forecasts["energy"].mean("origin"),
            **(_of_peaks(forecasts) if "peak_error" in forecasts else {}),
        }
    )


def _of_peaks(forecasts: xr.Dataset) -> dict[str, xr.DataArray]:
    return {
        "peak_mae": abs(forecasts["peak_error"]).mean("origin"),
        "peak_crps": forecasts["peak_crps"].mean("origin"),
        "peak_coverage": forecasts["peak_held"].mean("origin"),
        "peak_on_time": forecasts["peak_is_on_time"].mean("origin"),
    }


def stacking_weights(log_densities: np.ndarray) -> np.ndarray:
    """The weights that maximise the summed log of the mixture, from (case, model) log densities."""
    # Only the ratios within a case matter, and on a long curve the densities themselves overflow.
    densities = softmax(log_densities, axis=1)
    count = log_densities.shape[1]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = densities @ weights
        return weights.sum() - np.log(mixed).mean(), 1 - (densities.T / mixed).mean(axis=1)

    # At the least of this loss the weights sum to 1, with no constraint to say so.
    options = {"ftol": 1e-14, "gtol": 1e-9}
    start = np.full(count, 1 / count)
    bounds = [(1e-12, None)] * count
    weights = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options).x
    return weights / weights.sum()
