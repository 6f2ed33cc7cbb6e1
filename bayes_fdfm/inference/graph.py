"""A specification as a PyMC model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from pytensor.gradient import disconnected_grad

from bayes_fdfm.inference import long_sums  # noqa: F401 (it registers a rewrite)
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.charts.charted import ChartedScope, signature
from bayes_fdfm.inference.preparation import Problem
from bayes_fdfm.inference.replication import replicate


def add_variables(assembly: Assembly, scope: ChartedScope, by_curve: bool = False) -> None:
    """Add every component's priors, and the observed ``curves``, to the current PyMC model.

    With `by_curve`, the log density of ``curves`` has a term for each, which costs a pass more.
    """
    model = assembly.model
    setting = assembly.setting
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
        given = dict(zip(names, parameters, strict=True))
        total = symbolic.log_likelihood(given, values)
        if not by_curve:
            return total
        # The terms add up to the total, which alone has a gradient.
        terms = disconnected_grad(symbolic.terms(given, values))
        return terms + (total - disconnected_grad(total)) / len(setting.times)

    def random(_: Any, *parameters: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        return replicate(assembly, dict(zip(names, parameters, strict=True)), rng)

    cores = ",".join(f"({','.join(scope.dims[name])})" for name in names)
    pm.CustomDist(
        "curves",
        symbolic.design["state"]["regime"],  # only to tell PyMC the number of times
        *scope.parameters.values(),
        logp=logp,
        random=random,
        signature=signature(f"(time),{cores}", setting.observed.shape),
        observed=assembly.design["data"]["values"],
        dims=scope.qualified(["time", "grid"]),
    )


def build(problem: Problem, name: str = "") -> pm.Model:
    """See `FDFM.build`."""
    with pm.Model(name) as built:
        add_variables(problem.assembly, ChartedScope.of(problem), by_curve=True)
    return built


def draw_prior(problem: Problem, n_draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Tables of transformed curves from the prior, which the problem's pilot does not affect."""
    with pm.Model(model=None):
        variable = build(problem)["curves"]
    draw = pm.compile([], variable, mode="FAST_COMPILE", random_seed=int(rng.integers(2**32)))
    return (draw() for _ in range(n_draws))
