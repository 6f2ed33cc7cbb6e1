"""What a curve is a function of: a line, a panel's named columns, or several series' lines."""

import calendar
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.headers import as_names, parse_grid
from bayes_fdfm.data.statistics import lag_correlation
from bayes_fdfm.errors import InputError

PERIODS_IN_A_DAY = (24, 48, 96)
_CLOCK_UNITS = ("minutes after midnight", "minutes after Monday's start")
_AXES = {
    "months": "maturity",
    "years": "age",
    "minutes after midnight": "time of day",
    "minutes after Monday's start": "time of the week",
    "month of the year": "month",
}
_MARK = "panel"
_STACK = "stack"
_APART = 1e4  # the distance between two series' lines, over the largest position
_OLDEST = 130
_POINTS_FOR_A_KNOT, _MOST_KNOTS = 3, 20  # of a parameter that varies along a line


@dataclass(frozen=True, eq=False)
class Domain:
    """All that depends on what the grid is. Arrays are (..., grid), whatever the kind.

    Attributes
    ----------
    grid : array
    attrs : dict
        The grid's ``units`` and ``title``, if it has them.
    """

    grid: np.ndarray
    attrs: Mapping[Any, Any]
    is_unordered: ClassVar[bool]
    unit_dims: ClassVar[tuple[str, ...]]  # those of a parameter with a value for each unit

    @staticmethod
    def read(headers: Sequence[Any], notes: list[str], title: Any) -> tuple[np.ndarray, str]:
        """The grid that these headers give, and its units."""
        raise NotImplementedError

    def order(self) -> np.ndarray:
        """The columns in their proper order."""
        raise NotImplementedError

    def positions(self, problem: str) -> np.ndarray:
        """The grid as numbers; or an `InputError` with this message."""
        raise NotImplementedError

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """A table's values, with a column for each group that is measured in one unit."""
        raise NotImplementedError

    def unit_sizes(self, sizes: np.ndarray) -> np.ndarray:
        """What to divide by to make the columns comparable, given each one's own size."""
        raise NotImplementedError

    def interpolated(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """A curve whose unknown cells are filled from its others; with zeros, if none can be."""
        raise NotImplementedError

    def filled(self, table: pd.DataFrame) -> pd.DataFrame:
        """With any gaps filled along the curve where they can be, so that no column is empty."""
        raise NotImplementedError

    def widths(self) -> np.ndarray:
        """Quadrature weights: sums over ``values * widths`` are integrals."""
        raise NotImplementedError

    def neighbour_correlation(self, table: np.ndarray) -> float:
        """The correlation of neighbouring cells in a table, or 0 if cells have no neighbours."""
        raise NotImplementedError

    def n_shapes(self, smooth: int) -> int:
        """How many basis functions a curve needs, if so many serve for a smooth one."""
        raise NotImplementedError

    def variation(self) -> np.ndarray:
        """(grid, knot): the centred shapes in which a parameter may vary over the domain."""
        raise NotImplementedError

    def lines(self) -> list[tuple[slice, "Domain"]]:
        """The columns and the domain of each curve that a row holds."""
        return [(slice(None), self)]

    def line_of(self, positions: np.ndarray) -> np.ndarray:
        """Which of the `lines` each of these is on."""
        return np.zeros(len(positions), int)

    def on_its_line(self, positions: np.ndarray) -> np.ndarray:
        """These, as the lines that they are on have them."""
        return positions

    def everywhere(self, positions: np.ndarray) -> np.ndarray:
        """These positions on every line."""
        return positions

    def by_cell(self, by_unit: np.ndarray, positions: np.ndarray | None = None) -> np.ndarray:
        """From a value for each column of `by_unit`, an array that broadcasts along the grid."""
        return by_unit

    def line_contrasts(self) -> np.ndarray:
        """(grid, contrast): the centred shapes in which a parameter may differ between lines."""
        return np.empty((len(self.grid), 0))

    def check_one_line(self, what: str) -> None:
        """Refuse something that describes a single curve."""

    def label(self, position: Any) -> str:
        """A position, as it is written in an error."""
        return label(position)

    def could_be_ages(self) -> bool:
        return False

    def clock_minutes(self) -> np.ndarray | None:
        """How long after its curve's time each position begins, if they could be clock times."""
        return None

    @property
    def axis_name(self) -> str:
        """What the grid measures."""
        units = self.attrs.get("units", "")
        return str(_AXES.get(units) or self.attrs.get("title") or units or "column")

    def position_name(self, position: Any) -> str:
        """Such as "10 years", "07:05" or "age 65"."""
        raise NotImplementedError

    def describe(self) -> str:
        """Such as "24 points from 00:00 to 23:00"."""
        raise NotImplementedError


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
        if units in _CLOCK_UNITS:
            day, minute = divmod(round(position), 1440)
            time = f"{minute // 60:02}:{minute % 60:02}"
            return f"{calendar.day_abbr[day % 7]} {time}" if "Monday" in units else time
        if units == "month of the year" and position % 1 == 0:
            return calendar.month_name[(int(position) - 1) % 12 + 1]
        if units == "day of the week" and position % 1 == 0:
            return calendar.day_name[(int(position) - 1) % 7]
        return f"{self.axis_name.split(' of the ')[0]} {label(position)}"

    def describe(self) -> str:
        first, last = (self.position_name(position) for position in self.grid[[0, -1]])
        return f"{len(self.grid)} points from {first} to {last}"


class Names(Domain):
    """A panel's columns, which have no order or distance, and each its own unit."""

    is_unordered = True
    unit_dims = ("grid",)

    @staticmethod
    def read(headers: Sequence[Any], notes: list[str], title: Any) -> tuple[np.ndarray, str]:
        return as_names(headers), ""

    def order(self) -> np.ndarray:
        return np.arange(len(self.grid))

    def positions(self, problem: str) -> np.ndarray:
        raise InputError(problem)

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        return values

    def unit_sizes(self, sizes: np.ndarray) -> np.ndarray:
        return sizes

    def interpolated(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        return np.where(known, values, 0.0)

    def filled(self, table: pd.DataFrame) -> pd.DataFrame:
        if table.isna().all().any():
            raise InputError("a column of the panel has no values; leave it out")
        return table

    def widths(self) -> np.ndarray:
        return np.ones(len(self.grid))

    def neighbour_correlation(self, table: np.ndarray) -> float:
        return 0.0

    def n_shapes(self, smooth: int) -> int:
        return len(self.grid)

    def variation(self) -> np.ndarray:
        return np.eye(len(self.grid)) - 1 / len(self.grid)

    def position_name(self, position: Any) -> str:
        return str(position)

    def describe(self) -> str:
        return f"{len(self.grid)} named columns"


class Stack(Domain):
    """The lines of several series, laid end to end. Each has its own unit.

    They lie so far apart that nothing which fades with distance reaches from one to the next.
    """

    is_unordered = False
    unit_dims = ("grid",)

    @classmethod
    def of(cls, names: Sequence[str], positions: np.ndarray, attrs: Mapping[Any, Any]) -> "Stack":
        """With all these positions on every line."""
        spacing = 10 ** np.ceil(np.log10(_APART * np.abs(positions).max()))
        layout = {"names": list(names), "positions": positions.tolist(), "spacing": spacing}
        marked = {**attrs, _STACK: json.dumps(layout)}
        return cls(cls(np.empty(0), marked).everywhere(positions), marked)

    read = staticmethod(Line.read)

    @cached_property
    def _layout(self) -> dict[str, Any]:
        return json.loads(self.attrs[_STACK])

    @property
    def names(self) -> list[str]:
        """Of the `lines`."""
        return [self._layout["names"][i] for i in np.unique(self._numbers(self.grid))]

    def _numbers(self, cells: np.ndarray) -> np.ndarray:
        return np.rint(cells / self._layout["spacing"]).astype(int)

    def lines(self) -> list[tuple[slice, Domain]]:
        attrs = {key: value for key, value in self.attrs.items() if key != _STACK}
        positions = self.on_its_line(self.grid)
        ends = [0, *(1 + np.flatnonzero(np.diff(self._numbers(self.grid)))), len(self.grid)]
        return [(own, Line(positions[own], attrs)) for own in map(slice, ends[:-1], ends[1:])]

    def line_of(self, positions: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.unique(self._numbers(self.grid)), self._numbers(positions))

    def on_its_line(self, positions: np.ndarray) -> np.ndarray:
        spacing = self._layout["spacing"]
        rough = positions - self._numbers(positions) * spacing  # the sum lost some digits
        known = np.array(self._layout["positions"])
        nearest = known[np.abs(rough[:, None] - known).argmin(axis=1)]
        rounded = rough.round(13 - round(np.log10(spacing)))
        return np.where(np.abs(nearest - rough) < 1e-13 * spacing, nearest, rounded)

    def everywhere(self, positions: np.ndarray) -> np.ndarray:
        numbers = np.arange(len(self._layout["names"]))
        return np.add.outer(numbers * self._layout["spacing"], np.sort(positions)).ravel()

    def by_cell(self, by_unit: np.ndarray, positions: np.ndarray | None = None) -> np.ndarray:
        return by_unit[self.line_of(self.grid if positions is None else positions)]

    def line_contrasts(self) -> np.ndarray:
        n_lines = len(self.names)
        return self.by_cell(np.eye(n_lines) - 1 / n_lines)

    def check_one_line(self, what: str) -> None:
        raise InputError(
            f"{what} describe one series' curve, and this model is of several; use smooth "
            "loadings that are learned, or fit the series as a Group"
        )

    def label(self, position: Any) -> str:
        name, _, own = self._located(position)
        return f"{label(own)} of {name!r}"

    def _located(self, cell: float) -> tuple[str, Domain, float]:
        cells = np.array([cell], float)
        i = self.line_of(cells)[0]
        return self.names[i], self.lines()[i][1], float(self.on_its_line(cells)[0])

    def order(self) -> np.ndarray:
        return np.argsort(self.grid, kind="stable")

    def positions(self, problem: str) -> np.ndarray:
        return self.grid

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        columns = (pd.Series(values[:, own].ravel()) for own, _ in self.lines())
        return pd.concat(columns, axis=1).to_numpy()

    def unit_sizes(self, sizes: np.ndarray) -> np.ndarray:
        return self.by_cell(np.array([np.nanmean(sizes[own]) for own, _ in self.lines()]))

    def interpolated(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        return np.concatenate([x.interpolated(values[own], known[own]) for own, x in self.lines()])

    def filled(self, table: pd.DataFrame) -> pd.DataFrame:
        parts = [line.filled(table.iloc[:, own]) for own, line in self.lines()]
        return pd.DataFrame(np.hstack(parts), table.index, table.columns)

    def widths(self) -> np.ndarray:
        return np.concatenate([line.widths() for _, line in self.lines()])

    def neighbour_correlation(self, table: np.ndarray) -> float:
        return float(np.mean([x.neighbour_correlation(table[:, own]) for own, x in self.lines()]))

    def n_shapes(self, smooth: int) -> int:
        return sum(min(smooth, len(line.grid)) for _, line in self.lines())

    def variation(self) -> np.ndarray:
        return block_diag(*(line.variation() for _, line in self.lines()))

    def clock_minutes(self) -> np.ndarray | None:
        each = [line.clock_minutes() for _, line in self.lines()]
        known = [minutes for minutes in each if minutes is not None]
        return np.concatenate(known) if len(known) == len(each) else None

    def position_name(self, position: Any) -> str:
        name, line, own = self._located(position)
        return f"{name}, {line.position_name(own)}"

    def describe(self) -> str:
        return f"{len(self.grid)} points of {len(self.names)} series"


def domain_of(table: xr.DataArray | xr.Dataset) -> Domain:
    """The domain of anything with a grid."""
    grid = table["grid"]
    kind = Stack if _STACK in grid.attrs else Line if grid.dtype.kind == "f" else Names
    return kind(grid.to_numpy(), grid.attrs)


def grid_attrs(grid: np.ndarray, units: str) -> dict[str, Any]:
    """What to record of a grid. Names are marked as such, since they may look like numbers."""
    attrs: dict[str, Any] = {} if grid.dtype.kind == "f" else {_MARK: 1}
    return attrs | {"units": units} if units else attrs


def marked_kind(data: Any, otherwise: type[Domain]) -> type[Domain]:
    """The kind that `grid_attrs` recorded, if these data have been read before."""
    has_grid = isinstance(data, xr.DataArray) and "grid" in data.indexes
    return Names if has_grid and data["grid"].attrs.get(_MARK) else otherwise


def _maturity(months: float) -> str:
    is_in_years = months >= 12 and months % 6 == 0
    count = months / 12 if is_in_years else months
    word = "year" if is_in_years else "month"
    return f"{count:.3g} {word}" if count == 1 else f"{count:.3g} {word}s"
