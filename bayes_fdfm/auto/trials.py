"""Scoring a candidate on curves that it was not fitted to."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm.data.curves import observed_rows
from bayes_fdfm.evaluation.naive import naive
from bayes_fdfm.evaluation.notes import gathering
from bayes_fdfm.evaluation.scores import crps, diebold_mariano
from bayes_fdfm.model import FDFM
from bayes_fdfm.prediction.paths import rolling_paths
from bayes_fdfm.prediction.pointwise import given_the_past
from bayes_fdfm.specification import parts

_PATHS = 400
LEAST_GAIN, _MOST_LOSS = 0.005, 0.01  # in CRPS: to earn a part, and to be rid of one
_CLEAR = 3.0  # standard errors


class Trial(NamedTuple):
    """A candidate's scores by origin, or why it has none."""

    model: FDFM
    losses: np.ndarray  # CRPS over the naive forecast's usual error, averaged over steps and grid
    log_densities: np.ndarray  # of each whole curve, one step ahead, in the data's units
    error: str = ""

    @property
    def loss(self) -> float:
        return np.nan if self.error else float(self.losses.mean())


def trial(model: FDFM, curves: xr.DataArray, n_fitted: int, horizon: int, seed: int) -> Trial:
    """Fit at the mode to the first curves, and forecast each of the rest from those before it."""
    try:
        with gathering([]), np.errstate(all="ignore"):
            losses, densities = _scores(model, curves, n_fitted, horizon, seed)
        if not np.isfinite(losses.sum() + densities.sum()):
            raise FloatingPointError("its forecasts are not finite")
    except Exception as error:  # a candidate may fail in any way, and the search goes on
        return Trial(model, np.empty(0), np.empty(0), str(error) or type(error).__name__)
    return Trial(model, losses, densities)


def _scores(
    model: FDFM, curves: xr.DataArray, n_fitted: int, horizon: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    batch = model.at_mode(curves[:n_fitted]).on(curves)
    values = curves.to_numpy()
    futures = [slice(t, t + horizon) for t in range(n_fitted, len(curves) - horizon + 1)]
    scales = np.array([naive(curves, n_fitted, 1 + step).scale for step in range(horizon)])
    made = rolling_paths(batch, futures, _PATHS, np.random.default_rng(seed))
    scores = (
        (crps(paths, values[rows]) / scales)[~np.isnan(values[rows] + scales)]
        for rows, paths in zip(futures, made, strict=True)
    )
    densities = given_the_past(batch)[0, n_fitted:][observed_rows(curves)[n_fitted:]]
    return np.array([own.mean() for own in scores if own.size]), densities


def beats(new: Trial, old: Trial, horizon: int) -> bool:
    """Whether to prefer a candidate. Within a standard error, the simpler of the two wins.

    A part that leaves the CRPS as it is may still earn its place by clearly fitting whole curves.
    """
    if new.error or old.error:
        return not new.error
    gain = 1 - new.loss / old.loss
    sureness = np.nan_to_num(diebold_mariano(old.losses - new.losses, horizon)[0])
    jointly = np.nan_to_num(diebold_mariano(new.log_densities - old.log_densities, 1)[0])
    if gain > LEAST_GAIN and sureness > 1:
        return True
    if complexity(new.model) < complexity(old.model):
        return bool(gain > -_MOST_LOSS and sureness > -1 and jointly > -_CLEAR)
    return bool(gain >= 0 and jointly > _CLEAR)


def complexity(model: FDFM) -> int:
    """A rough count of the factors and the parts."""
    count = model.n_factors + sum(part.cost() for part in parts(model))
    return count if model.transform is None else count + 1
