"""The named columns of a panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fdfm.data.domain.base import Domain
from bayes_fdfm.data.headers import as_names
from bayes_fdfm.errors import InputError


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
