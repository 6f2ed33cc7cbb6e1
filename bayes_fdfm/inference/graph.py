"""A specification as a PyMC model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference import long_sums  # noqa: F401 (it registers a rewrite)
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.charts.charted import ChartedScope, signature
from bayes_fdfm.inference.evaluators import building
from bayes_fdfm.inference.preparation import Problem
from bayes_fdfm.inference.replication import replicate
from bayes_fdfm.statespace.compiler import jit
from bayes_fdfm.statespace.kernel import Array, Kernel
from bayes_fdfm.table.wording import plain_labels
from bayes_fdfm.table.zones import as_index


@jit
def _terms(total: float, terms: np.ndarray) -> tuple[np.ndarray]:
    return (terms.copy(),)


@jit
def _terms_adjoint(total: float, terms: np.ndarray, cotangent: np.ndarray) -> tuple[float]:
    return (cotangent.mean(),)


# Terms whose sum has the gradient of their total. PyTensor's `disconnected_grad` would not do,
# since PyMC rewrites it away before it differentiates.
_IN_TERMS = Kernel(_terms, (1,), n_differentiable=1, adjoint=_terms_adjoint)


def add_variables(assembly: Assembly, scope: ChartedScope, by_curve: bool = False) -> None:
    """Add every component's priors, and the observed ``curves``, to the current PyMC model.

    With `by_curve`, the log density of ``curves`` has a term for each, which costs a pass more.
    """
    model = assembly.model
    setting = assembly.setting
    for dim in ("factor", "source"):
        scope.coordinate(dim, range(1, setting.n_factors + 1))
    scope.coordinate("time", as_index(setting.times))
    scope.coordinate("grid", plain_labels(setting.table.domain))
    symbolic = assembly.converted(scope.data)
    scope.design = symbolic.design
    for component in model.components:
        component.priors(scope)
    names = list(scope.parameters)

    def logp(values: Array, _: Array, *parameters: Array) -> Array:
        given = dict(zip(names, parameters, strict=True))
        total = symbolic.log_likelihood(given, values)
        return _IN_TERMS(total, symbolic.terms(given, values))[0] if by_curve else total

    def random(
        _: object, *parameters: np.ndarray, rng: np.random.Generator, size: Any
    ) -> np.ndarray:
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
    """The problem as a PyMC model, which also records its top-level priors; see `FDFM.build`."""
    with pm.Model(name) as built:
        scope = ChartedScope.of(problem)
        add_variables(problem.assembly, scope, by_curve=True)
        priors = {name: _log_prior(built, rv) for name, rv in scope.top_level.items()}
        scope.coordinate("prior", priors := priors | scope.log_priors)
        pm.Deterministic("log_prior", pt.stack([*priors.values()]), dims=scope.qualified(["prior"]))
    return built


def _log_prior(model: pm.Model, rv: Array) -> Array:
    """A variable's log density on the sampler's unbounded scale, as a function of the variable."""
    term, inputs = pm.logp(rv, rv, warn_rvs=False).sum(), rv.owner.inputs
    if transform := model.rvs_to_transforms[rv]:
        term += transform.log_jac_det(transform.forward(rv, *inputs), *inputs).sum()
    return term


def scope_of(problem: Problem) -> ChartedScope:
    """The scope once all the variables are in it, apart from any model that the user has open."""
    with building(), pm.Model(model=None):
        add_variables(problem.assembly, scope := ChartedScope.of(problem))
    return scope


def draw_prior(problem: Problem, n_draws: int, rng: np.random.Generator) -> Iterator[Parameters]:
    """Parameters from the prior, which the problem's pilot does not affect."""
    kept = scope_of(problem).parameters
    with building():
        outputs = [pt.as_tensor(value) for value in kept.values()]
        draw = pm.compile([], outputs, mode="FAST_COMPILE", random_seed=int(rng.integers(2**32)))
    return (dict(zip(kept, map(np.array, draw()), strict=True)) for _ in range(n_draws))
