"""Closing a table of death rates at the oldest ages, where few lives make them erratic.

Above the closing age, rates follow Kannisto's logistic curve, as in the Human Mortality Database's
life tables. It never falls with age, and never reaches 1. It is drawn through the last ten years of
age before the closing one: a curve through twenty runs too low in recent tables.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayes_fdfm.table.geometry import line_of
from bayes_fdfm.table.table import Table

SPAN = 10  # years of age, that set the curve
_REACH = 15  # years below the closing age, at which a table may end and still be closed
_LEAST_AGES = 2
_RECENT = 20  # the curves that show how far rates scatter about it
_RATES = (1e-4, 0.95)  # the range within which a rate is taken


@dataclass(frozen=True)
class Closure:
    """The ages above `age` of a fitted `table` are closed."""

    age: float
    table: Table

    @classmethod
    def of(cls, age: float | None, table: Table) -> "Closure | None":
        """The closure above this age; None unless the ages that set it have rates per person."""
        if age is None or line_of(table.domain) is None or table.domain.grid[-1] < age - _REACH:
            return None
        closure = cls(age, table)
        rates = table.values[:, closure._sets_curve(table.domain.grid)]
        are_per_person = np.sum((rates > 0) & (rates < 1)) > np.sum(rates >= 1)
        return closure if are_per_person and rates.shape[1] >= _LEAST_AGES else None

    def applied(self, rates: np.ndarray, ages: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """(..., age) rates, with those of the closed ages replaced. The `normals` scatter them."""
        scatter = normals * np.interp(ages, self.table.domain.grid, self._scatter)
        return np.where(ages > self.age, expit(self._log_odds(rates, ages) + scatter), rates)

    def _sets_curve(self, ages: np.ndarray) -> np.ndarray:
        grid = self.table.domain.grid
        oldest = grid[grid <= self.age].max(initial=-np.inf)
        return (oldest - SPAN <= ages) & (ages <= oldest)

    def _log_odds(self, rates: np.ndarray, ages: np.ndarray) -> np.ndarray:
        below = self._sets_curve(ages)
        return kannisto_log_odds(rates[..., below], ages[below], ages)

    @cached_property
    def _scatter(self) -> np.ndarray:
        """(grid,): the root mean square of recent log odds about their lines."""
        ages = self.table.domain.grid
        rates = self.table.values[-_RECENT:]
        rates = np.where(rates > 0, rates, np.nan)
        misses = pd.DataFrame(logit(rates.clip(*_RATES)) - self._log_odds(rates, ages))
        return np.sqrt((misses**2).mean().ffill().fillna(0).to_numpy())


def kannisto_log_odds(rates: np.ndarray, ages: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The least-squares line through the log odds of (..., age) rates, at the `wanted` ages."""
    distances = ages - ages.mean()
    odds = logit(rates.clip(*_RATES))
    slope = odds @ distances / np.sum(distances**2)
    return odds.mean(axis=-1, keepdims=True) + slope.clip(0)[..., None] * (wanted - ages.mean())


def closed_positions(age: float | None, table: Table) -> np.ndarray:
    """(grid,): those that a model which closes above this age does not fit."""
    closure = Closure.of(age, table)
    grid = table.domain.grid
    return np.zeros(len(grid), bool) if closure is None else grid > closure.age
