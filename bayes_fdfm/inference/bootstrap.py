"""The residual bootstrap of Hays (2011), section 6.5."""

import numpy as np
from scipy.signal import lfilter, lfiltic

from bayes_fdfm.components.assembly import Assembly
from bayes_fdfm.components.base import Parameters
from bayes_fdfm.inference.em_dynamics import lagged
from bayes_fdfm.inference.pilot import pilot_at


class Resampler:
    """Makes tables like the fitted one from an EM fit's own residuals and innovations.

    Smoothing shrinks both, so they are first restored to their estimated scales.
    """

    def __init__(self, assembly: Assembly, parameters: Parameters) -> None:
        pilot, offsets = pilot_at(assembly, parameters), assembly.offsets(parameters)
        self.parameters, self.observed = parameters, assembly.setting.observed
        self.offsets = 0.0 if offsets is None else offsets
        self.factors, p = pilot.factors - self.offsets, parameters["ar"].shape[1]
        self.filters = np.column_stack([np.ones(len(pilot.loadings)), -parameters["ar"]])
        innovations = np.einsum("tlk,kl->tk", lagged(self.factors, p), self.filters)
        self.innovations = _standardised(innovations[self.observed[p:].any(axis=1)])
        self.noise = _standardised((pilot.residuals / parameters["noise_sd"])[self.observed])

    def table(self, rng: np.random.Generator) -> np.ndarray:
        """Transformed curves with the original's gaps and first factor values."""
        parameters, factors = self.parameters, self.factors.copy()
        p = self.filters.shape[1] - 1
        for k, polynomial in enumerate(self.filters):
            shocks = rng.choice(self.innovations[:, k], len(factors) - p)
            start = lfiltic([1], polynomial, factors[:p, k][::-1])
            factors[p:, k] = lfilter(
                [1], polynomial, parameters["innovation_sd"][k] * shocks, zi=start
            )[0]
        smooth = parameters["mean_curve"] + (factors + self.offsets) @ parameters["loadings"]
        noise = parameters["noise_sd"] * rng.choice(self.noise, smooth.shape)
        return np.where(self.observed, smooth + noise, np.nan)


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
