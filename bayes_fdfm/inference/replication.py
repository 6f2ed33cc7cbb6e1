"""New curves from given parameters, for predictive checks."""

import numpy as np

from bayes_fdfm.components import tails
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference.assembly import Assembly


def replicate(assembly: Assembly, parameters: Parameters, rng: np.random.Generator) -> np.ndarray:
    """A whole table of transformed curves, without gaps, with new factors and new noise."""
    system, _ = assembly.system(parameters)
    blind = system._replace(y=np.zeros_like(system.y), Z=np.zeros_like(system.Z))
    normals = rng.standard_normal((1, len(system.y), len(system.P1) + system.Z.shape[1]))
    n = len(system.y)
    scales = tails.of(parameters).path_scales(np.zeros((n + 1, 2)), slice(0, n), 0, 1, rng)
    factors = assembly.factors(parameters, blind.draw(normals * scales[..., :1]))
    smooth = parameters["mean_curve"] + factors @ assembly.loadings(parameters)
    if (surface := assembly.model.mean.surface(parameters, assembly.design["mean"])) is not None:
        smooth += surface
    batch = {name: np.asarray(value)[None] for name, value in parameters.items()}
    unseen = np.full(smooth.shape, np.nan)
    noise = assembly.noise.fill(
        batch, unseen, assembly.setting.table.domain, rng.standard_normal, scales[..., 1]
    )
    return assembly.noise.with_sampling_error((smooth + parameters["noise_sd"] * noise)[0], rng)
