"""The pictures that a report has for surfaces."""

from pathlib import Path

import numpy as np

from bayes_fdfm import plots
from bayes_fdfm.data.domain import Surface, domain_of
from bayes_fdfm.data.surfaces import axes_of
from bayes_fdfm.report.page import Report
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.surface import SurfaceForecast

_MOST_LOADINGS = 6


def forecast_figures(report: Report, forecast: SurfaceForecast, level: float, out: Path) -> None:
    """Maps of the first and last steps, and the fullest slice along each axis."""
    report.figure(plots.forecast_map, forecast, 1, lead=True)
    report.figure(plots.forecast_map, forecast, -1, copy=out / "curve.png")
    report.figure(plots.band_map, forecast, -1, level)
    for name, other in zip(names := axes_of(forecast.mean), reversed(names), strict=True):
        counts = forecast.mean[-1].count(other)
        fullest = counts[name].to_numpy()[counts == counts.max()]
        report.figure(forecast.plot, -1, {name: np.sort(fullest)[len(fullest) // 2]})


def loading_figures(report: Report, fit: Estimate) -> None:
    """A map of each of the first loadings; or, for curves, one picture of them all."""
    if not isinstance(domain_of(fit.curves), Surface):
        report.figure(plots.loadings, fit)
        return
    for factor in range(1, 1 + min(fit.model.n_factors, _MOST_LOADINGS)):
        report.figure(plots.loading_map, fit, factor)
