"""Choosing which of the search's candidates to pool, and on which windows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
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
    """Every one of the models on every one of the windows, with its gain over the first alone."""

    models: tuple[FDFM, ...]
    windows: tuple[int | None, ...]
    gain: float


def best_pool(best: Trial, trials: Sequence[Trial], holdout: Holdout) -> Pool:
    """The best candidate; then a short window, a hedge, and other models for as long as they help.

    The hedge is the best candidate of another family. Which family suits the curves can change in
    ways that the held-out ones do not show: asinh, for one, magnifies errors once the level moves.
    """
    members = _Members(holdout, [best], best.losses)
    members.try_window(min(holdout.n_fitted // 2, _YEAR))
    others = [each for each in trials if each.model != best.model and not each.error]
    others = [each for each in others if members.can_take(each.model)]
    if hedges := [each for each in others if _family(each.model) != _family(best.model)]:
        members.try_model(min(hedges, key=lambda each: each.loss), least_gain=-_HEDGE_COST)
    others = [each for each in others if each.loss < (1 + _MOST_BEHIND) * best.loss]
    while members.has_room and (rest := [x for x in others if x.model not in members.models]):
        if not members.try_model(min(rest, key=members.error_with), _LEAST_GAIN):
            break
    gain = 1 - float(members.losses.mean()) / best.loss
    return Pool(members.models, (None, *members.windows), gain)


def _family(model: FDFM) -> tuple[bool, bool]:
    """Whether it has asinh, and whether its loadings are learned."""
    return model.transform == "asinh", model.loadings.free_order


@dataclass
class _Members:
    """The fits that are in the pool so far, its short windows, and its losses."""

    holdout: Holdout
    trials: list[Trial]
    losses: np.ndarray
    windows: list[int] = field(default_factory=list)

    @property
    def models(self) -> tuple[FDFM, ...]:
        return tuple(dict.fromkeys(each.model for each in self.trials))

    @property
    def has_room(self) -> bool:
        """For one more model on every window."""
        return len(self.trials) + 1 + len(self.windows) <= _MOST_FITS

    def can_take(self, model: FDFM) -> bool:
        return all(self._is_enough(window, model) for window in self.windows)

    def _is_enough(self, window: int, model: FDFM) -> bool:
        """A regressor must be seen over its whole range: a summer tells nothing of the cold."""
        return window >= (_YEAR if model.uses(self.holdout.curves) else _LEAST_WINDOW)

    def try_window(self, window: int) -> None:
        (best,) = self.trials
        if not self._is_enough(window, best.model):
            return
        if self._admit([trial(best.model, self.holdout, best, window)], _LEAST_GAIN):
            self.windows.append(window)

    def try_model(self, new: Trial, least_gain: float) -> bool:
        shorter = [trial(new.model, self.holdout, new, window) for window in self.windows]
        return self._admit([new, *shorter], least_gain)

    def error_with(self, new: Trial) -> float:
        """That of the average of the medians: a cheap guide to which fit would help most."""
        return float(np.abs(np.mean([each.misses for each in [*self.trials, new]], axis=0)).mean())

    def _admit(self, new: list[Trial], least_gain: float) -> bool:
        """Take these fits in if they lower the loss by this share, and say whether they did."""
        if any(each.error for each in new):
            return False
        trials = self.trials + new
        batches = [self.holdout.batch(each.point) for each in trials if each.point]
        losses, _ = self.holdout.scores(batches)
        if losses.mean() > (1 - least_gain) * self.losses.mean():
            return False
        self.trials = trials
        self.losses = losses
        return True
