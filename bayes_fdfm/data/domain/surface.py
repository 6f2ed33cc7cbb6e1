"""Positions on two axes: maturity and moneyness, longitude and latitude."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_fdfm.data import limits
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.domain.base import Domain, as_positions
from bayes_fdfm.data.domain.line import Line
from bayes_fdfm.data.statistics import lag_correlation
from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.remedies import Option

AXES = "axes"  # the attribute that describes them
_COARSE_CELLS = 4096  # which leaves room for later positions beyond the edges
# Results have dims and columns with these names.
_TAKEN = "time grid series sample quantile factor step source case observation curve position"
_TAKEN += " model origin horizon value day_of_year mean median sd lower upper exposures"
_TAKEN += " label timestamp"


class Axis(NamedTuple):
    """One of the two, as the user gave it. Without `labels` it has those of the cells."""

    name: str
    units: str = ""
    labels: list[float] | None = None

    @property
    def attrs(self) -> dict[str, str]:
        return {"title": self.name} | ({"units": self.units} if self.units else {})


def cells(first: Any, second: Any) -> np.ndarray:
    """Pairs of positions, each as a complex number. These sort by the first axis."""
    return np.asarray(first, float) + 1j * np.asarray(second, float)


def described(axes: Sequence[Axis]) -> dict[str, str]:
    """The attributes of a grid with these two axes."""
    if taken := [axis.name for axis in axes if axis.name in _TAKEN.split()]:
        raise InputError(f"an axis of a surface cannot be called {taken[0]!r}; rename it")
    return {AXES: json.dumps(axes)}


class Surface(Domain):
    """Some `cells` of a rectangle, at which the values share one unit."""

    is_unordered = False
    unit_dims = ()

    @staticmethod
    def read(headers: Sequence[Any], notes: list[str], title: Any) -> tuple[np.ndarray, str]:
        try:
            pairs = [(x.real, x.imag) if isinstance(x, complex) else x for x in headers]
            first, second = np.array(pairs, float).reshape(len(headers), 2).T
        except (TypeError, ValueError):
            raise InputError(
                f"a surface needs pairs of positions, and these columns are {listing(headers)}"
            ) from None
        return cells(first, second), ""

    @cached_property
    def axes(self) -> list[Axis]:
        if AXES not in self.attrs:
            return [Axis("first axis"), Axis("second axis")]
        return [Axis(*fields) for fields in json.loads(self.attrs[AXES])]

    @cached_property
    def sides(self) -> list[Line]:
        """The sides of the smallest rectangle that has all the cells."""
        along = zip((self.grid.real, self.grid.imag), self.axes, strict=True)
        return [Line(np.unique(positions), axis.attrs) for positions, axis in along]

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """By name, the positions that results have on each axis."""
        return {
            axis.name: side.grid if axis.labels is None else np.array(axis.labels)
            for axis, side in zip(self.axes, self.sides, strict=True)
        }

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's row and column in that rectangle."""
        first, second = (side.grid for side in self.sides)
        return np.searchsorted(first, self.grid.real), np.searchsorted(second, self.grid.imag)

    def check_fit_for_a_model(self) -> None:
        for axis, side in zip(self.axes, self.sides, strict=True):
            if len(side.grid) < 2:
                raise InputError(f"{axis.name!r} has values at one position; read them as curves")
        n_cells = len(self.sides[0].grid) * len(self.sides[1].grid)
        limits.check_size(1, n_cells, "round the positions, or keep fewer of them")

    def check_one_axis(self, what: str) -> None:
        raise InputError(f"{what} need positions on one axis, and a surface has two")

    check_one_line = check_one_axis

    def order(self) -> np.ndarray:
        return np.argsort(self.grid, kind="stable")

    def positions(self, problem: str) -> np.ndarray:
        return self.grid

    def asked_for(self, grid: Any) -> "Surface":
        if not isinstance(grid, Mapping) or not set(grid) <= set(self.labels):
            raise InputError(
                f"for a surface, {Option('grid')} is a dict of positions by the name of their "
                f"axis, {listing(map(repr, self.labels))}"
            )
        first, second = (
            as_positions(grid.get(name, own[np.isin(own, side.grid)]))
            for (name, own), side in zip(self.labels.items(), self.sides, strict=True)
        )
        limits.check_size(1, len(first) * len(second), "ask for fewer positions")
        along = zip(self.axes, (first, second), strict=True)
        axes = [axis._replace(labels=own.tolist()) for axis, own in along]
        return Surface(cells(first[:, None], second).ravel(), described(axes))

    def range_left_by(self, positions: np.ndarray) -> str | None:
        along = zip(self.axes, self.sides, (positions.real, positions.imag), strict=True)
        for axis, side, own in along:
            if span := side.range_left_by(own):
                return f"of {axis.name}, {span}"
        return None

    def neighbours(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The four corners. The nearest cell stands in for one that is absent."""
        first, second = self.sides
        rows, by_row = first.neighbours(positions.real)
        columns, by_column = second.neighbours(positions.imag)
        corners = cells(first.grid[rows][:, None], second.grid[columns])
        nearest = self._nearest(self.grid, corners.ravel())
        return nearest.reshape(4, -1), (by_row[:, None] * by_column).reshape(4, -1)

    def _nearest(self, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Which of the `known` cells is the fewest rows and columns from each `wanted` one."""
        first, second = (side.grid for side in self.sides)
        points, targets = (
            np.column_stack([np.searchsorted(first, x.real), np.searchsorted(second, x.imag)])
            for x in (known, wanted)
        )
        return np.asarray(KDTree(points).query(targets)[1])

    def with_positions(self, positions: np.ndarray) -> "Surface":
        axes = [axis._replace(labels=None) for axis in self.axes]
        return Surface(np.union1d(self.grid, positions), described(axes))

    def has_room(self) -> bool:
        return len(self.sides[0].grid) * len(self.sides[1].grid) <= limits.GRID_POINTS

    def coarsened(self) -> np.ndarray:
        sizes = [len(side.grid) for side in self.sides]
        most = [max(math.isqrt(_COARSE_CELLS), _COARSE_CELLS // other) for other in sizes[::-1]]
        along = zip(self.sides, most, self.places, strict=True)
        return cells(*(side.coarsened(count)[own] for side, count, own in along))

    def rounded(self, positions: np.ndarray) -> np.ndarray:
        first, second = self.sides
        return cells(first.rounded(positions.real), second.rounded(positions.imag))

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, 1)

    def unit_sizes(self, sizes: np.ndarray) -> np.ndarray:
        return np.ones(len(self.grid))

    def interpolated(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        if not known.any():
            return np.zeros(len(self.grid))
        return values[known][self._nearest(self.grid[known], self.grid)]

    def filled(self, table: pd.DataFrame) -> pd.DataFrame:
        values = table.to_numpy(copy=True)
        for row in values:
            if (is_known := ~np.isnan(row)).any():
                row[:] = self.interpolated(row, is_known)
        return pd.DataFrame(values, table.index, table.columns)

    def widths(self) -> np.ndarray:
        rows, columns = self.places
        return self.sides[0].widths()[rows] * self.sides[1].widths()[columns]

    def neighbour_correlation(self, table: np.ndarray) -> float:
        rectangles = np.full((*(len(side.grid) for side in self.sides), len(table)), np.nan)
        rectangles[self.places] = table.T
        return float(np.mean([lag_correlation(rectangles.swapaxes(0, i), 1) for i in (0, 1)]))

    def n_shapes(self, smooth: int) -> int:
        return 2 * smooth

    def variation(self) -> np.ndarray:
        along = zip(self.sides, self.places, strict=True)
        ramps = np.hstack([side.variation()[own] for side, own in along])
        return ramps - ramps.mean(axis=0)

    def position_name(self, position: Any) -> str:
        along = zip(self.axes, (position.real, position.imag), strict=True)
        return ", ".join(f"{axis.name} {label(float(own))}" for axis, own in along)

    def describe(self) -> str:
        first, second = (
            f"{axis.name} from {label(side.grid[0])} to {label(side.grid[-1])}"
            for axis, side in zip(self.axes, self.sides, strict=True)
        )
        return f"{len(self.grid)} points of a surface, with {first} and {second}"
