"""Positions as their users name them."""

import calendar
from typing import Any

import numpy as np
import xarray as xr

from bayes_fdfm.data.calendar import infer_calendar, label
from bayes_fdfm.data.curves import is_panel
from bayes_fdfm.data.zones import times_of

_AXES = {
    "months": "maturity",
    "years": "age",
    "minutes after midnight": "time of day",
    "minutes after Monday's start": "time of the week",
    "month of the year": "month",
}


def axis_name(table: xr.DataArray | xr.Dataset) -> str:
    """What the grid measures."""
    about = table["grid"].attrs
    return str(
        _AXES.get(about.get("units", "")) or about.get("title") or about.get("units") or "column"
    )


def position_name(table: xr.DataArray | xr.Dataset, position: Any) -> str:
    """Such as "10 years", "07:05" or "age 65"."""
    unit = table["grid"].attrs.get("units")
    if isinstance(position, str):
        return position
    if unit == "months":
        count, word = (
            (position / 12, "year") if position >= 12 and position % 6 == 0 else (position, "month")
        )
        return f"{count:.3g} {word}{'s' * bool(count != 1)}"
    if unit in ("minutes after midnight", "minutes after Monday's start"):
        day, minute = divmod(round(position), 1440)
        return (
            f"{calendar.day_abbr[day % 7]} " * ("Monday" in unit)
            + f"{minute // 60:02}:{minute % 60:02}"
        )
    if unit == "month of the year" and position % 1 == 0:
        return calendar.month_name[(int(position) - 1) % 12 + 1]
    if unit == "day of the week" and position % 1 == 0:
        return calendar.day_name[(int(position) - 1) % 7]
    return f"{axis_name(table).split(' of the ')[0]} {label(position)}"


def first_cell(table: xr.DataArray, cells: np.ndarray) -> str:
    """The time of the first of these cells, and its position if the table has positions."""
    row, column = np.argwhere(cells)[0]
    time = label(times_of(table)[row])
    if table.ndim == 1:
        return time
    return f"{time}, {position_name(table, table.indexes['grid'][column])}"


def are_death_rates(curves: xr.DataArray) -> bool:
    """Whether the grid could be ages to the end of life, and the values rise as mortality does."""
    grid = curves["grid"].to_numpy()
    if is_panel(curves) or curves["grid"].attrs.get("units", "years") != "years" or len(grid) < 4:
        return False
    typical = curves.to_pandas().mean()
    young = typical.loc[:65].median()
    old = typical.loc[80:].median()
    is_rising = max(0.03, 4 * young) < old < 1 and young > 0
    return bool(is_rising and grid[0] >= 0 and grid[-1] <= 130 and not (curves < 0).any())


def describe(table: xr.DataArray) -> str:
    """The data in a sentence."""
    times = times_of(table)
    grid = table["grid"].to_numpy()
    span = (
        "named columns"
        if is_panel(table)
        else f"points from {position_name(table, grid[0])} to {position_name(table, grid[-1])}"
    )
    gaps = int(table.isnull().sum())
    return (
        f"{len(times):,} curves, {infer_calendar(times).name}, from {label(times[0])} to "
        f"{label(times[-1])}, at {len(grid)} {span}; "
        + (f"{gaps:,} gaps ({gaps / table.size:.1%})." if gaps else "no gaps.")
    )
