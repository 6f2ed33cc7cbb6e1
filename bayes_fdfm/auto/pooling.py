"""Choosing which of the search's candidates to pool, and on which windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_fdfm.auto.trials import Holdout, Trial, trial
from bayes_fdfm.model import FDFM

_MOST_FITS = 4
_MOST_OTHER_FAMILIES = 2
_LEAST_GAIN = 0.003  # in CRPS. It need not be sure, since pooling like fits seldom does harm.
# What a partner may add to the CRPS: another family, asinh or its absence, and a short window.
_FAMILY_COST = 0.03
_SCALE_COST = 0.1
_WINDOW_COST = 0.01
_MOST_BEHIND = 0.1  # in CRPS, for a candidate to join
_LEAST_WINDOW, _YEAR = 84, 364  # curves, between which the short window lies


class Pool(NamedTuple):
    """Models, each with its window; and their gain over the first alone."""

    models: tuple[FDFM, ...]
    windows: tuple[int | None, ...]
    gain: float

    def with_partners_on(self, longest: int) -> "Pool":
        """The pool, with a window of `longest` for each member but the first that has none."""
        first, *others = self.windows
        return self._replace(windows=(first, *(window or longest for window in others)))


def best_pool(best: Trial, start: Trial, trials: Sequence[Trial], holdout: Holdout) -> Pool:
    """The best candidate; then hedges, a short window, and other models for as long as they help.

    The hedges are the best candidate of each other family. They may cost a little, since which
    family suits the curves changes in ways that the held-out ones do not show. Beside a hedge, so
    may a short window, whose recency counts for more than it does in a fit that is never renewed.
    That window may be too short for all that the best has gained, so the `start` tries it too.
    There it is its family's first choice if it has asinh, whose centre and scale go out of date.
    """
    others = [each for each in trials if _may_join(each, best)]
    others.sort(key=lambda each: each.loss)
    recent = _on_short_window([best, start] if _may_join(start, best) else [best], holdout)
    recent_asinh = [each for each in recent if each.model.transform == "asinh"]
    members = _Members(holdout, [best], best.losses)
    for hedge in recent_asinh + _first_of_other_families(best, others):
        members.hedge_with(hedge)
    members.admit_one_of(recent, -_WINDOW_COST if len(members.trials) > 1 else _LEAST_GAIN)
    members.fill_from([each for each in others if each.loss < (1 + _MOST_BEHIND) * best.loss])
    return Pool(
        models=tuple(each.model for each in members.trials),
        windows=tuple(each.window for each in members.trials),
        gain=members.gain,
    )


def _may_join(other: Trial, best: Trial) -> bool:
    """Beside factors that wander, none may bring in a level that would go out of date: neither an
    average to return to, nor the centre of asinh."""
    if other.error or other.model == best.model:
        return False
    if not best.model.dynamics.integrated:
        return True
    brings_asinh = other.model.transform == "asinh" and best.model.transform != "asinh"
    return bool(other.model.dynamics.integrated) and not brings_asinh


def _most_cost(best: FDFM, hedge: FDFM) -> float:
    """Prices swing most between families: asinh wins while they spike, and loses in a calm."""
    scales = {best.transform, hedge.transform}
    return _SCALE_COST if scales == {None, "asinh"} and best.bounds is None else _FAMILY_COST


def _first_of_other_families(best: Trial, others: list[Trial]) -> list[Trial]:
    leaders = {_family(best.model): best}
    for each in others:
        leaders.setdefault(_family(each.model), each)
    return list(leaders.values())[1 : 1 + _MOST_OTHER_FAMILIES]


def _family(model: FDFM) -> tuple[bool, ...]:
    """Whether it has asinh, whether its loadings are learned, and whether a trend's pace moves.

    With bounds, asinh is no hedge: it would give a solar plant's nights a band.
    """
    has_asinh = model.transform == "asinh" and model.bounds is None
    return has_asinh, model.loadings.free_order, model.dynamics.varying_drift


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

    @property
    def gain(self) -> float:
        return 1 - float(self.losses.mean()) / self.trials[0].loss

    def hedge_with(self, new: Trial) -> None:
        """Take this fit in if its family is still missing, and it costs little."""
        families = {_family(each.model) for each in self.trials}
        if _family(new.model) not in families and len(families) <= _MOST_OTHER_FAMILIES:
            self.admit(new, least_gain=-_most_cost(self.trials[0].model, new.model))

    def fill_from(self, candidates: list[Trial]) -> None:
        """Take in one after another, while there is room and each helps."""
        while len(self.trials) < _MOST_FITS:
            if not self.admit_one_of(candidates, _LEAST_GAIN):
                return

    def admit_one_of(self, candidates: list[Trial], least_gain: float) -> bool:
        """`admit` the one that promises most, of any that are not yet in."""
        rest = [each for each in candidates if not any(each is own for own in self.trials)]
        if not rest:
            return False
        return self.admit(min(rest, key=self._error_with), least_gain)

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

    def _error_with(self, new: Trial) -> float:
        """The mean absolute error of the members' averaged medians, once `new` has joined them.

        It is a cheap guide to which fit would help most.
        """
        return float(np.abs(np.mean([each.misses for each in [*self.trials, new]], axis=0)).mean())
