"""Pictures of the evidence for a mortality basis."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_fdfm.errors import InputError
from bayes_fdfm.plots import style
from bayes_fdfm.plots.data import heat_map


def actual_over_expected(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The ratios of `actuarial.actual_over_expected`, and the range that chance gives them."""
    _check_one_series(table.index.nlevels > 1)
    ax = style.axes(ax, f"Actual over expected deaths, by {table.index.name}", "ratio")
    ax.fill_between(
        table.index, table["lower"], table["upper"], color="0.88", label="Poisson chance"
    )
    ax.axhline(1, color=style.GREY, lw=0.6)
    ax.plot(table.index, table["ratio"], "o", ms=3, color=style.colour(0), label="ratio")
    ax.set_xlabel(style.plain(table.index.name))
    return style.legend(ax)


def deviance_residuals(experience: xr.Dataset, ax: Axes | None = None) -> Axes:
    """A map of those in `actuarial.experience`. Red is more deaths than were expected."""
    _check_one_series("series" in experience.dims)
    residuals = experience["residual"].dropna("grid", how="all").dropna("time", how="all")
    ax = heat_map(residuals.rename("deviance residual"), ax, diverging=True)
    return style.axes(ax, "Deviance residuals (red is more deaths than expected)", "age")


def improvements(
    table: pd.DataFrame, last_fitted: float | None = None, ax: Axes | None = None
) -> Axes:
    """A map of ``best_estimate(..., of="improvements", past=True)``. Blue is a fall in q_x."""
    _check_one_series(table.index.nlevels > 1)
    changes = xr.DataArray(
        -100 * table.to_numpy(), {"time": table.index.to_numpy(), "grid": table.columns.to_numpy()}
    )
    ax = heat_map(changes.dropna("time", how="all").rename("yearly change, %"), ax, diverging=True)
    if last_fitted is not None:
        ax.axvline(last_fitted, color="black", lw=0.8)
    return style.axes(ax, "Improvements, past and projected (blue is falling mortality)", "age")


def past_values(
    table: pd.DataFrame, measure: str = "life expectancy", ax: Axes | None = None
) -> Axes:
    """One measure of `actuarial.backtest`: its forecast, with the band, and the outcome."""
    _check_one_series(table.index.nlevels > 2)
    own = table.loc[measure]
    ax = style.axes(ax, f"{measure.capitalize()}, as forecast without these years", measure)
    ax.fill_between(
        own.index, own["lower"], own["upper"], color=style.colour(0), alpha=0.2, lw=0, label="band"
    )
    ax.plot(own.index, own["forecast"], color=style.colour(0), label="forecast")
    ax.plot(own.index, own["outcome"], "o", ms=4, color="black", label="outcome")
    if own.index.dtype.kind != "M":
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set_xlabel("year")
    return style.legend(ax)


def _check_one_series(has_several: bool) -> None:
    if has_several:
        raise InputError("choose one series to plot; a group's fit has each as fit[name]")
