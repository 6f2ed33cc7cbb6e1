"""The density of each curve given the past, or given all the others, in the user's units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_fdfm.components import tails
from bayes_fdfm.components.lagged_loadings import stacked_loadings
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.data.curves import observed_rows
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.statespace.likelihood import left_out_terms
from bayes_fdfm.statespace.transition import Memory


class LeftOut(NamedTuple):
    """Each curve as observations y = Z′α + N(0, I) of states α, smoothed given all the curves."""

    y: np.ndarray
    Z: np.ndarray
    pattern: np.ndarray
    mean: np.ndarray
    V: np.ndarray
    record: np.ndarray
    jacobian: np.ndarray  # by pattern: the log determinant of the map from the curve to y
    whitening: Callable[[], np.ndarray]  # (pattern, m, m): that map, for a curve as a row


def given_the_past(batch: Batch) -> np.ndarray:
    """(sample, time): log p(curve t | earlier curves, θ), which is 0 for an empty curve."""
    return np.array([batch.assembly.terms(parameters) for parameters in batch]) + _log_slopes(batch)


def given_the_rest(batch: Batch) -> np.ndarray:
    """(sample, time): log p(curve t | all other curves, θ) for the curves that are not empty."""
    normal = batch.with_normal_tails()
    rows = observed_rows(batch.curves)
    left_out = _left_out(normal)
    constant = (_log_slopes(batch) + batch.assembly.design["data"]["constant"])[rows]
    out = np.empty((len(batch), len(constant)))
    for s, parameters in enumerate(batch):
        form = left_out(tails.without(parameters))
        terms = left_out_terms(form.y, form.Z, form.pattern, form.mean, form.V, form.record)
        out[s] = (terms + form.jacobian[form.pattern])[rows] + constant
        if normal is not batch:
            # The Gaussian term, with the Student t's density for the curve's own one-step error.
            plain = normal.assembly.terms(tails.without(parameters))
            out[s] += (batch.assembly.terms(parameters) - plain)[rows]
    return out


def drawn_given_the_rest(batch: Batch, rng: np.random.Generator) -> np.ndarray:
    """(sample, time, grid): each curve drawn again from p(curve t | all other curves, θ)."""
    setting = batch.assembly.setting
    left_out = _left_out(batch.linear())
    out = np.empty((len(batch), *setting.observed.shape))
    for s, parameters in enumerate(batch):
        form = left_out(tails.without(parameters))
        y = form.y
        pattern = form.pattern
        Z = form.Z[pattern]
        q = form.Z.shape[1]
        V = form.V[form.record, :q, :q]
        misfit = y - np.einsum("tq,tqm->tm", form.mean[:, :q], Z)
        cavity = np.linalg.solve(np.eye(q) - V @ Z @ Z.mT, V)  # of α, without this curve
        sizes, axes = np.linalg.eigh(cavity)
        state = np.einsum(
            "tij,tj->ti", axes, np.sqrt(sizes.clip(0)) * rng.standard_normal(sizes.shape)
        )
        state -= np.einsum("tij,tjm,tm->ti", cavity, Z, misfit)
        change = np.einsum("tq,tqm->tm", state, Z) + rng.standard_normal(y.shape) - misfit
        for p, W in enumerate(form.whitening()):
            gaps = np.diag(np.diag(W) == 0)
            out[s, pattern == p] = np.linalg.solve((W + gaps).T, change[pattern == p].T).T
    return batch.transform.inverse(batch.robust_values + out)


def _log_slopes(batch: Batch) -> np.ndarray:
    setting = batch.assembly.setting
    slopes = batch.observations.log_jacobians(setting, batch.transform)
    return np.sum(slopes, axis=1, where=setting.observed)


def _left_out(batch: Batch) -> Callable[[Parameters], LeftOut]:
    if batch.model.noise.persistent:
        return _two_sided(batch)

    def form(parameters: Parameters) -> LeftOut:
        system, jacobian = batch.assembly.system(parameters)

        def whitening() -> np.ndarray:
            links = batch.assembly.design["noise"]
            m = system.y.shape[1]
            return batch.assembly.noise.whiten(parameters, links, system.y, np.zeros(m), np.eye(m))[
                1
            ]

        return LeftOut(system.y, system.Z, system.pattern, *system.smooth(), jacobian, whitening)

    return form


def _two_sided(batch: Batch) -> Callable[[Parameters], LeftOut]:
    """The form under AR(1) noise, where a cell depends on its neighbours on both sides.

    Those neighbours involve the factors of other times. The state is made to remember them until
    the latest, so that one smoothed covariance covers all that a curve depends on.
    """
    setting = batch.assembly.setting
    before, after = batch.assembly.noise.neighbours(setting.observed)
    now = np.arange(len(before))
    columns = np.arange(before.shape[1])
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
    kinds, pattern = assembly.noise.patterns(np.hstack([lags, blocks]))
    links = assembly.design["noise"]
    seen = kinds[:, 2]
    when = np.unique(pattern, True)[1]
    own = links["pattern"][when]
    later = (links["pattern"][after[when]], columns)
    placement = 1.0 * (kinds[:, 3:, None] == np.arange(1 + memory.size)[:, None])

    def form(parameters: Parameters) -> LeftOut:
        phi, root, _ = batch.assembly.noise.tables(parameters, links)
        onward = (kinds[:, 1] > 0) * phi[later] * root[later] ** 2
        precision = root[own] ** 2 + onward * phi[later]
        gain = np.sqrt(precision)
        weights = [-phi[own] * root[own] ** 2, -onward, precision]
        weights = np.stack(weights, axis=1) / np.where(seen, gain, 1.0)[:, None]
        x = assembly.detrended(parameters) - parameters["mean_curve"]
        y = np.sum(weights[pattern] * x[sides, columns], axis=1)
        Z = np.einsum("psj,psbj->pbj", weights, placement)[:, :, None] * stacked_loadings(
            parameters
        )
        mean, V, record = assembly.system(parameters)[0].smooth()
        Z = np.ascontiguousarray(Z.reshape(len(kinds), -1, len(columns)))
        smoothed = (mean[latest], V, record[latest])
        jacobian = np.log(np.where(seen, gain, 1.0)).sum(1)
        y = np.ascontiguousarray(y)
        eye = np.eye(len(columns))
        return LeftOut(y, Z, pattern, *smoothed, jacobian, lambda: gain[:, None] * eye)

    return form
