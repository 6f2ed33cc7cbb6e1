"""When an annuity pays and how much, and what that is worth on a life table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_fdfm.actuarial.life_tables import surviving, within_each_age
from bayes_fdfm.errors import InputError, check_count

Interest: TypeAlias = float | Sequence[float] | Mapping[float, float] | pd.Series
_LEAST_RATE, _MOST_RATE, _LONGEST = -0.1, 1, 150


@dataclass(frozen=True, eq=False)
class Payments:
    """The terms of an annuity; see `annuity`."""

    rate: Interest
    due: bool
    deferred: int
    escalation: float

    def __post_init__(self) -> None:
        check_count("deferred", self.deferred, 0, _LONGEST)
        for name, x in [("escalation", self.escalation), *(("rate", x) for x in self._curve)]:
            if not (isinstance(x, Real) and _LEAST_RATE < float(x) < _MOST_RATE):
                raise InputError(f"{name} is a yearly fraction, such as 0.02, not {x!r}")

    @cached_property
    def _curve(self) -> pd.Series:
        """The spot rates, by term."""
        curve = pd.Series(self.rate)
        if not isinstance(self.rate, pd.Series | Mapping):
            curve.index += 1
        terms = curve.index
        if curve.empty or terms.dtype.kind not in "iuf" or terms.has_duplicates or terms.min() < 0:
            raise InputError("a curve of rates needs one for each of some terms, in years")
        if terms.max() > _LONGEST:
            raise InputError(f"a curve's terms are in years, and {terms.max():g} is too many")
        return curve.sort_index()

    def value(self, m: np.ndarray, ages: np.ndarray, sex: str | None) -> np.ndarray:
        """The value to one of the first of these ages, under (..., age) rates."""
        first, terms, since = self.deferred + (not self.due), self._curve.index, ages - ages[0]
        # After the last of these years, each payment is worth the same share of the one before.
        years = np.arange(first, np.ceil(max(first, since[-1], terms[-1])) + 1)
        group = np.searchsorted(since, years, "right") - 1
        alive = surviving(within_each_age(m, ages, sex)[0])[..., group]
        alive = alive * np.exp(-m[..., group] * (years - since[group]))
        spot = np.interp(years, terms, self._curve)
        worth = (1 + self.escalation) ** (years - first) / (1 + spot) ** years
        share = np.exp(-m[..., -1]) * (1 + self.escalation) / (1 + spot[-1])
        if (share >= 1).any():
            raise InputError(
                f"at rate={spot[-1]:g} the value is unbounded; the last age's rate is too low"
            )
        return alive @ worth + alive[..., -1] * worth[-1] * share / (1 - share)
