"""Observed series in the factors' VAR, as in Diebold, Rudebusch & Aruoba (2006).

The state has each series, less its mean, after the factors. It has no loadings, and is seen in a
column of its own. The filter needs some noise there, so it gets a negligible one. The factors keep
the parameters that they have alone, and these complete the joint VAR:

    observed_mean, observed_sd (observed,)
    ar_on_factors (factor, lag, observed)     ar_from_factors (observed, lag, source)
    ar_observed (observed, lag, other)
    observed_slopes (observed, source): of its innovation on the factors' standardised ones
    observed_mix (observed, other): a root of the covariance of the rest; both are in observed_sd
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.components.parts import Part
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.components.stationarity import held_stationary
from bayes_fdfm.errors import InputError, enumerated
from bayes_fdfm.remedies import Option
from bayes_fdfm.statespace.kernel import Array, namespace
from bayes_fdfm.statespace.linalg import LOG_2PI
from bayes_fdfm.statespace.stacked import inverse
from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import distinct_rows
from bayes_fdfm.table import limits
from bayes_fdfm.table.table import Table

SIGNED = ("ar_on_factors", "ar_from_factors", "observed_slopes")
_NOISE = 0.003  # of a series' usual change
_MEMORY = 0.7
_SD_PRIOR = Prior("LogNormal", mu=-0.2, sigma=1.0)  # over that change
_MEAN_PRIOR = Prior("Normal", sigma=1.0)  # in the series' sds, about its average
_SLOPE_PRIOR = Prior("Normal", sigma=0.7)


@dataclass(frozen=True)
class ObservedSeries(Part):
    """The series that join the factors."""

    names: tuple[str, ...]
    topic = "dynamics"

    def words(self) -> str:
        return f"together with {enumerated(map(repr, self.names))}"

    def check(self, setting: Setting) -> None:
        for name in self.names:
            values = setting.fitted.regressors.get(name)
            if values is None:
                raise InputError(
                    f"the VAR needs the series {name!r}; pass it in {Option('regressors')}"
                )
            if values.ndim > 1:
                raise InputError(f"{name!r} is a curve, and a VAR takes one value at each time")
            if (n := np.sum(~np.isnan(values))) < limits.LEAST_TO_CHOOSE:
                raise InputError(
                    f"{name!r} has {n} values at the curves' times, and needs "
                    f"{limits.LEAST_TO_CHOOSE}"
                )
            if np.isinf(values).any() or np.nanmin(values) == np.nanmax(values):
                raise InputError(f"{name!r} must have finite values that vary, to join the VAR")

    def values(self, table: Table) -> np.ndarray:
        """(time, observed), NaN in a gap."""
        return np.column_stack([table.regressors[name] for name in self.names]).astype(float)

    def sizes(self, setting: Setting) -> np.ndarray:
        """(3, observed): each fitted series' average, its sd, and the size of its changes."""

        def found() -> np.ndarray:
            table = pd.DataFrame(self.values(setting.fitted))
            changes = [np.sqrt(np.mean(x.dropna().diff() ** 2)) for _, x in table.items()]
            return np.array([table.mean(), table.std(), changes])

        return np.array(setting.constants.get("observed series", found))

    def joint_priors(
        self, scope: Scope, start: np.ndarray, lag_prior: Prior, coupling: Array
    ) -> None:
        """Keep ``ar`` and the rest, given a guess at the factors' partial autocorrelations."""
        (K, p), q = start.shape, len(self.names)
        average, spread, change = self.sizes(scope.setting)
        for dim in ("observed", "other"):
            scope.coordinate(dim, self.names)
        for dim in ("variable", "cause"):
            scope.coordinate(dim, range(1, K + q + 1))
        mean = scope.variable("observed_level", _MEAN_PRIOR, ["observed"], 0.0)
        scope.keep(
            "observed_mean",
            scope.data("average", average) + scope.data("spread", spread) * mean,
            ["observed"],
        )
        size = scope.variable("observed_size", _SD_PRIOR, ["observed"], 0.8)
        own_sd = scope.keep("observed_sd", scope.data("change", change) * size, ["observed"])
        pairs = ["observed", "source"], ["observed", "other"]
        scope.keep(
            "observed_slopes",
            scope.variable("observed_slopes", _SLOPE_PRIOR, pairs[0], 0.0),
            pairs[0],
        )
        among = scope.variable("observed_among", _SLOPE_PRIOR, pairs[1], 0.0) * np.tri(q, k=-1)
        scope.keep("observed_mix", inverse((np.eye(q) - among)[None])[0], pairs[1])

        # The coefficients are in innovation sds, and a series' own first one is centred on _MEMORY.
        xp, dims = namespace(size), ["variable", "lag", "cause"]
        first = np.outer(np.clip(1 - (change / spread) ** 2 / 2, -0.9, 0.95), np.eye(p)[0])
        centre = _MEMORY * np.eye(p)[0]
        own = centre + scope.variable(
            "ar_own", lag_prior, dims[:2], np.vstack([start, first]) - centre
        )
        places = np.tile(np.eye(K + q), (p, 1, 1)).swapaxes(0, 1)
        cross = scope.normal(
            "ar_cross_raw", coupling, (1 - places) * len(scope.setting.times), dims
        )
        sd = xp.concatenate([scope.parameters["innovation_sd"], own_sd])
        unitless = held_stationary(own[..., None] * places + cross * (1 - places), K + q, p)
        ar = unitless * sd[:, None, None] / sd
        scope.keep("ar", ar[:K, :, :K], ["factor", "lag", "source"])
        scope.keep("ar_on_factors", ar[:K, :, K:], ["factor", "lag", "observed"])
        scope.keep("ar_from_factors", ar[K:, :, :K], ["observed", "lag", "source"])
        scope.keep("ar_observed", ar[K:, :, K:], ["observed", "lag", "other"])


