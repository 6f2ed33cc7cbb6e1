"""Pictures. Each function takes optional Matplotlib axes as ``ax`` and returns the axes it used."""

from bayes_fdfm.plots.data import (
    evolving_loadings,
    frequency_shares,
    heat_map,
    rainbow,
    score_autocorrelation,
    scree,
)
from bayes_fdfm.plots.evaluation import backtest, comparison
from bayes_fdfm.plots.explanations import (
    effect,
    historical_decomposition,
    impulse_response,
    news,
    variance_decomposition,
)
from bayes_fdfm.plots.fits import (
    factors,
    loadings,
    pit,
    prior_curves,
    residual_autocorrelation,
    residuals,
    versus_em,
    volatility,
)
from bayes_fdfm.plots.forecasts import by_series, curve_fan, derived, forecast, scenario, series_fan
from bayes_fdfm.plots.mortality import (
    actual_over_expected,
    deviance_residuals,
    improvements,
    past_values,
)
from bayes_fdfm.plots.surfaces import band_map, forecast_map, loading_map, mean_map

__all__ = [
    "actual_over_expected",
    "backtest",
    "band_map",
    "by_series",
    "comparison",
    "curve_fan",
    "derived",
    "deviance_residuals",
    "effect",
    "evolving_loadings",
    "factors",
    "forecast",
    "forecast_map",
    "frequency_shares",
    "heat_map",
    "historical_decomposition",
    "improvements",
    "impulse_response",
    "loading_map",
    "loadings",
    "mean_map",
    "news",
    "past_values",
    "pit",
    "prior_curves",
    "rainbow",
    "residual_autocorrelation",
    "residuals",
    "scenario",
    "score_autocorrelation",
    "scree",
    "series_fan",
    "variance_decomposition",
    "versus_em",
    "volatility",
]
