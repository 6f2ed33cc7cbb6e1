"""Closing a table of death rates at the oldest ages, where few lives make them erratic.

Above the closing age, rates follow Kannisto's logistic curve through the twenty ages below it, as in
the Human Mortality Database's life tables. So they never fall with age, and never reach 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayes_fdfm.data.table import Table

_SPAN = 20  # the ages that set the curve
_LEAST_AGES = 3
_RATES = (1e-4, 0.95)  # the range within which a drawn rate is taken


class Closure(NamedTuple):
    """The ages above `age` are closed."""

    age: float

    @classmethod
    def of(cls, age: float | None, table: Table) -> "Closure | None":
        """None unless the table has rates per person at the ages that set the curve."""
        if age is None or table.domain.is_unordered:
            return None
        closure = cls(age)
        rates = table.values[:, closure.sets_curve(table.domain.grid)]
        if rates.shape[1] < _LEAST_AGES or not np.sum((rates > 0) & (rates < 1)) > np.sum(rates >= 1):
            return None
        return closure

    def sets_curve(self, ages: np.ndarray) -> np.ndarray:
        return (self.age - _SPAN <= ages) & (ages <= self.age)

    def applied(self, rates: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """(..., age) rates, with those of the closed ages replaced."""
        below = self.sets_curve(ages)
        distances = ages - ages[below].mean()
        odds = logit(rates[..., below].clip(*_RATES))
        slope = odds @ distances[below] / np.sum(distances[below] ** 2)
        curve = odds.mean(axis=-1, keepdims=True) + slope.clip(0)[..., None] * distances
        return np.where(ages > self.age, expit(curve), rates)


def closed_positions(age: float | None, table: Table) -> np.ndarray:
    """(grid,): those that a model which closes above this age does not fit."""
    closure = Closure.of(age, table)
    grid = table.domain.grid
    return np.zeros(len(grid), bool) if closure is None else grid > closure.age
