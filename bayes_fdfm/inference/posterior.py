"""From a problem to draws of its parameters, by either sampler."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm.blas import one_blas_thread
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference import geometry, nuts, quick
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.density import Density
from bayes_fdfm.inference.linearisation import is_settled, linearised_at
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.pilot import pilot_at
from bayes_fdfm.inference.preparation import Problem
from bayes_fdfm.inference.problem import WarmStart
from bayes_fdfm.progress import waiting
from bayes_fdfm.specification import Specification

_MOST_LINEARISATIONS = 12


class Posterior(NamedTuple):
    """Draws (chain, draw) that are not yet aligned, their statistics, and a start for a refit."""

    draws: xr.Dataset
    statistics: xr.Dataset
    warm_start: WarmStart


class Mode(NamedTuple):
    """The parameters at a mode, and its free variables as the `starts` of a similar model."""

    parameters: Parameters
    starts: Parameters


def density_for(problem: Problem) -> Density:
    """The posterior density, in coordinates that suit it."""
    model = problem.assembly.model
    if problem.assembly.observations.is_linearised:
        problem, starts = linearised(problem)
        density = Density.of(problem, starts)
        return _from_mode(problem, density) if model.noise.heavy_tails else density
    density = Density.of(problem)
    if model.em_form() == model and model.mean.has_curve and not _has_trade_offs(problem):
        return density
    # EM fitted a simpler model or held the rotation, so lay the coordinates out from the mode.
    return _from_mode(problem, density)


def linearised(problem: Problem) -> tuple[Problem, Parameters | None]:
    """The problem with its counts linearised at the mode, and the `starts` there.

    The mode and the linearisation move each other, and far where a position has few counts. They
    are found under noise with normal tails. The scale of heavy-tailed noise also multiplies the
    known variances, so it could shrink them to make room for more noise, and that feeds itself.
    """
    model = problem.assembly.model
    problem = with_model(problem, replace(model, noise=replace(model.noise, heavy_tails=False)))
    starts = None
    for _ in range(_MOST_LINEARISATIONS):
        density = Density.of(problem, starts)
        parameters, starts = _mode_of(density)
        old = problem.assembly
        new = linearised_at(old, parameters)
        problem = Problem(new, problem.scaling, pilot_at(new, parameters))
        if is_settled(old, new):
            break
    return with_model(problem, model), starts


def _from_mode(problem: Problem, density: Density) -> Density:
    """The density with its pilot at the mode, where it starts."""
    parameters, starts = _mode_of(density)
    if density.follow(pilot := pilot_at(problem.assembly, parameters), starts):
        return density
    return Density.of(problem._replace(pilot=pilot), starts)


def _mode_of(density: Density) -> Mode:
    top = geometry.find_mode(density.safely, density.start)
    return Mode(density.parameters(top), density.starts(top))


def with_model(problem: Problem, model: Specification) -> Problem:
    """The same curves and pilot, under a model that differs in its priors or its tails."""
    return Problem(Assembly(model, problem.assembly.setting), problem.scaling, problem.pilot)


def runs(
    problem: Problem, options: Sampling, rng: np.random.Generator, last: WarmStart | None = None
) -> Iterator[Posterior]:
    """Independent runs of the sampler, as many as are asked for. They share one quick fit.

    If the problem's pilot comes from the `last` fit, so does the start.
    """
    with one_blas_thread():  # the matrices are small, and the chains already use the cores
        with waiting("Building the model", options.progressbar):
            density = density_for(problem) if last is None else Density.of(problem, last.free)
        if options.is_quick:
            rounds = quick.rounds_for_draws(int(problem.assembly.setting.curves.has_values.sum()))
            root = None if last is None or len(last.root) != len(density.start) else last.root
            with waiting("Approximating the posterior", options.progressbar):
                gaussian = quick.fit(density.safely, density.start, root, rng, rounds)
        else:
            with waiting("Finding where the chains should start", options.progressbar):
                gaussian = _for_chains(density, options, rng)
    centre = (density.parameters(gaussian.mean), density.starts(gaussian.mean, charted=False))
    warm_start = WarmStart(problem.assembly.model, problem.assembly.setting, *centre, gaussian.root)
    while True:
        with one_blas_thread():
            draws, statistics = _run(density, gaussian, options, rng)
        yield Posterior(draws, statistics, warm_start)


def _run(
    density: Density, gaussian: quick.Gaussian, options: Sampling, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    if options.is_quick:
        with waiting("Drawing from the approximation", options.progressbar):
            x, statistics = quick.draw(density.value, gaussian, options.draws, rng)
    else:
        x, statistics = nuts.sample(density, gaussian, options, rng)
    values, priors = density.parameters_and_priors(x)
    statistics["log_prior"] = ("chain", "draw", "prior"), np.stack(list(priors.values()), axis=-1)
    coords = {"chain": np.arange(options.chains), "draw": np.arange(options.draws)}
    draws = xr.Dataset(
        {k: (("chain", "draw", *density.dims[k]), v) for k, v in values.items()}, coords
    )
    labels = {dim: list(density.model.coords[dim]) for dim in draws.dims if dim not in coords}
    return draws.assign_coords(labels), statistics.assign_coords(coords | {"prior": list(priors)})


def _for_chains(density: Density, options: Sampling, rng: np.random.Generator) -> quick.Gaussian:
    """The quick fit. Chains are right without it, if slower, so a breakdown does not stop them."""
    n_iterations = options.chains * (options.tune + options.draws)
    rounds = quick.rounds_for_chains(len(density.start), n_iterations)
    try:
        return quick.fit(density.safely, density.start, None, rng, rounds)
    except (ArithmeticError, np.linalg.LinAlgError):
        spread = geometry.rough_spread(density.safely, density.start)
        return quick.Gaussian(density.start, np.diag(spread))


def _has_trade_offs(problem: Problem) -> bool:
    """Whether parameters trade off in ways that the charts do not undo."""
    model = problem.assembly.model
    has_surface = "effect_curves" in problem.pilot.parameters or bool(model.mean.cohort)
    return has_surface or model.loadings.n_delays > 0 or model.dynamics.rank is not None
