"""Finding the few curves in a row that a pandemic or a war throws far off their trend."""

from typing import NamedTuple

import numpy as np
import pandas as pd

MOST_IN_A_ROW = 3  # a level that is still off after so many curves is the new level
_STARTS, _GOES_ON = 4.0, 2.5  # in sds
_FADED = 0.7  # a third curve is still a shock if it is off by less than this share of the others
_RETURNED = 0.7  # a curve has returned if its gap from an earlier one is under this share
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

    A shock fades. If a third curve in a row is about as far off as the two before it, the change is
    lasting, and all three count. A return to the course of a year or two before is no shock.
    """
    is_shock = np.zeros(len(values), bool)
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    ordinary = list(rows[:1])
    gaps = np.zeros(len(values))
    for t in rows[1:]:
        last = ordinary[-1]
        gaps[t], *from_earlier = _gaps(values, pace, t, ordinary[: -MOST_IN_A_ROW - 1 : -1])
        if np.isnan(gaps[t]):
            continue
        off = abs(gaps[t]) / (pace.sd * np.sqrt(t - last))
        run = is_shock[last:t].sum()
        is_return = not run and any(abs(gap) < _RETURNED * abs(gaps[t]) for gap in from_earlier)
        is_shock[t] = not is_return and run < MOST_IN_A_ROW and off > (_GOES_ON if run else _STARTS)
        if run == MOST_IN_A_ROW - 1 and is_shock[t]:
            earlier = gaps[last:t][is_shock[last:t]]
            is_shock[last : t + 1] &= gaps[t] / earlier[np.abs(earlier).argmax()] < _FADED
        if not is_shock[t]:
            ordinary.append(t)
    return is_shock


def _gaps(values: np.ndarray, pace: Pace, row: int, earlier: list[int]) -> np.ndarray:
    """How far a curve is from where each earlier one was heading; NaN if they share no position."""
    changes = values[row] - values[earlier]
    is_shared = np.isfinite(changes)
    counts = is_shared.sum(axis=1)
    means = changes.sum(axis=1, where=is_shared) / np.where(counts, counts, np.nan)
    return means - pace.drift * (row - np.array(earlier))
