"""The parts that give the factors a drift or a slow level."""

from dataclasses import dataclass

import numpy as np

from bayes_fdfm.components.parts import Part, innovation_mix
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Evidence, Scope
from bayes_fdfm.components.setting import Design, Parameters
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.stacked import inverse
from bayes_fdfm.statespace.transition import Companion, Transitions


@dataclass(frozen=True)
class Drift(Part):
    """A linear trend, ``drift``."""

    prior: Prior
    topic = "dynamics"

    def words(self) -> str:
        return "with a trend"

    def priors(self, scope: Scope) -> None:
        integrated = scope.model.dynamics.is_integrated(scope.setting.n_factors)
        size = scope.parameters["innovation_sd"] * scope.data("integrated", 1.0 * integrated)
        drift = self.standardised(scope) * size
        if "error_correction" in scope.parameters:  # what reverts has no trend
            drift = drift - (scope.parameters["error_correction"] * drift).sum(axis=1)
        scope.keep("drift", drift, ["factor"])

    def standardised(self, scope: Scope) -> Array:
        """The drift in innovation sds, as a free variable."""
        start = _average_change(scope) / scope.pilot.innovation_sd
        return scope.variable("drift_raw", self.prior, ["factor"], start)


@dataclass(frozen=True)
class VaryingDrift(Drift):
    """The drift's departure from its average is a slow AR(1), in K further states.

    ``drift_step`` is the size of its shocks over the factors', and it has ``drift_persistence``.
    """

    step_prior: Prior
    persistence_prior: Prior

    def words(self) -> str:
        return "with a trend whose pace changes"

    def priors(self, scope: Scope) -> None:
        scope.keep("drift_step", scope.variable("drift_step", self.step_prior, start=0.15))
        persistence = scope.variable("drift_persistence", self.persistence_prior, start=0.9)
        scope.keep("drift_persistence", persistence)
        super().priors(scope)

    def standardised(self, scope: Scope) -> Array:
        """The more the drift wanders, the less the data tell of its average."""
        arguments = dict(self.prior.parameters)
        if self.prior.distribution != "Normal" or set(arguments) != {"sigma"}:
            return super().standardised(scope)
        parameters = scope.parameters
        n = len(scope.setting.times)
        pull = 1 - parameters["drift_persistence"]
        wandering = parameters["drift_step"] ** 2 / (n * pull**2 + 2 * pull * (1 - pull))
        mix = innovation_mix(parameters, scope.design["dynamics"])
        precision = inverse((mix @ mix.T)[None])[0] / (1 / n + wandering)
        change = scope.from_pilot("average_change", _average_change)
        estimate = change / parameters["innovation_sd"]
        evidence = Evidence(precision, estimate[None] @ precision, np.ones((1, 1, 1)))
        shape = 1, scope.setting.n_factors
        variance = (scope.data("drift_ones", np.ones(shape)) * arguments["sigma"]) ** 2
        return scope.regression_rows("drift_raw", shape, variance, evidence)[0]

    def matrices(
        self, matrices: Transitions, state: Companion, parameters: Parameters, design: Design
    ) -> Transitions:
        T, Q, P1 = matrices
        (loaded,) = self.shocks(state, parameters, design)
        phi = parameters["drift_persistence"]
        spread = loaded @ loaded.T
        T = T + (state.head + phi * state.tail) @ state.tail.T
        return T, Q + spread, P1 + spread / (1 - phi**2)

    def shocks(self, state: Companion, parameters: Parameters, design: Design) -> list[Array]:
        sd = parameters["drift_step"] * parameters["innovation_sd"] * design["integrated"]
        return [state.tail @ (sd[:, None] * innovation_mix(parameters, design))]


def _average_change(scope: Scope) -> np.ndarray:
    """The mean step of each of the pilot's integrated factors, and zero for the others."""
    integrated = scope.model.dynamics.is_integrated(scope.setting.n_factors)
    return np.where(integrated, np.diff(scope.pilot.factors, axis=0).mean(axis=0), 0.0)


@dataclass(frozen=True)
class SlowLevel(Part):
    """Memory at two speeds: a slow level under each factor's own, faster movements.

    The factor is β_t = u_t + s_t, where u follows the rest of the dynamics, and s is a stationary
    AR(1) in the K spare states. The state holds β, so whatever would read u there must take s away.

    ``slow_step`` is the size of each level's shocks over its factor's own. All the levels have one
    ``slow_half_life``, in curves.
    """

    step_prior: Prior
    half_life_prior: Prior
    topic = "dynamics"

    def words(self) -> str:
        return "around a level that moves slowly"

    def priors(self, scope: Scope) -> None:
        step = scope.variable("slow_step", self.step_prior, ["factor"], 0.2)
        scope.keep("slow_step", step, ["factor"])
        half_life = scope.variable("slow_half_life", self.half_life_prior, start=30.0)
        scope.keep("slow_half_life", half_life)

    def matrices(
        self, matrices: Transitions, state: Companion, parameters: Parameters, design: Design
    ) -> Transitions:
        T, Q, P1 = matrices
        decay = _decay(parameters)
        phi = namespace(decay).exp(-decay)
        own = _shock(parameters, design)
        spread = own @ own.T
        both = state.head + state.tail
        reads_u = (1 - state.copies)[:, None] * (T @ state.head)
        T = T + (phi * both - reads_u) @ state.tail.T

        held = state.delayed + state.tail
        apart = abs(state.delay[:, None] - state.delay)
        correlation = namespace(decay).exp(-decay * apart)
        first = held @ (spread / (1 - phi**2)) @ held.T * correlation
        return T, Q + both @ spread @ both.T, P1 + first

    def shocks(self, state: Companion, parameters: Parameters, design: Design) -> list[Array]:
        return [(state.head + state.tail) @ _shock(parameters, design)]

    def level_variance(self, parameters: Parameters, n_curves: Array) -> Array:
        decay = _decay(parameters)
        sd = parameters["slow_step"] * parameters["innovation_sd"]
        return sd**2 / (n_curves * decay**2 + 2 * decay)


def _decay(parameters: Parameters) -> Array:
    """The rate at which a level reverts."""
    return np.log(2) / parameters["slow_half_life"]


def _shock(parameters: Parameters, design: Design) -> Array:
    """(factor, shock): a square root of the covariance of the levels' shocks."""
    sd = parameters["slow_step"] * parameters["innovation_sd"]
    return sd[:, None] * innovation_mix(parameters, design)
