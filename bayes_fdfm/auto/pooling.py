"""Choosing which of the search's candidates to pool, and on which windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_fdfm.auto.trials import Holdout, Trial, trial
from bayes_fdfm.components.terms import Nonlinear
from bayes_fdfm.model import FDFM

_MOST_FITS = 4
_LEAST_GAIN = 0.003  # in CRPS. It need not be sure, since pooling like fits seldom does harm.
_MOST_BEHIND = 0.1  # in CRPS, for a candidate to join
_LEAST_WINDOW, _YEAR = 84, 364  # curves, between which the short window lies


class Pool(NamedTuple):
    """Every one of the models on every one of the windows, with its gain over the first alone."""

    models: tuple[FDFM, ...]
    windows: tuple[int | None, ...]
    gain: float


def best_pool(best: Trial, trials: Sequence[Trial], holdout: Holdout) -> Pool:
    """The best candidate; then a short window, and other models, for as long as each helps."""
    members = _Members(holdout, [best], best.losses)
    short = min(holdout.n_fitted // 2, _YEAR)
    windows = []
    is_tried = short >= _LEAST_WINDOW and _can_learn_from(short, best.model, holdout)
    if is_tried and members.admit([trial(best.model, holdout, best, short)]):
        windows.append(short)
    others = [
        each
        for each in trials
        if each.model != best.model
        and each.loss < (1 + _MOST_BEHIND) * best.loss
        and all(_can_learn_from(window, each.model, holdout) for window in windows)
    ]
    while others and len(members.trials) + 1 + len(windows) <= _MOST_FITS:
        partner = others.pop(int(np.argmin([members.error_with(each) for each in others])))
        shorter = [trial(partner.model, holdout, partner, window) for window in windows]
        if not members.admit([partner, *shorter]):
            break
    models = tuple(dict.fromkeys(each.model for each in members.trials))
    return Pool(models, (None, *windows), 1 - float(members.losses.mean()) / best.loss)


def _can_learn_from(window: int, model: FDFM, holdout: Holdout) -> bool:
    """A curved effect needs its regressor's whole range: a summer tells nothing of the cold."""
    is_curved = any(isinstance(each, Nonlinear) for each in model.mean.chosen(holdout.curves))
    return window >= _YEAR or not is_curved


@dataclass
class _Members:
    """The fits that are in the pool so far, and its losses."""

    holdout: Holdout
    trials: list[Trial]
    losses: np.ndarray

    def error_with(self, new: Trial) -> float:
        """That of the average of the medians: a cheap guide to which fit would help most."""
        return float(np.abs(np.mean([each.misses for each in [*self.trials, new]], axis=0)).mean())

    def admit(self, new: list[Trial]) -> bool:
        """Take these fits in if they lower the loss, and say whether they did."""
        if any(each.error for each in new):
            return False
        trials = self.trials + new
        batches = [self.holdout.batch(each.point) for each in trials if each.point]
        losses, _ = self.holdout.scores(batches)
        if losses.mean() > (1 - _LEAST_GAIN) * self.losses.mean():
            return False
        self.trials = trials
        self.losses = losses
        return True
