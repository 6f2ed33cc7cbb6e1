"""Factors that follow one another."""

from dataclasses import KW_ONLY, dataclass, fields, replace

import numpy as np

from bayes_fdfm.components import cointegration, observed_series
from bayes_fdfm.components.arma import Lags
from bayes_fdfm.components.dynamics import Dynamics, Process
from bayes_fdfm.components.observed_series import ObservedSeries
from bayes_fdfm.components.parts import Part, innovation_mix, parts_of
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.components.stationarity import held_stationary, var_from_free
from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.statespace.kernel import Array, namespace


@dataclass(frozen=True, repr=False)
class VAR(Dynamics):
    """A stationary vector autoregression, shrunk toward independent factors. See `Dynamics`.

    ``ar`` has dims (factor, lag, source): the effect on `factor` of `source`, `lag` steps earlier.

    Parameters
    ----------
    coupling_prior : Prior
        For the common sd of the cross effects, which is learned; with `lags`, one for each lag.
    cointegration : int, optional
        The number of combinations of the factors that revert, while the rest wander: from 0, a VAR
        of the changes, to K, a stationary one. ``error_correction`` projects on them.
    observed : sequence of str
        Regressors that join the VAR after the factors, such as inflation. They may have gaps. They
        are forecast too, can be fixed in a scenario, and have shocks of their own. Such a VAR is
        stationary and Gaussian, and takes an `order` but none of the other options. The
        `lag_prior` is for each one's own coefficients, the first of them less 0.7.

    Examples
    --------
    Daily factors that follow the last two days, and the same day a week before:

    >>> model = bf.FDFM(3, dynamics=bf.VAR(lags=(1, 2, 7)))
    """

    _: KW_ONLY
    cointegration: int | None = None
    coupling_prior: Prior = Prior("HalfNormal", sigma=0.5)
    observed: tuple[str, ...] = ()
    signed = ("drift", "ar", "ar_cross", "ar_by_phase", "error_correction", *observed_series.SIGNED)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("the order of a VAR", self.order)
        self._check_observed()
        if self.cointegration is None:
            return
        check_count("cointegration", self.cointegration, 0)
        for name in ("integrated", "lags", "varying_ar", "varying_drift", "slow_level", "period"):
            if getattr(self, name):
                raise InputError(
                    f"cointegration cannot go with {name}, which treats each factor by itself, "
                    "while cointegration learns which combinations of them wander"
                )

    def _check_observed(self) -> None:
        names = (self.observed,) if isinstance(self.observed, str) else self.observed
        if not isinstance(names, tuple) or len({x for x in names if isinstance(x, str)}) < len(
            names
        ):
            raise InputError(f"observed must list the names of different series, not {names!r}")
        object.__setattr__(self, "observed", names)
        others = [x.name for x in fields(self) if not x.name.endswith("prior")]
        for name in others if names else ():
            if name not in ("order", "observed") and getattr(self, name) != getattr(VAR, name):
                raise InputError(
                    f"observed series join a plain, stationary VAR, so they cannot go with {name}"
                )

    @property
    def rank(self) -> int | None:
        return self.cointegration

    @property
    def joined(self) -> tuple[str, ...]:
        return self.observed

    def check(self, setting: Setting) -> None:
        super().check(setting)
        ObservedSeries(self.observed).check(setting)

    def _laws(self, parameters: Parameters, design: Design) -> Process:
        if not self.observed:
            return super()._laws(parameters, design)
        ar, shock = observed_series.joint_law(parameters, innovation_mix(parameters, design))
        return Process(ar.reshape((1, ar.shape[0], -1)), shock[None])

    def coefficient_priors(self, scope: Scope, start: np.ndarray) -> None:
        if self.observed:
            series = ObservedSeries(self.observed)
            return series.joint_priors(scope, start, self.lag_prior, self._coupling(scope))
        if self.rank is None:
            return super().coefficient_priors(scope, start)
        cointegration.priors(scope, self.rank, self.n_lags, self.ar_prior, self._coupling(scope))

    def _coupling(self, scope: Scope) -> Array:
        return scope.keep("coupling", scope.variable("coupling", self.coupling_prior, start=0.2))

    def roles(self, n_factors: int) -> np.ndarray:
        # ar_cross is needed to vary the coefficients, and its meaning depends on the order.
        return np.arange(n_factors) if self.varying_ar else super().roles(n_factors)

    def ar_priors(self, scope: Scope, partial: Array) -> None:
        dims = ["factor", "lag", "source"]
        design = scope.design["dynamics"]
        coupling = self._coupling(scope)
        crossed = 1 - self.design(scope.setting)["ar_places"]
        cross = scope.normal("ar_cross_raw", coupling, crossed * len(scope.setting.times), dims)
        cross = cross * (1 - design["ar_places"])
        given = scope.parameters | {"ar_cross": cross}
        scope.keep("ar", self.lag_matrices(given, design, partial[None])[0], dims)
        if self.varying_ar:
            scope.keep("ar_partial", partial, dims[:2])
            scope.keep("ar_cross", cross, dims)

    def lag_priors(self, scope: Scope, own: Array) -> None:
        K = scope.setting.n_factors
        sd = scope.parameters["innovation_sd"]
        chosen = np.array(self.lags) - 1
        places = self.design(scope.setting)["ar_places"][:, chosen]
        coupling = scope.variable("coupling", self.coupling_prior, ["chosen_lag"], 0.1)
        size = scope.keep("coupling", coupling, ["chosen_lag"])[:, None]
        precision = (1 - places) * len(scope.setting.times)
        dims = ["factor", "chosen_lag", "source"]
        cross = scope.normal("ar_cross_raw", size, precision, dims)
        # The cross effects are in innovation sds.
        unitless = (own[..., None] * places + cross * (1 - places)).mT @ np.eye(self.n_lags)[chosen]
        ar = held_stationary(unitless.mT, K, self.n_lags) * sd[:, None, None] / sd
        scope.keep("ar", ar, ["factor", "lag", "source"])

    def lag_matrices(self, parameters: Parameters, design: Design, partial: Array = None) -> Array:
        if partial is None:
            return parameters["ar"][None]
        xp = namespace(partial)
        sd = parameters["innovation_sd"]
        own = (partial / xp.sqrt(1 - partial**2))[..., None] * design["ar_places"]
        free = [(own + parameters["ar_cross"])[:, :, lag] for lag in range(self.n_lags)]
        return xp.stack(var_from_free(free), axis=2) * sd[:, None, None] / sd

    def _reversion(self, parameters: Parameters, design: Design) -> Array:
        sd = parameters["innovation_sd"]
        gain = (design["eye"] - parameters["ar"].sum(axis=1)) * sd / sd[:, None]
        return (gain**2).sum(axis=0) ** 0.5


@parts_of.register
def _(var: VAR) -> list[Part]:
    *parts, lags = parts_of.dispatch(Dynamics)(var)
    assert isinstance(lags, Lags)
    if var.rank is not None:
        parts.append(cointegration.ErrorCorrection())
    joined = [ObservedSeries(var.observed)] if var.observed else []
    return [*parts, replace(lags, are_coupled=True), *joined]
