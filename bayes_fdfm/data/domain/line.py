"""Positions on a line: maturities, ages, times of day."""

import calendar
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.data import limits
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.domain.base import Domain
from bayes_fdfm.data.headers import parse_grid
from bayes_fdfm.data.statistics import lag_correlation

PERIODS_IN_A_DAY = (24, 48, 96)
_CLOCK_UNITS = ("minutes after midnight", "minutes after Monday's start")
_DURATIONS = ("days", "weeks", "months", "years")
_OLDEST = 130
_POINTS_FOR_A_KNOT, _MOST_KNOTS = 3, 20  # of a parameter that varies along a line


class Line(Domain):
    """Rising positions, at which the values share one unit."""

    is_unordered = False
    unit_dims = ()

    @staticmethod
    def read(headers: Sequence[Any], notes: list[str], title: Any) -> tuple[np.ndarray, str]:
        return parse_grid(headers, notes, title)

    def order(self) -> np.ndarray:
        return np.argsort(self.grid, kind="stable")

    def positions(self, problem: str) -> np.ndarray:
        return self.grid

    def has_room(self) -> bool:
        return len(self.grid) <= limits.MOVING_POINTS

    def coarsened(self, most: int = limits.MOVING_POINTS) -> np.ndarray:
        order = self.order()
        rounded = np.empty(len(order))
        for members in np.array_split(order, min(most, len(order))):
            rounded[members] = self.grid[members[len(members) // 2]]
        return rounded

    def rounded(self, positions: np.ndarray) -> np.ndarray:
        nearest = self.grid[np.searchsorted((self.grid[1:] + self.grid[:-1]) / 2, positions)]
        return np.where(
            (self.grid[0] < positions) & (positions < self.grid[-1]), nearest, positions
        )

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, 1)

    def unit_sizes(self, sizes: np.ndarray) -> np.ndarray:
        return np.ones(len(self.grid))

    def interpolated(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        if not known.any():
            return np.zeros(len(self.grid))
        return np.where(known, values, np.interp(self.grid, self.grid[known], values[known]))

    def filled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.T.set_axis(self.grid).interpolate("index", limit_direction="both").T

    def widths(self) -> np.ndarray:
        if len(self.grid) < 2:
            return np.ones(1)
        widths = np.gradient(self.grid)
        return widths * np.ptp(self.grid) / widths.sum()

    def neighbour_correlation(self, table: np.ndarray) -> float:
        return lag_correlation(table.T, 1)

    def n_shapes(self, smooth: int) -> int:
        return smooth

    def variation(self) -> np.ndarray:
        # With a free scale at each point, a factor can soak up any one column: a mode for each.
        m = len(self.grid)
        n_steps = int(np.clip(m // _POINTS_FOR_A_KNOT, min(m - 1, 2), _MOST_KNOTS - 1))
        ramps = np.clip(np.linspace(0, n_steps, m)[:, None] - np.arange(n_steps), 0, 1)
        return ramps - ramps.mean(axis=0)

    def could_be_ages(self) -> bool:
        is_in_years = self.attrs.get("units", "years") == "years"
        return bool(is_in_years and self.grid[0] >= 0 and self.grid[-1] <= _OLDEST)

    def clock_minutes(self) -> np.ndarray | None:
        if self.attrs.get("units") in _CLOCK_UNITS:
            return self.grid
        m = len(self.grid)
        are_numbered_periods = m in PERIODS_IN_A_DAY and np.all(np.diff(self.grid) == 1)
        return np.arange(m) * 1440 / m if are_numbered_periods else None

    def position_name(self, position: Any) -> str:
        units = self.attrs.get("units")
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
        if self.axis_name.lower() in _DURATIONS:
            return f"{label(position)} {self.axis_name.lower()}"
        return f"{self.axis_name.split(' of the ')[0]} {label(position)}"

    def header(self, position: Any) -> str:
        has_name = self.attrs.get("units") in (
            *_CLOCK_UNITS,
            "month of the year",
            "day of the week",
        )
        return self.position_name(position) if has_name else label(position)

    def describe(self) -> str:
        first, last = (self.position_name(position) for position in self.grid[[0, -1]])
        return f"{len(self.grid)} points from {first} to {last}"


def _maturity(months: float) -> str:
    is_in_years = months >= 12 and (months % 6 == 0 or months % 1 > 0)
    count = months / 12 if is_in_years else months
    word = "year" if is_in_years else "month"
    return f"{count:.3g} {word}" if count == 1 else f"{count:.3g} {word}s"
