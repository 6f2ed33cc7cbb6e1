"""Cross-validation over whole curves."""

import warnings
from typing import Any, Protocol

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayes_fdfm import compat
from bayes_fdfm.data.calendar import label
from bayes_fdfm.data.curves import observed_rows
from bayes_fdfm.data.zones import times_of
from bayes_fdfm.errors import check_count, listing, warn
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.pointwise import given_the_past, given_the_rest


class Refittable(Protocol):
    """A `Fit`, as cross-validation sees it."""

    @property
    def curves(self) -> xr.DataArray: ...
    @property
    def fitted_curves(self) -> xr.DataArray: ...
    @property
    def idata(self) -> Any: ...
    def refitted(self, curves: xr.DataArray, rng: np.random.Generator) -> Batch: ...


def psis(fit: Refittable) -> Any:
    """ArviZ's result. Its warning about Pareto k is left to the caller, who can name the dates."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto", UserWarning)
        return compat.loo(fit.idata)


def leave_one_out(fit: Refittable, refit: bool, rng: np.random.Generator) -> Any:
    """See `Fit.loo`."""
    result = psis(fit)
    curves = fit.fitted_curves
    total, effective, pointwise = compat.LOO_FIELDS
    high = np.flatnonzero(result.pareto_k > result.good_k)
    rows = np.flatnonzero(observed_rows(curves))[high]
    if len(high) and not refit:
        warn(
            f"LOO is unreliable for {len(high)} curve(s) with a high Pareto k: "
            f"{listing(map(label, times_of(curves)[rows]))}; "
            "loo(refit=True) refits for them"
        )
    elif len(high):
        terms = getattr(result, pointwise)
        for index, row in zip(high, rows, strict=True):
            terms[index] = refitted_term(fit, row, rng)
            result.pareto_k[index] = 0.0
        gain = float(terms.sum()) - getattr(result, total)
        setattr(result, total, float(terms.sum()))
        setattr(result, effective, getattr(result, effective) - gain)
        result.se = float(np.sqrt(len(terms) * terms.var()))
        result.warning = False
    return result


def refitted_term(fit: Refittable, row: int, rng: np.random.Generator) -> float:
    """log p(curve | all the others), from a posterior that never saw it."""
    curves = fit.fitted_curves
    others = curves.copy()
    others[row] = np.nan
    terms = given_the_rest(fit.refitted(others, rng).on(curves))
    return float(logsumexp(terms[:, observed_rows(curves)[:row].sum()]) - np.log(len(terms)))


def leave_future_out(fit: Refittable, start: int | None, rng: np.random.Generator) -> xr.Dataset:
    """See `Fit.lfo`."""
    curves = fit.curves
    n = len(curves)
    start = 3 * n // 4 if start is None else check_count("start", start, 1, n - 1)
    rows = [t for t in np.flatnonzero(observed_rows(curves)).tolist() if t >= start]
    terms = np.empty((0, n))
    fitted_to = 0
    records = []
    for t in rows:
        weights = np.empty(0)
        k = np.array(np.inf)
        if fitted_to:
            weights, k = compat.smoothed_weights(terms[:, fitted_to:t].sum(axis=1))
        if refit := not k <= compat.most_pareto_k(len(terms)):
            terms = given_the_past(fit.refitted(curves[:t], rng).on(curves))
            fitted_to = t
            weights = np.full(len(terms), -np.log(len(terms)))
        records.append((logsumexp(weights + terms[:, t]), 0.0 if refit else float(k), refit))
    scores, ks, refits = map(np.array, zip(*records, strict=True))
    by_time = {"pointwise": scores, "pareto_k": ks, "refit": refits}
    totals = {"elpd": scores.sum(), "se": np.sqrt(len(scores) * scores.var())}
    variables = totals | {name: ("time", values) for name, values in by_time.items()}
    return xr.Dataset(variables, {"time": curves.indexes["time"][rows]})
