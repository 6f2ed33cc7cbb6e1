"""The forecasts that anyone could make without a model, as a yardstick."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.examine.traits import steps_in_a_week
from bayes_fdfm.table.moving import interpolated
from bayes_fdfm.table.table import Table

MOST_HELD = 120


class Naive(NamedTuple):
    """The best of the simple rules, on the curves that were held out."""

    name: str
    errors: np.ndarray  # (time, grid), absolute
    scale: np.ndarray  # (grid,): the usual error at each position, so that all count alike


def held_out(n: int, most: int = MOST_HELD) -> int:
    """How many of the latest curves to test on."""
    return min(max(n // 4, 1), most)


def naive(curves: Table, first: int, step: int | np.ndarray = 1) -> Naive:
    """The best naive rule and its errors, `step` steps ahead, for the curves from `first` on.

    Each cell may have a step of its own, as those do that are still to come today.
    """
    table = pd.DataFrame(interpolated(curves).values)

    def lagged(known: pd.DataFrame, stride: int = 1) -> pd.DataFrame:
        lags = np.broadcast_to(stride * -(-np.asarray(step) // stride), table.shape[1])
        shifted = [known.loc[:, lags == lag].shift(lag) for lag in np.unique(lags)]
        return pd.concat(shifted, axis=1)[table.columns]

    rules = {
        "the last curve": lagged(table.ffill()),
        "the average curve": lagged(table.expanding().mean()),
    }
    if first > 0:  # which is what a median forecast of rare counts must beat
        rules["the median curve"] = pd.DataFrame(
            np.broadcast_to(table[:first].median(), table.shape)
        )
    if week := steps_in_a_week(curves):
        rules["the same day a week before"] = lagged(table.ffill(), week)
    errors = {name: (table - rule).abs() for name, rule in rules.items()}
    scale = pd.concat(
        [each[-4 * (len(table) - first) :].mean() for each in errors.values()], axis=1
    ).min(axis=1)
    scale = scale.where(scale > 1e-12 * table.abs().mean())
    errors = {name: each.mask(~curves.observed) for name, each in errors.items()}
    unit = scale if scale.notna().any() else 1.0  # some rule is exact
    name = min(errors, key=lambda name: (errors[name][first:] / unit).stack().mean())
    return Naive(name, errors[name][first:].to_numpy(), scale.to_numpy())
