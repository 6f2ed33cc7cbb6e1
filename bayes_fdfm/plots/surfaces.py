"""Maps of surfaces. Cells without values are grey."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from bayes_fdfm.errors import InputError
from bayes_fdfm.plots import style
from bayes_fdfm.plots.subjects import Estimate, Forecast
from bayes_fdfm.prediction.rotation import in_words
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table import longitudes
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.labelled import as_array, axes_of, position_dims
from bayes_fdfm.table.zones import times_of


def mean_map(surfaces: Curves, ax: Axes | None = None) -> Axes:
    """The average of the surfaces over time."""
    table = as_table(surfaces)
    return _map(as_array(table).mean("time"), ax, "The mean surface", style.value_name(table))


def loading_map(fit: Estimate, factor: int | str = 1, ax: Axes | None = None) -> Axes:
    """The shape that one factor moves."""
    loadings = fit.loadings()["mean"]
    factor = style.chosen_factor(loadings, factor)
    title = f"Loading {factor}: the shape that {in_words(factor)} moves"
    return _map(loadings.sel(factor=factor), ax, title, "loading", is_signed=True)


def forecast_map(forecast: Forecast, step: int = -1, ax: Axes | None = None) -> Axes:
    """The mean of one future surface: 1 is the first, and -1 the last."""
    row = style.row_of(forecast.mean, step)
    title = f"Forecast for {label(times_of(forecast.mean)[row])}"
    return _map(forecast.mean[row], ax, title, style.value_name(forecast.history))


def band_map(
    forecast: Forecast, step: int = -1, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The width of one future surface's band: 1 is the first, and -1 the last."""
    row = style.row_of(forecast.mean, step)
    band = forecast.band(level).isel(time=row)
    title = f"Width of the {100 * level:g}% band for {label(times_of(forecast.mean)[row])}"
    return _map(band["upper"] - band["lower"], ax, title, style.value_name(forecast.history))


def _map(
    values: xr.DataArray, ax: Axes | None, title: str, name: str, is_signed: bool = False
) -> Axes:
    if len(names := position_dims(values)) < 2:
        raise InputError("a map needs a surface, and these are curves")
    axes = axes_of(values := values.sortby(names))
    axes = axes[::-1] if longitudes.across(axes) else axes
    values = values.transpose(axes[1].name, axes[0].name)
    ax = style.axes(ax, title)
    x, y = map(style.along_axis, (ax.xaxis, ax.yaxis), axes)
    mesh = ax.pcolormesh(
        x,
        y,
        np.ma.masked_invalid(values.to_numpy()),
        cmap=colormaps["RdBu_r" if is_signed else "viridis"].with_extremes(bad="#bbbbbb"),
        norm=CenteredNorm() if is_signed else None,
        shading="nearest",
        rasterized=True,
    )
    ax.margins(0)
    ax.figure.colorbar(mesh, ax=ax, label=style.plain(name))
    return ax