def count_in(parameters: Parameters) -> int:
    """How many series join the factors, under one draw or a batch."""
    return parameters["observed_mean"].shape[-1] if "observed_mean" in parameters else 0


def joint_law(parameters: Parameters, mix: Array) -> tuple[Array, Array]:
    """The (variable, lag, cause) coefficients, and a root of the innovations' covariance."""
    xp = namespace(parameters["ar"], parameters["observed_sd"])
    upper = xp.concatenate([parameters["ar"], parameters["ar_on_factors"]], axis=2)
    lower = xp.concatenate([parameters["ar_from_factors"], parameters["ar_observed"]], axis=2)
    slopes = parameters["observed_slopes"]
    roots = [mix, 0 * slopes.T], [slopes @ mix, parameters["observed_mix"]]
    root = xp.concatenate([xp.concatenate(row, axis=1) for row in roots])
    sd = xp.concatenate([parameters["innovation_sd"], parameters["observed_sd"]])
    return xp.concatenate([upper, lower]), sd[:, None] * root


class Columns(NamedTuple):
    """The columns that the series add to the filter's observations."""

    values: Array  # (time, observed), zero in a gap
    gains: Array  # (time, observed): one over the noise's sd, or zero in a gap
    constant: Array  # (time,): the rest of their log density
    pattern: Array  # (time,): of the gaps in the curve and in the series together
    of_curves: Array  # (pattern,): the curve's own pattern
    design: Array  # (pattern, width, observed)

    @classmethod
    def of(
        cls, series: ObservedSeries, setting: Setting, pattern: np.ndarray, width: int
    ) -> "Columns":
        """The columns for curves with these patterns of gaps, and so many states with loadings."""
        values = series.values(setting.table)
        is_seen, gain = ~np.isnan(values), 1 / (_NOISE * series.sizes(setting)[2])
        kinds, own = distinct_rows(np.column_stack([pattern, is_seen]))
        design = np.eye(width, len(gain), -setting.n_factors) * (gain * kinds[:, 1:])[:, None]
        constant = is_seen @ (np.log(gain) - LOG_2PI / 2)
        return cls(np.nan_to_num(values), gain * is_seen, constant, own, kinds[:, 0].copy(), design)

    def added_to(self, system: System, parameters: Parameters) -> System:
        """The system with these columns after the curve's."""
        xp = namespace(system.y, system.Z, parameters["observed_mean"])
        n_patterns, width, q = (self.design.shape[axis] for axis in range(3))
        below = xp.zeros((n_patterns, system.Z.shape[1] - width, q))
        own = xp.concatenate([self.design, below], axis=1)
        y = (self.values - parameters["observed_mean"]) * self.gains
        return system._replace(
            y=xp.concatenate([system.y, y], axis=1),
            Z=xp.concatenate([system.Z[self.of_curves], own], axis=2),
            pattern=self.pattern,
        )

    def terms_alone(self, system: System) -> np.ndarray:
        """(time,): the log density of the series alone, given all the system's earlier times."""
        (step, P, _, _), a, _ = system.filter()
        (_, width, q), Z = self.design.shape, self.design[self.pattern]
        errors = system.y[:, -q:] - np.einsum("tk,tkq->tq", a[:-1, :width], Z)
        covariances = np.eye(q) + Z.mT @ P[step, :width, :width] @ Z
        squares = np.sum(errors * np.linalg.solve(covariances, errors[..., None])[..., 0], axis=1)
        return self.constant - (squares + np.linalg.slogdet(covariances)[1]) / 2
