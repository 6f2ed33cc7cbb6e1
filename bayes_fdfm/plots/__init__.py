"""Pictures. Each function takes optional Matplotlib axes as ``ax`` and returns the axes it used."""

from bayes_fdfm.plots.data import heat_map, rainbow, score_autocorrelation, scree
from bayes_fdfm.plots.evaluation import backtest, comparison
from bayes_fdfm.plots.fits import (
    factors,
    loadings,
    pit,
    residual_autocorrelation,
    residuals,
    versus_em,
    volatility,
)
from bayes_fdfm.plots.forecasts import curve_fan, series_fan

__all__ = [
    "backtest",
    "comparison",
    "curve_fan",
    "factors",
    "heat_map",
    "loadings",
    "pit",
    "rainbow",
    "residual_autocorrelation",
    "residuals",
    "score_autocorrelation",
    "scree",
    "series_fan",
    "versus_em",
    "volatility",
]
