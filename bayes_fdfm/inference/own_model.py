"""A model within a PyMC model of the user's own: building it there, and reading their trace."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from bayes_fdfm import compat
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.errors import InputError, listing
from bayes_fdfm.inference import graph
from bayes_fdfm.inference.nuts import kept_statistics
from bayes_fdfm.inference.posterior import linearised, with_model
from bayes_fdfm.inference.preparation import Problem
from bayes_fdfm.specification import PARTS, Model

_SAMPLE = ("chain", "draw")


def build(problem: Problem, name: str) -> pm.Model:
    """The problem as a PyMC model. Counts are linearised with any hyperprior at its median."""
    if problem.assembly.observations.is_linearised:
        model = problem.assembly.model
        found, _ = linearised(with_model(problem, _with_numbers(model, _prior_median)))
        problem = with_model(found, model)
    return graph.build(problem, name)


def at_posterior_means(model: Model, trace: Any) -> Model:
    """The model with a number for each of the user's variables in it: the trace's mean."""
    posterior = _group(trace, "posterior")

    def mean(variable: Variable) -> np.ndarray:
        if variable.name not in posterior:
            raise InputError(
                f"the model depends on {variable}, which is not in the trace; name it with "
                "pm.Deterministic before you sample"
            )
        return posterior[variable.name].mean(_SAMPLE).to_numpy()

    return _with_numbers(model, mean)


def read(trace: Any, problem: Problem, name: str) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws of the parameters, not yet aligned, and the sampler's statistics."""
    posterior, prefix = _group(trace, "posterior"), f"{name}::" if name else ""
    if f"{prefix}loadings" not in posterior:
        names = [
            str(x).rpartition("::")[0] for x in posterior if str(x).split("::")[-1] == "loadings"
        ]
        raise InputError(
            f"the trace has no model named {name!r}; pass the name that build was given"
            + (f": {listing(map(repr, names))}" if names else ", and keep all its variables")
        )
    _check_curves(_group(trace, "observed_data")[f"{prefix}curves"].to_numpy(), problem)
    scope = graph.scope_of(problem)
    coords = {dim: np.arange(posterior.sizes[dim]) for dim in _SAMPLE}
    draws = xr.Dataset(coords=coords)
    for key, dims in scope.dims.items():
        labels = {dim: scope.labels[dim] for dim in dims}
        values = posterior.get(prefix + key)
        if values is None or values.shape[2:] != tuple(map(len, labels.values())):
            raise InputError(f"the trace's {prefix + key} is not this model's; use the one built")
        draws[key] = xr.DataArray(values.to_numpy(), coords | labels, [*coords, *dims])
    names = [*scope.top_level, *scope.log_priors]
    priors = posterior.get(f"{prefix}log_prior")
    if priors is None or priors.shape[2] != len(names):
        raise InputError("the trace has other priors than this model; use the one that was built")
    statistics = kept_statistics(_group(trace, "sample_stats"))
    if "diverging" not in statistics:
        raise InputError("the trace is not from NUTS, so its convergence cannot be judged")
    statistics["log_prior"] = (*_SAMPLE, "prior"), priors.to_numpy()
    return draws, statistics.assign_coords(coords | {"prior": names})


def _check_curves(sampled: np.ndarray, problem: Problem) -> None:
    """Counts were sampled as their working values, which show only the table's shape and gaps."""
    ours = problem.assembly.design["data"]["values"]
    if problem.assembly.observations.is_linearised:
        sampled, ours = 1.0 * (sampled != 0), 1.0 * (ours != 0)
    if sampled.shape != ours.shape or not np.allclose(sampled, ours):
        raise InputError(
            "the trace is of other curves, or of another scale; pass those that build was given, "
            "and add later ones with update"
        )


def _group(trace: Any, name: str) -> xr.Dataset:
    try:
        return compat.group(trace, name)
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"the trace has no {name}; pass all that pm.sample returned") from None


def _prior_median(variable: Variable) -> np.ndarray:
    return np.median(pm.draw(variable, 99, random_seed=0, mode="FAST_COMPILE"), axis=0)


def _with_numbers(model: Model, number: Callable[[Variable], np.ndarray]) -> Model:
    def plain(value: Any) -> Any:
        if isinstance(value, Prior):
            return Prior(value.distribution, **{key: plain(x) for key, x in value.parameters})
        return number(value).tolist() if isinstance(value, Variable) else value

    def with_plain_fields(part: Any) -> Any:
        return replace(part, **{x.name: plain(getattr(part, x.name)) for x in fields(part)})

    return replace(model, **{name: with_plain_fields(getattr(model, name)) for name in PARTS})
