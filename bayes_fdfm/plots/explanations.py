"""Pictures of what drives a forecast. Bands hold 90%."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_fdfm.errors import check_choice, check_count
from bayes_fdfm.plots import style
from bayes_fdfm.plots.subjects import Estimate, News
from bayes_fdfm.prediction.rotation import in_words
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.labelled import CELL, by_cell, position_in_words
from bayes_fdfm.table.wording import cell_name
from bayes_fdfm.table.zones import times_of

_MOST_LINES = 6


def impulse_response(response: xr.Dataset, factor: int | str = 1, ax: Axes | None = None) -> Axes:
    """How a shock to one factor plays out at a few positions, from `Fit.impulse_response`."""
    factor = style.chosen_factor(response, factor)
    ax = style.axes(
        ax,
        f"After a shock of one sd to {in_words(factor)}",
        _change(response.attrs.get("transform")),
    )
    _whole_steps(ax)
    return _at_positions(ax, response.sel(factor=factor), "step", "steps after the shock")


def variance_decomposition(
    shares: xr.DataArray, position: Any = None, ax: Axes | None = None
) -> Axes:
    """The sources of doubt by step, at one position or on average, from the method of this name.

    A position on a surface is a pair.
    """
    own, where = _at(shares, position)
    ax = style.axes(ax, f"Sources of the forecast's variance, {where}", "share")
    shades = [*map(style.colour, range(len(own) - 2)), "0.75", "0.4"]
    for values, top, shade in zip(own, own.cumsum("source"), shades, strict=True):
        ax.bar(
            own["step"],
            values,
            0.9,
            top - values,
            color=shade,
            label=style.plain(values["source"].item()),
        )
    ax.set(xlabel="steps ahead", ylim=(0, 1))
    _whole_steps(ax)
    return style.legend(ax)


def historical_decomposition(
    parts: xr.Dataset, position: Any = None, ax: Axes | None = None
) -> Axes:
    """What each factor's shocks have added, at one position or on average, from the method of this
    name. The black line is the data less their mean, and less what is left of their start."""
    own, where = _at(parts["mean"].drop_sel(source=["start", "mean"]), position)
    ax = style.axes(ax, f"What the shocks added, {where}", _change(parts.attrs.get("transform")))
    x = style.along_time(ax.xaxis, own)
    for i, values in enumerate(own):
        shade = style.colour(i) if i < len(own) - 1 else "0.7"
        ax.plot(x, values, color=shade, lw=1.1, label=style.plain(values["source"].item()))
    ax.plot(x, own.sum("source", skipna=False), color="black", lw=1.6, label="all together")
    ax.axhline(0, color=style.GREY, lw=0.6)
    return style.legend(ax)


def _at(result: xr.DataArray, position: Any) -> tuple[xr.DataArray, str]:
    """A result at one position, or with None on average over them; and which it is, in words."""
    flat, domain = by_cell(result)
    if position is None:
        return flat.mean(CELL), "on average"
    positions = domain.within_series
    check_choice("position", position, positions.index.unique())
    cells = np.flatnonzero(positions.index.isin([position]))
    return flat.isel({CELL: cells}).mean(CELL), f"at {cell_name(positions, cells[0])}"


def news(report: News, by: str = "position", step: int = 1, ax: Axes | None = None) -> Axes:
    """The change in one future curve, and the new curves or positions that did most to cause it."""
    chosen = {"time": check_count("step", step, 1, report.change.sizes["time"]) - 1}
    when = label(times_of(report.change)[step - 1])
    ax = style.axes(ax, f"Why the forecast for {when} moved", _change(report.transform))
    x, change = style.across(ax.xaxis, report.change.isel(chosen))
    _, parts = style.across(ax.xaxis, report.by(by).isel(chosen))
    order = np.argsort(-np.nansum(abs(parts.to_numpy()), axis=1))
    for i, index in enumerate(order[: _MOST_LINES - 1]):
        key = parts.indexes[by][index]
        name = position_in_words(report.change, key) if by == "position" else label(key)
        ax.plot(x, parts[index], color=style.colour(i), label=style.plain(f"news at {name}"))
    if len(rest := order[_MOST_LINES - 1 :]):
        ax.plot(x, parts[rest].sum(by), color="0.6", label=f"the other {len(rest)}")
    ax.plot(x, change, color="black", lw=2.5, label="whole change")
    ax.axhline(0, color=style.GREY, lw=0.6)
    return style.legend(ax)


def effect(fit: Estimate, name: str, ax: Axes | None = None) -> Axes:
    """What one season or regressor adds to the curves, on the model's scale."""
    effects = fit.effects()
    check_choice("effect", name, effects)
    summary = effects[name]
    ax = style.axes(ax, f"The effect of {name}", _change(summary.attrs.get("transform")))
    dim = str(summary["mean"].dims[0])
    if dim == "cohort":
        style.ribbon(ax, summary[dim].to_numpy(), summary, 0, "mean and 90% band")
        ax.axhline(0, color=style.GREY, lw=0.6)
        ax.set_xlabel("year of birth")
        return style.legend(ax)
    if dim != "case":
        return _at_positions(ax, summary, dim, name if dim == "value" else "day of the year")
    x, summary = style.across(ax.xaxis, summary)
    for i, case in enumerate(summary.indexes[dim]):
        style.ribbon(ax, x, summary.sel(case=case), i, style.plain(case))
    ax.axhline(0, color=style.GREY, lw=0.6)
    return style.legend(ax)


def _at_positions(ax: Axes, summary: xr.Dataset, dim: str, xlabel: str) -> Axes:
    summary, domain = by_cell(summary)
    for i, j in enumerate(np.unique(np.linspace(0, len(domain) - 1, 4).round().astype(int))):
        name = style.plain(cell_name(domain, j))
        style.ribbon(ax, summary[dim].to_numpy(), summary.isel({CELL: j}), i, name)
    ax.axhline(0, color=style.GREY, lw=0.6)
    ax.set_xlabel(style.plain(xlabel))
    return style.legend(ax)


def _whole_steps(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _change(transform: str | None) -> str:
    return f"change on the {transform} scale" if transform else "change"
