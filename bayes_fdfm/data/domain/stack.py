"""The lines of several series, as the grid of one table."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.domain.base import Domain
from bayes_fdfm.data.domain.line import Line
from bayes_fdfm.errors import InputError

LAYOUT = "stack"  # the attribute that says where each series lies
_APART = 1e4  # the distance between two series' lines, over the largest position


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
        marked = {**attrs, LAYOUT: json.dumps(layout)}
        return cls(cls(np.empty(0), marked).everywhere(positions), marked)

    read = staticmethod(Line.read)

    @cached_property
    def _layout(self) -> dict[str, Any]:
        return json.loads(self.attrs[LAYOUT])

    @property
    def names(self) -> list[str]:
        """Of the `lines`."""
        return [self._layout["names"][i] for i in np.unique(self._numbers(self.grid))]

    def _numbers(self, cells: np.ndarray) -> np.ndarray:
        return np.rint(cells / self._layout["spacing"]).astype(int)

    def lines(self) -> list[tuple[slice, Domain]]:
        attrs = {key: value for key, value in self.attrs.items() if key != LAYOUT}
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
