"""The tails of the errors: normal, or Student t with scales that react; see `statespace.robust`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, stdtr

from bayes_fdfm.components.parts import Part
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.statespace import robust
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.system import System

DF_PRIOR = Prior("Gamma", alpha=2.0, beta=0.1)
MEMORY_PRIOR = Prior("Uniform", lower=0.8, upper=0.995)
_PARTS = ("shock", "noise")
_NAMES = ("df", "reaction", "memory")
# A calm history does not show that scales cannot move, so some reaction always remains.
_REACTION = Prior("Uniform", lower=0.04, upper=0.6)
# Without a limit on a simulated scale, exp and sinh would have no mean.
_MOST_VOLATILITY = 5.0
_MOST_MIXING = 6.0
_LEAST_LIMIT = 10.0  # below it, ordinary curves would lose weight, in place of the dynamics


@dataclass(frozen=True)
class HeavyShocks(Part):
    """The factors' shocks are Student t, with a scale that follows the recent ones."""

    df_prior: Prior
    memory_prior: Prior
    topic = "volatility"

    def words(self) -> str:
        return "bands that widen after a large move"

    def priors(self, scope: Scope) -> None:
        self._priors_of(scope, "shock")

    def _priors_of(self, scope: Scope, part: str) -> None:
        """Keep ``{part}_df``, ``{part}_reaction`` and ``{part}_memory``."""
        excess = scope.variable(f"{part}_excess_df", self.df_prior, start=6.0)
        scope.keep(f"{part}_df", 2 + excess)
        scope.keep(f"{part}_reaction", scope.variable(f"{part}_reaction", _REACTION, start=0.1))
        memory = scope.variable(f"{part}_memory", self.memory_prior, start=0.92)
        scope.keep(f"{part}_memory", memory)


@dataclass(frozen=True)
class HeavyNoise(HeavyShocks):
    """Student t shocks and noise. A curve far beyond ``outlier_limit`` gets a low robust weight."""

    limit_prior: Prior

    def words(self) -> str:
        return "a guard against outliers"

    def priors(self, scope: Scope) -> None:
        if not are_heavy(scope.parameters):  # a spike also moves the factors' estimates
            super().priors(scope)
        self._priors_of(scope, "noise")
        margin = scope.variable("outlier_margin", self.limit_prior, start=20)
        scope.keep("outlier_limit", _LEAST_LIMIT + margin)


def are_heavy(parameters: Parameters) -> bool:
    """Whether these are the parameters of a model with heavy tails."""
    return "shock_df" in parameters


def without(parameters: Parameters) -> Parameters:
    """The parameters of the Gaussian system alone."""
    return {name: value for name, value in parameters.items() if name != "shock_df"}


def of(parameters: Parameters) -> "Normal":
    """The tails that these parameters give the errors."""
    return StudentT(parameters) if are_heavy(parameters) else Normal(parameters)


def dimensions(setting: Setting) -> np.ndarray:
    """(time, 2): how many dimensions each part of each error has."""
    own = np.minimum(setting.counts, setting.n_factors)
    return 1.0 * np.column_stack([own, setting.counts - own])


class Whitening(NamedTuple):
    """What the robust filter needs to know of how the curves were whitened; see `robust`."""

    phi: Array
    gain: Array
    dof: Array
    n_factors: int


class FilterState(NamedTuple):
    """What the filter knows at one time, from the curves before it; see `Filtered`."""

    mean: np.ndarray
    covariance: np.ndarray
    log_scales: np.ndarray
    discounted: np.ndarray  # what is still to be put back in each column


class Filtered(NamedTuple):
    """A system whose observations have had their robust weights, and what the filter found."""

    system: System
    tails: "Normal"
    log_scales: np.ndarray  # (time + 1, 2): the log squared scales of the shocks and of the noise
    weights: np.ndarray  # (time,): the robust weight of each error
    discounted: np.ndarray  # (time, grid): the rest of it, as `NoiseProcess.coloured` takes it

    def standardised_errors(self) -> np.ndarray:
        """(time, grid): each one-step error over its predicted scale."""
        errors, variances = self.system.one_step_errors()
        shocks, noise = np.exp(self.log_scales[:-1].T)[..., None]
        return errors / self.weights[:, None] / np.sqrt(noise + shocks * variances)

    def squared_distances(self, log_scales: np.ndarray) -> np.ndarray:
        """(time,): the squared distance of each one-step error, under these log squared scales."""
        return self.system.one_step()[0] / np.exp(log_scales)


