"""Cross-validation over whole curves."""

import warnings
from dataclasses import replace
from typing import Any, Protocol, cast

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayes_fdfm import compat
from bayes_fdfm.errors import InputError, check_count, counted, listing, warn
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.prediction.pointwise import REST, Unit, common_unit, given_the_past
from bayes_fdfm.specification import Specification
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import as_index

MOST_REFITS = 10
TOO_FEW = "the model cannot be fitted again without them"
_FEW_FLAGGED = 3  # so many may be odd curves, however short the table
_MOST_FLAGGED_SHARE = 0.1
QUICK_REFIT = Sampling(draws=200, sampler="quick", progressbar=False)


class Refittable(Protocol):
    """A `Fit`, as cross-validation sees it."""

    @property
    def model(self) -> Specification: ...
    @property
    def fitted(self) -> Table: ...
    @property
    def parameters(self) -> xr.Dataset: ...
    @property
    def sampling(self) -> Sampling: ...
    @property
    def batch(self) -> Batch: ...
    @property
    def left_out(self) -> np.ndarray: ...
    def posterior_given(self, curves: Table, rng: np.random.Generator) -> Batch: ...


class Model(Protocol):
    """What LOO needs of an `FDFM`."""

    def refit(self, curves: Table, sampling: Sampling, random_seed: Seed, earlier: Any) -> Any: ...


def log_likelihood(fit: Refittable, unit: Unit) -> xr.Dataset:
    """The group from which ArviZ computes LOO."""
    curves = fit.fitted
    batch = fit.batch.on(curves)
    terms = fit.left_out if unit == common_unit(batch) else unit.terms(batch)
    sample = {dim: fit.parameters[dim] for dim in ("chain", "draw")}
    coords = sample | {"time": as_index(curves.times)[unit.rows(batch)]}
    values = terms.reshape(*map(len, coords.values()))
    pointwise = xr.DataArray(values, coords, list(coords), attrs={"given": unit.given})
    return pointwise.to_dataset(name="curves")


def psis(fit: Refittable, unit: Unit) -> Any:
    """ArviZ's result. Its warning about Pareto k is left to the caller, who can name the dates."""
    groups = {"posterior": fit.parameters, "log_likelihood": log_likelihood(fit, unit)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto", UserWarning)
        return compat.loo(compat.inference_data(groups))


def warn_of_unit(fit: Refittable) -> None:
    """Say so if this fit's elpd is not in the usual unit."""
    if (unit := common_unit(fit.batch)) != REST:
        warn(
            f"with heavy tails, LOO scores each curve given {unit.given}, and not {REST.given}; to "
            "compare with a fit without heavy tails use bf.compare, which scores both alike"
        )


def are_many(n_flagged: int, n_curves: int) -> bool:
    """Whether too many curves have a high Pareto k for the curves themselves to be the cause."""
    is_common = n_flagged > max(_FEW_FLAGGED, _MOST_FLAGGED_SHARE * n_curves)
    return is_common or n_flagged > MOST_REFITS


def leave_one_out(fit: Refittable, refit: bool | None, rng: np.random.Generator) -> Any:
    """ArviZ's PSIS leave-one-curve-out result; see `Fit.loo`."""
    unit = common_unit(fit.batch)
    result = psis(fit, unit)
    total, effective, pointwise = compat.LOO_FIELDS
    terms = getattr(result, pointwise)
    high = np.flatnonzero(result.pareto_k > result.good_k)
    rows = unit.rows(fit.batch.on(fit.fitted))
    if len(high) and refit is not False:
        is_exact = refit and len(high) <= MOST_REFITS
        sampling = replace(fit.sampling, progressbar=False) if is_exact else QUICK_REFIT
        refitted = refitted_terms(fit, unit, rows[high], sampling, MOST_REFITS, rng)
        is_scored = ~np.isnan(refitted)
        terms[high[is_scored]], result.pareto_k[high[is_scored]] = refitted[is_scored], 0.0
        high = high[~is_scored]
        gain = float(terms.sum()) - getattr(result, total)
        setattr(result, total, float(terms.sum()))
        setattr(result, effective, getattr(result, effective) - gain)
        result.se = float(np.sqrt(len(terms) * terms.var()))
        result.warning = bool(len(high))
    if len(high):
        which = (
            "; the cause is a model that is very flexible for these data, or fits them poorly"
            if are_many(len(high), len(terms))
            else f": {listing(map(label, fit.fitted.times[rows[high]]))}"
        )
        remedy = "loo() refits for them" if refit is False else TOO_FEW
        warn(
            f"LOO is unreliable for {counted(len(high), 'curve')} with a high Pareto k{which}; "
            f"{remedy}"
        )
    return result


def refitted_terms(
    fit: Refittable,
    unit: Unit,
    rows: np.ndarray,
    sampling: Sampling,
    most_folds: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The terms of some curves, each from a posterior that never saw it; NaN if there is none.

    The folds are interleaved, since neighbours are often the best evidence for each other.
    """
    curves = fit.fitted
    terms = np.full(len(rows), np.nan)
    refit = None
    soundness = []
    for first in range(min(len(rows), most_folds)):
        fold = slice(first, None, most_folds)
        others = curves.with_gaps(np.isin(np.arange(len(curves)), rows[fold])[:, None])
        try:
            refit = cast(Model, fit.model).refit(others, sampling, rng, refit)
        except InputError:  # too few curves are left
            continue
        soundness.append(refit.is_sound)
        draws = unit.densities(refit.batch.on(curves))[:, rows[fold]]
        terms[fold] = logsumexp(draws, axis=0) - np.log(len(draws))
    if not all(soundness):
        fault = "the approximation was poor" if sampling.is_quick else "the chains fell short"
        warn(f"{fault} in {soundness.count(False)} of LOO's {counted(len(soundness), 'refit')}")
    return terms


def leave_future_out(fit: Refittable, start: int | None, rng: np.random.Generator) -> xr.Dataset:
    """Each curve's log predictive density given only those before it; see `Fit.lfo`."""
    curves = fit.batch.table
    n = len(curves)
    start = 3 * n // 4 if start is None else check_count("start", start, 1, n - 1)
    rows = [t for t in np.flatnonzero(curves.has_values).tolist() if t >= start]
    terms = np.empty((0, n))
    fitted_to = 0
    records = []
    for t in rows:
        weights = np.empty(0)
        k = np.array(np.inf)
        if fitted_to:
            weights, k = compat.smoothed_weights(terms[:, fitted_to:t].sum(axis=1))
        if refit := not k <= compat.most_pareto_k(len(terms)):
            terms = given_the_past(fit.posterior_given(curves[:t], rng).on(curves))
            fitted_to = t
            weights = np.full(len(terms), -np.log(len(terms)))
        records.append((logsumexp(weights + terms[:, t]), 0.0 if refit else float(k), refit))
    scores, ks, refits = map(np.array, zip(*records, strict=True))
    by_time = {"pointwise": scores, "pareto_k": ks, "refit": refits}
    totals = {"elpd": scores.sum(), "se": np.sqrt(len(scores) * scores.var())}
    variables = totals | {name: ("time", values) for name, values in by_time.items()}
    return xr.Dataset(variables, {"time": as_index(curves.times)[rows]})
