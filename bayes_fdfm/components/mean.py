"""The mean of the curves, and the effects of what is known in advance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_fdfm.components import cohorts, curve_effects, holiday_dates
from bayes_fdfm.components.base import Component
from bayes_fdfm.components.effects import Effect, HolidayEffects, Regressors, Seasons, WholeCurve
from bayes_fdfm.components.loadings import (
    log_prior_of_straight_part,
    mean_basis_on,
    penalised_variance,
)
from bayes_fdfm.components.parts import parts_of
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.components.terms import Nonlinear, Term
from bayes_fdfm.errors import InputError, check_choice, check_positive
from bayes_fdfm.statespace.kernel import Array
from bayes_fdfm.statespace.stacked import inverse
from bayes_fdfm.table.calendar import check_season
from bayes_fdfm.table.table import Table


@dataclass(frozen=True, repr=False, kw_only=True)
class Mean(Component):
    """The effects that `MeanCurve` and `FactorMeans` share (Hays 2011, sections 2.5.2 and 3.3.2).

    Effects shift the factors, and are kept as ``effects`` (effect, factor). Those of regressors
    that are curves, and with `whole_curve` all of them, are instead smooth functions of position,
    kept as ``effect_curves``. Seasons' effects sum to zero; a regressor's is per unit, about its
    average.

    Parameters
    ----------
    season : str, int, or a list of them, optional
        An effect for each "weekday", each "month", or each phase of a period of this length.
        "year" is a smooth cycle, which is left out if the fitted curves do not span one.
    regressors : sequence of str or Nonlinear, or True
        The names of known series or curves, given to ``fit`` and ``forecast`` as ``regressors=``.
        True stands for all that ``fit`` is given.
    holidays : str or sequence of dates, optional
        A country or a part of one, such as "DE" or "US-TX"; a calendar of the ``holidays``
        package; or the dates themselves. A holiday on a week-end has an effect of its own. The
        week-end is the country's, and with dates it is Saturday and Sunday.
    whole_curve : bool
        Let every effect take any smooth shape, and not only the shapes of the loadings.
    nonlinear : bool
        Treat every regressor as `Nonlinear`.
    lingering : bool
        A regressor that is a curve also acts through its average over the curve, and through its
        recent values, which fade by half in an eighth of a curve: buildings warm up slowly.
        Any regressor also gets a lasting effect, if the fitted curves clearly show one. Its
        half-life is learned, from a quarter of a curve to eight curves.
    cohort : {False, True, "auto"}
        For curves by age, add an effect of the year of birth, kept as ``cohort_effects``. It needs
        ages and years in equal steps; "auto" leaves it out if they are not.
    cohort_fading : (age, age), optional
        Between these ages that effect fades evenly to nothing.
    cohort_prior : Prior
        For the sd of what is new in each cohort's effect, relative to the spread of the data.
    effect_prior : Prior
        For the effect on a factor of a season, or of one sd of a regressor, in innovation sds.
    curve_effect_prior : Prior
        For the size of such an effect on the whole curve, relative to the spread of the data.
    """

    season: str | int | tuple[str | int, ...] | None = None
    regressors: tuple[str | Nonlinear, ...] | bool = ()
    holidays: str | tuple[str, ...] | None = None
    whole_curve: bool = False
    nonlinear: bool = False
    lingering: bool = False
    cohort: bool | str = False
    cohort_fading: tuple[float, float] | None = None
    cohort_prior: Prior = Prior("LogNormal", mu=-5.0, sigma=1.0)
    effect_prior: Prior = Prior("StudentT", nu=4.0, sigma=2.0)
    curve_effect_prior: Prior = Prior("LogNormal", mu=-3.0, sigma=1.5)
    has_curve: ClassVar[bool]
    signed = ("effects", "factor_mean")

    def __post_init__(self) -> None:
        if self.holidays is not None:
            object.__setattr__(self, "holidays", holiday_dates.code_or_dates(self.holidays))
        super().__post_init__()
        check_choice("cohort", self.cohort, [False, True, "auto"])
        if self.cohort_fading is not None:
            object.__setattr__(self, "cohort_fading", cohorts.checked_fading(self.cohort_fading))
        for period in self.cycles:
            check_season(period, ["year"])
        if sum(not isinstance(period, str) for period in self.cycles) > 1:
            raise InputError("season can have only one period that is a number; use their multiple")
        if self.regressors is not True:
            given = self.regressors if isinstance(self.regressors, tuple) else [self.regressors]
            listed = (
                Nonlinear(**item) if isinstance(item, dict) else item
                for item in given
                if item is not False
            )
            object.__setattr__(self, "regressors", tuple(listed))

    @property
    def cycles(self) -> tuple[str | int, ...]:
        """The seasons that have an effect for each phase."""
        periods = self.season if isinstance(self.season, tuple) else (self.season,)
        return tuple(dict.fromkeys(p for p in periods if p is not None and p != "year"))

    def chosen(self, curves: Table) -> list[str | Nonlinear]:
        """The regressors that a fit to these curves uses."""
        listed = self.regressors if isinstance(self.regressors, tuple) else list(curves.regressors)
        return [Nonlinear(x) if self.nonlinear and isinstance(x, str) else x for x in listed]

    def names(self, curves: Table) -> list[str]:
        """The names of those regressors."""
        return [item.name if isinstance(item, Nonlinear) else item for item in self.chosen(curves)]

    def terms(self, setting: Setting, on_curves: bool) -> list[Term]:
        """The terms that act on the whole curve, series first; or those that act on the factors."""
        found = self._all_terms(setting)
        return [term for term in found if (self.whole_curve or term.values.ndim == 3) == on_curves]

    def _all_terms(self, setting: Setting) -> list[Term]:
        key = self.terms  # a method is hashed by identity, and a prior may hold an array
        if key not in setting.found:
            terms = (term for part in _mean_parts(self) for term in part.terms(setting))
            setting.found[key] = sorted(terms, key=lambda term: term.values.ndim)
        return setting.found[key]

    def effects(self, setting: Setting) -> tuple[pd.DataFrame, np.ndarray]:
        """The (time, effect) design, and the map from free unitless coefficients to effects."""
        own = self.terms(setting, on_curves=False)
        columns = np.vstack([np.empty((0, len(setting.times))), *(term.values for term in own)])
        table = pd.DataFrame(columns.T, columns=[name for term in own for name in term.labels])
        return table, block_diag(*(term.contrasts for term in own)) if own else np.empty((0, 0))

    def design(self, setting: Setting) -> Design:
        design = {"effects": self.effects(setting)[0].to_numpy()}
        design |= curve_effects.design(self.terms(setting, on_curves=True))
        for part in parts_of(self):
            design |= part.design(setting)
        return design

    def check(self, setting: Setting) -> None:
        if self.cohort is True:
            cohorts.births(setting)
        self._all_terms(setting)  # each checks its own regressor or dates

    def em_form(self) -> "Mean":
        return replace(self, cohort=False)

    def continued(self, draws: Parameters, design: Design) -> Parameters:
        """A batch of parameters with an effect for every cohort in the design."""
        for part in parts_of(self):
            draws = part.continued(draws, design)
        return draws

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
        if on_curves := self.terms(scope.setting, on_curves=True):
            curve_effects.priors(scope, on_curves, self.curve_effect_prior)
        for part in parts_of(self):
            part.priors(scope)

    def level_priors(self, scope: Scope) -> None:
        """Keep the parameters of the overall level."""
        raise NotImplementedError

    def offsets(self, parameters: Parameters, design: Design) -> Array:
        """(time, factor) shifts of the factors, or None."""
        return design["effects"] @ parameters["effects"] if "effects" in parameters else None

    def surface(self, parameters: Parameters, design: Design) -> Array:
        """(..., time, grid) shifts of the curves themselves, or None, for one draw or a batch."""
        shifts = []
        if "effect_curves" in parameters:
            shifts.append(curve_effects.total(parameters, design))
        if "cohort" in design:
            by_cell = parameters["cohort_effects"][..., design["cohort"]]
            shifts.append(by_cell * design["cohort_weights"])
        return reduce(add, shifts) if shifts else None

    def by_term(self, draws: Parameters, setting: Setting) -> Iterator[tuple[Term, np.ndarray]]:
        """Each term, with the (..., column, grid) effects of its columns."""
        for on_curves in (False, True):
            start = 0
            for term in self.terms(setting, on_curves):
                own = slice(start, start + len(term.labels))
                start = own.stop
                if on_curves:
                    yield term, draws["effect_curves"][..., own, :]
                else:
                    yield term, draws["effects"][..., own, :] @ draws["loadings"]

    def surfaces(self, draws: Parameters, design: Design, rows: slice) -> np.ndarray | None:
        """`surface` in some rows."""
        return self.surface(draws, in_rows(design, rows))


def in_rows(design: Design, rows: slice) -> Design:
    """A mean's design for some of its times."""
    return {name: x[:, rows] if name == "tables" else x[rows] for name, x in design.items()}


