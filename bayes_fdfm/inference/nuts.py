"""The No-U-Turn sampler, by nutpie or by PyMC."""

import math
import os
import timeit

import numpy as np
import pymc as pm
import xarray as xr

from bayes_fdfm import compat
from bayes_fdfm.inference import geometry
from bayes_fdfm.inference.density import Density
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.progress import rough_duration, say

# Unconstrained draws (chain, draw, coordinate), and the sampler's own statistics.
Chains = tuple[np.ndarray, xr.Dataset]

# What each sampler calls the statistics that a fit keeps.
_STATISTICS = {
    "lp": ("logp", "lp"),
    "energy": ("energy",),
    "diverging": ("diverging",),
    "n_steps": ("n_steps",),
    "step_size": ("step_size",),
    "tree_depth": ("depth", "tree_depth"),
    "acceptance_rate": ("mean_tree_accept", "acceptance_rate"),
}
# An iteration of nutpie's takes about as long as this many gradients: from 25 to 65 on real data.
_GRADIENTS = 40


def sample(density: Density, whiten: bool, options: Sampling, rng: np.random.Generator) -> Chains:
    """Run NUTS; with `whiten`, along the axes of the posterior at the start."""
    if options.sampler == "pymc":
        x, statistics = _pymc(density, options, rng)
    elif whiten:
        x, statistics = _whitened(density, options, rng)
    else:
        spread = geometry.spread(density.safely, density.start)
        x, statistics = _nutpie(density.safely, density.start, spread, options, rng)
    kept = {
        name: statistics[next(a for a in aliases if a in statistics)].to_numpy()
        for name, aliases in _STATISTICS.items()
    }
    return x, xr.Dataset({name: (("chain", "draw"), values) for name, values in kept.items()})


def expected_seconds(target: geometry.Target, x: np.ndarray, options: Sampling) -> float:
    """Roughly how long nutpie's chains will take, from the time of a gradient at x."""
    gradient = min(timeit.repeat(lambda: target(x), number=1, repeat=5))
    chains_in_turn = math.ceil(options.chains / (options.cores or os.cpu_count() or 1))
    return gradient * _GRADIENTS * (options.tune + options.draws) * chains_in_turn


def _whitened(density: Density, options: Sampling, rng: np.random.Generator) -> Chains:
    """`_nutpie` along the posterior's axes, which its warm-up would be slow to find."""
    axes = geometry.axes(density.safely, density.start)

    def target(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density.safely(density.start + z @ axes)
        return value, axes @ gradient

    z, statistics = _nutpie(target, np.zeros(len(axes)), np.ones(len(axes)), options, rng)
    return density.start + z @ axes, statistics


def _nutpie(
    target: geometry.Target,
    start: np.ndarray,
    spread: np.ndarray,
    options: Sampling,
    rng: np.random.Generator,
) -> Chains:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    if options.progressbar:
        say(f"NUTS should take {rough_duration(expected_seconds(target, start, options))}.")
    compiled = from_pyfunc(
        len(spread),
        lambda: target,
        lambda *_: lambda x: {"x": x},
        [np.dtype("float64")],
        [spread.shape],
        ["x"],
        make_initial_point_fn=lambda seed: geometry.dispersed(start, spread, seed),
    )
    running = nutpie.sample(
        compiled,
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        cores=options.cores,
        seed=int(rng.integers(2**32)),
        target_accept=options.target_accept,
        maxdepth=options.max_depth,
        progress_bar=options.progressbar,
        save_warmup=False,
        blocking=False,
        **compat.low_rank_adaptation(),
    )
    try:
        trace = running.wait()
    except BaseException:
        # Left to itself, nutpie would answer Ctrl-C with a shortened trace.
        running.cancel()
        raise
    return trace["posterior"]["x"].to_numpy(), compat.group(trace, "sample_stats")


def _pymc(density: Density, options: Sampling, rng: np.random.Generator) -> Chains:
    model = density.model
    spread = geometry.spread(density.safely, density.start)
    points = [geometry.dispersed(density.start, spread, rng) for _ in range(options.chains)]
    trace = pm.sample(
        options.draws,
        tune=options.tune,
        chains=options.chains,
        cores=options.cores,
        model=model,
        nuts_sampler="pymc",
        init="adapt_diag",
        initvals=[density.constrained(x) for x in points],
        target_accept=options.target_accept,
        random_seed=rng,
        progressbar=options.progressbar,
        compute_convergence_checks=False,
        idata_kwargs={"include_transformed": True},
    )
    posterior = compat.group(trace, "posterior")
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (options.chains, options.draws):
        raise KeyboardInterrupt  # PyMC swallows it and returns what it has
    shape = (options.chains, options.draws, -1)
    x = np.concatenate([posterior[v.name].to_numpy().reshape(shape) for v in model.value_vars], -1)
    return x, compat.group(trace, "sample_stats")
