"""Sampling the posterior."""

import threading
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_fdfm import compat
from bayes_fdfm.components.scope import Pilot, Scaling
from bayes_fdfm.errors import InputError
from bayes_fdfm.inference import geometry
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.density import Density
from bayes_fdfm.inference.graph import add_variables
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.pilot import pilot_at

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
_SCRATCH_BYTES = 32_000_000
_BUILDING = threading.Lock()  # PyTensor's global state is not safe across threads


def density_for(assembly: Assembly, scaling: Scaling, pilot: Pilot) -> Density:
    """The posterior density, in coordinates that suit it."""

    def build(pilot: Pilot, starts: dict[str, Any] | None = None) -> Density:
        # Without a C compiler, PyTensor folds constants in Python, which is far quicker.
        with _BUILDING, pytensor.config.change_flags(cxx=""), pm.Model(model=None) as model:
            return Density(model, add_variables(assembly, scaling, pilot), starts)

    density = build(pilot)
    if not np.isfinite(density(density.start)[0]):
        raise InputError("the priors rule out the starting values; check their support")
    if assembly.model.em_form() == assembly.model and assembly.model.mean.has_curve:
        return density
    # EM fitted a simpler model or held the rotation, so lay the coordinates out from the mode.
    mode = geometry.climb(density.safely, density.start)
    return build(pilot_at(assembly, density.parameters(mode)), density.constrained(mode))


def sample(
    assembly: Assembly, scaling: Scaling, pilot: Pilot, options: Sampling, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior draws, not yet aligned, and the sampler's statistics."""
    # Once glibc has freed a block this large, it keeps each gradient's scratch memory for reuse.
    np.empty(_SCRATCH_BYTES, np.uint8)
    with threadpool_limits(1):  # the matrices are small, and the chains already use the cores
        density = density_for(assembly, scaling, pilot)
        if options.sampler == "pymc":
            x, statistics = _pymc(density, options, rng)
        elif assembly.model.loadings.free_order:  # their chart has done the whitening
            spread = geometry.spread(density.safely, density.start)
            x, statistics = _nutpie(density.safely, density.start, spread, options, rng)
        else:
            x, statistics = _whitened(density, options, rng)
        draws = [density.parameters(row) for row in x.reshape(-1, x.shape[-1])]
    coords = {"chain": np.arange(options.chains), "draw": np.arange(options.draws)}
    posterior = xr.Dataset(coords=coords)
    for name, dims in density.dims.items():
        values = np.array([draw[name] for draw in draws])
        posterior[name] = (("chain", "draw", *dims), values.reshape(x.shape[:2] + values.shape[1:]))
    labels = {dim: list(density.model.coords[dim]) for dim in posterior.dims if dim not in coords}
    kept = {
        name: (
            ("chain", "draw"),
            statistics[next(a for a in aliases if a in statistics)].to_numpy(),
        )
        for name, aliases in _STATISTICS.items()
    }
    return posterior.assign_coords(labels), xr.Dataset(kept, coords)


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
    model, spread = density.model, geometry.spread(density.safely, density.start)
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
