"""Fan charts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from bayes_fdfm.errors import InputError, check_choice
from bayes_fdfm.plots import style
from bayes_fdfm.plots.subjects import Derived, Forecast
from bayes_fdfm.plots.surfaces import forecast_map
from bayes_fdfm.prediction.bands import pointwise
from bayes_fdfm.table.axis import GRID, SERIES
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.labelled import as_array, position_dims, position_in_words, table_of
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.zones import times_of

_LEVELS = (0.9, 0.7, 0.5)
_MOST_SERIES = 12


def forecast(made: Forecast, step: int = -1, position: Any = None, ax: Axes | None = None) -> Axes:
    """The picture that suits a forecast's dims; see `Forecast.plot`."""
    if SERIES in made.mean.dims:
        return by_series(made, step, position, ax)
    if GRID in made.mean.dims:
        return curve_fan(made, step, ax) if position is None else series_fan(made, position, ax)
    if position is None:
        return forecast_map(made, step, ax)
    if not isinstance(position, Mapping) or not position:
        raise InputError(f"a position on a surface is a dict by axis, not {position!r}")
    (name, at), *others = position.items()
    for other, _ in others:
        check_choice("axis", other, set(position_dims(made.mean)) - {name})
    return forecast(made.sel(**{name: at}), step, others[0][1] if others else None, ax)


def curve_fan(forecast: Forecast, step: int = -1, ax: Axes | None = None) -> Axes:
    """One future curve (1 is the first, -1 the last), beside the latest observed one."""
    history = forecast.history
    chosen = {"time": style.row_of(forecast.mean, step)}
    when = label(times_of(forecast.mean)[chosen["time"]])
    ax = style.axes(ax, f"Forecast for {when}", style.value_name(history))
    _fan(ax, style.along_grid(ax.xaxis, forecast.mean), forecast, chosen)
    if len(last := history.dropna("time", how="all")[-1:]):  # a slice may lie between the data
        x = style.along_grid(ax.xaxis, history)
        name = f"observed {label(times_of(last)[0])}"
        ax.plot(x, last[0], "o", color=style.GREY, ms=3.5 if len(x) < 60 else 2, label=name)
    return style.legend(ax)


def series_fan(forecast: Forecast, position: Any, ax: Axes | None = None) -> Axes:
    """One position over time: its recent past, and its forecast."""
    positions = forecast.mean.indexes["grid"]
    history = forecast.history
    check_choice("position", position, positions)
    ax = style.axes(
        ax, f"Forecast for {position_in_words(history, position)}", style.value_name(history)
    )
    if position in history.indexes["grid"]:
        past = as_array(interpolated(table := table_of(history))).sel(grid=position)[
            -max(5 * len(forecast.mean), 40) :
        ]
        x = style.along_time(ax.xaxis, past)
        name = "interpolated" if table.domain.moves else "observed"
        ax.plot(x, past, ".-", color=style.GREY, lw=1, ms=3, label=name)
    x = style.along_time(ax.xaxis, forecast.mean)
    _fan(ax, x, forecast, {"grid": positions.get_loc(position)})
    return style.legend(ax)


def by_series(
    forecast: Forecast, step: int = -1, position: Any = None, ax: Axes | None = None
) -> Axes:
    """The mean and 90% band of each of several series: one curve, or one position over time."""
    names = forecast.mean.indexes[SERIES]
    summary = forecast.band(0.9).assign(mean=forecast.mean)
    if position is None:
        row = style.row_of(forecast.mean, step)
        subject = label(times_of(summary)[row])
        summary = summary.isel(time=row)
    else:
        check_choice("position", position, summary.indexes["grid"])
        subject = position_in_words(summary, position)
        summary = summary.sel(grid=position)
    title = f"Forecasts for {subject}"
    if len(names) > _MOST_SERIES:
        title += f": the first {_MOST_SERIES} of {len(names)} series"
    ax = style.axes(ax, title, style.value_name(forecast.history))
    along = style.along_grid if position is None else style.along_time
    x = along(ax.xaxis, summary)
    for i, name in enumerate(names[:_MOST_SERIES]):
        style.ribbon(ax, x, summary.sel({SERIES: name}), i, style.plain(name, 24))
    return style.legend(ax)


def derived(quantity: Derived, ax: Axes | None = None) -> Axes:
    """A quantity derived from a forecast: over time, along the grid, or as a histogram."""
    draws = quantity.draws
    name = style.value_name(quantity.draws)
    if draws.ndim == 1:
        ax = style.axes(ax, f"Forecast of {name}", "density")
        ax.hist(draws.to_numpy().astype(float), 40, density=True, color=_tint(0.5))
        ax.set_xlabel(style.plain(name))
        return ax
    if draws.dims[1:] not in (("time",), ("grid",)):
        raise InputError(
            f"a plot needs one dim, time or grid, and this quantity has {draws.dims[1:]}"
        )
    is_chance = draws.dtype == bool
    ax = style.axes(
        ax,
        "Forecast chance" if is_chance else f"Forecast of {name}",
        "chance" if is_chance else name,
    )
    along = style.along_time if "time" in draws.dims else style.along_grid
    if quantity.history is not None:
        past = quantity.history[-max(5 * draws.shape[1], 40) :]
        ax.plot(along(ax.xaxis, past), past, ".", color=style.GREY, ms=4, label="observed")
    if is_chance:
        ax.plot(
            along(ax.xaxis, draws), quantity.mean, "o-", color=style.colour(0), label="forecast"
        )
        ax.set_ylim(-0.03, 1.03)
    else:
        _fan(ax, along(ax.xaxis, draws), quantity, {})
    return style.legend(ax)


def scenario(forecast: Forecast, plain: Forecast, position: Any, ax: Axes | None = None) -> Axes:
    """One position over time under a scenario, with the plain forecast and its 90% band dashed."""
    ax = series_fan(forecast, position, ax)
    x = style.along_time(ax.xaxis, plain.mean)
    own = {"grid": position}
    ax.plot(
        x, plain.mean.sel(own), "o--", ms=3, color=style.colour(1), label="without the scenario"
    )
    for limit in plain.band(0.9).sel(own).values():
        ax.plot(x, limit, ":", marker="_", color=style.colour(1))
    ax.set_title(ax.get_title("left").replace("Forecast", "Scenario", 1), loc="left")
    return style.legend(ax)


def _fan(ax: Axes, x: np.ndarray, forecast: Forecast | Derived, chosen: dict[str, Any]) -> None:
    order = np.argsort(x)
    blue = style.colour(0)
    draws = None if forecast.draws is None else forecast.draws.isel(chosen).to_numpy()[:, order]
    for i, level in enumerate(() if draws is None else _LEVELS):
        lower, upper = pointwise(np.asarray(draws, float), level)
        shade: dict[str, Any] = {"color": _tint(0.2 + 0.17 * i), "label": f"{level:.0%} band"}
        if len(x) == 1:
            ax.vlines(x, lower, upper, lw=10, **shade)
        else:
            ax.fill_between(x[order], lower, upper, lw=0, **shade)
    mean = forecast.mean.isel(chosen).to_numpy()[order]
    ax.plot(x[order], mean, "o" if len(x) == 1 else "-", color=blue, lw=2, label="mean")


def _tint(strength: float) -> tuple[float, float, float]:
    red, green, blue = 1 - strength * (1 - np.array(to_rgb(style.colour(0))))
    return red, green, blue
