"""Where a table's cells lie: on a line, on a surface or in named columns, of one series or more."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_fdfm.table.axis import SERIES, Axis

Cells: TypeAlias = slice | np.ndarray


@dataclass(frozen=True, eq=False)
class Domain:
    """A list of cells, with a column of labels for each axis. Every array is (..., cell).

    A curve has one axis of positions, a surface has two, and a panel has one of names. Several
    series add an axis of their names before those, and each series' cells lie together.

    Attributes
    ----------
    axes : tuple of Axis
        Their labels are those that results show, which may include some that no cell has.
    columns : tuple of (cell,) arrays
    moves : bool
        Whether each curve is seen at other positions, as futures and bonds are.
    """

    axes: tuple[Axis, ...]
    columns: tuple[np.ndarray, ...]
    moves: bool = False

    @classmethod
    def spanning(cls, *axes: Axis) -> "Domain":
        """Every combination of these axes' labels, in their order."""
        mesh = np.meshgrid(*(axis.labels for axis in axes), indexing="ij")
        return cls(axes, tuple(labels.ravel() for labels in mesh))

    def __len__(self) -> int:
        return len(self.grid)

    def __getitem__(self, cells: Cells) -> "Domain":
        return Domain(self.axes, tuple(column[cells] for column in self.columns), self.moves)

    @property
    def grid(self) -> np.ndarray:
        """(cell,): each cell's position along its curve, which is the last axis."""
        return self.columns[-1]

    @cached_property
    def axis(self) -> Axis:
        """The last axis, with only the labels that cells have."""
        return self.sides[-1] if self.sides else replace(self.axes[-1], labels=pd.unique(self.grid))

    @cached_property
    def sides(self) -> tuple[Axis, ...]:
        """The axes of positions, each with the rising labels that cells have. A panel has none."""
        pairs = zip(self.axes, self.columns, strict=True)
        return tuple(replace(axis, labels=np.unique(x)) for axis, x in pairs if axis.is_ordered)

    @cached_property
    def places(self) -> tuple[np.ndarray, ...]:
        """The index of each cell among the labels of each of the `sides`."""
        pairs = zip(self.sides, self.columns[len(self.columns) - len(self.sides) :], strict=True)
        return tuple(np.searchsorted(side.labels, column) for side, column in pairs)

    @cached_property
    def series(self) -> list[str]:
        """The name of each series, in order; or none, for the table of a single one."""
        return list(pd.unique(self.columns[0])) if self.axes[0].name == SERIES else []

    @cached_property
    def within_series(self) -> "Domain":
        """The cells without the names of their series."""
        return Domain(self.axes[1:], self.columns[1:]) if self.axes[0].name == SERIES else self

    @cached_property
    def by_series(self) -> dict[str, tuple[slice, "Domain"]]:
        """Each series' cells and its own domain, by name. A single series is called ""."""
        if not self.series:
            return {"": (slice(0, len(self)), self)}
        names = self.columns[0]
        ends = [0, *(1 + np.flatnonzero(names[1:] != names[:-1])), len(self)]
        return {names[x.start]: (x, self.within_series[x]) for x in map(slice, ends[:-1], ends[1:])}

    @cached_property
    def index(self) -> pd.Index:
        """The cells as pandas labels them."""
        if len(self.axes) == 1:
            return pd.Index(self.grid, self.grid.dtype, name=self.axes[0].name)
        return pd.MultiIndex.from_arrays(self.columns, names=[axis.name for axis in self.axes])

    def with_attrs(self, attrs: Mapping[Any, Any]) -> "Domain":
        """A copy of the domain with further attributes on its last axis."""
        *others, last = self.axes
        return replace(self, axes=(*others, replace(last, attrs={**last.attrs, **attrs})))

    def find(self, wanted: "Domain") -> np.ndarray:
        """Which of these cells each wanted one is; or -1, if it is none of them."""
        if len(wanted.axes) != len(self.axes):
            return np.full(len(wanted), -1)
        return self.index.get_indexer(wanted.index)

    def order(self) -> np.ndarray:
        """The cells in their proper order: positions rise, and names stay as they were given."""
        keys = [
            column if axis.is_ordered else pd.Index(pd.unique(axis.labels)).get_indexer(column)
            for axis, column in zip(self.axes, self.columns, strict=True)
        ]
        return np.lexsort(keys[::-1])

    def union(self, other: "Domain") -> "Domain":
        """The union of this domain's cells and the other's, in order."""
        new = other[self.find(other) < 0]
        axes = tuple(
            axis
            if np.isin(x, axis.labels).all()
            else replace(axis, labels=np.union1d(axis.labels, x))
            for axis, x in zip(self.axes, new.columns, strict=True)
        )
        columns = tuple(map(np.concatenate, zip(self.columns, new.columns, strict=True)))
        both = Domain(axes, columns, self.moves)
        return both[both.order()]

    def neighbours(self, wanted: "Domain") -> tuple[np.ndarray, np.ndarray]:
        """(neighbour, wanted): the cells around each wanted one, and their linear weights.

        No cell is a neighbour of another series' or of another name's, so those have no weight.
        """
        if not self.axes[-1].is_ordered:
            found = self.find(wanted)[None]
            return found.clip(0), 1.0 * (found >= 0)
        if len(self.axes) == 1:
            return _around(self.grid, wanted.grid)
        if not self.series:
            return self._corners(wanted)
        cells, weights = np.zeros((2, len(wanted)), int), np.zeros((2, len(wanted)))
        for name in self.by_series.keys() & wanted.by_series.keys():
            (own, line), (at, positions) = self.by_series[name], wanted.by_series[name]
            found, weights[:, at] = line.neighbours(positions)
            cells[:, at] = own.start + found
        return cells, weights

    def _corners(self, wanted: "Domain") -> tuple[np.ndarray, np.ndarray]:
        """The four around each cell of a surface. The nearest cell stands in for an absent one."""
        (rows, by_row), (columns, by_column) = (
            _around(side.labels, x) for side, x in zip(self.sides, wanted.columns, strict=True)
        )
        corners = np.stack(np.broadcast_arrays(rows[:, None], columns), axis=-1)
        nearest = np.asarray(KDTree(np.column_stack(self.places)).query(corners)[1])
        return nearest.reshape(4, -1), (by_row[:, None] * by_column).reshape(4, -1)

    def linearly(self, values: np.ndarray, wanted: "Domain") -> np.ndarray:
        """(..., cell) values at other cells. They stay level beyond the ends."""
        cells, weights = self.neighbours(wanted)
        return np.sum(values[..., cells] * weights, axis=-2)

    def widths(self) -> np.ndarray:
        """Quadrature weights: sums over ``values * widths`` are integrals."""
        widths = np.ones(len(self))
        for cells, own in self.by_series.values():
            for side, places in zip(own.sides, own.places, strict=True):
                if len(side.labels) > 1:
                    steps = np.gradient(side.labels)
                    widths[cells] *= (steps * np.ptp(side.labels) / steps.sum())[places]
        return widths


def _around(grid: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places = np.interp(positions, grid, np.arange(len(grid)))
    before = places.astype(int)
    after = np.minimum(before + 1, len(grid) - 1)
    return np.array([before, after]), np.array([1 - places + before, places - before])
