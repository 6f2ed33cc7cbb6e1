"""Choosing which of the search's candidates to pool, and on which windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_fdfm.auto.trials import Holdout, Trial, trial
from bayes_fdfm.model import FDFM

_MOST_FITS = 4
_LEAST_GAIN = 0.003  # in CRPS. It need not be sure, since pooling like fits seldom does harm.
_MOST_BEHIND = 0.1  # in CRPS, for a candidate to join
_LEAST_WINDOW, _MOST_WINDOW = 84, 364  # curves, in the short window


class Pool(NamedTuple):
    """Every one of the models on every one of the windows, with its gain over the first alone."""

    models: tuple[FDFM, ...]
    windows: tuple[int | None, ...]
    gain: float


def best_pool(best: Trial, trials: Sequence[Trial], holdout: Holdout) -> Pool:
    """The best candidate; then a short window, and other models, for as long as each helps."""
    members = _Members(holdout, [best], best.losses)
    short = min(holdout.n_fitted // 2, _MOST_WINDOW)
    windows = []
    if short >= _LEAST_WINDOW and members.admit([trial(best.model, holdout, best, short)]):
        windows.append(short)
    others = [each for each in trials if each.loss < (1 + _MOST_BEHIND) * best.loss]
    others = [each for each in others if each.model != best.model]
    while others and len(members.trials) + 1 + len(windows) <= _MOST_FITS:
        partner = others.pop(int(np.argmin([members.error_with(each) for each in others])))
        shorter = [trial(partner.model, holdout, partner, window) for window in windows]
        if not members.admit([partner, *shorter]):
            break
    models = tuple(dict.fromkeys(each.model for each in members.trials))
    return Pool(models, (None, *windows), 1 - float(members.losses.mean()) / best.loss)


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
