"""The parts of an ARIMA process that need no module of their own."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayes_fdfm.components.parts import Law, Part
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters
from bayes_fdfm.components.stationarity import ar_from_partial
from bayes_fdfm.errors import enumerated


@dataclass(frozen=True)
class Level(Part):
    """Whether the factors return to their average. It only describes the dynamics."""

    is_integrated: bool
    has_lags: bool
    topic = "dynamics"

    def words(self) -> str:
        if self.is_integrated:
            return "wander"
        return "return to their average" if self.has_lags else "have no memory"


@dataclass(frozen=True)
class Lags(Part):
    """Which earlier values matter. It only describes the dynamics, which keep ``ar``."""

    lags: Sequence[int]
    is_integrated: bool
    are_coupled: bool
    topic = "dynamics"

    def words(self) -> str:
        if not self.lags:
            return ""
        whose = "each other's" if self.are_coupled else "their own"
        what = "changes" if self.is_integrated else "values"
        if list(self.lags) == [1]:
            return f"and follow {whose} last {what}"
        return f"and follow {whose} {what} {enumerated(self.lags)} steps before"


@dataclass(frozen=True)
class MovingAverage(Part):
    """Invertible moving-average terms for each factor, ``ma``."""

    order: int
    prior: Prior

    def priors(self, scope: Scope) -> None:
        dims = ["factor", "ma_lag"]
        scope.coordinate("ma_lag", range(1, self.order + 1))
        partial = scope.variable("ma_raw", self.prior, dims, 0.0)
        scope.keep("ma", -ar_from_partial(-partial, self.order), dims)

    def law(self, law: Law, parameters: Parameters, design: Design) -> Law:
        return law._replace(ma=parameters["ma"])
