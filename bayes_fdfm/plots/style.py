"""What all the pictures share."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler, XAxis
from numpy.typing import ArrayLike

from bayes_fdfm.errors import InputError, check_choice
from bayes_fdfm.prediction.rotation import in_words
from bayes_fdfm.table.aliases import Labelled
from bayes_fdfm.table.axis import Axis
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.labelled import CELL, axes_of, by_cell
from bayes_fdfm.table.table import Table, taken
from bayes_fdfm.table.zones import clock, times_of

# Okabe & Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
GREY = "#555555"
_LEGEND_WIDTH = 92  # characters
_LINE_SHARE = 0.9
_MOST_NAMES = 24
_MOST_STRETCHES = 10  # that are labelled


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(text: object, most: int = 62) -> str:
    """The user's text, cut to so many characters, and safe from being read as mathematics."""
    text = str(text) if len(str(text)) <= most else f"{str(text)[: most - 1]}…"
    return text.replace("$", r"\$")


def axes(ax: Axes | None, title: str, ylabel: object = "") -> Axes:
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


def without_spikes(values: ArrayLike) -> tuple[float, float]:
    """The range of the values, leaving out any that lie far beyond the middle 98%."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    reach = high - low if high > low else np.inf
    kept = values[(values >= low - reach) & (values <= high + reach)]
    return kept.min(), kept.max()


def leave_out_spikes(ax: Axes, values: ArrayLike) -> None:
    """Let any spikes among the values that were drawn run off a linear axis."""
    low, high = without_spikes(values)
    if ax.get_yscale() == "linear" and (low > np.nanmin(values) or high < np.nanmax(values)):
        margin = (high - low) / 20
        ax.set_ylim(low - margin, high + margin)


def factor_name(label: object) -> str:
    return plain(in_words(label))


def chosen_factor(result: xr.DataArray | xr.Dataset, factor: int | str) -> int | str:
    """The label of a factor that is given by its name, or by its number from 1."""
    labels = result.indexes["factor"].tolist()
    by_key = dict(zip(labels, labels, strict=True)) | dict(enumerate(labels, 1))
    check_choice("factor", factor, by_key)
    return by_key[factor]


def value_name(curves: xr.DataArray | Table) -> str:
    return str(curves.name or "value")


def row_of(table: xr.DataArray, step: int) -> int:
    """The row of a forecast's step: 1 is the first, and -1 the last."""
    horizon = table.sizes["time"]
    if not 1 <= abs(step) <= horizon:
        raise InputError(
            f"step must lie between 1 and {horizon}, or count back from -1; not {step}"
        )
    return step - 1 if step > 0 else step


def along_axis(axis: Ruler, along: Axis) -> np.ndarray:
    """Label a picture's axis with positions or names, and return where each goes."""
    grid = along.labels
    if not along.is_ordered:
        shown = np.arange(0, len(grid), math.ceil(len(grid) / _MOST_NAMES))
        names = [plain(name, 16) for name in grid[shown]]
        rotation = 90 if isinstance(axis, XAxis) else 0
        axis.set_ticks(shown, names, rotation=rotation, fontsize="x-small")
        return np.arange(len(grid))
    axis.set_label_text(plain(along.title))
    if along.units.startswith("minutes after"):
        axis.set_major_locator(ticker.MultipleLocator(60 * _round_hours(np.ptp(grid) / 60)))
        axis.set_major_formatter(lambda minutes, _: along.position_name(minutes))
    elif along.units == "month of the year":
        axis.set_ticks(grid, [along.position_name(month)[:3] for month in grid])
    return grid


def along_grid(axis: Ruler, result: xr.DataArray | xr.Dataset) -> np.ndarray:
    """Label a picture's axis with a result's grid, and return where its positions go."""
    return along_axis(axis, axes_of(result)[-1])


def along_cells(axis: Ruler, domain: Domain) -> np.ndarray:
    """Label a plot's axis with a domain's cells, and return their coordinates.

    Each series, or each slice of a surface, has a stretch of length 1.
    """
    if len(domain.axes) == 1:
        return along_axis(axis, replace(domain.axes[0], labels=domain.grid))
    outer, inner = domain.axes[0], domain.axis
    stretch, labels = pd.factorize(domain.columns[0])
    shown = np.arange(0, len(labels), math.ceil(len(labels) / _MOST_STRETCHES))
    axis.set_ticks(shown, [plain(label(x), 16) for x in labels[shown]])
    first, last = inner.labels[[0, -1]]
    if domain.series:
        text = f"each series, from {inner.position_name(first)} to {inner.position_name(last)}"
    else:
        text = f"{outer.name}, and within each {inner.name} from {first:.4g} to {last:.4g}"
    axis.set_label_text(plain(text))
    grid = domain.grid if inner.is_ordered else pd.factorize(domain.grid)[0]
    return stretch + _LINE_SHARE * ((grid - grid.min()) / np.ptp(grid) - 0.5)


def breaks(domain: Domain) -> np.ndarray:
    """The cells at which `along_cells` begins a new stretch."""
    outer = domain.columns[0] if len(domain.axes) > 1 else np.zeros(1)
    return 1 + np.flatnonzero(outer[1:] != outer[:-1])


def across(axis: Ruler, result: Labelled) -> tuple[np.ndarray, Labelled]:
    """The plot coordinates of a result's cells, and the result by cell.

    A gap ends each stretch, so that lines break there.
    """
    flat, domain = by_cell(result)
    cells = np.insert(np.arange(len(domain)), breaks(domain), -1)
    x = taken(along_cells(axis, domain), cells)
    return x, flat.isel({CELL: cells}).where(xr.DataArray(cells >= 0, dims=CELL))


def _round_hours(span: float) -> float:
    return next((step for step in (0.25, 1, 2, 3, 4, 6, 12) if span < 7 * step), 24)


def along_time(axis: Ruler, table: xr.DataArray | xr.Dataset | Table) -> np.ndarray:
    """Label an axis with the table's times, and return where they go."""
    times = clock(table.times if isinstance(table, Table) else times_of(table))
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
