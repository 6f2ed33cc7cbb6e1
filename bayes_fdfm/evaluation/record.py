"""How a fit's models would have done on the latest curves, against the naive forecast."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.errors import suppress_warnings
from bayes_fdfm.evaluation.backtest import backtest
from bayes_fdfm.evaluation.naive import held_out, naive
from bayes_fdfm.evaluation.scores import diebold_mariano
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.labelled import by_cell
from bayes_fdfm.table.several import apart
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.totals import Outcomes

_MOST_FITTED = 600
_MOST_FORECASTS, _LEAST_TESTED = 600, 14  # of all the series together, and of each
_MOST_RESERVED = 60
_LEAST_TO_RESERVE = 18


class Record(NamedTuple):
    """One step ahead, from a quick fit to the curves before those tested."""

    n_tested: int
    rival: str
    ratio: float  # the median's absolute errors over the rival's, with all positions alike
    is_clear: bool  # whether that differs from 1 by more than chance
    coverage: float
    is_calibrated: bool  # within five points of the level, or two standard errors
    forecasts: dict[str, Table]  # the median, lower and upper


@dataclass(frozen=True)
class _SameModels:
    """The `Forecaster` that has a fit's own models, weights and windows."""

    fitted: Fitted

    def uses(self, table: Table) -> list[str]:
        return self.fitted.regressor_names

    def refit(
        self,
        table: Table,
        sampling: Sampling,
        random_seed: Seed,
        earlier: Fitted | None,
        horizon: int = 1,
    ) -> Fitted:
        return self.fitted.refitted(table, sampling, np.random.default_rng(random_seed))


def reserved_for_a_record(n_curves: int) -> int:
    """How many of the latest curves a search should leave alone; none if it needs them all."""
    return min(n_curves // 6, _MOST_RESERVED) if n_curves >= _LEAST_TO_RESERVE else 0


def track_records(fit: Fitted, level: float, seed: int, n_tested: int = 0) -> dict[str, Record]:
    """The holdout scores, by name, of each series that has values to test on and of any total.

    It raises `InputError` if the earlier curves are too few for the fit's models.
    """
    table = fit.table.to_last_value()
    most = max(_MOST_FORECASTS // len(table.domain.by_series), _LEAST_TESTED)
    n = min(n_tested or held_out(len(table)), most)
    table = table[-n - _MOST_FITTED :]
    with suppress_warnings():  # the real fit has its own diagnosis
        result = backtest(
            table,
            {"": _SameModels(fit)},
            len(table) - n,
            refit_every=n,
            level=level,
            random_seed=seed,
            progressbar=False,
            sampler="quick",
            draws=50,
        )
    outcomes = Outcomes.behind(table).table
    made = result.forecasts[["median", "lower", "upper"]].isel(model=0, horizon=0)
    flat, _ = by_cell(made, outcomes.domain)
    records = {}
    for name, own in apart(outcomes, from_first_value=False).items():
        cells, _ = outcomes.domain.by_series[name]
        forecasts = {str(k): own[-n:].with_values(x.to_numpy()[:, cells]) for k, x in flat.items()}
        if forecasts["median"].observed.any() and own[-n:].observed.any():
            records[name] = _record(forecasts, own, level)
    return records


def _record(forecasts: dict[str, Table], table: Table, level: float) -> Record:
    """The holdout score of forecasts of the table's latest curves, against the best naive rule."""
    median, lower, upper = (forecasts[name].values for name in ("median", "lower", "upper"))
    n = len(median)
    rival = naive(table, len(table) - n)
    outcome = table.values[-n:]
    errors = np.array([abs(outcome - median), rival.errors]) / rival.scale
    ours, theirs = (pd.DataFrame(x).mask(np.isnan(errors).any(axis=0)).mean(axis=1) for x in errors)
    inside = (lower <= outcome) & (outcome <= upper)
    held = pd.DataFrame(np.where(np.isnan(outcome + lower), np.nan, inside)).mean(axis=1)
    return Record(
        n,
        rival.name,
        ours.mean() / theirs.mean() if theirs.any() else np.inf,
        diebold_mariano((ours - theirs).to_numpy(), 1)[1] < 0.05,
        float(held.mean()),
        not abs(held.mean() - level) > np.fmax(0.05, 2 * held.sem()),
        forecasts,
    )