@dataclass(frozen=True)
class Normal:
    """Gaussian errors. The first two methods also take tensors."""

    parameters: Parameters

    @property
    def discounts_spikes(self) -> bool:
        """Whether any robust weight can be below 1."""
        return False

    def log_likelihood(self, system: System, whitening: Callable[[], Whitening]) -> Array:
        """The system's log density, less its 2π constant."""
        return system.log_likelihood()

    def terms(self, system: System, whitening: Callable[[], Whitening]) -> Array:
        """The log density of each time given those before it, less its 2π constant."""
        return -0.5 * sum(system.one_step())

    def filtered(
        self, system: System, whitening: Callable[[], Whitening], start: FilterState | None = None
    ) -> Filtered:
        """The system with unit scales and weights, as Gaussian errors have.

        With a `start`, the system must be centred on its mean, and have its covariance.
        """
        n = len(system.y)
        nothing = np.broadcast_to(0.0, system.y.shape)
        return Filtered(system, self, np.zeros((n + 1, 2)), np.ones(n), nothing)

    def last_state(
        self, system: System, whitening: Callable[[], Whitening], start: FilterState | None = None
    ) -> FilterState:
        """The state of that filter at the last time."""
        (step, P, _, _), a, _ = system.filter()
        d = len(system.P1)
        covariance = P[step[-1], :d, :d].copy()
        return FilterState(a[-2, :d], covariance, np.zeros(2), np.zeros(system.y.shape[1]))

    def cdf(self, errors: np.ndarray) -> np.ndarray:
        """The distribution function of standardised errors."""
        return ndtr(errors)

    def survival(self, squared_distance: float, count: int) -> float:
        """The chance that so many values lie at least this far from their forecast."""
        return chdtrc(count, squared_distance)

    def variance_factors(self, log_scales: np.ndarray) -> np.ndarray:
        """What multiplies the variances of the shocks and of the noise, at these scales."""
        return np.ones(2)

    def path_scales(
        self,
        log_scales: np.ndarray,
        times: slice,
        present: int,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(path, time, 2) multiples of the shocks and of the noise, or an array to broadcast so.

        They are as filtered up to the present, and after it simulated in pairs.
        """
        return np.ones((1, 1, 2))


class StudentT(Normal):
    """Student t errors, whose scales react to them."""

    @property
    def discounts_spikes(self) -> bool:
        return "outlier_limit" in self.parameters

    @cached_property
    def table(self) -> Array:
        """The filter's ``tails``: a row for the shocks, and perhaps one for the noise."""
        xp = namespace(self.parameters["shock_df"])
        parts = [part for part in _PARTS if f"{part}_df" in self.parameters]
        rows = [[self.parameters[f"{part}_{name}"] for name in _NAMES] for part in parts]
        return np.array(rows) if xp is np else xp.stack([xp.stack(row) for row in rows])

    def inverse_limit(self) -> Array:
        return 1 / self.parameters["outlier_limit"] if self.discounts_spikes else 0.0

    def log_likelihood(self, system: System, whitening: Callable[[], Whitening]) -> Array:
        if namespace(*system) is np:  # so no gradient is wanted
            return self.terms(system, whitening).sum()
        return robust.LOG_LIKELIHOOD(*self._inputs(system, whitening()))[0]

    def terms(self, system: System, whitening: Callable[[], Whitening]) -> Array:
        return _run(self._inputs(system, whitening()), None).terms

    def filtered(
        self, system: System, whitening: Callable[[], Whitening], start: FilterState | None = None
    ) -> Filtered:
        inputs = self._inputs(system, whitening())
        found = _run(inputs, start)
        put_back = (inputs.gain * inputs.phi)[system.pattern] * found.discounted[:-1]
        y = system.y + put_back - (1 - found.psi[:, None]) * found.errors
        return Filtered(system._replace(y=y), self, found.h, found.psi, found.discounted[1:])

    def last_state(
        self, system: System, whitening: Callable[[], Whitening], start: FilterState | None = None
    ) -> FilterState:
        found = _run(self._inputs(system, whitening()), start)
        d = len(system.P1)
        covariance = found.last_P[:d, :d]
        return FilterState(
            found.a[-2, :d], covariance, found.h[-2].copy(), found.discounted[-2].copy()
        )

    def _inputs(self, system: System, whitening: Whitening) -> robust.Inputs:
        return robust.Inputs(
            **system._asdict(),
            **whitening._asdict(),
            tails=self.table,
            inverse_limit=self.inverse_limit(),
        )

    def cdf(self, errors: np.ndarray) -> np.ndarray:
        # Roughly, since a sum of two t variables is not one.
        return stdtr(self.parameters["shock_df"], errors)

    def survival(self, squared_distance: float, count: int) -> float:
        return fdtrc(count, self.parameters["shock_df"], squared_distance / count)

    def variance_factors(self, log_scales: np.ndarray) -> np.ndarray:
        df = self.table[:, 0]
        factors = np.ones(2)
        factors[: len(df)] = np.exp(log_scales[: len(df)]) * df / (df - 2)
        return factors

    def path_scales(
        self,
        log_scales: np.ndarray,
        times: slice,
        present: int,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        scales = np.exp(log_scales[None, times] / 2).repeat(count, axis=0)
        if times.stop > present:
            shape = (math.ceil(count / 2), times.stop - present)
            pairs = self._simulated(log_scales[present], shape, rng).repeat(2, axis=0)[:count]
            scales[:, max(present - times.start, 0) :] = pairs[:, max(times.start - present, 0) :]
        return scales

    def _simulated(
        self, h: np.ndarray, shape: tuple[int, int], rng: np.random.Generator
    ) -> np.ndarray:
        """(path, step, 2) multiples, from the log squared scales `h`."""
        K, m = self.parameters["loadings"].shape
        scales = np.ones((*shape, 2))
        for i, (nu, reaction, memory) in enumerate(self.table):
            k = (K, m - K)[i]
            mixing = nu / rng.chisquare(nu, shape)
            x = mixing * rng.chisquare(k, shape)
            scores = np.maximum((x - k) * (nu + k + 2) / (k * (nu + x)), robust.LEAST_SCORE)
            levels, most = np.full(shape, h[i]), max(h[i], 2 * np.log(_MOST_VOLATILITY))
            for level, later, push in zip(
                levels.T, levels.T[1:], reaction * scores.T, strict=False
            ):
                np.minimum(memory * level + push, most, out=later)
            scales[..., i] = np.exp(levels / 2) * np.minimum(np.sqrt(mixing), _MOST_MIXING)
        return scales


def _run(inputs: robust.Inputs, start: FilterState | None) -> robust.Outputs:
    first = (np.zeros(0), np.zeros(0)) if start is None else (start.log_scales, start.discounted)
    return robust.Outputs(*robust.FILTER(*inputs, *first))
