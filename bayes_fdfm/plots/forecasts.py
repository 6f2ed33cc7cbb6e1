"""Fan charts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.curves import observed_rows
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import InputError, check_choice
from bayes_fdfm.plots import style
from bayes_fdfm.plots.subjects import Forecast

_LEVELS = (0.9, 0.7, 0.5)


def curve_fan(forecast: Forecast, step: int = -1, ax: Axes | None = None) -> Axes:
    """One future curve (1 is the first, -1 the last), beside the latest observed one."""
    horizon, history = len(forecast.mean), forecast.history
    if not 1 <= abs(step) <= horizon:
        raise InputError(
            f"step must lie between 1 and {horizon}, or count back from -1; not {step}"
        )
    chosen = {"time": step - (step > 0)}
    when = label(times_of(forecast.mean)[chosen["time"]])
    ax = style.axes(ax, f"Forecast for {when}", style.value_name(history))
    _fan(ax, style.along_grid(ax.xaxis, forecast.mean), forecast, chosen)
    last = history[observed_rows(history)][-1:]
    x, name = style.along_grid(ax.xaxis, history), f"observed {label(times_of(last)[0])}"
    ax.plot(x, last[0], "o", color=style.GREY, ms=3.5 if len(x) < 60 else 2, label=name)
    return style.legend(ax)


def series_fan(forecast: Forecast, position: Any, ax: Axes | None = None) -> Axes:
    """One position over time: its recent past, and its forecast."""
    positions, history = forecast.mean.indexes["grid"], forecast.history
    check_choice("position", position, positions)
    ax = style.axes(ax, f"Forecast at position {label(position)}", style.value_name(history))
    if position in history.indexes["grid"]:
        past = history.sel(grid=position)[-max(5 * len(forecast.mean), 40) :]
        x = style.along_time(ax.xaxis, past)
        ax.plot(x, past, ".-", color=style.GREY, lw=1, ms=3, label="observed")
    x = style.along_time(ax.xaxis, forecast.mean)
    _fan(ax, x, forecast, {"grid": positions.get_loc(position)})
    return style.legend(ax)


def _fan(ax: Axes, x: np.ndarray, forecast: Forecast, chosen: dict[str, Any]) -> None:
    order, blue = np.argsort(x), style.colour(0)
    for i, level in enumerate(() if forecast.draws is None else _LEVELS):
        lower, upper = forecast.band(level).isel(chosen).to_dataarray().to_numpy()[:, order]
        shade: dict[str, Any] = {"color": _tint(0.2 + 0.17 * i), "label": f"{level:.0%} band"}
        if len(x) == 1:
            ax.vlines(x, lower, upper, lw=10, **shade)
        else:
            ax.fill_between(x[order], lower, upper, lw=0, **shade)
    mean = forecast.mean.isel(chosen).to_numpy()[order]
    ax.plot(x[order], mean, "o" if len(x) == 1 else "-", color=blue, lw=2, label="mean")


def _tint(strength: float) -> tuple[float, ...]:
    return tuple(1 - strength * (1 - channel) for channel in to_rgb(style.colour(0)))
