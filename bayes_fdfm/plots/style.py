"""What all the pictures share."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis

from bayes_fdfm.data.aliases import Labelled
from bayes_fdfm.data.domain import Line, Stack, Surface, domain_of
from bayes_fdfm.data.domain.surface import cells
from bayes_fdfm.data.labels import SERIES
from bayes_fdfm.data.side_by_side import in_one_row
from bayes_fdfm.data.surfaces import axes_of, by_cell
from bayes_fdfm.data.zones import clock, times_of
from bayes_fdfm.errors import InputError

# Okabe & Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
GREY = "#555555"
_LEGEND_WIDTH = 92  # characters
_LINE_SHARE = 0.9
_MOST_NAMES = 24
_MOST_SLICES = 10  # that are labelled


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(text: Any, most: int = 62) -> str:
    """The user's text, cut to so many characters, and safe from being read as mathematics."""
    text = str(text) if len(str(text)) <= most else f"{str(text)[: most - 1]}…"
    return text.replace("$", r"\$")


def axes(ax: Axes | None, title: str, ylabel: Any = "") -> Axes:
    """The given axes or new ones, titled."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    ax.set_title(plain(title), loc="left")
    ax.set_ylabel(plain(ylabel))
    ax.margins(x=0.02)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes) -> Axes:
    """The legend goes between the title and the axes, where it hides nothing."""
    labels = ax.get_legend_handles_labels()[1]
    widths = [7 + len(label) for label in labels] or [1]
    columns = len(widths) if sum(widths) < _LEGEND_WIDTH else max(_LEGEND_WIDTH // max(widths), 1)
    layout: dict[str, Any] = {"borderaxespad": 0, "columnspacing": 1.2, "handlelength": 1.5}
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=columns,
        fontsize="small",
        frameon=False,
        **layout,
    )
    ax.set_title(ax.get_title("left"), loc="left", pad=12 + 13 * math.ceil(len(labels) / columns))
    return ax


def without_spikes(values: Any) -> tuple[float, float]:
    """Their range, leaving out any that lie far beyond the middle 98%."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    reach = high - low if high > low else np.inf
    kept = values[(values >= low - reach) & (values <= high + reach)]
    return kept.min(), kept.max()


def leave_out_spikes(ax: Axes, values: Any) -> None:
    """Let any spikes among the values that were drawn run off a linear axis."""
    low, high = without_spikes(values)
    if ax.get_yscale() == "linear" and (low > np.nanmin(values) or high < np.nanmax(values)):
        margin = (high - low) / 20
        ax.set_ylim(low - margin, high + margin)


def value_name(curves: xr.DataArray) -> str:
    return str(curves.name or "value")


def row_of(table: xr.DataArray, step: int) -> int:
    """The row of a forecast's step: 1 is the first, and -1 the last."""
    horizon = table.sizes["time"]
    if not 1 <= abs(step) <= horizon:
        raise InputError(
            f"step must lie between 1 and {horizon}, or count back from -1; not {step}"
        )
    return step - 1 if step > 0 else step


def along_grid(axis: Axis, table: xr.DataArray | xr.Dataset) -> np.ndarray:
    """Label an axis with the table's grid, and return where its positions go."""
    domain = domain_of(table)
    grid = domain.grid
    if domain.is_unordered:
        shown = np.arange(0, len(grid), math.ceil(len(grid) / _MOST_NAMES))
        names = [plain(name, 16) for name in grid[shown]]
        rotation = 90 if isinstance(axis, XAxis) else 0
        axis.set_ticks(shown, names, rotation=rotation, fontsize="x-small")
        return np.arange(len(grid))
    if isinstance(domain, Stack):
        return _along_lines(axis, domain)
    if isinstance(domain, Surface):
        return _along_slices(axis, domain)
    units = domain.attrs.get("units")
    axis.set_label_text(plain(domain.axis_title))
    if str(units).startswith("minutes after"):
        axis.set_major_locator(ticker.MultipleLocator(60 * _round_hours(np.ptp(grid) / 60)))
        axis.set_major_formatter(lambda minutes, _: domain.position_name(minutes))
    elif units == "month of the year":
        axis.set_ticks(grid, [domain.position_name(month)[:3] for month in grid])
    return grid


def _along_lines(axis: Axis, domain: Stack) -> np.ndarray:
    """Each series has a stretch of its own, of length 1 with its margin, and its name below."""
    positions = domain.on_its_line(domain.grid)
    within = _LINE_SHARE * ((positions - positions.min()) / np.ptp(positions) - 0.5)
    axis.set_ticks(range(len(domain.names)), [plain(name, 16) for name in domain.names])
    line = Line(positions, domain.attrs)
    ends = (line.position_name(float(f"{x:.4g}")) for x in (positions.min(), positions.max()))
    axis.set_label_text(plain(f"each series, from {' to '.join(ends)}"))
    return domain.line_of(domain.grid) + within


def _along_slices(axis: Axis, domain: Surface) -> np.ndarray:
    """The same for each position on a surface's first axis."""
    first, second = domain.sides
    within = _LINE_SHARE * ((domain.grid.imag - second.grid[0]) / np.ptp(second.grid) - 0.5)
    shown = np.arange(0, len(first.grid), math.ceil(len(first.grid) / _MOST_SLICES))
    axis.set_ticks(shown, [f"{position:.4g}" for position in first.grid[shown]])
    names = [own.name for own in domain.axes]
    ends = f"{second.grid[0]:.4g} to {second.grid[-1]:.4g}"
    axis.set_label_text(plain(f"{names[0]}, and within each {names[1]} from {ends}"))
    return domain.places[0] + within


def stretches(table: xr.DataArray) -> list[Any]:
    """The columns of each line that `along_grid` lays out."""
    if isinstance(domain := domain_of(table), Surface):
        return [domain.grid.real == position for position in domain.sides[0].grid]
    return [own for own, _ in domain.lines()]


def across(result: Labelled) -> Labelled:
    """With any series or slices side by side, and a gap after each so that lines break."""
    if names := axes_of(result):
        first = np.sort(result[names[0]].to_numpy())
        second: np.ndarray = np.sort(result[names[1]].to_numpy())
        wider = [*second, second[-1] + 1e-6 * np.ptp(second)]
        return by_cell(result).reindex(grid=cells(first[:, None], wider).ravel())
    if SERIES not in result.dims:
        return result
    grid: np.ndarray = result["grid"].to_numpy()
    return in_one_row(result.reindex(grid=[*grid, grid[-1] + 1e-6 * np.ptp(grid)]))


def _round_hours(span: float) -> float:
    return next((step for step in (0.25, 1, 2, 3, 4, 6, 12) if span < 7 * step), 24)


def along_time(axis: Axis, table: xr.DataArray | xr.Dataset) -> np.ndarray:
    """Label an axis with the table's times, and return where they go."""
    times = clock(times_of(table))
    axis.set_label_text("time")
    if times.dtype.kind != "M":
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=times.dtype.kind == "i"))
        return times
    axis.set_major_locator(locator := dates.AutoDateLocator())
    axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return dates.date2num(times)


def ribbon(ax: Axes, x: np.ndarray, summary: xr.Dataset, index: int, label: str) -> None:
    """A mean line within its band."""
    ax.fill_between(x, summary["lower"], summary["upper"], color=colour(index), alpha=0.25, lw=0)
    line = "-" if index < len(COLOURS) else ":"
    ax.plot(x, summary["mean"], line, color=colour(index), lw=1.3, label=label)
