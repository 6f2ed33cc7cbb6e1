"""A backtest from a time of day, and how a method that takes only whole curves joins it."""

import datetime
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.errors import InputError
from bayes_fdfm.evaluation.methods import AtEveryOrigin
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.outlook.ahead import Uses
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.clock_changes import clock_minutes
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import clock

_DAY = 1440  # minutes


def cells_after(table: Table, at: str | datetime.time) -> tuple[int, ...]:
    """The cells of a day that begin at this time or later, and so are not known then."""
    try:
        time = datetime.time.fromisoformat(str(at).zfill(5))
    except ValueError:
        time = None
    if time is None or time.tzinfo:
        raise InputError(
            f"{Option('at')} is a time of day such as '09:00', on the curves' own clock, not {at!r}"
        )
    minutes = clock_minutes(table)
    starts = pd.DatetimeIndex([] if minutes is None else clock(table.times))
    if minutes is None or np.ptp(minutes) >= _DAY or np.diff(starts).min() > pd.Timedelta(days=1):
        raise InputError(f"{Option('at')} needs a dated curve for each day, by time of day")
    first = 60 * starts[-1].hour + starts[-1].minute + minutes.min()
    is_later = minutes - minutes.min() >= (60 * time.hour + time.minute - first) % _DAY
    if is_later.all() or not is_later.any():
        raise InputError(
            f"at {time:%H:%M} no day's readings are under way; leave out {Option('at')} to "
            "forecast from the end of each day"
        )
    return tuple(np.flatnonzero(is_later).tolist())


class Recut(NamedTuple):
    """Days that are cut again, so that each begins at the `is_later` cells and ends on the next.

    The next day's positions go on from the first's. This is the block moving of Shang & Hyndman
    (2011).
    """

    is_later: np.ndarray
    order: np.ndarray  # of the old cells, among the new
    domain: Domain

    @classmethod
    def of(cls, table: Table, later: tuple[int, ...]) -> "Recut":
        domain = table.domain
        is_later = np.isin(np.arange(len(domain)), later)
        day = _DAY * np.ptp(domain.grid) / np.ptp(np.asarray(clock_minutes(table)))
        grid = np.where(is_later, domain.grid, domain.grid + day)
        axis = replace(domain.axes[-1], labels=np.unique(grid))
        moved = Domain((*domain.axes[:-1], axis), (*domain.columns[:-1], grid))
        return cls(is_later, moved.order(), moved[moved.order()])

    def applied(self, table: Table) -> Table:
        """The table in the new days. The last has gaps for the morning that follows it."""

        def moved(array: np.ndarray) -> np.ndarray:
            following = np.vstack([array[1:], np.full(array.shape[1], np.nan)])
            return np.where(self.is_later, array, following)[:, self.order]

        return replace(
            table,
            values=moved(table.values),
            domain=self.domain,
            regressors={k: moved(x) if x.ndim == 2 else x for k, x in table.regressors.items()},
            exposures=None if table.exposures is None else moved(table.exposures),
        )

    def undone(self, draws: np.ndarray) -> np.ndarray:
        """(path, row, cell) in the old days. The first has gaps for its morning."""
        draws = draws[..., np.argsort(self.order)]
        earlier = np.concatenate([np.full_like(draws[:, :1], np.nan), draws[:, :-1]], axis=1)
        return np.where(self.is_later, draws, earlier)


@dataclass(frozen=True)
class OnRecutDays:
    """A method that is fitted to days which end with the last reading."""

    method: AtEveryOrigin
    later: tuple[int, ...]

    def uses(self, table: Table) -> list[str]:
        return self.method.uses(table)

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> "_RecutFit":
        recut = Recut.of(table, self.later)
        fit = self.method.refit(recut.applied(table)[:-1], sampling, random_seed, None)
        return _RecutFit(fit, recut)


@dataclass(frozen=True)
class _RecutFit:
    """A fit to such days, with the part of `Fitted` that a backtest uses."""

    fit: Any
    recut: Recut
    is_sound = True

    @property
    def unfitted(self) -> dict[str, str]:
        return self.fit.unfitted

    @property
    def uses(self) -> Uses:
        return self.fit.uses

    def n_usable(self, later: Table) -> int:
        return 0

    def as_observed(
        self, future: Table, n_paths: int, rng: np.random.Generator, n_real: int
    ) -> np.ndarray:
        every_row = [slice(0, len(future))]
        (draws,) = self.fit.rolling(self.recut.applied(future), every_row, n_paths, rng)
        return self.recut.undone(draws)
