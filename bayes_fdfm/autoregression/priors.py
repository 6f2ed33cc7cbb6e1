"""The priors of an autoregression's coefficient curves.

With few curves, the evidence cannot tell which of many predictors help. So the priors then lean on
what holds for most series: the last curve matters most, its last reading fades as the series' own
autocorrelation does, and the working days are alike.
"""

from dataclasses import dataclass

import numpy as np

from bayes_fdfm.autoregression.regression import CurvePrior
from bayes_fdfm.components.terms import Term

# Sds: of the coefficient of a past value and of a pace; and of effects, in sds of the target.
_PAST, _PACE = 0.15, 0.3
_SEASON, _WEEKEND, _YEARLY, _HOLIDAY, _REGRESSOR = 0.2, 0.5, 0.07, 0.6, 0.3
_EARLIER = 1 / 3  # of those, for the effect of an earlier value
_BESIDE_WEEKEND = 0.4  # of a weekday's, at the least
_FEW_COSINES, _MANY_COSINES = 5, 24
_ENOUGH_CURVES = 500


@dataclass(frozen=True)
class Priors:
    """Those for a fit to so many curves."""

    n_curves: int
    has_weekend: bool

    @property
    def _freedom(self) -> float:
        """From 0 to 1: how far the curves may be left to speak for themselves."""
        return min(self.n_curves / _ENOUGH_CURVES, 1)

    def of_past(self, are_of_last_curve: np.ndarray) -> list[CurvePrior]:
        sds = np.where(are_of_last_curve, _PAST, _PAST * self._freedom)
        return [CurvePrior(f"past {i}", sd) for i, sd in enumerate(sds)]

    def of_paces(self, count: int) -> list[CurvePrior]:
        return [CurvePrior(f"pace {i}", _PACE) for i in range(count)]

    def of_weekend(self) -> CurvePrior:
        return CurvePrior("weekend", _WEEKEND, _MANY_COSINES, 1.0)

    def of_effect(self, term: Term, is_bend: bool) -> CurvePrior:
        if term.regressor:
            return CurvePrior(term.name + " bends" * is_bend, _REGRESSOR, _FEW_COSINES)
        if not term.is_sharp:
            return CurvePrior(term.name, _YEARLY)
        sd = _SEASON if len(term.labels) > 1 else _HOLIDAY
        if term.name == "weekday" and self.has_weekend:
            sd *= max(self._freedom, _BESIDE_WEEKEND)
        return CurvePrior(term.name, sd, _MANY_COSINES, 1.0)

    def of_earlier_value(self, present: CurvePrior) -> CurvePrior:
        group = f"{present.group} before"
        return present._replace(group=group, sd=present.sd * _EARLIER, n_cosines=_FEW_COSINES)

    def mean_for_last_reading(self, departures: np.ndarray) -> np.ndarray:
        """(position,): its coefficients, if (time, position) departures were one AR(1) series."""
        sds = np.sqrt(np.mean(departures**2, axis=0))
        if sds[-1] <= 1e-3 * sds.max():  # as at night, for the sun
            return np.zeros(len(sds))
        z = departures / sds.clip(1e-3 * sds.max())
        across = np.mean(z[1:, 0] * z[:-1, -1])
        along = np.mean(z[:, 1:] * z[:, :-1]) if len(sds) > 1 else 0
        correlations = max(across, 0) * max(along, 0) ** np.arange(len(sds))
        return (1 - self._freedom) * correlations * sds / sds[-1]
