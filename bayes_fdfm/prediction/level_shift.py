"""A lasting change of level after the fit, which the fitted parameters cannot follow.

Stationary factors keep returning to the old level, and a transform may not reach the new one. So
the model sees the later curves moved back to the old level, and its forecasts are moved to the new
one. This is an intercept correction (Clements & Hendry 1996).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.table.domain import Domain

LEAST_CURVES = 7  # in a steady change that counts as lasting; any other needs twice as many
MOST_CURVES = 120  # the latest, among which one is sought
_STEADY = 0.2  # the sd of the share of a change that each curve has
_CLEAR = 6.0  # standard errors of the average one-step error
_LEAST_BEFORE, _MOST_BEFORE = 21, 365  # curves, whose range a step must leave
_BEYOND = 0.25  # of that range
_LEAST_STRETCH = 0.01  # so that a fall to zero can be undone


class LevelShift(NamedTuple):
    """A shift in level: from row `start` on, a value is ``new + stretch × (the model's - old)``.

    The arrays are (grid,). The result is kept between `lower` and `upper`.
    """

    start: int
    old: np.ndarray
    new: np.ndarray
    stretch: np.ndarray
    lower: float
    upper: float

    @classmethod
    def between(
        cls,
        start: int,
        expected: np.ndarray,
        values: np.ndarray,
        limits: tuple[float, float],
        in_proportion: bool,
    ) -> "LevelShift":
        """The shift from (time, grid) forecasts to the values. It drops a limit that they pass."""
        is_seen = ~np.isnan(values + expected)
        old, new = (
            pd.DataFrame(x).where(is_seen).mean().fillna(0).to_numpy() for x in (expected, values)
        )
        lower = limits[0] if np.nanmin(values) >= limits[0] else -np.inf
        upper = limits[1] if np.nanmax(values) <= limits[1] else np.inf
        stretch = np.ones(len(old))
        if in_proportion and lower == 0:
            # Beside a level near zero, as at dawn, a ratio means little; the whole curve's is used.
            overall = new.sum() / old.sum() if old.any() else 1.0
            ratios = np.divide(new, old, out=np.full(len(old), overall), where=old > 0)
            stretch = np.minimum(ratios, 2 * overall).clip(_LEAST_STRETCH)
        return cls(start, old, new, stretch, lower, upper)

    def undone(self, values: np.ndarray, first: int = 0) -> np.ndarray:
        """(time, grid) values from row `first` on, as the model sees them."""
        moved = self.old + (values - self.new) / self.stretch
        return np.where(self._applies(values, first), moved, values)

    def applied(self, values: np.ndarray, first: int) -> np.ndarray:
        """The (..., time, grid) values of the model, with the shift applied."""
        moved = (self.new + self.stretch * (values - self.old)).clip(self.lower, self.upper)
        return np.where(self._applies(values, first), moved, values)

    def is_steady(self, expected: np.ndarray, values: np.ndarray) -> bool:
        """Whether each curve has about the whole change: a step, and not a spell that swells."""
        change = self.new - self.old
        left = np.nan_to_num(values - self.applied(expected, self.start))
        return bool(np.std(left @ change) <= _STEADY * change @ change)

    def at(self, domain: Domain, wanted: Domain) -> "LevelShift":
        """The shift, interpolated to other positions."""
        old, new, stretch = domain.linearly(np.array([self.old, self.new, self.stretch]), wanted)
        return self._replace(old=old, new=new, stretch=stretch)

    def _applies(self, values: np.ndarray, first: int) -> np.ndarray:
        return first + np.arange(values.shape[-2])[:, None] >= self.start


def start_of_change(errors: np.ndarray, least: int) -> int | None:
    """The row from which (time, grid) standardised one-step errors have stayed on one side, if any.

    There must be at `least` so many, and their average must be a whole standard deviation. It must
    not come from a few of the curves, and the latest two must not both be back near zero.
    """
    rows = np.flatnonzero(~np.isnan(errors).all(axis=1))[-MOST_CURVES:][::-1]
    if len(rows) < least:
        return None
    latest_first = np.nan_to_num(errors[rows]) / np.sqrt(
        np.isfinite(errors[rows]).any(axis=0).sum()
    )
    counts = 1 + np.arange(len(rows))
    means = latest_first.cumsum(axis=0) / counts[:, None]
    sizes = np.linalg.norm(means, axis=1)
    best = np.argmax(sizes * np.sqrt(counts))
    if counts[best] < least or sizes[best] < max(1, _CLEAR / np.sqrt(counts[best])):
        return None
    shares = latest_first[: best + 1] @ means[best] / sizes[best] ** 2
    is_over = shares[:2].max() < min(0.5, 1 - 1 / sizes[best])
    return None if is_over or np.quantile(shares, 0.25) < 0.25 else int(rows[best])


def start_of_step(values: np.ndarray) -> int | None:
    """The row from which the curves' level has lain well beyond all that of the year before it.

    A model that follows such a step at once leaves no errors to show it, and yet would turn back.
    """
    rows, levels, floor, ceiling = _levels(values)
    highest, lowest = (f.accumulate(levels[::-1])[::-1] for f in (np.maximum, np.minimum))
    steps = np.flatnonzero(((lowest > ceiling) | (highest < floor))[: 1 - LEAST_CURVES])
    return int(rows[steps[-1]]) if len(steps) else None


def may_step(values: np.ndarray, first: int) -> bool:
    """Whether a curve from this row on lies where a step could begin, however long it lasted."""
    rows, levels, floor, ceiling = _levels(values)
    return bool(((levels < floor) | (levels > ceiling))[rows >= first].any())


def _levels(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows that are mostly seen; their levels; and the limits that those before each set."""
    is_seen = ~np.isnan(values)
    rows = np.flatnonzero(2 * is_seen.sum(axis=1) > is_seen.any(axis=0).sum())
    table = pd.DataFrame(values[rows])
    levels = (table - table[:_LEAST_BEFORE].mean()).mean(axis=1)
    before = levels.shift().rolling(_MOST_BEFORE, _LEAST_BEFORE)
    lowest, highest = before.min().to_numpy(), before.max().to_numpy()
    margin = _BEYOND * (highest - lowest)
    return rows, levels.to_numpy(), lowest - margin, highest + margin
