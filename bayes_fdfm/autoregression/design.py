"""From a table to an autoregression's targets and predictors, and the fit of its coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.autoregression.memory import BASELINE_HALF_LIFE, Memory, Momentum
from bayes_fdfm.autoregression.priors import Priors
from bayes_fdfm.autoregression.process import Process, Recursion
from bayes_fdfm.autoregression.regression import CurvePrior, Regression, regress
from bayes_fdfm.autoregression.shocks import earlier_average
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.components.terms import Term
from bayes_fdfm.examine.traits import steps_in_a_week
from bayes_fdfm.prediction.level_shift import LevelShift, start_of_step
from bayes_fdfm.prediction.observing import limits_of_forecasts
from bayes_fdfm.scales.transforms import Transform, within_range
from bayes_fdfm.specification import Specification, observation_model, out_of_range
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.geometry import filled
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import clock, is_dated

_MOST_CURVES, _MOST_CELLS = 1460, 150_000  # the latest, from which it learns
_LONGEST_STRIDE = 32  # curves between two times that it learns; and at most a sixteenth of them
_UNPREDICTED = 2  # first curves, which have too few before them
_WORKING_DAYS = 5
_LEVEL_CURVES = 28  # on each side of a step, which show its size
_REACH = 1.0  # beyond the range of the values so far, as a share of it, that no path passes
_OTHER_SEASONS = 0.3  # the weight of a curve from the opposite time of year
_SERVES = np.timedelta64(14, "D")  # after the last curve, is the day that the weights favour
_LEAST_YEARS = 1.5  # for a yearly cycle; in less, it takes up any trend and carries it on
_YEAR = np.timedelta64(8766, "h")
_FIRST_ROWS = 7  # whose mean stands in for all that came before them


class _Known(NamedTuple):
    """A predictor that is known in advance: perhaps of one column of a term, `lag` curves ago."""

    prior: CurvePrior
    column: np.ndarray
    term: Term | None = None
    index_in_term: int = 0
    lag: int = 0


@dataclass(frozen=True)
class Design:
    """The `table`, which starts with the `fitted` curves' times, as an autoregression sees it.

    Any `shift` is taken out of its values, and one out of range is taken as the nearest within.
    """

    model: Specification
    table: Table
    fitted: Table
    constants: Constants
    shift: LevelShift | None
    has_momentum: bool

    def transform_in(self, rows: slice) -> Transform:
        return observation_model(self.model, self.table).transform(
            self.model.transform, self._fitted, self.constants, self.table.times[rows]
        )

    def in_users_units(self, values: np.ndarray, rows: slice) -> np.ndarray:
        """Some rows' values, from the model's scale. None lies far beyond those that were seen."""
        least, most = np.nanmin(self._table.values), np.nanmax(self._table.values)
        with np.errstate(over="ignore"):
            values = self.transform_in(rows).inverse(values)
        values = values.clip(least - _REACH * (most - least), most + _REACH * (most - least))
        return values if self.shift is None else self.shift.applied(values, rows.start)

    @property
    def scaled(self) -> np.ndarray:
        """The values on the model's scale."""
        return self._setting.curves.values

    def learned(self) -> Regression:
        """The coefficients: of the memory's predictors, and then of what is known in advance."""
        baseline, own, shared = self._memory.predictors(self._states)
        is_seen = ~np.isnan(self.scaled)
        # A position with few values learns from its neighbours', or its coefficients are wild.
        is_scarce = (2 * is_seen.sum(axis=0) < is_seen.sum(axis=0).max()) & is_seen.any(axis=0)
        is_taken = is_seen | is_scarce & is_seen.any(axis=1, keepdims=True)
        targets = np.where(is_taken, self._filled, np.nan) - baseline
        targets[:_UNPREDICTED] = np.nan
        spread = np.sqrt(np.nanmean(targets**2))
        priors = self._memory.priors(self._priors, len(own) + len(shared))
        columns = [*own, *shared[..., None]]
        for prior, column, *_ in self._known:
            size = np.sqrt(np.mean(column**2))
            priors.append(prior._replace(sd=prior.sd * spread / size if size else 1.0))
            columns.append(column)
        X = np.empty((*targets.T.shape, len(columns)))
        for i, column in enumerate(columns):
            X[..., i] = column.T
        centres = np.zeros((len(X), len(columns)))  # the priors' means
        if (last := self._memory.of_last_reading) is not None:
            departures = (self._filled - baseline)[_UNPREDICTED:]
            centres[:, last] = self._priors.mean_for_last_reading(departures)
        found = regress(
            X, targets.T - np.einsum("mtp,mp->mt", X, centres), priors, self._relevance()
        )
        found = found._replace(coefficients=found.coefficients + centres)
        recursion = Recursion(self._memory, found.coefficients[:, : len(own) + len(shared)])
        variance = pd.DataFrame(self._memory.stationary(self.scaled)).var().mean()
        return found._replace(damping=recursion.damping_for(found.errors, variance))

    def process(self, found: Regression) -> Process:
        """The process with these coefficients."""
        n_past = found.coefficients.shape[1] - len(self._known)
        effects = np.zeros(self.table.shape)
        for known, curve in zip(self._known, found.coefficients.T[n_past:], strict=True):
            effects += known.column * curve
        recursion = Recursion(self._memory, found.coefficients[:, :n_past], found.damping)
        return Process(recursion, self.scaled, self._states, effects, found.errors)

    def effects_of(
        self, departures: Mapping[str, np.ndarray], first: int, found: Regression
    ) -> np.ndarray:
        """(member, row, position): what such departures of the regressors add, from row `first`."""
        n_members, n_rows, _ = next(iter(departures.values())).shape
        total = np.zeros((n_members, n_rows, self.table.shape[1]))
        impulses = np.eye(_FIRST_ROWS + n_rows)[:, _FIRST_ROWS:]
        responses = [x[_FIRST_ROWS:] for x in _departures(impulses)]
        changes: dict[str, np.ndarray] = {}
        curves = found.coefficients.T[len(found.coefficients.T) - len(self._known) :]
        for (_, _, term, index, lag), curve in zip(self._known, curves, strict=True):
            if term is not None and term.regressor in departures:
                if term.name not in changes:
                    changes[term.name] = term.changes(departures[term.regressor], first)
                total += responses[lag] @ changes[term.name][index] * curve
        return total

    @cached_property
    def _table(self) -> Table:
        return _as_seen(self.model, self.table, self.shift)

    @cached_property
    def _fitted(self) -> Table:
        return _as_seen(self.model, self.fitted, step_in(self.model, self.fitted))

    @cached_property
    def _setting(self) -> Setting:
        table = self._table
        given = Setting(table, 1, len(self.fitted), self._fitted, None, self.constants, None, table)
        observations = observation_model(self.model, table)
        return observations.on_scale(given, self.model.transform, self.transform_in(slice(None)))

    @cached_property
    def _memory(self) -> Memory:
        kind = Momentum if self.has_momentum else Memory
        return kind(self.constants.get("week", lambda: steps_in_a_week(self.fitted)))

    @cached_property
    def _priors(self) -> Priors:
        return Priors(len(self.fitted), (self._memory.week or 0) > _WORKING_DAYS)

    @cached_property
    def _states(self) -> np.ndarray:
        return self._memory.states(self._filled, len(self.fitted))

    @cached_property
    def _filled(self) -> np.ndarray:
        return filled(self.table.domain, self.scaled, BASELINE_HALF_LIFE)

    @cached_property
    def _known(self) -> list[_Known]:
        """The (time, 1 or position) predictors that are known in advance, and their priors.

        The baseline holds the recent average of every effect, so each enters as a departure from
        that. The last curve holds its own effects too, which an earlier value can take out again.
        """
        mean = replace(self.model.mean, whole_curve=True)
        found = []
        for term in mean.terms(self._setting, on_curves=True):
            if term.name == "year" and np.ptp(clock(self.fitted.times)) < _LEAST_YEARS * _YEAR:
                continue
            for i, column in enumerate(term.values):
                now, before = _departures(column.reshape(len(column), -1))
                prior = self._priors.of_effect(term, is_bend=i > 0)
                found.append(_Known(prior, now, term, i))
                if term.regressor or len(term.labels) == 1:  # a season's is in its other phases
                    found.append(_Known(self._priors.of_earlier_value(prior), before, term, i, 1))
        if self._priors.has_weekend:
            is_weekend = pd.DatetimeIndex(clock(self.table.times)).day_of_week >= _WORKING_DAYS
            found.append(
                _Known(self._priors.of_weekend(), _departures(1.0 * is_weekend[:, None])[0])
            )
        return found

    def _relevance(self) -> np.ndarray:
        """(time,): daily curves count for more, the nearer their time of year is to the next's."""
        if not (self._memory.week and is_dated(self.table.times)):
            return np.ones(len(self.table))
        days = clock(self.table.times)
        nearness = np.cos(np.pi * (days[-1] + _SERVES - days) / _YEAR) ** 4
        return _OTHER_SEASONS + (1 - _OTHER_SEASONS) * nearness


