"""The No-U-Turn sampler, by nutpie or by PyMC, started from a quick fit."""

import math
import timeit

import numpy as np
import pymc as pm
import xarray as xr
from joblib import cpu_count

from bayes_fdfm import compat
from bayes_fdfm.inference.density import Density
from bayes_fdfm.inference.geometry import Target
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.quick import Gaussian
from bayes_fdfm.progress import rough_duration, say
from bayes_fdfm.table.aliases import Seed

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
# An iteration of nutpie's takes about as long as this many gradients: from 15 to 35 on real data.
_GRADIENTS = 25
_DISPERSION = 2.0
_STEEPEST = 1e25  # a slope that single precision can hold; a step that meets it has diverged


def sample(
    density: Density, gaussian: Gaussian, options: Sampling, rng: np.random.Generator
) -> Chains:
    """Run NUTS. The Gaussian affects where chains start and how fast they mix, not their law."""
    run = _pymc if options.sampler == "pymc" else _nutpie
    x, statistics = run(density, gaussian, options, rng)
    return x, kept_statistics(statistics)


def kept_statistics(statistics: xr.Dataset) -> xr.Dataset:
    """Those of a sampler's statistics that a fit keeps, under our names."""
    return xr.Dataset(
        {
            name: (("chain", "draw"), statistics[alias].to_numpy())
            for name, aliases in _STATISTICS.items()
            for alias in aliases
            if alias in statistics
        }
    )


def expected_seconds(target: Target, x: np.ndarray, options: Sampling) -> float:
    """Roughly how long nutpie's chains will take, from the time of a gradient at x."""
    gradient = min(timeit.repeat(lambda: target(x), number=1, repeat=5))
    chains_in_turn = math.ceil(options.chains / (options.cores or cpu_count()))
    return gradient * _GRADIENTS * (options.tune + options.draws) * chains_in_turn


def _dispersed(size: int, seed: Seed) -> np.ndarray:
    """A chain's start, in the Gaussian's sds. Chains from one point would make R-hat too kind."""
    return np.random.default_rng(seed).uniform(-_DISPERSION, _DISPERSION, size)


def _nutpie(
    density: Density, gaussian: Gaussian, options: Sampling, rng: np.random.Generator
) -> Chains:
    """Sample with nutpie, in coordinates where the Gaussian approximation is standard.

    Its warm-up then has little left to learn.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    mean = gaussian.mean
    size = len(mean)
    # The two products are bound by memory. Rounding moves a point by a millionth of an sd.
    root = gaussian.root.astype(np.float32)

    def target(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density.safely(mean + z.astype(np.float32) @ root)
        single = gradient.clip(-_STEEPEST, _STEEPEST).astype(np.float32)
        return value, (root @ single).astype(float)

    if options.progressbar:
        seconds = expected_seconds(target, np.zeros(size), options)
        say(f"NUTS should take {rough_duration(seconds)}.")
    compiled = from_pyfunc(
        size,
        lambda: target,
        lambda *_: lambda z: {"z": z},
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        make_initial_point_fn=lambda seed: _dispersed(size, seed),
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
    return mean + trace["posterior"]["z"].to_numpy() @ root, compat.group(trace, "sample_stats")


def _pymc(
    density: Density, gaussian: Gaussian, options: Sampling, rng: np.random.Generator
) -> Chains:
    model = density.model
    mean, root = gaussian
    points = [mean + _dispersed(len(mean), rng) @ root for _ in range(options.chains)]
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
