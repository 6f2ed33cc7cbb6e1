"""Pictures of the curves themselves."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from bayes_fdfm.errors import check_choice
from bayes_fdfm.plots import style
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.geometry import lag_correlation

_MOST_CURVES = 300


def rainbow(curves: Curves, ax: Axes | None = None) -> Axes:
    """The curves, coloured by time; of a long series, 300 evenly spaced ones.

    Spikes run off the picture.
    """
    table = as_table(curves)
    ax = style.axes(ax, "The curves, from early to late", style.value_name(table))
    x = style.along_cells(ax.xaxis, table.domain)
    shades = ScalarMappable(cmap="viridis")
    bar = ax.figure.colorbar(shades, ax=ax)
    times = style.along_time(bar.ax.yaxis, table)
    shades.set_clim(times[0], times[-1])
    style.along_time(bar.ax.yaxis, table)
    step = math.ceil(len(table) / _MOST_CURVES)
    lines = np.split(np.arange(len(x)), style.breaks(table.domain))
    for time, values in zip(times[::step], table.values[::step], strict=True):
        for own in lines:
            seen = ~np.isnan(values[own])
            ax.plot(x[own][seen], values[own][seen], color=shades.to_rgba(time), lw=0.7, alpha=0.7)
    style.leave_out_spikes(ax, table.values)
    return ax


def heat_map(curves: Curves, ax: Axes | None = None, *, diverging: bool = False) -> Axes:
    """Every value by time and position, with gaps in grey. `diverging` centres the colours on 0."""
    table = as_table(curves)
    ax = style.axes(ax, "The values by time and position (gaps are grey)")
    values = table.values.T
    limit = np.nanquantile(np.abs(values), 0.995)
    mesh = ax.pcolormesh(
        style.along_time(ax.xaxis, table),
        style.along_cells(ax.yaxis, table.domain),
        values,
        cmap=colormaps["RdBu_r" if diverging else "viridis"].with_extremes(bad="#bbbbbb"),
        norm=Normalize(-limit, limit) if diverging else Normalize(*style.without_spikes(values)),
        shading="nearest",
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label=style.plain(style.value_name(table)))
    return ax


def scree(shares: np.ndarray, ax: Axes | None = None) -> Axes:
    """The shares of variance of the first principal components, on a log scale."""
    ax = style.axes(ax, "Variance by principal component", "share of variance")
    shown = np.maximum(shares[:12], 1e-12)
    ax.semilogy(1 + np.arange(len(shown)), shown, "o-", color=style.colour(0))
    ax.set(xlabel="component", xticks=1 + np.arange(len(shown)))
    return ax


def score_autocorrelation(scores: np.ndarray, ax: Axes | None = None) -> Axes:
    """The autocorrelation of each column of centred (time, component) scores."""
    ax = style.axes(ax, "How long each component remembers", "autocorrelation")
    lags = range(1, min(25, len(scores) // 2))
    for k, series in enumerate(scores.T):
        values = [lag_correlation(series, lag) for lag in lags]
        ax.plot(lags, values, ".-", color=style.colour(k), label=f"component {k + 1}")
    ax.axhspan(-2 / len(scores) ** 0.5, 2 / len(scores) ** 0.5, color="0.9", label="chance")
    ax.set_xlabel("lag (curves)")
    return style.legend(ax)


def frequency_shares(shares: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The ``shares`` of `classical.DynamicPrincipalComponents`."""
    ax = style.axes(ax, "Variance by frequency", "share of variance")
    for k, (name, values) in enumerate(shares.items()):
        ax.plot(shares.index, values, ".-", color=style.colour(k), label=f"component {name}")
    ax.set(xlabel="frequency (cycles a step)", ylim=(0, 1))
    return style.legend(ax)


def evolving_loadings(loadings: xr.DataArray, factor: int = 1, ax: Axes | None = None) -> Axes:
    """One of the ``loadings`` of `classical.EvolutionaryPrincipalComponents`, coloured by time."""
    check_choice("factor", factor, loadings.indexes["factor"])
    ax = rainbow(loadings.sel(factor=factor, drop=True), ax)
    return style.axes(ax, f"Loading {factor}, from early to late", "loading")
