"""Nixtla's forecasters, as 99 percentiles. They need the `benchmarks` extra."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

PERCENTILES = np.arange(1, 100) / 100


def crps_of(percentiles: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Twice the mean pinball loss of percentiles along the last axis, as ours is also scored."""
    misses = outcome[..., None] - percentiles
    return 2 * np.maximum(PERCENTILES * misses, (PERCENTILES - 1) * misses).mean(axis=-1)


def _normal(made: dict[str, np.ndarray]) -> np.ndarray:
    sd = (made["hi-80"] - made["lo-80"]) / (2 * norm.ppf(0.9))
    return np.asarray(made["mean"])[:, None] + np.asarray(sd)[:, None] * norm.ppf(PERCENTILES)


def _mstl_model(m: int, week: int | None) -> Any:
    from statsforecast.models import MSTL

    jumps = dict.fromkeys(["trend_jump", "low_pass_jump"], max(m // 10, 1))  # as in R's stl
    return MSTL([m, week * m] if week else m, stl_kwargs=jumps)


def mstl(values: np.ndarray, first: int, week: int | None, window: int) -> np.ndarray:
    """The same by MSTL on the unfolded series, fitted at each origin to so many curves."""
    m, values = values.shape[1], pd.DataFrame(values).ffill().bfill().to_numpy()
    model = _mstl_model(m, week)
    pasts = (values[max(t - window, 0) : t].ravel() for t in range(first, len(values)))
    return np.array([_normal(model.forecast(past, m, level=[80])) for past in pasts])


def mint_total(zones: np.ndarray, n_days: int) -> np.ndarray:
    """(day, hour, percentile) of the total of hourly zones (series, day, hour).

    MSTL forecasts each zone and their total, and MinT with a shrunk covariance reconciles them.
    """
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTrace
    from hierarchicalforecast.utils import aggregate
    from statsforecast import StatsForecast

    wide = pd.DataFrame(zones.reshape(len(zones), -1).T).ffill().bfill().add_prefix("zone ")
    wide["ds"] = pd.date_range("2000-01-01", periods=len(wide), freq="h")
    long = wide.melt("ds", var_name="zone", value_name="y").assign(grid="total")
    past, summing, tags = aggregate(long, [["grid"], ["grid", "zone"]])
    base = StatsForecast([_mstl_model(24, 7)], freq="h")
    made = base.forecast(df=past, h=24 * n_days, level=[80], fitted=True)
    reconciled = HierarchicalReconciliation([MinTrace(method="mint_shrink")]).reconcile(
        Y_hat_df=made, Y_df=base.forecast_fitted_values(), S_df=summing, tags=tags, level=[80]
    )
    total = reconciled[reconciled["unique_id"] == "total"]
    name = "MSTL/MinTrace_method-mint_shrink"
    columns = {"mean": name, "lo-80": f"{name}-lo-80", "hi-80": f"{name}-hi-80"}
    return _normal({key: total[column] for key, column in columns.items()}).reshape(n_days, 24, -1)


def lightgbm(table: pd.DataFrame, n_days: int, refit_every: int, window: int) -> np.ndarray:
    """The same by mlforecast for an hourly series and its regressors.

    The conformal bands are each hour's percentiles of absolute errors over the last eight weeks.
    """
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast

    frame = table.rename(columns={table.columns[0]: "y"}).rename_axis("ds").reset_index()
    made = MLForecast(
        {"m": LGBMRegressor(n_estimators=300, learning_rate=0.05, n_jobs=1, verbosity=-1)},
        freq="h",
        lags=[1, 2, 3, 24, 25, 48, 168],
        date_features=["hour", "dayofweek", "dayofyear"],
    ).cross_validation(
        frame.assign(unique_id=0),
        n_windows=n_days + 56,
        h=24,
        refit=refit_every,
        input_size=24 * window,
        static_features=[],
    )
    point = made["m"].to_numpy().reshape(-1, 24)
    errors = np.abs(made["y"].to_numpy().reshape(-1, 24) - point)
    recent = np.lib.stride_tricks.sliding_window_view(errors[:-1], 56, axis=0)
    widths = np.quantile(recent, np.abs(2 * PERCENTILES - 1), axis=-1).transpose(1, 2, 0)
    return point[56:, :, None] + np.sign(PERCENTILES - 0.5) * widths
