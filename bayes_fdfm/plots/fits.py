"""Pictures of a fit. Bands hold 90%."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_fdfm.plots import style
from bayes_fdfm.plots.data import heat_map
from bayes_fdfm.plots.subjects import Estimate, Fit

_PRIOR_CURVES = 20
_WIDE = 100  # a ratio of values that needs a logarithmic axis


def loadings(fit: Estimate, ax: Axes | None = None) -> Axes:
    """The loading curves, with any lagged ones in dashes that get finer with the lag."""
    ax = style.axes(ax, "Loadings: the shape that each factor moves", "loading")
    x, summary = style.across(ax.xaxis, fit.loadings())
    for lag in range(1, 1 + fit.parameters.sizes.get("delay", 0)):
        for k, values in enumerate(style.across(ax.xaxis, fit.loadings(lag=lag))[1]["mean"]):
            name = f"{style.factor_name(values['factor'].item())}, lag {lag}"
            ax.plot(x, values, color=style.colour(k), lw=1.3, dashes=(5 / lag, 2), label=name)
    return _by_factor(ax, x, summary)


def factors(fit: Estimate, ax: Axes | None = None) -> Axes:
    """The factors over time. The bands are for their movement, not for their overall level."""
    ax = style.axes(ax, "Factors over time", "factor")
    summary = fit.factors(movement=True, random_seed=0)
    return _by_factor(ax, style.along_time(ax.xaxis, summary), summary)


def volatility(fit: Estimate, ax: Axes | None = None) -> Axes:
    """The factors' innovation sds over time."""
    ax = style.axes(ax, "Volatility over time", "innovation sd")
    summary = fit.volatility()
    return _by_factor(ax, style.along_time(ax.xaxis, summary), summary)


def versus_em(fit: Fit, ax: Axes | None = None) -> Axes:
    """The posterior loadings, with EM's dashed."""
    ax = style.axes(loadings(fit, ax), "Loadings: the posterior, and EM (dashed)", "loading")
    x, estimates = style.across(ax.xaxis, fit.em.loadings()["mean"])
    for k, values in enumerate(estimates):
        ax.plot(x, values, "--", color=style.colour(k), lw=1.3)
    return style.legend(ax)


def prior_curves(fit: Fit, ax: Axes | None = None) -> Axes:
    """Curves that the prior expects, and its band at each position, beside the data's range."""
    ax = style.axes(ax, "What the prior expects, beside the data", style.value_name(fit.curves))
    x, drawn = style.across(ax.xaxis, fit.prior_curves(random_seed=0).reset_coords(drop=True))
    _, data = style.across(ax.xaxis, fit.curves.reset_coords(drop=True))
    values = pd.DataFrame(drawn.to_numpy().reshape(-1, len(x)))
    band = values.quantile([0.05, 0.95]).to_numpy()
    ax.fill_between(x, *band, color=style.colour(0), alpha=0.15, lw=0, label="prior's 90% band")
    shown = values.dropna(how="all").sample(_PRIOR_CURVES, replace=True, random_state=0).T
    ax.plot(x, shown, color=style.colour(0), lw=0.7, alpha=0.7)[0].set_label("prior curves")
    reach = pd.DataFrame(data.to_numpy()).agg(["min", "max"]).to_numpy()
    ax.fill_between(x, *reach, color=style.colour(1), alpha=0.4, lw=0, label="range of the data")
    low, high = np.nanmin([band, reach]), np.nanmax([band, reach])
    if 0 < _WIDE * np.nanmin(band) < high:
        ax.set(yscale="log", ylim=(max(low, np.nanmin(band) / _WIDE) / 3, 3 * high))
    else:
        ax.set_ylim(low - (high - low) / 4, high + (high - low) / 4)
    return style.legend(ax)


def residuals(fit: Fit, ax: Axes | None = None) -> Axes:
    """A heat map of what the factors leave. Streaks and patches are structure they missed."""
    ax = heat_map(fit.residuals().rename("noise sds"), ax, diverging=True)
    return style.axes(ax, "Residuals (gaps are grey)", ax.get_ylabel())


def pit(fit: Fit, ax: Axes | None = None) -> Axes:
    """A histogram of the one-step probability integral transforms. Flat means calibrated."""
    ax = style.axes(ax, "Calibration of one-step forecasts", "density")
    values = fit.pit().to_numpy()
    ax.hist(
        values[~np.isnan(values)],
        10,
        range=(0, 1),
        density=True,
        color=style.colour(5),
        rwidth=0.95,
    )
    ax.axhline(1, color=style.GREY, ls="--", label="calibrated")
    ax.set(xlabel="forecast probability below the observed value", ylim=(0, 1.2 * ax.get_ylim()[1]))
    return style.legend(ax)


def residual_autocorrelation(fit: Fit, ax: Axes | None = None) -> Axes:
    """The correlation left in the noise, over time and along the curve."""
    ax = style.axes(ax, "Correlation left in the noise", "autocorrelation")
    table = fit.residual_autocorrelation(random_seed=0)
    for i, name in enumerate(["over time", "along the curve"]):
        ax.plot(table["lag"], table[i], "o-", color=style.colour(i), label=name)
    ax.axhline(0, color=style.GREY, lw=0.6)
    ax.set(xlabel="lag (curves, or grid points)", ylim=(-1, 1))
    return style.legend(ax)


def _by_factor(ax: Axes, x: np.ndarray, summary: xr.Dataset) -> Axes:
    for k in range(summary.sizes["factor"]):
        style.ribbon(
            ax, x, summary.isel(factor=k), k, style.factor_name(summary.indexes["factor"][k])
        )
    ax.axhline(0, color=style.GREY, lw=0.6)
    return style.legend(ax)
