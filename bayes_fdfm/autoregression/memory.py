"""What an autoregression remembers of the past, and the predictors that it makes of that.

The memory is a few curves: the latest ones, and averages that fade at several rates. A new curve
moves it by a fixed linear map, so forecasts are linear in the curves and in the shocks.

    A state is (slot, ..., position), where the dots may be times or paths.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.ndimage import convolve1d

from bayes_fdfm.autoregression.priors import Priors
from bayes_fdfm.autoregression.regression import CurvePrior

BASELINE_HALF_LIFE = 10  # in curves
_HALF_LIVES = (BASELINE_HALF_LIFE, 3, 40, 365)
_WEEKDAY_HALF_LIFE = 6  # in weeks
_FIRST_CURVES = 28
_NEIGHBOURS = (0.25, 0.5, 0.25)
_STRETCHES = 4  # of the last curve, each of which has its mean as a predictor


@dataclass(frozen=True)
class Memory:
    """The memory for curves of which a week has so many; or None, if they are not daily."""

    week: int | None

    def stationary(self, curves: np.ndarray) -> np.ndarray:
        """What it takes to revert, of some curves along the first axis: here the curves."""
        return curves

    def states(self, curves: np.ndarray, n_fitted: int) -> np.ndarray:
        """(slot, time, position): the state before each of these curves, which have no gaps."""
        states = np.empty((len(curves), len(self._step), curves.shape[1]))
        states[0] = self._before(curves[:n_fitted])
        for t, curve in enumerate(curves[:-1]):
            states[t + 1] = self.after(states[t], curve)
        return states.swapaxes(0, 1)

    def after(self, state: np.ndarray, curve: np.ndarray, times: float = 1.0) -> np.ndarray:
        """The state once it has taken in a new curve, `times` a number."""
        both = np.concatenate([state, curve[None]])
        return (times * self._step @ both.reshape(len(both), -1)).reshape(state.shape)

    def predictors(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The baseline, and two kinds of predictor of the next curve's departure from it.

        The first kind, (predictor, ..., position), acts at its own position. The second,
        (predictor, ...), acts on the whole curve: the means of the first, and the last readings.
        """
        read = np.tensordot(self._reading, state, 1)
        summaries = read[1:] @ _summaries(state.shape[-1])
        shared = [summaries[..., 0], summaries[..., 1], np.moveaxis(summaries[0, ..., 2:], -1, 0)]
        return read[0], read[1:], np.concatenate(shared)

    def priors(self, source: Priors, count: int) -> list[CurvePrior]:
        """The priors of all its `predictors`, of which there are so many."""
        return source.of_past(np.isin(np.arange(count), self._of_last_curve))

    @property
    def of_last_reading(self) -> int | None:
        """Which predictor is the last reading, if each curve may go on from it."""
        return int(self._of_last_curve[-1]) if self.week else None

    @property
    def _of_last_curve(self) -> np.ndarray:
        """Which predictors are the last curve, its mean and its last reading."""
        return np.arange(3) * (len(self._reading) - 1)

    def usual_curve(self, state: np.ndarray) -> np.ndarray:
        """The average that fades most slowly."""
        return state[self._slots[1][-1].argmax()]

    def _before(self, curves: np.ndarray) -> np.ndarray:
        """The curve that stands in for all that came before these."""
        return curves[:_FIRST_CURVES].mean(axis=0)

    @cached_property
    def _slots(self) -> list[np.ndarray]:
        """Unit vectors: of the latest curves, the averages, each weekday's, and the new curve."""
        counts = [max(self.week or 0, 2), len(_HALF_LIVES), self.week + 1 if self.week else 0]
        return np.split(np.eye(sum(counts) + 1), np.cumsum(counts))

    @cached_property
    def _step(self) -> np.ndarray:
        """(slot, slot + 1): the new state, from the old one and a curve."""
        latest, averages, weekdays, (new,) = self._slots

        def faded(average: np.ndarray, half_life: float) -> np.ndarray:
            return new + 0.5 ** (1 / half_life) * (average - new)

        rows = [new, *latest[:-1], *map(faded, averages, _HALF_LIVES)]
        if self.week:
            rows += [faded(weekdays[-2], _WEEKDAY_HALF_LIFE), *weekdays[:-1]]
        return np.array(rows)

    @cached_property
    def _reading(self) -> np.ndarray:
        """(1 + predictor, slot): the baseline, and the predictors that act at their position."""
        latest, (baseline, short, long, longest), weekdays, _ = self._slots
        rows = [baseline, *(x - baseline for x in (*latest[:2], short, long, longest))]
        if self.week:  # a week ago, and what is usual on the next curve's weekday and the last's
            rows += [latest[-1] - baseline, *(weekdays[-2:] - long)]
        return np.array(rows)[:, :-1]


@dataclass(frozen=True)
class Momentum(Memory):
    """A memory from which each position goes on from its last value, at about its recent pace."""

    def stationary(self, curves: np.ndarray) -> np.ndarray:
        """The changes."""
        return np.diff(curves, axis=0)

    def after(self, state: np.ndarray, curve: np.ndarray, times: float = 1.0) -> np.ndarray:
        """Only the paces are taken `times` a number, and not the level."""
        return super().after(state, curve, times) + (1 - times) * curve

    def predictors(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The last curve; each pace, at the position and around it; and each one's mean."""
        paces = np.tensordot(self._reading, state, 1)
        around = convolve1d(paces, _NEIGHBOURS, axis=-1, mode="nearest")
        return state[0], np.concatenate([around, paces - around]), paces.mean(axis=-1)

    def priors(self, source: Priors, count: int) -> list[CurvePrior]:
        return source.of_paces(count)

    @property
    def of_last_reading(self) -> None:
        return None

    def _before(self, curves: np.ndarray) -> np.ndarray:
        return curves[0]

    @cached_property
    def _reading(self) -> np.ndarray:
        """(predictor, slot): the last change, and the changes' fading averages."""
        latest, averages, _, _ = self._slots
        ages = 1 / (0.5 ** (-1 / np.array(_HALF_LIVES[:2])) - 1)  # of each average, in the mean
        paces = [latest[0] - latest[1], *(latest[0] - averages[:2]) / ages[:, None]]
        return np.array(paces)[:, :-1]


@cache
def _summaries(n_positions: int) -> np.ndarray:
    """(position, summary): a curve's mean, last value, last two steps, and stretches' excesses."""
    units = np.eye(n_positions)
    mean = units.mean(axis=0)
    stretches = np.array_split(units, min(_STRETCHES, n_positions))
    excesses = [stretch.mean(axis=0) - mean for stretch in stretches]
    return np.array([mean, units[-1], *np.diff(units[-3:], axis=0), *excesses]).T
