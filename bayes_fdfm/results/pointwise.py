"""The density of each curve given the past, or given all the others, in the user's units."""

from collections.abc import Callable

import numpy as np

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.data.curves import observed_rows
from bayes_fdfm.data.transforms import TRANSFORMS
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.results.batch import Batch
from bayes_fdfm.statespace.likelihood import left_out_terms
from bayes_fdfm.statespace.linalg import LOG_2PI
from bayes_fdfm.statespace.transition import Memory, distinct_rows


def given_the_past(batch: Batch) -> np.ndarray:
    """(sample, time): log p(curve t | earlier curves, θ), which is 0 for an empty curve."""

    def terms(parameters: Parameters) -> np.ndarray:
        system, jacobian = batch.assembly.system(parameters)
        distance, logdet = system.one_step()
        return jacobian[system.pattern] - 0.5 * (distance + logdet)

    return _for_each_draw(batch, terms, slice(None))


def given_the_rest(batch: Batch) -> np.ndarray:
    """(sample, time): log p(curve t | all other curves, θ) for the curves that are not empty."""

    def terms(parameters: Parameters) -> np.ndarray:
        system, jacobian = batch.assembly.system(parameters)
        own = left_out_terms(system.y, system.Z, system.pattern, *system.smooth())
        return own + jacobian[system.pattern]

    chosen = _two_sided(batch) if batch.model.noise.persistent else terms
    return _for_each_draw(batch, chosen, observed_rows(batch.curves))


def _for_each_draw(
    batch: Batch, terms: Callable[[Parameters], np.ndarray], rows: np.ndarray | slice
) -> np.ndarray:
    slopes = TRANSFORMS[batch.model.transform].log_slope(batch.curves.to_numpy())
    observed = batch.assembly.setting.observed
    constant = np.sum(slopes - 0.5 * LOG_2PI, axis=1, where=observed)[rows]
    out = np.empty((len(batch), len(constant)))
    for s, parameters in enumerate(batch):
        out[s] = terms(parameters)[rows] + constant
    return out


def _two_sided(batch: Batch) -> Callable[[Parameters], np.ndarray]:
    """Left-out terms under AR(1) noise, where a cell depends on its neighbours on both sides.

    Those neighbours involve the factors of other times. The state is made to remember them until
    the latest, so that one smoothed covariance covers all that a curve depends on.
    """
    setting = batch.assembly.setting
    before, after = batch.model.noise.neighbours(setting.observed)
    now, columns = np.arange(len(before)), np.arange(before.shape[1])
    latest = after.max(axis=1)
    until = latest.copy()
    for times in (before, after):
        np.maximum.at(until, times, latest[:, None])
    memory = Memory.holding(until)
    assembly = Assembly(batch.model, setting, memory)
    sides = np.stack([before, after, np.broadcast_to(now[:, None], before.shape)], axis=1)
    blocks = np.where(sides == latest[:, None, None], 0, 1 + memory.slot[sides])
    lags = np.abs(sides - now[:, None, None])
    lags[:, 2] = setting.observed  # a cell is no distance from itself, so this row marks the gaps
    kinds, pattern = distinct_rows(np.hstack([lags, blocks]))
    lag, seen = kinds[:, :2], kinds[:, 2]
    placement = 1.0 * (kinds[:, 3:, None] == np.arange(1 + memory.size)[:, None])

    def terms(parameters: Parameters) -> np.ndarray:
        phi = np.where(lag > 0, parameters["noise_ar"] ** lag, 0.0)
        precision = 1 + np.sum(phi**2 / (1 - phi**2), axis=1)
        gain = seen * np.sqrt(precision) / parameters["noise_sd"]
        pulls = -phi / (1 - phi**2) / precision[:, None]
        weights = gain[:, None] * np.concatenate([pulls, np.ones_like(gain)[:, None]], axis=1)
        x = assembly.detrended(parameters) - parameters["mean_curve"]
        y = np.sum(weights[pattern] * x[sides, columns], axis=1)
        Z = np.einsum("psj,psbj->pbj", weights, placement)[:, :, None] * parameters["loadings"]
        mean, V, record = assembly.system(parameters)[0].smooth()
        Z = np.ascontiguousarray(Z.reshape(len(kinds), -1, len(columns)))
        own = left_out_terms(np.ascontiguousarray(y), Z, pattern, mean[latest], V, record[latest])
        return own + np.log(np.where(seen, gain, 1.0)).sum(axis=1)[pattern]

    return terms
