"""What every kind of grid must say about itself."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_fdfm.data import limits
from bayes_fdfm.data.aliases import Positions
from bayes_fdfm.data.calendar import label
from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.remedies import Option

_HEADERS = "headers"  # the attribute of a grid that has the user's own
_AXES = {
    "months": "maturity",
    "years to maturity": "maturity",
    "years": "age",
    "minutes after midnight": "time of day",
    "minutes after Monday's start": "time of the week",
    "month of the year": "month",
}


@dataclass(frozen=True, eq=False)
class Domain:
    """All that depends on what the grid is. Arrays are (..., grid), whatever the kind.

    Attributes
    ----------
    grid : array
    attrs : dict
        The grid's ``units``, ``title`` and ``headers``, if it has them.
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

    def asked_for(self, grid: Positions) -> "Domain":
        """A domain of the same kind, at the positions that a user gave as ``grid``."""
        self.positions(
            f"a panel has named columns and no positions between them; omit {Option('grid')}"
        )
        return type(self)(self.everywhere(as_positions(grid)), self.attrs)

    def range_left_by(self, positions: np.ndarray) -> str | None:
        """The observed range in words, if any of these lie outside it."""
        first = max(line.grid[0] for _, line in self.lines())
        last = min(line.grid[-1] for _, line in self.lines())
        own = self.on_its_line(positions)
        return f"{first:g} to {last:g}" if own.min() < first or own.max() > last else None

    def neighbours(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(neighbour, position): the columns around each position, and their linear weights."""
        places = np.interp(positions, self.grid, np.arange(len(self.grid)))
        before = places.astype(int)
        after = np.minimum(before + 1, len(self.grid) - 1)
        return np.array([before, after]), np.array([1 - places + before, places - before])

    def linearly(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """(..., grid) values at other positions. They stay level beyond the ends."""
        columns, weights = self.neighbours(positions)
        return np.sum(values[..., columns] * weights, axis=-2)

    def with_positions(self, positions: np.ndarray) -> "Domain":
        """This domain, with those too."""
        return type(self)(np.union1d(self.grid, positions), self.attrs)

    def has_room(self) -> bool:
        """Whether positions that move are still few enough to keep them all."""
        raise NotImplementedError

    def coarsened(self) -> np.ndarray:
        """The grid, rounded so that it `has_room`. It stays finest where the positions crowd."""
        raise NotImplementedError

    def rounded(self, positions: np.ndarray) -> np.ndarray:
        """The nearest that the grid has, but for any beyond its ends."""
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

    def check_one_axis(self, what: str) -> None:
        """Refuse something that has no meaning on a surface."""

    def check_fit_for_a_model(self) -> None:
        """Refuse a grid of this kind that no model can take."""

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
        return str(_AXES.get(units) or self.attrs.get("title") or units or "position")

    @property
    def axis_title(self) -> str:
        """The same for a picture, with the unit of maturities."""
        unit = self.attrs.get("units", "").removesuffix(" to maturity")
        return f"maturity ({unit})" if self.axis_name == "maturity" and unit else self.axis_name

    def position_name(self, position: Any) -> str:
        """Such as "10 years", "07:05" or "age 65"."""
        raise NotImplementedError

    def headers(self) -> list[str]:
        """Each position as the user's table headed it; or else as a number, a time or a name."""
        written = dict(json.loads(self.attrs.get(_HEADERS, "[]")))
        return [written.get(position) or self.header(position) for position in self.grid]

    def header(self, position: Any) -> str:
        """One of those, where the table gave none."""
        return self.position_name(position)

    def describe(self) -> str:
        """Such as "24 points from 00:00 to 23:00"."""
        raise NotImplementedError


def header_attrs(grid: np.ndarray, headers: Iterable[Any]) -> dict[str, str]:
    """What to record of a line's headers: those that are not just the number of their position."""
    written = [str(header).strip() if isinstance(header, str) else None for header in headers]
    pairs = zip(grid.tolist(), written, strict=True)
    kept = [(x, header) for x, header in pairs if header not in (None, label(x), str(x))]
    return {_HEADERS: json.dumps(kept)} if kept and grid.dtype.kind == "f" else {}


def as_positions(grid: Positions) -> np.ndarray:
    """Positions asked for by the user, as distinct finite floats."""
    try:
        positions = np.atleast_1d(np.asarray(grid, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"grid must hold numbers, not {grid!r}") from None
    distinct = len(np.unique(positions)) == positions.size > 0
    if positions.ndim != 1 or not np.isfinite(positions).all() or not distinct:
        raise InputError(
            f"grid must list distinct, finite positions, not {listing(positions.flat)}"
        )
    limits.check_size(1, len(positions), "ask for fewer positions")
    return positions
