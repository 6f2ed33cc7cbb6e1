"""What every Bayesian fit starts from."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_fdfm.components import curve_effects
from bayes_fdfm.components.loadings import mean_basis_on
from bayes_fdfm.components.setting import Parameters, Setting
from bayes_fdfm.components.terms import Term
from bayes_fdfm.inference import em
from bayes_fdfm.inference.ahead import compile_ahead
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.pilot import pilot_at, whitener
from bayes_fdfm.inference.preparation import Problem, prepare
from bayes_fdfm.specification import Specification
from bayes_fdfm.table.table import Table

_BRIEF: dict[str, Any] = {"tolerance": 1e-3, "max_iterations": 30}


class WarmStart(NamedTuple):
    """The end point of a quick fit, for a refit to start from."""

    model: Specification
    setting: Setting
    parameters: Parameters
    free: Parameters  # the free variables, but for those with charts, which follow the pilot
    root: np.ndarray  # of the covariance, in the sampler's coordinates


def set_up(
    model: Specification, curves: Table, rough: bool = False, n_draws: int = 1
) -> tuple[Problem, em.Outcome]:
    """The problem, and the EM fit of ``model.em_form()`` behind its pilot, brief if `rough`."""
    compile_ahead()
    setting, scaling = prepare(model, curves, n_draws)
    simple = model.em_form()
    outcome = em.estimate(simple, *prepare(simple, curves), **(_BRIEF if rough else {}))
    pilot = pilot_at(Assembly(simple, setting), outcome.parameters)
    return Problem(
        Assembly(model, setting), scaling, model.loadings.express(pilot, setting.grid)
    ), outcome


def set_up_after(model: Specification, curves: Table, last: WarmStart) -> Problem:
    """The problem, with its pilot from a fit whose curves began no later and overlap these."""
    setting, scaling = prepare(model, curves)
    old = last.setting
    earlier = old.curves[old.times < setting.times[0]]
    variances = setting.variances
    if variances is not None and old.variances is not None:
        variances = np.vstack([old.variances[: len(earlier)], variances])
    both = replace(
        old,
        curves=earlier.followed_by(setting.curves),
        reference=old.fitted,
        variances=variances,
        original=None,
    )
    joined = Assembly(model, both)
    batch = {name: value[None] for name, value in last.parameters.items()}
    batch = joined.continued(batch)
    pilot = pilot_at(joined, {name: value[0] for name, value in batch.items()})
    assembly = Assembly(model, setting)
    kept = slice(len(earlier), None)
    pilot = pilot._replace(
        factors=pilot.factors[kept],
        residuals=pilot.residuals[kept],
        whiten=whitener(assembly, last.parameters),
    )
    on_curves = model.mean.terms(setting, on_curves=True)
    if _labels(on_curves) != _labels(model.mean.terms(old, on_curves=True)):
        start = curve_effects.least_squares(
            on_curves, setting, mean_basis_on(setting.table.domain, model.loadings)
        )
        pilot = pilot._replace(parameters={"effect_curves": start})
    return Problem(assembly, scaling, pilot)


def _labels(terms: list[Term]) -> list[str]:
    return [label for term in terms for label in term.labels]
