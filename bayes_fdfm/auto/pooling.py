"""Choosing which of the search's candidates to pool, and on which windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_fdfm.auto.trials import Holdout, Trial, trial
from bayes_fdfm.model import FDFM

_MOST_FITS = 4
_LEAST_GAIN = 0.003  # in CRPS. It need not be sure, since pooling like fits seldom does harm.
_HEDGE_COST = 0.03  # in CRPS, that a candidate of another family may add
_MOST_BEHIND = 0.1  # in CRPS, for a candidate to join
_LEAST_WINDOW, _YEAR = 84, 364  # curves, between which the short window lies


class Pool(NamedTuple):
    """Models, each with its window; and their gain over the first alone."""

    models: tuple[FDFM, ...]
    windows: tuple[int | None, ...]
    gain: float


def best_pool(best: Trial, start: Trial, trials: Sequence[Trial], holdout: Holdout) -> Pool:
    """The best candidate; then a hedge, a short window, and other models for as long as they help.

    The hedge is the best candidate of another family. Which family suits the curves can change in
    ways that the held-out ones do not show: asinh, for one, magnifies errors once the level moves.
    The short window may be too short for all that the best has gained, so the `start` tries it too.
    """
    members = _Members(holdout, [best], best.losses)
    others = [each for each in trials if each.model != best.model and not each.error]
    if hedges := [each for each in others if _family(each.model) != _family(best.model)]:
        members.admit(min(hedges, key=lambda each: each.loss), least_gain=-_HEDGE_COST)
    if recent := _on_short_window([best] if start is best else [best, start], holdout):
        members.admit(min(recent, key=members.error_with), _LEAST_GAIN)
    others = [each for each in others if each.loss < (1 + _MOST_BEHIND) * best.loss]
    while len(members.trials) < _MOST_FITS and (rest := members.not_among(others)):
        if not members.admit(min(rest, key=members.error_with), _LEAST_GAIN):
            break
    return Pool(
        models=tuple(each.model for each in members.trials),
        windows=tuple(each.window for each in members.trials),
        gain=1 - float(members.losses.mean()) / best.loss,
    )


def _family(model: FDFM) -> tuple[bool, ...]:
    """Whether it has asinh, whether its loadings are learned, and whether a trend's pace moves."""
    return model.transform == "asinh", model.loadings.free_order, model.dynamics.varying_drift


def _on_short_window(candidates: list[Trial], holdout: Holdout) -> list[Trial]:
    """A regressor must be seen for a whole year, since a summer tells nothing of the cold."""
    window = min(holdout.n_fitted // 2, _YEAR)
    fits = [
        trial(each.model, holdout, each, window)
        for each in candidates
        if window >= (_YEAR if each.model.uses(holdout.curves) else _LEAST_WINDOW)
    ]
    return [each for each in fits if not each.error]


@dataclass
class _Members:
    """The fits that are in the pool so far, and its losses."""

    holdout: Holdout
    trials: list[Trial]
    losses: np.ndarray

    def not_among(self, candidates: list[Trial]) -> list[Trial]:
        return [each for each in candidates if not any(each is own for own in self.trials)]

    def error_with(self, new: Trial) -> float:
        """That of the average of the medians: a cheap guide to which fit would help most."""
        return float(np.abs(np.mean([each.misses for each in [*self.trials, new]], axis=0)).mean())

    def admit(self, new: Trial, least_gain: float) -> bool:
        """Take this fit in if it lowers the loss by this share, and say whether it did."""
        trials = [*self.trials, new]
        batches = [self.holdout.batch(each.point) for each in trials if each.point]
        losses, _ = self.holdout.scores(batches)
        if losses.mean() > (1 - least_gain) * self.losses.mean():
            return False
        self.trials = trials
        self.losses = losses
        return True
