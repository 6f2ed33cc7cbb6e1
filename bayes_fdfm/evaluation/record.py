"""How a model would have done on the latest curves, against the naive forecast."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.curves import to_last_observed
from bayes_fdfm.evaluation.backtest import backtest
from bayes_fdfm.evaluation.naive import held_out, naive
from bayes_fdfm.evaluation.notes import gathering
from bayes_fdfm.evaluation.scores import diebold_mariano
from bayes_fdfm.model import FDFM

_MOST_FITTED = 600


class Record(NamedTuple):
    """One step ahead, from a quick fit to the curves before those tested."""

    n_tested: int
    rival: str
    ratio: float  # the median's absolute errors over the rival's, with all positions alike
    is_clear: bool  # whether that differs from 1 by more than chance
    coverage: float
    is_calibrated: bool  # within five points of the level, or two standard errors


def track_record(model: FDFM, curves: xr.DataArray, level: float, seed: int) -> Record:
    """Raises `InputError` if the earlier curves are too few for the model."""
    curves = to_last_observed(curves)
    n = held_out(len(curves))
    curves = curves[-n - _MOST_FITTED :]
    with gathering([]):  # the real fit has its own diagnosis
        made = backtest(
            curves,
            {"": model},
            len(curves) - n,
            refit_every=n,
            level=level,
            random_seed=seed,
            progressbar=False,
            sampler="quick",
            draws=50,
        ).forecasts.isel(model=0, horizon=0)
    rival, outcome = naive(curves, len(curves) - n), made["outcome"]
    errors = np.array([abs(outcome - made["median"]), rival.errors]) / rival.scale
    ours, theirs = (pd.DataFrame(x).mask(np.isnan(errors).any(axis=0)).mean(axis=1) for x in errors)
    inside = (made["lower"] <= outcome) & (outcome <= made["upper"])
    held = inside.where((outcome + made["lower"]).notnull()).to_pandas().mean(axis=1)
    return Record(
        n,
        rival.name,
        ours.mean() / theirs.mean() if theirs.any() else np.inf,
        diebold_mariano((ours - theirs).to_numpy(), 1)[1] < 0.05,
        float(held.mean()),
        not abs(held.mean() - level) > np.fmax(0.05, 2 * held.sem()),
    )
