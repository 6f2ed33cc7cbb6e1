"""How a fit's models would have done on the latest curves, against the naive forecast."""

import json
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.blas import one_blas_thread
from bayes_fdfm.errors import InputError, suppress_warnings
from bayes_fdfm.evaluation.naive import held_out, naive
from bayes_fdfm.evaluation.origins import FIELDS, Run
from bayes_fdfm.evaluation.scores import diebold_mariano
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.parallel import root_seed
from bayes_fdfm.read.horizon import Reach, yet_to_come
from bayes_fdfm.results.archive import Contents
from bayes_fdfm.results.fitted import Fitted, Forecaster
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.calendar import rows_of
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.totals import Outcomes

_MOST_FITTED = 600
_MOST_FORECASTS, _LEAST_TESTED = 600, 14  # of all the series together, and of each
_MOST_FROM_A_PART = 28  # origins within a day, each of which costs an update
_LEAST_TO_COME = 0.1  # of the cells, for the last curve to count as a part of one
_CURVES_FOR_A_STEP = 2  # that are held out, for each step ahead that is tested
_QUICK = Sampling(draws=20, sampler="quick", progressbar=False)
_FIELDS = ("median", "lower", "upper")

Forecasts = dict[str, Table]  # the `_FIELDS`, at the times that they were for


class Score(NamedTuple):
    """How one series' forecasts did at one step ahead."""

    step: int
    n_tested: int
    rival: str
    ratio: float  # the median's absolute errors over the rival's, with all positions alike
    is_clear: bool  # whether that differs from 1 by more than chance
    coverage: float
    is_calibrated: bool  # within five points of the level, or two standard errors
    forecasts: Forecasts


