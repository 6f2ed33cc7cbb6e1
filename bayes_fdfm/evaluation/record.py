"""How a model would have done on the latest curves, against the naive forecast."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.data.aliases import Seed
from bayes_fdfm.data.curves import to_last_observed
from bayes_fdfm.data.surfaces import by_cell
from bayes_fdfm.evaluation.backtest import backtest
from bayes_fdfm.evaluation.naive import held_out, naive
from bayes_fdfm.evaluation.origins import Method
from bayes_fdfm.evaluation.scores import diebold_mariano
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.model import FDFM
from bayes_fdfm.notes import gathering
from bayes_fdfm.prediction.batch import Refit
from bayes_fdfm.results.estimate import Estimate
from bayes_fdfm.results.pooled import EnsembleFit, used_regressors

MOST_FITTED = 600
_MOST_RESERVED = 60
_LEAST_TO_RESERVE = 18


class Record(NamedTuple):
    """One step ahead, from a quick fit to the curves before those tested."""

    n_tested: int
    rival: str
    ratio: float  # the median's absolute errors over the rival's, with all positions alike
    is_clear: bool  # whether that differs from 1 by more than chance
    coverage: float
    is_calibrated: bool  # within five points of the level, or two standard errors
    forecasts: xr.Dataset  # the median, lower and upper (origin, grid)


@dataclass(frozen=True)
class _Pool:
    """The models of a fitted ensemble, on windows of its lengths and with its weights."""

    ensemble: EnsembleFit

    def fit(self, curves: xr.DataArray) -> EnsembleFit:
        members = (model.fit(own, sampler="quick") for model, own in self._windows(curves))
        return EnsembleFit(tuple(members), self.ensemble.weights)

    def uses(self, curves: xr.DataArray) -> list[str]:
        return used_regressors(self.ensemble)

    def refit(
        self, curves: xr.DataArray, sampling: Sampling, random_seed: Seed, last: Any, horizon: int
    ) -> Refit:
        rng = np.random.default_rng(random_seed)
        refits = [model.refit(own, sampling, rng, None) for model, own in self._windows(curves)]
        batches = [refit.batches[0] for refit in refits]
        return Refit(batches, self.ensemble.weights, all(r.is_sound for r in refits), None)

    def _windows(self, curves: xr.DataArray) -> Iterator[tuple[FDFM, xr.DataArray]]:
        for member in self.ensemble.members:
            yield cast(FDFM, member.model), curves[-len(member.fitted_curves) :]


def reserved_for_a_record(n_curves: int) -> int:
    """How many of the latest curves a search should leave alone; none if it needs them all."""
    return min(n_curves // 6, _MOST_RESERVED) if n_curves >= _LEAST_TO_RESERVE else 0


def track_record(
    fit: Estimate | EnsembleFit, level: float, seed: int, n_tested: int | None = None
) -> Record:
    """Raises `InputError` if the earlier curves are too few for the fit's model."""
    model = _Pool(fit) if isinstance(fit, EnsembleFit) else cast(FDFM, fit.model)
    curves = to_last_observed(fit.curves)
    n = n_tested or held_out(len(curves))
    curves = curves[-n - MOST_FITTED :]
    return record_of(one_step_ahead(model, curves, n, level, seed), curves, level)


def one_step_ahead(
    model: Method, curves: xr.DataArray, n: int, level: float, seed: int
) -> xr.Dataset:
    """A backtest's forecasts of the last n curves, from one quick fit to those before them."""
    with gathering([]):  # the real fit has its own diagnosis
        result = backtest(
            curves,
            {"": model},
            len(curves) - n,
            refit_every=n,
            level=level,
            random_seed=seed,
            progressbar=False,
            sampler="quick",
            draws=50,
        )
    return by_cell(result.forecasts).isel(model=0, horizon=0)


def record_of(made: xr.Dataset, curves: xr.DataArray, level: float) -> Record:
    """From a backtest's (origin, grid) forecasts of the latest of these curves."""
    n = made.sizes["origin"]
    rival = naive(curves, len(curves) - n)
    outcome = made["outcome"]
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
        made[["median", "lower", "upper"]],
    )
