"""The density of each curve given the past, or given all the others, in the user's units."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_fdfm.components import tails
from bayes_fdfm.components.observations import Scores
from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.inference.assembly import Assembly
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.left_out import left_out_form
from bayes_fdfm.statespace.likelihood import left_out_terms


def given_the_past(batch: Batch) -> np.ndarray:
    """(sample, time): log p(curve t | earlier curves, θ), which is 0 for an empty curve.

    Any series that join the factors are given too, up to time t.
    """
    assembly = batch.assembly
    terms = [
        assembly.terms(draw) + _corrections(batch, partial(_scores_given_the_past, assembly, draw))
        for draw in batch
    ]
    if (joined := assembly.joined) is not None:
        terms = [
            x - joined.terms_alone(assembly.system(draw)[0])
            for x, draw in zip(terms, batch, strict=True)
        ]
    return np.array(terms) + _log_slopes(batch)


def given_the_rest(batch: Batch) -> np.ndarray:
    """(sample, time): log p(curve t | all other curves, θ), which is 0 for an empty curve.

    The tails must be normal.
    """
    left_out = left_out_form(batch.assembly)
    out = np.empty((len(batch), len(batch.table)))
    for s, parameters in enumerate(batch):
        form = left_out(parameters)
        terms = left_out_terms(form.y, form.Z, form.pattern, form.mean, form.V, form.record)
        out[s] = terms + form.jacobian[form.pattern] + _corrections(batch, form.scores)
    out += batch.assembly.design["data"]["constant"] + _log_slopes(batch)
    return out


class Unit(NamedTuple):
    """What each term of LOO is: the density of a curve given some others.

    Scores can be compared only in the same unit. Given the past, the first curve is not scored,
    since it has none. That also makes ArviZ refuse to compare across the units.
    """

    given: str
    densities: Callable[[Batch], np.ndarray]  # (sample, time)
    n_unscored: int

    def rows(self, batch: Batch) -> np.ndarray:
        """The curves that have a term: not those that are empty, or that the model omits."""
        return np.flatnonzero(batch.assembly.setting.observed.any(axis=1))[self.n_unscored :]

    def terms(self, batch: Batch) -> np.ndarray:
        """The (sample, row) pointwise log densities."""
        return self.densities(batch)[:, self.rows(batch)]


REST = Unit("all the other curves", given_the_rest, 0)
PAST = Unit("the earlier curves", given_the_past, 1)


def common_unit(*batches: Batch) -> Unit:
    """The unit of cross-validation that suits all the batches: `PAST` or `REST`.

    With heavy tails a curve sets the scale of later ones, so only `PAST` has a closed form.
    """
    return PAST if any(tails.are_heavy(batch.draws) for batch in batches) else REST


def drawn_given_the_rest(batch: Batch, rng: np.random.Generator) -> np.ndarray:
    """(sample, time, grid): each curve drawn again from p(curve t | all other curves, θ)."""
    setting = batch.assembly.setting
    left_out = left_out_form(batch.linear().assembly)
    out = np.zeros((len(batch), *setting.observed.shape))
    for s, parameters in enumerate(batch):
        form = left_out(tails.without(parameters))
        pattern = form.pattern
        Z, V, misfit = form.by_time()
        cavity = np.linalg.solve(np.eye(Z.shape[1]) - V @ Z @ Z.mT, V)  # of α, without this curve
        sizes, axes = np.linalg.eigh(cavity)
        state = np.einsum(
            "tij,tj->ti", axes, np.sqrt(sizes.clip(0)) * rng.standard_normal(sizes.shape)
        )
        state -= np.einsum("tij,tjm,tm->ti", cavity, Z, misfit)
        change = np.einsum("tq,tqm->tm", state, Z) + rng.standard_normal(misfit.shape) - misfit
        for p, W in enumerate(batch.assembly.noise.maps(parameters, form.links, form.scale)):
            is_seen = W.any(axis=1)
            seen = W[is_seen]
            solved = np.linalg.solve(seen @ seen.T, seen @ change[pattern == p].T)
            out[s][np.ix_(pattern == p, is_seen)] = solved.T
    return batch.transform.inverse(batch.robust_values + out)


def _log_slopes(batch: Batch) -> np.ndarray:
    setting = batch.assembly.setting
    slopes = batch.observations.log_jacobians(setting, batch.transform)
    return np.sum(slopes, axis=1, where=setting.observed)


def _corrections(batch: Batch, scores: Scores) -> np.ndarray | float:
    corrections = batch.observations.log_corrections(batch.assembly.setting, scores)
    return np.atleast_2d(corrections).sum(axis=1)


def _scores_given_the_past(assembly: Assembly, draw: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """`Scores`, for noise that is not correlated along the curve."""
    system, _ = assembly.system(draw)
    links = assembly.design["noise"]
    gain = assembly.noise.tables(draw, links)[1][links["pattern"]]
    misfit, variance = map(assembly.of_curves, system.filtered_misfit())
    return gain * misfit, gain**2 * (1 - variance)
