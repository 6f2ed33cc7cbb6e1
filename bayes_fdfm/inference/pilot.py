"""A pilot fit from one set of parameters."""

import numpy as np

from bayes_fdfm.components.scope import Pilot
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference.assembly import Assembly


def pilot_at(assembly: Assembly, parameters: Parameters) -> Pilot:
    """Smooth the factors at these parameters, and record what they leave."""
    factors = assembly.factors(parameters, assembly.system(parameters)[0].smooth().mean)
    mean, loadings = parameters["mean_curve"], parameters["loadings"]
    residuals = np.nan_to_num(assembly.setting.curves.to_numpy() - mean - factors @ loadings)
    noise, links, zero = assembly.model.noise, assembly.design["noise"], np.zeros_like(mean)

    def whiten(x: np.ndarray) -> np.ndarray:
        return noise.whiten(parameters, links, x, zero, loadings)[0]

    fresh_sd = parameters["noise_sd"] * np.sqrt(1 - parameters.get("noise_ar", 0.0) ** 2)
    return Pilot(
        mean, loadings, parameters["innovation_sd"], factors, residuals, fresh_sd + zero, whiten
    )
