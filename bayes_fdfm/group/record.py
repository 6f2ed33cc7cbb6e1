"""How a group would have done on the latest curves, against the naive forecasts."""

from typing import cast

from bayes_fdfm.auto.ensemble import Ensemble
from bayes_fdfm.data.curves import observed_rows
from bayes_fdfm.data.labels import SERIES
from bayes_fdfm.evaluation.joint_origins import with_total
from bayes_fdfm.evaluation.naive import held_out
from bayes_fdfm.evaluation.record import MOST_FITTED, Record, one_step_ahead, record_of
from bayes_fdfm.group.group import Group
from bayes_fdfm.model import FDFM
from bayes_fdfm.results.common import SeriesFit
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.group import GroupFit
from bayes_fdfm.results.pooled import EnsembleFit

_MOST_FORECASTS = 600  # of single series, which sets how many curves of each are tested
_LEAST_TESTED = 14


def track_records(fit: GroupFit, level: float, seed: int, n_tested: int = 0) -> dict[str, Record]:
    """`track_record` for each series that has values to test on, and for any total."""
    curves = fit.curves.transpose("time", ...)
    most = max(_MOST_FORECASTS // len(fit), _LEAST_TESTED)
    n = min(n_tested or held_out(len(curves)), most)
    curves = curves[-n - MOST_FITTED :]
    made = one_step_ahead(_with_the_same_models(fit), curves, n, level, seed)
    outcomes = with_total(curves)
    records = {}
    for name in outcomes.indexes[SERIES]:
        own = made.sel({SERIES: name}, drop=True)
        table = outcomes.sel({SERIES: name}, drop=True)
        if own["median"].notnull().any() and observed_rows(table[-n:]).any():
            records[name] = record_of(own, table, level)
    return records


def _with_the_same_models(fit: GroupFit) -> Group:
    first = fit[fit.series[0]]
    if isinstance(first, SeriesFit):
        departures = cast(FDFM, _model(first.departure))
        return Group(_model(first.common), common=True, departures=departures)
    return Group({name: _model(fit[name]) for name in fit})


def _model(fit: Estimate | EnsembleFit) -> FDFM | Ensemble:
    if isinstance(fit, Estimate):
        return cast(FDFM, fit.model)
    models = [cast(FDFM, member.model) for member in fit.members]
    windows = [len(member.fitted_curves) for member in fit.members]
    return Ensemble(models, windows=windows, paired=True)
