"""One axis of a table's cells: its labels, what they measure, and their names in words."""

import calendar
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_fdfm.table.calendar import label

GRID, SERIES = "grid", "series"  # the names of a curve's axis, and of the axis of several series
MEMBER = "member"  # the dim of an ensemble of regressors
HEADERS = "headers"  # the attribute that has the user's own
STAMP_DELAY = "stamp_delay"  # the attribute: the seconds from an interval's start to its stamp
PERIODS_IN_A_DAY = (24, 48, 96)

_MEASURES = {
    "months": "maturity",
    "years to maturity": "maturity",
    "years": "age",
    "minutes after midnight": "time of day",
    "minutes after Monday's start": "time of the week",
    "month of the year": "month",
}
_CLOCK_UNITS = ("minutes after midnight", "minutes after Monday's start")
_DURATIONS = ("days", "weeks", "months", "years")
_OLDEST = 130


@dataclass(frozen=True, eq=False)
class Axis:
    """Positions such as maturities, ages or times of day; or names, which have no order.

    Attributes
    ----------
    name : str
        The dim that results have for it.
    labels : array
        Floats for positions, and text for names.
    attrs : dict
        Its ``units``, ``title`` and ``headers``, if it has them.
    """

    name: str
    labels: np.ndarray
    attrs: Mapping[Any, Any] = field(default_factory=dict)

    @property
    def is_ordered(self) -> bool:
        return self.labels.dtype.kind == "f"

    @property
    def units(self) -> str:
        return self.attrs.get("units", "")

    @property
    def measure(self) -> str:
        """What the positions measure, such as "maturity"."""
        return str(_MEASURES.get(self.units) or self.attrs.get("title") or self.units or "position")

    @property
    def title(self) -> str:
        """The axis's title in a picture, with the unit of maturities."""
        unit = self.units.removesuffix(" to maturity")
        return f"maturity ({unit})" if self.measure == "maturity" and unit else self.measure

    def position_name(self, position: Any) -> str:
        """A position in words, such as "10 years", "07:05" or "age 65"."""
        units = self.units
        if not self.is_ordered:
            return str(position)
        if units == "months":
            return _maturity(position)
        if units == "years to maturity":
            return _maturity(12 * position)
        if units in _CLOCK_UNITS:
            day, minute = divmod(round(position), 1440)
            time = f"{minute // 60:02}:{minute % 60:02}"
            return f"{calendar.day_abbr[day % 7]} {time}" if "Monday" in units else time
        if units == "month of the year" and position % 1 == 0:
            return calendar.month_name[(int(position) - 1) % 12 + 1]
        if units == "day of the week" and position % 1 == 0:
            return calendar.day_name[(int(position) - 1) % 7]
        if self.measure.lower() in _DURATIONS:
            return f"{label(position)} {self.measure.lower()}"
        return f"{self.measure.split(' of the ')[0]} {label(position)}"

    def headers(self, positions: np.ndarray) -> list[str]:
        """Each position as the user's table headed it; or else as a number, a time or a name."""
        written = dict(json.loads(self.attrs.get(HEADERS, "[]")))
        has_names = self.units in (*_CLOCK_UNITS, "month of the year", "day of the week")
        plain = self.position_name if has_names else label
        return [written.get(position) or plain(position) for position in positions]

    def could_be_ages(self) -> bool:
        is_in_years = self.is_ordered and self.units in ("", "years")
        return bool(is_in_years and self.labels.min() >= 0 and self.labels.max() <= _OLDEST)

    def clock_minutes(self) -> np.ndarray | None:
        """How long after its curve's time each position begins, if they could be clock times."""
        if self.units in _CLOCK_UNITS:
            return self.labels
        m = len(self.labels)
        are_periods = (
            self.is_ordered and m in PERIODS_IN_A_DAY and np.all(np.diff(self.labels) == 1)
        )
        return np.arange(m) * 1440 / m if are_periods else None


def _maturity(months: float) -> str:
    is_in_years = months >= 12 and (months % 6 == 0 or months % 1 > 0)
    count = months / 12 if is_in_years else months
    word = "year" if is_in_years else "month"
    return f"{count:.3g} {word}" if count == 1 else f"{count:.3g} {word}s"
