"""What every Bayesian fit starts from."""

from typing import NamedTuple

import xarray as xr

from bayes_fdfm.components.scope import Pilot, Scaling
from bayes_fdfm.inference import em
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.pilot import pilot_at
from bayes_fdfm.inference.preparation import prepare
from bayes_fdfm.specification import Specification


class Problem(NamedTuple):
    """A model on its curves, the units of its priors, and a rough fit."""

    assembly: Assembly
    scaling: Scaling
    pilot: Pilot


def pose(model: Specification, curves: xr.DataArray) -> tuple[Problem, em.Outcome]:
    """The problem, and the EM fit of ``model.em_form()`` that its pilot comes from."""
    (setting, scaling), simple = prepare(model, curves), model.em_form()
    outcome = em.estimate(simple, *prepare(simple, curves))
    pilot = model.loadings.express(
        pilot_at(Assembly(simple, setting), outcome.parameters), setting.grid
    )
    return Problem(Assembly(model, setting), scaling, pilot), outcome
