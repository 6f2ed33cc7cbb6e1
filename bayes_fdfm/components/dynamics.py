"""How the factors move."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from bayes_fdfm.components import periodic, tails, time_varying, trends
from bayes_fdfm.components.arma import Lags, Level, MovingAverage
from bayes_fdfm.components.base import Component
from bayes_fdfm.components.parts import Law, Part, innovation_mix, parts_of
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.components.stationarity import ar_from_partial, held_stationary
from bayes_fdfm.components.trends import SlowLevel
from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.transition import Companion, Memory, Transitions
from bayes_fdfm.table import limits
from bayes_fdfm.table.calendar import check_season


class Process(NamedTuple):
    """The factors' law. The leading axis has one entry, or one for each time."""

    coefficients: Array  # (., K, L K): the AR matrices, then the MA matrices, side by side
    shock: Array  # (., K, K): a square root of the innovation covariance


@dataclass(frozen=True, repr=False)
class Dynamics(Component):
    """The options that `AR` and `VAR` share. A subclass supplies `ar_priors` and `lag_matrices`.

    Parameters
    ----------
    order : int, or one int for each factor
        The number of autoregressive lags, which may be 0.
    lags : sequence of int, optional
        In place of `order`: only these lags have coefficients, as in (1, 2, 7).
    ma : int
        The number of moving-average lags. They are invertible, and separate for each factor.
    integrated : bool or int
        Make all factors, or this many of the largest, sums of the stationary process: with
        ``order=0`` random walks, and otherwise ARIMA(order, 1, ma).
    drift : bool
        Give the integrated factors a linear trend.
    varying_drift : bool
        Let the pace of that trend wander about its average. It implies `drift`.
    slow_level : bool
        Add a level to each factor that takes dozens of curves to revert, so that the lags need only
        describe its fast movements.
    period : str or int, optional
        A cycle: "weekday", "month" or a number of curves. Each of its phases gets its own
        coefficients and innovation sds, pooled toward the common ones: ``ar_by_phase`` and
        ``scale_by_phase``.
    varying_ar : bool
        Let each factor's own AR coefficients change smoothly over time.
    varying_scale : bool
        Let each factor's innovation sd change smoothly over time.
    heavy_tails : bool
        Shocks are Student t, with a scale that follows the recent ones: it rises after a turbulent
        spell, also in an update, and returns to its usual level.
    lag_prior : Prior
        With `lags`, for each factor's own coefficients.
    df_prior : Prior
        With heavy tails, for the degrees of freedom less 2.
    memory_prior : Prior
        With heavy tails, for the share of a raised log scale that is left a step later. The support
        must lie within (0, 1).
    ar_prior, ma_prior : Prior
        For each partial autocorrelation; the support must lie within (-1, 1).
    drift_prior : Prior
        For the drift in one step, in innovation sds.
    drift_step_prior : Prior
        For the size of the drift's shocks over the factors'.
    phase_prior : Prior
        With a `period`, for how much a coefficient, or a log innovation sd, differs between phases.
    drift_persistence_prior : Prior
        For the share of a change of pace that is left a step later, within (0, 1).
    slow_step_prior : Prior
        For the size of a slow level's shocks over its factor's.
    slow_half_life_prior : Prior
        For a slow level's half-life, in curves.
    ar_step_prior : Prior
        With `varying_ar`, for the sd of one knot's step in the Fisher z of a partial
        autocorrelation.
    scale_step_prior : Prior
        With `varying_scale`, for the sd of one knot's step in the log of an innovation sd.
    """

    order: int | tuple[int, ...] = 1
    _: KW_ONLY
    lags: tuple[int, ...] | None = None
    ma: int = 0
    integrated: bool | int = False
    drift: bool = False
    varying_drift: bool = False
    slow_level: bool = False
    period: str | int | None = None
    varying_ar: bool = False
    varying_scale: bool = False
    heavy_tails: bool = False
    lag_prior: Prior = Prior("Normal", sigma=0.5)
    df_prior: Prior = tails.DF_PRIOR
    memory_prior: Prior = tails.MEMORY_PRIOR
    ar_prior: Prior = Prior("Uniform", lower=-1.0, upper=1.0)
    ma_prior: Prior = Prior("Uniform", lower=-1.0, upper=1.0)
    drift_prior: Prior = Prior("Normal", sigma=1.0)
    drift_step_prior: Prior = Prior("LogNormal", mu=-1.7, sigma=0.6)
    drift_persistence_prior: Prior = Prior("Uniform", lower=0.8, upper=0.99)
    slow_step_prior: Prior = Prior("LogNormal", mu=-1.6, sigma=0.5)
    slow_half_life_prior: Prior = Prior("LogNormal", mu=3.4, sigma=0.6)
    phase_prior: Prior = Prior("LogNormal", mu=-2.3, sigma=1.0)
    ar_step_prior: Prior = Prior("HalfNormal", sigma=0.2)
    scale_step_prior: Prior = Prior("HalfNormal", sigma=0.3)
    signed: ClassVar[tuple[str, ...]] = ("drift",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lags is not None:
            self._settle_lags(self.lags if isinstance(self.lags, tuple) else (self.lags,))
        for order in self.order if isinstance(self.order, tuple) else [self.order]:
            check_count("order", order, 0, limits.ORDER)
        check_count("ma", self.ma, 0, limits.ORDER)
        if not isinstance(self.integrated, bool):
            check_count("integrated", self.integrated, 0)
        object.__setattr__(self, "drift", self.drift or self.varying_drift)
        if self.drift and not self.integrated and self.rank is None:
            name = "varying_drift" if self.varying_drift else "drift"
            raise InputError(f"{name}=True needs integrated factors; set integrated= as well")
        if self.slow_level and self.varying_drift:
            raise InputError("slow_level and varying_drift are both slow memory; choose one")
        if self.slow_level and self.varying_scale:
            raise InputError(
                "slow_level has shocks of one size for all time, so it cannot go with "
                "varying_scale; heavy_tails=True also lets the scale move"
            )
        check_season(self.period)
        if self.period and self._is_time_varying:
            raise InputError(
                "period gives each phase one law for all time, so it cannot go with varying_ar or "
                "varying_scale; heavy_tails=True also lets the scale move"
            )
        if self.varying_ar and not np.any(self.order):
            raise InputError("varying_ar=True needs an order of at least 1")

    def _settle_lags(self, given: tuple[int, ...]) -> None:
        lags = tuple(sorted({check_count("each lag", lag, 1, limits.ORDER) for lag in given}))
        if not lags or self.order not in (1, lags[-1]):
            raise InputError("give either an order, or lags that list at least one lag")
        if self.varying_ar:
            raise InputError(
                "varying_ar moves partial autocorrelations, so it needs order, not lags"
            )
        object.__setattr__(self, "lags", lags)
        object.__setattr__(self, "order", lags[-1])

    @property
    def n_lags(self) -> int:
        """The length of the lag dimension, which is at least 1."""
        return int(np.max(self.order, initial=1))

    @property
    def rank(self) -> int | None:
        """The number of cointegrating relations, if they are modelled."""
        return None

    @property
    def joined(self) -> tuple[str, ...]:
        """The observed series that move with the factors, and follow them in the state."""
        return ()

    def orders(self, n_factors: int) -> np.ndarray:
        """Each factor's AR order."""
        if isinstance(self.order, tuple) and len(self.order) != n_factors:
            raise InputError(f"order lists {len(self.order)} orders for {n_factors} factors")
        if (self.rank or 0) > n_factors:
            raise InputError(f"cointegration={self.rank} needs at least as many factors")
        return np.broadcast_to(self.order, n_factors)

    def is_integrated(self, n_factors: int) -> np.ndarray:
        """A mask of the factors that are integrated."""
        are_all = self.integrated is True or self.rank is not None
        return np.arange(n_factors) < (n_factors if are_all else self.integrated)

    def roles(self, n_factors: int) -> np.ndarray:
        """Equal for two factors if they can trade places without changing the model."""
        return 2 * self.orders(n_factors) + self.is_integrated(n_factors)

    def em_form(self) -> "AR":
        # A stationary lag stands in for the unit root.
        if self.lags:
            return AR(1)
        if isinstance(self.order, tuple):
            return AR(tuple(max(order, bool(self.integrated)) for order in self.order))
        return AR(max(self.order, int(bool(self.integrated))), ar_prior=self.ar_prior)

    def design(self, setting: Setting) -> Design:
        K = setting.n_factors
        n = len(setting.times)
        design = {
            "lags": 1.0 * (np.arange(self.n_lags) < self.orders(K)[:, None]),
            "eye": np.eye(K),
            "ar_places": np.tile(np.eye(K), (self.n_lags, 1, 1)).swapaxes(0, 1),
            "elapsed": 1.0 + np.arange(n),
            "integrated": 1.0 * self.is_integrated(K),
        }
        for part in parts_of(self):
            design |= part.design(setting)
        return design

    def companion(
        self,
        n_factors: int,
        memory: Memory,
        phase: np.ndarray | None = None,
        delays: int = 0,
        n_of_noise: int = 0,
    ) -> Companion:
        """The layout of the state. With a `period`, `phase` is each time's."""
        law = None if phase is None else 1 + phase
        if self._is_time_varying:
            law = np.arange(len(memory.slot))
        n_series = n_factors + len(self.joined)
        integrated = self.is_integrated(n_series).tolist()
        orders = self.orders(n_series).tolist()
        spare = self.varying_drift or self.slow_level
        return Companion.of(orders, self.ma, integrated, memory, law, delays, spare, n_of_noise)

    def priors(self, scope: Scope) -> None:
        K = scope.setting.n_factors
        integrated = self.is_integrated(K)
        factors = scope.pilot.factors
        series = np.where(integrated, np.diff(factors, axis=0), factors[1:])
        centred = series - series.mean(axis=0)
        start = np.zeros((K, self.n_lags))
        start[:, 0] = np.sum(centred[1:] * centred[:-1], 0) / (np.sum(centred**2, 0) + 1e-300)
        scope.coordinate("lag", range(1, self.n_lags + 1))
        if self.lags:
            scope.coordinate("chosen_lag", self.lags)
            start = 0.9 * start[:, np.array(self.lags) - 1]
            self.lag_priors(
                scope, scope.variable("ar_own", self.lag_prior, ["factor", "chosen_lag"], start)
            )
        else:
            self.coefficient_priors(scope, start)
        for part in parts_of(self):
            part.priors(scope)

    def coefficient_priors(self, scope: Scope, start: np.ndarray) -> None:
        """Keep ``ar``, given a guess at each factor's own partial autocorrelations."""
        partial = scope.variable("ar_raw", self.ar_prior, ["factor", "lag"], start)
        self.ar_priors(scope, partial * scope.design["dynamics"]["lags"])

    def ar_priors(self, scope: Scope, partial: Array) -> None:
        """Keep ``ar``, given each factor's own partial autocorrelations (factor, lag)."""
        raise NotImplementedError

    def lag_priors(self, scope: Scope, own: Array) -> None:
        """Keep ``ar``, given each factor's own coefficients (factor, chosen lag)."""
        raise InputError(f"{type(self).__name__} does not take lags; give an order")

    def lag_matrices(self, parameters: Parameters, design: Design, partial: Array = None) -> Array:
        """(time, factor, lag, source): from ``ar``, or from `partial` (time, factor, lag)."""
        raise NotImplementedError

    def process(self, parameters: Parameters, design: Design) -> Process:
        """The coefficients and the shocks, at each time if they vary."""
        laws = self._laws(parameters, design)
        return Process(*(x[design["phase"]] for x in laws)) if self.period else laws

    def transitions(self, parameters: Parameters, design: Design, state: Companion) -> Transitions:
        """The transition T, the shocks' covariance Q, and the first state's covariance P1."""
        laws = self._laws(parameters, design)
        if self.period:
            matrices = periodic.matrices(*laws, design["turn"], state)
        else:
            matrices = state.matrices(*laws)
        for part in parts_of(self):
            matrices = part.matrices(matrices, state, parameters, design)
        return matrices

    def shocks(self, parameters: Parameters, design: Design, state: Companion) -> np.ndarray:
        """(1 or time, state, shock): what each standard shock adds. The factors' own come first."""
        loaded = [state.inject @ self.process(parameters, design).shock]
        for part in parts_of(self):
            loaded += part.shocks(state, parameters, design)
        return np.concatenate(np.broadcast_arrays(*loaded), axis=2)

    def _laws(self, parameters: Parameters, design: Design) -> Process:
        law = Law(self.lag_matrices(parameters, design), None, parameters["innovation_sd"][None])
        for part in parts_of(self):
            law = part.law(law, parameters, design)
        matrices = law.ar
        if law.ma is not None:
            xp = namespace(law.sd)
            ma = law.ma[None, :, :, None] * design["eye"][:, None, :]
            matrices = xp.concatenate([matrices, xp.repeat(ma, matrices.shape[0], axis=0)], axis=2)
        shock = law.sd[:, :, None] * innovation_mix(parameters, design)
        return Process(matrices.reshape((matrices.shape[0], law.sd.shape[1], -1)), shock)

    def offsets(self, parameters: Parameters, design: Design) -> Array:
        """(time, factor) trends added to the factors, or None."""
        return design["elapsed"][:, None] * parameters["drift"] if self.drift else None

    def level_information(self, scope: Scope) -> Array:
        """Roughly the precision with which the data tell each factor's long-run level."""
        sd = scope.parameters["innovation_sd"]
        design = scope.design["dynamics"]
        pull = self._reversion(scope.parameters, design)
        integrated = 1.0 * self.is_integrated(scope.setting.n_factors)
        n = scope.data("n_curves", float(len(scope.setting.times)))
        stationary = scope.data("stationary", 1 - integrated)
        variance = sd**2 / (stationary * (n * pull**2 + 2 * pull - 1) + 1)
        for part in parts_of(self):
            variance = variance + part.level_variance(scope.parameters, n)
        return 1 / variance

    def _reversion(self, parameters: Parameters, design: Design) -> Array:
        """How much of a shift in each factor's level shows in the next innovations."""
        return 1 - parameters["ar"].sum(axis=-1)

    def continued(self, parameters: Parameters, design: Design) -> Parameters:
        """A batch of parameters whose paths over time reach the end of the design."""
        for part in parts_of(self):
            parameters = part.continued(parameters, design)
        return parameters

    @property
    def _is_time_varying(self) -> bool:
        return self.varying_ar or self.varying_scale


@dataclass(frozen=True, repr=False)
class AR(Dynamics):
    """Independent autoregressive factors; ``ar`` has dims (factor, lag). See `Dynamics`.

    Examples
    --------
    Factors that are random walks with a trend:

    >>> model = bf.FDFM(2, dynamics=bf.AR(0, integrated=True, drift=True))
    """

    def ar_priors(self, scope: Scope, partial: Array) -> None:
        scope.keep("ar", ar_from_partial(partial, self.n_lags), ["factor", "lag"])
        if self.varying_ar:
            scope.keep("ar_partial", partial, ["factor", "lag"])

    def lag_priors(self, scope: Scope, own: Array) -> None:
        ar = own @ np.eye(self.n_lags)[np.array(self.lags) - 1]
        K = scope.setting.n_factors
        rows = [held_stationary(ar[k][None, :, None], 1, self.n_lags)[0, :, 0] for k in range(K)]
        scope.keep("ar", namespace(own).stack(rows), ["factor", "lag"])

    def lag_matrices(self, parameters: Parameters, design: Design, partial: Array = None) -> Array:
        ar = parameters["ar"][None] if partial is None else ar_from_partial(partial, self.n_lags)
        return ar[..., None] * design["ar_places"]


@parts_of.register
def _(dynamics: Dynamics) -> list[Part]:
    order = max(dynamics.order) if isinstance(dynamics.order, tuple) else dynamics.order
    lags = dynamics.lags or range(1, 1 + order)
    is_integrated = bool(dynamics.integrated)
    parts: list[Part] = [Level(is_integrated, bool(lags))]
    if dynamics.period:
        parts.append(
            periodic.Cycle(
                dynamics.period, dynamics.phase_prior, dynamics.lags, dynamics.lag_matrices
            )
        )
    if dynamics.heavy_tails:
        parts.append(tails.HeavyShocks(dynamics.df_prior, dynamics.memory_prior))
    if dynamics.ma:
        parts.append(MovingAverage(dynamics.ma, dynamics.ma_prior))
    if dynamics.varying_drift:
        priors = dynamics.drift_prior, dynamics.drift_step_prior, dynamics.drift_persistence_prior
        parts.append(trends.VaryingDrift(*priors))
    elif dynamics.drift:
        parts.append(trends.Drift(dynamics.drift_prior))
    if dynamics.varying_ar:
        parts.append(time_varying.VaryingAR(dynamics.ar_step_prior, dynamics.lag_matrices))
    if dynamics.varying_scale:
        parts.append(time_varying.Volatility(dynamics.scale_step_prior))
    if dynamics.slow_level:
        parts.append(SlowLevel(dynamics.slow_step_prior, dynamics.slow_half_life_prior))
    return [*parts, Lags(lags, is_integrated, are_coupled=False)]
