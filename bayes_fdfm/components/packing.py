"""How a (time, grid) table is laid out for the filter. The tables may be arrays or tensors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_fdfm.statespace.kernel import namespace


class Packing:
    """With a column for each position, as the table has."""

    def packed(self, table: Any) -> Any:
        return table

    def product(self, series: Any, shapes: Any) -> Any:
        """The table ``series @ shapes``, packed."""
        return series @ shapes

    def unpacked(self, table: np.ndarray) -> np.ndarray:
        return table


@dataclass(frozen=True, eq=False)
class WithoutGaps(Packing):
    """With each curve's values side by side, and then padding up to the longest curve's length.

    Attributes
    ----------
    column : (time, value) integers
        The position of each value.
    is_value : (time, value) booleans
        False in the padding.
    n_positions : int
    """

    column: Any
    is_value: Any
    n_positions: Any

    def packed(self, table: Any) -> Any:
        return namespace(table, self.column).take_along_axis(table, self.column, axis=1)

    def product(self, series: Any, shapes: Any) -> Any:
        return (series[:, None] * shapes.T[self.column]).sum(axis=2)

    def unpacked(self, table: np.ndarray) -> np.ndarray:
        """Zero in the gaps. Any further axes are kept."""
        times, values = np.nonzero(self.is_value)
        spread = np.zeros((len(table), self.n_positions, *table.shape[2:]))
        spread[times, self.column[times, values]] = table[times, values]
        return spread
