"""The residual bootstrap of Hays (2011), section 6.5."""

from dataclasses import replace

import numpy as np
import scipy  # which loads its signal module, a slow one, only when it is used
import xarray as xr

from bayes_fdfm.blas import one_blas_thread
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference import em
from bayes_fdfm.inference.alignment import align
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.inference.em_dynamics import lagged
from bayes_fdfm.inference.pilot import pilot_at
from bayes_fdfm.inference.preparation import prepare
from bayes_fdfm.specification import Specification
from bayes_fdfm.table.table import Table


class Resampler:
    """Makes tables like the fitted one from an EM fit's own residuals and innovations.

    Smoothing shrinks both, so they are first restored to their estimated scales.
    """

    def __init__(self, assembly: Assembly, parameters: Parameters) -> None:
        pilot = pilot_at(assembly, parameters)
        offsets = assembly.offsets(parameters)
        self.parameters = parameters
        self.observed = assembly.setting.observed
        surface = assembly.model.mean.surface(parameters, assembly.design["mean"])
        self.mean = parameters["mean_curve"] + (0.0 if surface is None else surface)
        self.offsets = 0.0 if offsets is None else offsets
        self.factors = pilot.factors - self.offsets
        p = parameters["ar"].shape[1]
        self.filters = np.column_stack([np.ones(len(pilot.loadings)), -parameters["ar"]])
        innovations = np.einsum("tlk,kl->tk", lagged(self.factors, p), self.filters)
        self.innovations = _standardised(innovations[self.observed[p:].any(axis=1)])
        self.noise = _standardised((pilot.residuals / parameters["noise_sd"])[self.observed])

    def table(self, rng: np.random.Generator) -> np.ndarray:
        """Transformed curves with the original's gaps and first factor values."""
        parameters = self.parameters
        factors = self.factors.copy()
        p = self.filters.shape[1] - 1
        for k, polynomial in enumerate(self.filters):
            shocks = rng.choice(self.innovations[:, k], len(factors) - p)
            start = scipy.signal.lfiltic([1], polynomial, factors[:p, k][::-1])
            factors[p:, k] = scipy.signal.lfilter(
                [1], polynomial, parameters["innovation_sd"][k] * shocks, zi=start
            )[0]
        smooth = self.mean + (factors + self.offsets) @ parameters["loadings"]
        noise = parameters["noise_sd"] * rng.choice(self.noise, smooth.shape)
        return np.where(self.observed, smooth + noise, np.nan)


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)


def replicates(
    model: Specification,
    curves: Table,
    point: Parameters,
    sequential: bool,
    count: int,
    rng: np.random.Generator,
) -> xr.Dataset:
    """EM's estimates from so many tables resampled at `point`, aligned with it."""
    setting, scaling = prepare(model, curves)
    resampler = Resampler(Assembly(model, setting), point)
    outcomes = []
    with one_blas_thread():
        for _ in range(count):
            table = replace(setting, curves=setting.curves.with_values(resampler.table(rng)))
            outcomes.append(em.estimate(model, table, scaling, sequential, 1e-4))
    return align(model, em.as_draws(outcomes), point["loadings"], curves.domain)
