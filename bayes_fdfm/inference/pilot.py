"""A pilot fit from one set of parameters."""

from collections.abc import Callable

import numpy as np

from bayes_fdfm.components.scope import Pilot
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference.assembly import Assembly


def pilot_at(assembly: Assembly, parameters: Parameters) -> Pilot:
    """Smooth the factors at these parameters, and record what they leave."""
    states = assembly.system(parameters)[0].smooth().mean[:, : assembly.width]
    factors = assembly.factors(parameters, states)[:, : assembly.setting.n_factors]
    mean = parameters["mean_curve"]
    loadings = parameters["loadings"]
    residuals = (
        assembly.detrended(parameters) - mean - states @ assembly.loadings(parameters)
    ) * assembly.setting.observed
    fresh_sd = parameters["noise_sd"] * np.sqrt(1 - parameters.get("noise_ar", 0.0) ** 2)
    sd = np.broadcast_to(fresh_sd, mean.shape)
    whiten = whitener(assembly, parameters)
    return Pilot(
        mean, loadings, parameters["innovation_sd"], factors, residuals, sd, whiten, parameters
    )


def whitener(assembly: Assembly, parameters: Parameters) -> Callable[[np.ndarray], np.ndarray]:
    """The linear map that makes a table of noise standard."""
    noise = assembly.noise
    links = assembly.design["noise"]
    loadings = parameters["loadings"]
    no_mean = np.zeros(loadings.shape[1])
    packing = assembly.packing
    return lambda x: noise.whiten(parameters, links, packing.packed(x), no_mean, loadings)[0]