def _mean_parts(mean: Mean) -> list[Effect]:
    parts: list[Effect] = []
    if mean.season:
        periods = mean.season if isinstance(mean.season, tuple) else (mean.season,)
        parts.append(Seasons(tuple(dict.fromkeys(periods))))
    if mean.holidays:
        parts.append(HolidayEffects(mean.holidays))
    if mean.regressors:
        parts.append(Regressors(mean.chosen, mean.lingering, mean.nonlinear))
    if mean.cohort:
        parts.append(cohorts.Cohorts(mean.cohort_prior, mean.cohort_fading))
    if mean.whole_curve:
        parts.append(WholeCurve())
    return parts


parts_of.register(Mean, _mean_parts)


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
    bend_sd : float
        The most prior size of any one bend, so that a rough mean need not be a large one.
    level_sd : float
        The prior size of a further constant, so that the level may be freer than the shape.

    Examples
    --------
    >>> model = bf.FDFM(3, mean=bf.MeanCurve(season="weekday", holidays="DE"))
    """

    roughness_prior: Prior = Prior("Pareto", alpha=1.0, m=2.0)
    size_sd: float = 1.25
    bend_sd: float = 0.7
    level_sd: float = 0.0
    has_curve = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("size_sd", self.size_sd)
        check_positive("bend_sd", self.bend_sd)
        if self.level_sd:
            check_positive("level_sd", self.level_sd)

    def level_priors(self, scope: Scope) -> None:
        scaling = scope.scaling
        basis = mean_basis_on(scope.setting.table.domain, scope.model.loadings)
        shapes = basis.values * scaling.columns * scaling.norm
        average, level = scope.average_and_level()
        start = (average + level @ scope.pilot.loadings - scaling.center) @ scaling.onto(basis)
        _, variance = penalised_variance(
            scope, "mean", self.roughness_prior, self.size_sd, basis, start
        )
        variance = variance / (1 + variance * ((basis.roughness > 0) / self.bend_sd**2))
        theta = scope.mean_coefficients("mean_coefficients", variance, basis, start)
        scope.log_priors["mean_size"] = log_prior_of_straight_part(theta, self.size_sd, basis)
        curve = scope.data("center", scaling.center) + theta @ scope.data("mean_basis", shapes)
        if self.level_sd:
            level = scope.variable("mean_level", Prior("Normal", sigma=self.level_sd), start=0.0)
            curve = curve + level * scope.data("level_units", scaling.scale * scaling.columns)
        scope.keep("mean_curve", curve, ["grid"])


@dataclass(frozen=True, repr=False, kw_only=True)
class FactorMeans(Mean):
    """No curve of its own: each factor has a mean, ``factor_mean``, as in Hays (2011).

    ``mean_curve`` is then the curve that those means imply. See `Mean` for effects.

    Parameters
    ----------
    size_sd : float
        The prior size of each factor's share of the mean, relative to the data's root mean square.

    Examples
    --------
    >>> model = bf.FDFM(3, mean=bf.FactorMeans())
    """

    size_sd: float = 1.0
    has_curve = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("size_sd", self.size_sd)

    def level_priors(self, scope: Scope) -> None:
        scaling = scope.scaling
        loadings = scope.parameters["loadings"]
        size = self.size_sd * np.linalg.norm(
            np.hypot(scaling.center, scaling.scale * scaling.columns)
        )
        prior_sd = scope.data("level_size", size) / (loadings**2).sum(axis=1) ** 0.5
        # The mean is N(0, prior_sd²), written about its approximate posterior to avoid a funnel.
        information = scope.model.dynamics.level_information(scope)
        sd = (information + prior_sd**-2) ** -0.5
        average = scope.from_pilot("average", lambda own: own.average_and_level()[0])
        level = scope.from_pilot("level", lambda own: own.average_and_level()[1])
        dual = inverse((loadings @ loadings.T)[None])[0] @ loadings
        estimate = dual @ average + level
        centre = estimate * information * sd**2
        prior = Prior("Normal", mu=-centre / sd, sigma=prior_sd / sd)
        mean = centre + sd * scope.inner_variable("factor_mean_raw", prior, ["factor"], 0.0)
        scope.log_priors["mean_size"] = -0.5 * ((mean / prior_sd) ** 2).sum()
        scope.keep("mean_curve", scope.keep("factor_mean", mean, ["factor"]) @ loadings, ["grid"])
