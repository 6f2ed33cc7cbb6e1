"""Scoring a candidate on curves that it was not fitted to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.setting import Parameters
from bayes_fdfm.defaults import for_curves
from bayes_fdfm.errors import suppress_warnings
from bayes_fdfm.evaluation.naive import naive
from bayes_fdfm.evaluation.scores import crps, diebold_mariano
from bayes_fdfm.inference.problem import set_up
from bayes_fdfm.model import FDFM
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.paths import rolling_paths
from bayes_fdfm.prediction.pointwise import given_the_past
from bayes_fdfm.specification import parts
from bayes_fdfm.table.table import Table

_PATHS = 400
LEAST_GAIN = 0.005  # in CRPS, that a part must be worth
_CLEAR = 3.0  # standard errors
_FAR_BEHIND = 0.1  # in CRPS, for a fit to be stopped early
_SPACING, _MOST_SCORED = 3, 600  # of the origins, where so many curves would be scored
_STRIDE = 4  # of the origins at which an unfinished fit is scored


class Point(NamedTuple):
    """A model's parameters, and how many of the curves before the held-out ones gave them."""

    model: FDFM
    parameters: Parameters
    n_fitted: int


class Trial(NamedTuple):
    """A candidate's scores, over the naive forecast's usual error; or why it has none."""

    model: FDFM
    losses: np.ndarray = np.empty(0)  # CRPS by origin, averaged over steps and grid
    misses: np.ndarray = np.empty(0)  # the median's errors, in each step and position
    log_densities: np.ndarray = np.empty(0)  # of each whole curve, one step ahead
    point: Point | None = None
    starts: Parameters | None = None  # for the fits of the candidates that challenge it
    window: int | None = None  # of the curves that were fitted
    error: str = ""

    @property
    def loss(self) -> float:
        return np.nan if self.error else float(self.losses.mean())


@dataclass(frozen=True)
class Holdout:
    """Curves, of which the first `n_fitted` may be fitted and the rest are forecast."""

    curves: Table
    n_fitted: int
    horizon: int
    seed: int

    @property
    def spacing(self) -> int:
        """The steps between forecast origins. Long forecasts from neighbouring ones are alike."""
        n_scored = self.horizon * (len(self.curves) - self.n_fitted)
        return _SPACING if n_scored > _MOST_SCORED and self.horizon >= _SPACING else 1

    @property
    def overlap(self) -> int:
        """How many origins' forecasts reach the same curve."""
        return math.ceil(self.horizon / self.spacing)

    def fitted(self, window: int | None) -> Table:
        """The training curves: the last `window` before the held-out ones, or all of them."""
        return self.curves[: self.n_fitted][-(window or 0) :]

    def batch(self, point: Point) -> Batch:
        """A fit, given the held-out curves too."""
        fit = Batch.at(point.model, point.parameters, self.fitted(point.n_fitted))
        return fit.on(self.curves[self.n_fitted - point.n_fitted :])

    def scores(self, batches: Sequence[Batch], stride: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """A `Trial`'s losses and misses for these fits pooled, at every `stride`-th origin."""
        values = self.curves.values
        steps = range(1, self.horizon + 1)
        scales = np.array([naive(self.curves, self.n_fitted, step).scale for step in steps])
        possible = range(self.n_fitted, len(values) - self.horizon + 1, self.spacing)
        origins = [t for t in possible if np.isfinite(values[t : t + self.horizon] + scales).any()]
        streams = [self._paths(batch, origins[::stride], len(batches)) for batch in batches]
        losses = []
        misses = []
        for origin, *pooled in zip(origins[::stride], *streams, strict=True):
            paths = np.concatenate(pooled)
            outcome = values[origin : origin + self.horizon]
            is_scored = np.isfinite(outcome + scales)
            losses.append((crps(paths, outcome) / scales)[is_scored].mean())
            misses.append(((np.median(paths, axis=0) - outcome) / scales)[is_scored])
        return np.array(losses), np.concatenate([np.empty(0), *misses])

    def _paths(self, batch: Batch, origins: Sequence[int], n_pooled: int) -> Iterator[np.ndarray]:
        own = np.array(origins, int) - self.n_fitted + batch.n_fitted
        futures = [slice(t, t + self.horizon) for t in own]
        return rolling_paths(batch, futures, _PATHS // n_pooled, np.random.default_rng(self.seed))

    def log_densities(self, batch: Batch) -> np.ndarray:
        """The log density of each held-out curve that is not empty, given those before it."""
        is_observed = self.curves.has_values[self.n_fitted :]
        return given_the_past(batch)[0, batch.n_fitted :][is_observed]


def trial(model: FDFM, holdout: Holdout, leader: Trial | None, window: int | None = None) -> Trial:
    """Fit at the mode to the first curves, and forecast each of the rest from those before it.

    The fit starts from that of the `leader`, and stops early if it is far behind.
    """
    try:
        with suppress_warnings(), np.errstate(all="ignore"):
            return _trial(model, holdout, leader, window)
    except Exception as error:  # a candidate may fail in any way, and the search goes on
        return Trial(model, error=str(error) or type(error).__name__)


def _trial(model: FDFM, holdout: Holdout, leader: Trial | None, window: int | None) -> Trial:
    from bayes_fdfm.inference.posterior import mode

    fitted = holdout.fitted(window)
    own = for_curves(model, fitted)

    def give_up(parameters: Parameters) -> bool:
        if leader is None:
            return False
        losses, _ = holdout.scores([holdout.batch(Point(own, parameters, len(fitted)))], _STRIDE)
        return is_far_behind(losses, leader.losses[::_STRIDE], holdout.overlap)

    problem, _ = set_up(own, fitted, rough=True)
    parameters, starts = mode(problem, leader.starts if leader else None, give_up)
    point = Point(own, parameters, len(fitted))
    batch = holdout.batch(point)
    losses, misses = holdout.scores([batch])
    densities = holdout.log_densities(batch)
    if not np.isfinite(losses.sum() + densities.sum()):
        raise FloatingPointError("its forecasts are not finite")
    return Trial(model, losses, misses, densities, point, starts, window)


def is_far_behind(losses: np.ndarray, leading: np.ndarray, overlap: int) -> bool:
    """Whether losses at every few origins are too high for the rest of a fit to mend."""
    sureness = diebold_mariano(losses - leading, math.ceil(overlap / _STRIDE))[0]
    return bool(losses.mean() > (1 + _FAR_BEHIND) * leading.mean() and sureness > _CLEAR)


def beats(new: Trial, old: Trial, overlap: int) -> bool:
    """Whether to prefer a candidate. Within a standard error, the simpler of the two wins.

    A part that leaves the CRPS as it is may still earn its place by clearly fitting whole curves.
    A factor may not, since on real curves one more nearly always does that.
    """
    if new.error or old.error:
        return not new.error
    gain = 1 - new.loss / old.loss
    sureness = np.nan_to_num(diebold_mariano(old.losses - new.losses, overlap)[0])
    jointly = np.nan_to_num(diebold_mariano(new.log_densities - old.log_densities, 1)[0])
    if gain > LEAST_GAIN and sureness > 1:
        return True
    if complexity(new.model) < complexity(old.model):
        return bool(gain > -LEAST_GAIN and sureness > -1 and jointly > -_CLEAR)
    has_more_factors = new.model.n_factors > old.model.n_factors
    return bool(gain >= 0 and jointly > _CLEAR and not has_more_factors)


def complexity(model: FDFM) -> int:
    """A rough count of the factors and the parts."""
    count = model.n_factors + sum(part.cost() for part in parts(model))
    return count if model.transform is None else count + 1
