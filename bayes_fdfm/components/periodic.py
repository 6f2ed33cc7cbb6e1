"""Periodic autoregression (Hays 2011, chapter 9): coefficients and scales for each phase.

One phase may be explosive, so long as a whole turn of the cycle is not. Where a phase lasts for
many curves, as a month of days does, each must be stationary by itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from bayes_fdfm.components.parts import Law, Part
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.components.stationarity import companion_of, shrinkage
from bayes_fdfm.components.terms import season
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.transition import Companion, Transitions

_DOUBLINGS = 14


@dataclass(frozen=True)
class Cycle(Part):
    """Coefficients and innovation sds for each phase.

    `lags` lists the only lags that have coefficients, if not all up to each factor's order do.
    """

    period: str | int
    prior: Prior
    lags: tuple[int, ...] | None
    lag_matrices: Callable[[Parameters, Design], Array]

    def design(self, setting: Setting) -> Design:
        return _phases(setting, self.period)

    def priors(self, scope: Scope) -> None:
        design = scope.design["dynamics"]
        varying = np.array(design["lags"].data)
        if self.lags:
            varying *= np.isin(1 + np.arange(varying.shape[1]), self.lags)
        common = self.lag_matrices(scope.parameters, design)[0]
        _priors(scope, self.period, common, varying, self.prior)

    def law(self, law: Law, parameters: Parameters, design: Design) -> Law:
        ar = parameters["ar_by_phase"]
        matrices = ar if ar.ndim == 4 else ar[..., None] * design["ar_places"]
        return law._replace(ar=matrices, sd=law.sd * parameters["scale_by_phase"])


def _phases(setting: Setting, period: str | int) -> Design:
    """Each time's phase, and the phases of one turn from the first time."""
    phase = season(setting, period).values.argmax(axis=0)
    count = phase.max() + 1
    fitted = phase[: setting.n_fitted]
    is_regular = np.array_equal(fitted, np.arange(len(fitted)) % count)
    return {"phase": phase, "turn": np.arange(count if is_regular else 1)}


def _priors(scope: Scope, period: str | int, common: Array, lags: np.ndarray, prior: Prior) -> None:
    """Keep ``ar_by_phase`` and ``scale_by_phase``, pooled toward ``ar`` and toward 1.

    `common` is ``ar`` as (factor, lag, source), and `lags` marks the own coefficients that vary.
    """
    setting = scope.setting
    K, p = lags.shape
    xp = namespace(common)
    labels = pd.Index(season(setting, period).labels)
    scope.coordinate("phase", labels)
    scope.coordinate("phase_contrast", range(len(labels) - 1))
    contrasts = helmert(len(labels))
    each = len(setting.times) / len(labels)

    def departures(name: str, information: Array, dims: list[str]) -> Array:
        sd = scope.keep(f"{name}_phase_sd", scope.variable(f"{name}_phase_sd", prior, start=0.1))
        free = scope.normal(f"{name}_phases", sd, information, [*dims, "phase_contrast"])
        return xp.moveaxis(free @ contrasts, -1, 0)

    scope.keep(
        "scale_by_phase", xp.exp(departures("scale", 1.5 * each, ["factor"])), ["phase", "factor"]
    )
    own = departures("ar", each * lags[..., None], ["factor", "lag"]) * lags
    ar = common + own[..., None] * np.eye(K)[:, None]
    steps = [companion_of(ar[i], K, p) for i in range(len(labels))]
    if len(_phases(setting, period)["turn"]) > 1:
        steps = [reduce(lambda total, step: step @ total, steps)]
    shrink = xp.stack([shrinkage(step) for step in steps])
    ar = ar * shrink[:, None, None, None] ** (
        np.arange(1.0, p + 1)[:, None] * len(steps) / len(labels)
    )
    dims = ["phase", *scope.dims["ar"]]
    scope.keep("ar_by_phase", ar if len(dims) == ar.ndim else ar.sum(axis=-1), dims)


def matrices(coefficients: Array, shock: Array, turn: Array, state: Companion) -> Transitions:
    """T, Q and P1 from a law for each phase. The state starts in its law at the first phase."""
    xp = namespace(coefficients)
    # The companion's own start needs a stationary first entry, which no time uses.
    T, Q, _ = state.matrices(*(xp.concatenate([0 * x[:1], x]) for x in (coefficients, shock)))
    length = len(turn) if xp is np else turn.type.shape[0]
    steps = []
    for phase in (*range(1, length), 0):
        loaded = state.inject @ shock[phase]
        steps.append(
            (state.write @ coefficients[phase] @ state.read + state.shift, loaded @ loaded.T)
        )
    whole = reduce(_followed, steps)
    for _ in range(_DOUBLINGS):
        whole = _followed(whole, whole)
    return T, Q, whole[1]


def _followed(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
    """The transition and the added covariance of two steps in a row."""
    return then[0] @ first[0], then[0] @ first[1] @ then[0].T + then[1]
