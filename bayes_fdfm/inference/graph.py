"""A specification as a PyMC model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_fdfm.components.scope import Pilot, Scaling, Scope
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.charts.charted import ChartedScope
from bayes_fdfm.inference.problem import pose
from bayes_fdfm.inference.replication import replicate
from bayes_fdfm.specification import Specification


def add_variables(assembly: Assembly, scaling: Scaling, pilot: Pilot) -> Scope:
    """Add every component's priors, and the observed ``curves``, to the current PyMC model."""
    model, setting = assembly.model, assembly.setting
    scope = ChartedScope(model, setting, scaling, pilot)
    for dim in ("factor", "source"):
        scope.coordinate(dim, range(1, setting.n_factors + 1))
    for dim in ("time", "grid"):
        scope.coordinate(dim, setting.curves.indexes[dim])
    symbolic = assembly.converted(scope.data)
    scope.design = symbolic.design
    for component in model.components:
        component.priors(scope)
    names = list(scope.parameters)

    def logp(values: Any, _: Any, *parameters: Any) -> Any:
        return symbolic.log_likelihood(dict(zip(names, parameters, strict=True)), values)

    def random(_: Any, *parameters: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        return replicate(assembly, dict(zip(names, parameters, strict=True)), rng)

    cores = ",".join(f"({','.join(scope.dims[name])})" for name in names)
    pm.CustomDist(
        "curves",
        symbolic.design["state"]["regime"],  # only to tell PyMC the number of times
        *scope.parameters.values(),
        logp=logp,
        random=random,
        signature=f"(time),{cores}->(time,grid)",
        observed=symbolic.design["data"]["values"],
        dims=scope.qualified(["time", "grid"]),
    )
    return scope


def build(model: Specification, curves: xr.DataArray, name: str = "") -> pm.Model:
    """See `FDFM.build`."""
    problem, _ = pose(model, curves)
    with pm.Model(name) as built:
        add_variables(*problem)
    return built


def draw_prior(
    model: Specification, curves: xr.DataArray, n_draws: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Tables of transformed curves from the prior, with the times and grid of `curves`."""
    with pm.Model(model=None):
        variable = build(model, curves)["curves"]
    draw = pm.compile([], variable, mode="FAST_COMPILE", random_seed=int(rng.integers(2**32)))
    return (draw() for _ in range(n_draws))
