"""A past-only regressor's future, from a functional autoregression of its own."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from bayes_fdfm.autoregression.design import Design, count_to_learn_from, first_to_learn_from
from bayes_fdfm.autoregression.process import Process
from bayes_fdfm.autoregression.regression import Regression
from bayes_fdfm.autoregression.shocks import MOST_ERRORS, Shocks
from bayes_fdfm.blas import one_blas_thread
from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.examine.traits import Traits
from bayes_fdfm.scales.ranges import piles_at
from bayes_fdfm.specification import Specification
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.limits import LEAST_TO_CHOOSE
from bayes_fdfm.table.table import Table

_WEEK = 7  # days; curves at least this frequent get a smooth yearly cycle
_REMEMBERED = 3  # given curves, through which a member's departure reaches the drawn ones


@dataclass(frozen=True)
class RegressorModel:
    """The model of one regressor, which has learned from its `history`."""

    history: Table = field(compare=False)
    digest: str

    @classmethod
    def of(cls, readings: Table) -> "RegressorModel":
        """The model of these readings. Those of the next few origins mostly share it."""
        history = readings[: count_to_learn_from(len(readings))]
        history = history if history.has_values.sum() >= LEAST_TO_CHOOSE else readings
        return _remembered(cls(history, history.digest()))

    def process(self, readings: Table) -> tuple[Design, Process]:
        """The process on readings that begin with the history, from the first that it uses."""
        design = self._design(readings[self._first :])
        return design, design.process(self._regression)

    def drawn(
        self,
        design: Design,
        process: Process,
        given: np.ndarray,
        first: int,
        n_paths: int,
        seed: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(path, row, cell): the rows from `first` on, through (1 or path, row, cell) given values.

        Regressors with one `seed` draw the errors of the same past times.
        """
        n_earlier, first = first, first - self._first
        rows, is_shared = slice(first, first + given.shape[1]), ~np.isnan(given).any(axis=0)
        scaled = np.where(is_shared, list(map(design.transform_in(rows).forward, given)), np.nan)
        mean = scaled.mean(axis=0)
        # Rows that the process has as they are given need not be drawn.
        alike = np.where(mean == process.values[first:][: len(mean)], mean, np.nan)
        start = process.ahead(np.vstack([process.values[:first], alike]), first, first).start
        if len(given) > 1 and start > first:
            start = max(start - _REMEMBERED, first)
        before = np.repeat(process.values[None, start:first], len(given), axis=0)
        through = np.hstack([before, scaled[:, max(start - first, 0) :]])

        errors = np.full((min(n_earlier, MOST_ERRORS), mean.shape[1]), np.nan)
        errors[-first:] = process.standardised[:first][-len(errors) :]
        ahead = process.starting_at(start, first + len(mean), min(start, first))
        ahead = ahead._replace(shocks=Shocks(errors, seed))
        paths = ahead.drawn(through.swapaxes(0, 1), n_paths, rng).swapaxes(0, 1)[:, -len(mean) :]
        paths = np.pad(paths, ((0, 0), (len(mean) - paths.shape[1], 0), (0, 0)))
        return np.where(np.isnan(given), design.in_users_units(paths, rows), given)

    @cached_property
    def _first(self) -> int:
        return first_to_learn_from(self.history)

    @cached_property
    def _fitted(self) -> Table:
        return self.history[self._first :]

    @cached_property
    def _settings(self) -> tuple[Specification, bool, Constants]:
        """Its mean and any bounds, whether it wanders, and what it derives.

        Readings that pile up on a bound, as rain's do at zero, are modelled by their normal scores.
        """
        traits = Traits(self._fitted.to_last_value(), None)
        is_frequent = 0 < traits.days <= _WEEK
        seasons = (*filter(None, [traits.season]), *(["year"] if is_frequent else []))
        mean = MeanCurve(season=seasons or None)
        values = self._fitted.values
        lower, upper = (
            x if piles_at(values, x) else None for x in (np.nanmin(values), np.nanmax(values))
        )
        bounds = None if lower is None and upper is None else (lower, upper)
        model = Specification(
            1, dynamics=AR(), noise=Noise(), mean=mean, transform=None, bounds=bounds
        )
        return model, bool(traits.n_wandering), Constants()

    def _design(self, readings: Table) -> Design:
        model, wanders, constants = self._settings
        return Design(model, readings, self._fitted, constants, None, wanders)

    @cached_property
    def _regression(self) -> Regression:
        with one_blas_thread():
            return self._design(self._fitted).learned()

    @cached_property
    def limits(self) -> tuple[float, float]:
        """An end of the range on which the readings pile up, as rain does at zero; or else as far
        again beyond it."""
        values = self._fitted.values
        least, most = np.nanmin(values), np.nanmax(values)
        return (
            least if piles_at(values, least) else 2 * least - most,
            most if piles_at(values, most) else 2 * most - least,
        )


@lru_cache(64)
def _remembered(model: RegressorModel) -> RegressorModel:
    """An equal model that has already learned, if there is one."""
    return model
