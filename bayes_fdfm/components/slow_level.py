"""Memory at two speeds: a slow level under each factor's own, faster movements.

The factor is β_t = u_t + s_t, where u follows the rest of the dynamics, and s is a stationary AR(1)
in the K spare states. The state holds β, so whatever would read u there must take s away.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_fdfm.components.parts import Part, innovation_mix
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters
from bayes_fdfm.statespace.kernel import namespace
from bayes_fdfm.statespace.transition import Companion


@dataclass(frozen=True)
class SlowLevel(Part):
    """``slow_step`` is the size of each level's shocks over its factor's own. All the levels have
    one ``slow_half_life``, in curves."""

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
        self, matrices: Any, state: Companion, parameters: Parameters, design: Design
    ) -> Any:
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

    def shocks(self, state: Companion, parameters: Parameters, design: Design) -> list[Any]:
        return [(state.head + state.tail) @ _shock(parameters, design)]

    def level_variance(self, parameters: Parameters, n_curves: Any) -> Any:
        decay = _decay(parameters)
        sd = parameters["slow_step"] * parameters["innovation_sd"]
        return sd**2 / (n_curves * decay**2 + 2 * decay)


def _decay(parameters: Parameters) -> Any:
    """The rate at which a level reverts."""
    return np.log(2) / parameters["slow_half_life"]


def _shock(parameters: Parameters, design: Design) -> Any:
    """(factor, shock): a square root of the covariance of the levels' shocks."""
    sd = parameters["slow_step"] * parameters["innovation_sd"]
    return sd[:, None] * innovation_mix(parameters, design)
