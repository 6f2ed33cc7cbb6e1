"""Trends in integrated factors: a steady drift, and one that wanders."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_fdfm.components.parts import Part
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters
from bayes_fdfm.statespace.transition import Companion

_PERSISTENCE = Prior("Uniform", lower=0.8, upper=0.99)


@dataclass(frozen=True)
class Drift(Part):
    """A linear trend, ``drift``."""

    prior: Prior
    topic = "dynamics"

    def words(self) -> str:
        return "with a trend"

    def priors(self, scope: Scope) -> None:
        integrated = scope.model.dynamics.is_integrated(scope.setting.n_factors)
        changes = np.diff(scope.pilot.factors, axis=0)
        start = np.where(integrated, changes.mean(axis=0) / scope.pilot.innovation_sd, 0.0)
        size = scope.parameters["innovation_sd"] * scope.data("integrated", 1.0 * integrated)
        drift = scope.variable("drift_raw", self.prior, ["factor"], start) * size
        if "error_correction" in scope.parameters:  # what reverts has no trend
            drift = drift - (scope.parameters["error_correction"] * drift).sum(axis=1)
        scope.keep("drift", drift, ["factor"])


@dataclass(frozen=True)
class VaryingDrift(Part):
    """The drift's departure from its average is a slow AR(1), in K further states.

    ``drift_step`` is the size of its shocks over the factors', and it has ``drift_persistence``.
    """

    step_prior: Prior
    topic = "dynamics"

    def words(self) -> str:
        return "whose pace changes"

    def priors(self, scope: Scope) -> None:
        scope.keep("drift_step", scope.variable("drift_step", self.step_prior, start=0.15))
        scope.keep(
            "drift_persistence", scope.variable("drift_persistence", _PERSISTENCE, start=0.9)
        )

    def matrices(
        self, matrices: Any, state: Companion, parameters: Parameters, design: Design
    ) -> Any:
        T, Q, P1 = matrices
        loaded = shocks(state, parameters, design)
        phi = parameters["drift_persistence"]
        spread = loaded @ loaded.T
        T = T + (state.head + phi * state.tail) @ state.tail.T
        return T, Q + spread, P1 + spread / (1 - phi**2)


def shocks(state: Companion, parameters: Parameters, design: Design) -> Any:
    """(state, factor): what each standard shock to a varying drift adds."""
    sd = parameters["drift_step"] * parameters["innovation_sd"] * design["integrated"]
    return state.tail @ (sd[:, None] * parameters.get("innovation_mix", design["eye"]))
