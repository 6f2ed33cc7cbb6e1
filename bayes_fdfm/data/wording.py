"""Positions as their users name them."""

import calendar
from typing import Any

import xarray as xr

from bayes_fdfm.data.calendar import label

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
        _AXES.get(about.get("units", "")) or about.get("title") or about.get("units") or "position"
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