def count_to_learn_from(n_curves: int) -> int:
    """From how many of so many curves an update learns: a multiple of a stride.

    So most updates learn nothing and are quick, and their order makes no difference.
    """
    stride = min(2 ** max(int(n_curves).bit_length() - 5, 0), _LONGEST_STRIDE)
    return n_curves - n_curves % stride


def first_to_learn_from(curves: Table) -> int:
    """The row at which the latest curves begin, which are enough to learn from."""
    most = min(_MOST_CURVES, _MOST_CELLS // len(curves.domain))
    return max(len(curves.to_last_value()) - most, int(curves.has_values.argmax()))


def step_in(model: Specification, curves: Table) -> LevelShift | None:
    """The shift that takes out a lasting step in these curves, if they have one."""
    if not model.screen or (start := start_of_step(curves.values)) is None:
        return None
    count = min(_LEVEL_CURVES, start, len(curves) - start) // 7 * 7  # whole weeks
    before, after = curves.values[start - count : start], curves.values[start : start + count]
    lower, upper = limits_of_forecasts(model)
    return LevelShift.between(start, before, after, (lower, upper), in_proportion=lower == 0)


def _as_seen(model: Specification, curves: Table, shift: LevelShift | None) -> Table:
    curves = curves if shift is None else curves.with_values(shift.undone(curves.values))
    return within_range(curves, out_of_range(model, curves))


def _departures(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row, and the row before it, less the fading average of all that came before it."""
    centred = column - column[:_FIRST_ROWS].mean(axis=0)
    average = earlier_average(centred, BASELINE_HALF_LIFE)
    return centred - average, np.vstack([0 * centred[:1], centred[:-1]]) - average