@dataclass(frozen=True)
class TrackRecord:
    """Forecasts of the latest curves, each from a fit that had not seen it.

    Attributes
    ----------
    forecasts : dict
        By step: the first, and the farthest up to the `horizon` that the curves allow.
    unseen : tuple of int
        The cells that the last curve lacked, and so each origin's did: the rest of the day.
    """

    forecasts: dict[int, Forecasts]
    level: float
    horizon: int
    unseen: tuple[int, ...] = ()

    @classmethod
    def of(cls, fit: Fitted, level: float, reach: Reach, seed: Seed) -> "TrackRecord":
        """The record of a quick fit to the earlier curves; or `InputError`, if too few."""
        table, horizon = fit.table.to_last_value(), reach.steps
        wanted = max(held_out(len(table)), min(_CURVES_FOR_A_STEP * horizon, len(table) // 2))
        n = min(wanted, max(_MOST_FORECASTS // len(table.domain.by_series), _LEAST_TESTED))
        unseen = yet_to_come(table) if reach.ends_today else unseen_in(table)
        n = min(n, _MOST_FROM_A_PART) if unseen else n
        steps = {1, int(np.clip(n // _CURVES_FOR_A_STEP, 1, horizon))} if horizon else {0}
        made = _forecasts(
            _Refitting(fit), table[-n - _MOST_FITTED :], n, steps, level, seed, unseen
        )
        if reach.ends_today:
            made[0] = {name: x.with_gaps(x.domain.grid > reach.end) for name, x in made[0].items()}
        return cls(made, level, horizon, unseen)

    def continued(self, earlier: Fitted, table: Table, seed: Seed) -> "TrackRecord":
        """The record with the `earlier` fit's one-step forecasts of the curves that have joined it.

        Its oldest forecasts make way for those.
        """
        n_known, table = len(earlier.table), table.to_last_value()
        if len(table) <= n_known:
            return self
        with suppress_warnings():  # the update has given them
            unchanged = _Unchanged(earlier.given(table[:n_known]))
        new = _forecasts(
            unchanged, table, len(table) - n_known, {1}, self.level, seed, self.unseen
        )[1]
        latest = {}
        for name, old in self.forecasts[1].items():
            times = table.times[-len(old) :]
            kept, added = (
                x.on(new[name].domain).at(times, rows_of(x.times, times)) for x in (old, new[name])
            )
            latest[name] = kept.with_values(np.where(added.observed, added.values, kept.values))
        return replace(self, forecasts=self.forecasts | {1: latest})

    def scores(self, table: Table) -> dict[str, list[Score]]:
        """The scores at each step, by name, of any total and each series that was tested."""
        outcomes = Outcomes.behind(table.to_last_value()).table
        is_unseen = np.isin(
            np.arange(outcomes.shape[1]), outcomes.domain.find(table.domain)[list(self.unseen)]
        )
        found: dict[str, list[Score]] = {}
        for step, made in self.forecasts.items():
            (last,) = rows_of(outcomes.times, made["median"].times[-1:])
            each = {
                k: apart(x.on(outcomes.domain), from_first_value=False) for k, x in made.items()
            }
            for name, own in apart(outcomes[: last + 1], from_first_value=False).items():
                forecasts = {field: each[field][name] for field in made}
                if (forecasts["median"].observed & own[-len(made["median"]) :].observed).any():
                    lags = step + is_unseen[outcomes.domain.by_series[name][0]]
                    found.setdefault(name, []).append(
                        _score(forecasts, own, step, lags, self.level)
                    )
        return found

    def contents(self) -> Contents:
        """What to save beside a fit."""
        about = [self.level, self.horizon, self.unseen, list(self.forecasts)]
        tables = {
            f"record_{step}_{k}": self.forecasts[step][k]
            for step, k in product(self.forecasts, _FIELDS)
        }
        return Contents({"record": json.dumps(about)}, {}, tables)

    @classmethod
    def restored(cls, contents: Contents) -> "TrackRecord | None":
        """The record that was saved beside a fit, if one was."""
        if "record" not in contents.attrs:
            return None
        level, horizon, unseen, steps = json.loads(contents.attrs["record"])
        tables = {
            step: {k: contents.tables[f"record_{step}_{k}"] for k in _FIELDS} for step in steps
        }
        return cls(tables, level, horizon, tuple(unseen))


def unseen_in(table: Table) -> tuple[int, ...]:
    """The cells that each origin of a test lacks, as the table's last curve does."""
    return yet_to_come(table, _LEAST_TO_COME)


@dataclass(frozen=True)
class _Unchanged:
    """The `Forecaster` whose fit is always this one."""

    fitted: Fitted

    def uses(self, table: Table) -> list[str]:
        return self.fitted.regressor_names

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> Fitted:
        return self.fitted


class _Refitting(_Unchanged):
    """The `Forecaster` that has a fit's own models, weights and windows."""

    def refit(
        self, table: Table, sampling: Sampling, random_seed: Seed, earlier: Any, horizon: int = 1
    ) -> Fitted:
        return self.fitted.refitted(table, sampling, np.random.default_rng(random_seed))


def _forecasts(
    forecaster: Forecaster,
    table: Table,
    n: int,
    steps: set[int],
    level: float,
    seed: Seed,
    unseen: tuple[int, ...],
) -> dict[int, Forecasts]:
    """By step, the forecasts of the last `n` curves from one fit to those before."""
    outcomes, first, ahead = Outcomes.behind(table), len(table) - n, sorted(steps)
    origins = tuple(row + (0 in steps) for row in range(first, len(table)))
    run = Run(forecaster, outcomes, origins, n, first, tuple(ahead), level, _QUICK, True, unseen)
    with one_blas_thread():
        values, failures, *_ = run(root_seed(seed))  # the real fit gives its own warnings
    if len(failures) == n:
        raise InputError(failures[first].removeprefix("InputError: "))

    def at_step(field: str, step: int) -> Table:
        own = values[FIELDS.index(field), : n + 1 - max(step, 1), ahead.index(step)]
        return Table(own, table.times[-len(own) :], outcomes.table.domain)

    return {step: {field: at_step(field, step) for field in _FIELDS} for step in ahead}


def _score(forecasts: Forecasts, table: Table, step: int, lags: np.ndarray, level: float) -> Score:
    """The score of forecasts of the table's latest curves, against the best naive rule."""
    median, lower, upper = (forecasts[name].values for name in _FIELDS)
    n = len(median)
    rival = naive(table, len(table) - n, lags)
    outcome = table.values[-n:]
    errors = np.array([abs(outcome - median), rival.errors]) / rival.scale
    ours, theirs = (pd.DataFrame(x).mask(np.isnan(errors).any(axis=0)).mean(axis=1) for x in errors)
    inside = (lower <= outcome) & (outcome <= upper)
    held = pd.DataFrame(np.where(np.isnan(outcome + lower), np.nan, inside)).mean(axis=1)
    error = held.sem() * np.sqrt(step or 1)  # forecasts from so many origins in a row overlap
    return Score(
        step,
        n,
        rival.name,
        ours.mean() / theirs.mean() if theirs.any() else np.inf,
        diebold_mariano((ours - theirs).to_numpy(), step or 1)[1] < 0.05,
        float(held.mean()),
        not abs(held.mean() - level) > np.fmax(0.05, 2 * error),
        forecasts,
    )
