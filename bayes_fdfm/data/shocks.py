"""Finding the few curves in a row that a pandemic or a war throws far off their trend."""

from typing import NamedTuple

import numpy as np
import pandas as pd

MOST_IN_A_ROW = 3  # a level that is still off after so many curves is the new level
_STARTS, _GOES_ON = 4.0, 2.5  # in sds
_LEAST_STEPS = 10
_UPPER_QUARTILE = 1.15  # of a standard normal's size


class Pace(NamedTuple):
    """The usual step from one curve to the next, averaged over the grid, and its sd."""

    drift: float
    sd: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Pace | None":
        """Robustly, so that shocks do not hide themselves. None if there are too few steps."""
        steps = pd.DataFrame(values).diff().mean(axis=1).dropna()
        if len(steps) < _LEAST_STEPS:
            return None
        sd = (steps - steps.median()).abs().quantile(0.75) / _UPPER_QUARTILE
        return cls(steps.median(), sd) if sd > 0 else None


def passing_shocks(values: np.ndarray, pace: Pace) -> np.ndarray:
    """(time,): the curves that lie far from where the last ordinary one was heading.

    Each is judged by the curves before it alone, so later ones never change the answer.
    """
    is_shock = np.zeros(len(values), bool)
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    last = rows[0] if len(rows) else 0
    for t in rows[1:]:
        changes = values[t] - values[last]
        if np.isnan(changes).all():
            continue
        off = abs(np.nanmean(changes) - pace.drift * (t - last)) / (pace.sd * np.sqrt(t - last))
        run = is_shock[last:t].sum()
        is_shock[t] = run < MOST_IN_A_ROW and off > (_GOES_ON if run else _STARTS)
        last = last if is_shock[t] else t
    return is_shock
