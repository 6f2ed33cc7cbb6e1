"""A drift that wanders: its departure from the average is a slow AR(1), in K further states."""

from typing import Any

from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters
from bayes_fdfm.statespace.transition import Companion

_PERSISTENCE = Prior("Uniform", lower=0.8, upper=0.99)


def priors(scope: Scope, step_prior: Prior) -> None:
    """Keep ``drift_step``, the size of its shocks over the factors', and ``drift_persistence``."""
    scope.keep("drift_step", scope.variable("drift_step", step_prior, start=0.15))
    scope.keep("drift_persistence", scope.variable("drift_persistence", _PERSISTENCE, start=0.9))


def added(T: Any, Q: Any, P1: Any, state: Companion, parameters: Parameters, design: Design) -> Any:
    """The system with the departures' own law."""
    loaded = shocks(state, parameters, design)
    phi = parameters["drift_persistence"]
    spread = loaded @ loaded.T
    return (
        T + (state.head + phi * state.tail) @ state.tail.T,
        Q + spread,
        P1 + spread / (1 - phi**2),
    )


def shocks(state: Companion, parameters: Parameters, design: Design) -> Any:
    """(state, factor): what each of their standard shocks adds."""
    sd = parameters["drift_step"] * parameters["innovation_sd"] * design["integrated"]
    return state.tail @ (sd[:, None] * parameters.get("innovation_mix", design["eye"]))
