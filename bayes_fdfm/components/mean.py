"""The mean of the curves, and known effects on the factors."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, helmert

from bayes_fdfm.components.base import Component
from bayes_fdfm.components.loadings import penalised_variance
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.data.calendar import check_season, label, seasons
from bayes_fdfm.errors import InputError, check_positive
from bayes_fdfm.statespace.stacked import inverse


@dataclass(frozen=True, repr=False, kw_only=True)
class Mean(Component):
    """The effects that `MeanCurve` and `FactorMeans` share (Hays 2011, sections 2.5.2 and 3.3.2).

    Effects shift the factors, and are kept as ``effects`` (effect, factor). Seasons' effects sum to
    zero; a regressor's is per unit, about the regressor's average.

    Parameters
    ----------
    season : {"weekday", "month"} or int, optional
        An effect for each day of the week, each month, or each phase of a period of this length.
    regressors : sequence of str
        The names of known series, given to ``fit`` and ``forecast`` as ``regressors=``.
    effect_prior : Prior
        For the effect of a season, or of one sd of a regressor, in innovation sds.
    """

    season: str | int | None = None
    regressors: tuple[str, ...] = ()
    effect_prior: Prior = Prior("StudentT", nu=4.0, sigma=2.0)
    has_curve: ClassVar[bool]
    signed = ("effects", "factor_mean")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_season(self.season)
        if isinstance(self.regressors, str):
            object.__setattr__(self, "regressors", (self.regressors,))

    def effects(self, setting: Setting) -> tuple[pd.DataFrame, np.ndarray]:
        """The (time, effect) design, and the map from free unitless coefficients to effects."""
        fitted, columns, blocks = slice(setting.n_fitted), {}, []
        if self.season is not None:
            phase = seasons(setting.times, self.season)
            seen = pd.unique(phase[fitted])
            if (new := ~np.isin(phase, seen)).any():
                raise InputError(
                    f"the fitted curves never fall on {phase[new][0]}; fit more curves"
                )
            if len(seen) < 2:
                raise InputError(f"every curve falls on {seen[0]}, so there is no season to learn")
            columns = {name: 1.0 * (phase == name) for name in seen}
            blocks.append(helmert(len(seen)).T)
        for name in self.regressors:
            values = _regressor(setting, name)
            columns[name] = np.nan_to_num(values - np.nanmean(values[fitted]))
            blocks.append(np.array([[1 / np.nanstd(values[fitted])]]))
        table = pd.DataFrame(columns, index=range(len(setting.times)), dtype=float)
        return table, block_diag(*blocks) if blocks else np.empty((0, 0))

    def design(self, setting: Setting) -> Design:
        return {"effects": self.effects(setting)[0].to_numpy()}

    def priors(self, scope: Scope) -> None:
        self.level_priors(scope)
        table, contrasts = self.effects(scope.setting)
        if table.shape[1]:
            scope.coordinate("effect", table.columns)
            scope.coordinate("contrast", range(contrasts.shape[1]))
            factors = scope.pilot.factors - scope.pilot.factors.mean(axis=0)
            start = np.linalg.lstsq(table.to_numpy() @ contrasts, factors)[0]
            start /= scope.pilot.innovation_sd
            free = scope.variable("effects_raw", self.effect_prior, ["contrast", "factor"], start)
            effects = scope.data("contrasts", contrasts) @ free * scope.parameters["innovation_sd"]
            scope.keep("effects", effects, ["effect", "factor"])

    def level_priors(self, scope: Scope) -> None:
        """Keep the parameters of the overall level."""
        raise NotImplementedError

    def offsets(self, parameters: Parameters, design: Design) -> Any:
        """(time, factor) shifts of the factors, or None."""
        return design["effects"] @ parameters["effects"] if "effects" in parameters else None


@dataclass(frozen=True, repr=False, kw_only=True)
class MeanCurve(Mean):
    """A smooth mean curve, ``mean_curve``, about which the factors move. See `Mean` for effects.

    Parameters
    ----------
    roughness_prior : Prior
        For the size of the curve's first bend, relative to the spread of the data. Keep it away
        from zero, or the factors' long-run levels move to wherever the mean is straightest.
    size_sd : float
        The prior size of its straight part, in the same units.
    """

    roughness_prior: Prior = Prior("Pareto", alpha=1.0, m=2.0)
    size_sd: float = 2.0
    has_curve = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("size_sd", self.size_sd)

    def level_priors(self, scope: Scope) -> None:
        scaling, basis = scope.scaling, scope.model.loadings.mean_basis(scope.setting.grid)
        shapes = basis.values * scaling.columns * scaling.norm
        average, level = scope.average_and_level()
        start = (average + level @ scope.pilot.loadings - scaling.center) @ scaling.onto(basis)
        _, variance = penalised_variance(
            scope, "mean", self.roughness_prior, self.size_sd, basis, start
        )
        theta = scope.mean_coefficients("mean_coefficients", variance, basis, start)
        curve = scope.data("center", scaling.center) + theta @ scope.data("mean_basis", shapes)
        scope.keep("mean_curve", curve, ["grid"])


@dataclass(frozen=True, repr=False, kw_only=True)
class FactorMeans(Mean):
    """No curve of its own: each factor has a mean, ``factor_mean``, as in Hays (2011).

    ``mean_curve`` is then the curve that those means imply. See `Mean` for effects.

    Parameters
    ----------
    size_sd : float
        The prior size of each factor's share of the mean, relative to the data's root mean square.
    """

    size_sd: float = 2.0
    has_curve = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("size_sd", self.size_sd)

    def level_priors(self, scope: Scope) -> None:
        scaling, loadings = scope.scaling, scope.parameters["loadings"]
        size = self.size_sd * np.linalg.norm(
            np.hypot(scaling.center, scaling.scale * scaling.columns)
        )
        prior_sd = scope.data("level_size", size) / (loadings**2).sum(axis=1) ** 0.5
        # The mean is N(0, prior_sd²), written about its approximate posterior to avoid a funnel.
        information = scope.model.dynamics.level_information(scope)
        sd = (information + prior_sd**-2) ** -0.5
        average, level = scope.average_and_level()
        dual = inverse((loadings @ loadings.T)[None])[0] @ loadings
        estimate = dual @ scope.data("average", average) + scope.data("level", level)
        centre = estimate * information * sd**2
        prior = Prior("Normal", mu=-centre / sd, sigma=prior_sd / sd)
        mean = centre + sd * scope.variable("factor_mean_raw", prior, ["factor"], 0.0)
        scope.keep("mean_curve", scope.keep("factor_mean", mean, ["factor"]) @ loadings, ["grid"])


def _regressor(setting: Setting, name: str) -> np.ndarray:
    if name not in setting.curves.coords:
        raise InputError(f"the model needs the regressor {name!r}; pass it in regressors=")
    values = setting.curves[name].to_numpy().astype(float)
    # An empty curve needs no regressor, since effects reach nothing but its own values.
    unknown = np.isinf(values) | (np.isnan(values) & setting.observed.any(axis=1))
    if unknown.any():
        raise InputError(f"regressor {name!r} has no value at {label(setting.times[unknown][0])}")
    if np.nanmin(values[: setting.n_fitted]) == np.nanmax(values[: setting.n_fitted]):
        raise InputError(f"regressor {name!r} is constant, so its effect cannot be learned")
    return values
