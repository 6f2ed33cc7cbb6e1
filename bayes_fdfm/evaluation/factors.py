"""Fitting and scoring a model with each number of factors."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.components.noise import can_be_correlated
from bayes_fdfm.defaults import prepared
from bayes_fdfm.errors import InputError, listing, warn
from bayes_fdfm.evaluation.comparison import Comparison, compare
from bayes_fdfm.evaluation.factor_rule import Counts
from bayes_fdfm.evaluation.scores import crps
from bayes_fdfm.examine.movement import components
from bayes_fdfm.examine.screening import warn_of
from bayes_fdfm.examine.traits import Traits
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.preparation import prepare
from bayes_fdfm.model import FDFM
from bayes_fdfm.parallel import job_seed, root_seed, run_jobs
from bayes_fdfm.prediction.paths import rolling_paths
from bayes_fdfm.read.curves import regressor_keys
from bayes_fdfm.read.door import as_table
from bayes_fdfm.read.regressors import warn_unused
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.scales.transforms import within_range
from bayes_fdfm.specification import out_of_range
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.geometry import unit_sizes
from bayes_fdfm.table.table import Table

_MOST_SCORED = 360
_REFITS = 2
_SAMPLING = Sampling(draws=100, sampler="quick", progressbar=False)
_PATHS = 400


def scored_rows(curves: Table) -> np.ndarray:
    """The later half of the curves that are not empty, up to `_MOST_SCORED`."""
    rows = np.flatnonzero(curves.has_values)
    return rows[len(rows) - min(len(rows) // 2, _MOST_SCORED) :]


def one_step_crps(model: FDFM, curves: Table, seed: Seed) -> np.ndarray:
    """The one-step CRPS of each of the `scored_rows`, averaged over the grid.

    A panel's columns count in units of their sds. The rows are taken in a few runs, each forecast
    by a fit to all the curves before the run.
    """
    rng = np.random.default_rng(seed)
    values = curves.values
    sizes = unit_sizes(curves.domain, curves.frame().std(ddof=0).to_numpy())
    sizes = np.where(sizes > 0, sizes, np.inf)
    rows = scored_rows(curves)
    edges = np.unique(np.linspace(0, len(rows), _REFITS + 1).astype(int))
    scores = []
    refit = None
    for run in (rows[start:stop] for start, stop in pairwise(edges)):
        refit = model.refit(curves[: run[0]], _SAMPLING, rng, refit)
        batch = refit.batch.on(curves[: run[-1] + 1])
        made = rolling_paths(batch, [slice(t, t + 1) for t in run], [None] * len(run), _PATHS, rng)
        for t, paths in zip(run, made, strict=True):
            scores.append(np.nanmean(crps(paths[:, 0], values[t]) / sizes))
    return np.array(scores)


class _Scored(NamedTuple):
    """A fit, and its model's CRPS for each later curve, or why there is none."""

    fit: Fit
    crps: np.ndarray
    error: str = ""


def compare_factors(
    curves: Curves,
    n_factors: Iterable[int] = (1, 2, 3, 4),
    model: FDFM | None = None,
    *,
    regressors: Regressors = None,
    exposures: Curves | None = None,
    tolerance: float = 0.01,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **sampling: Any,
) -> Comparison:
    """Fit a model with each number of factors, and say which factors earn their place.

    A factor is in if LOO supports it, and either it clearly improves forecasts, or it carries 1% of
    the movement and comes back in both halves of the history. The range is widened to take in
    every number below the answer, and one above it.

    The forecasts are one step ahead, of the later half of the curves up to 360 of them. They come
    from two quick fits with noise that may last, each to the curves before those it forecasts.

    Parameters
    ----------
    curves : DataArray, DataFrame or 2-D array
    n_factors : iterable of int
    model : FDFM, optional
        Everything but the number of factors. By default, the default model.
    regressors : DataFrame or dict, optional
    exposures : table, optional
        Makes `curves` counts, as in `FDFM.fit`.
    tolerance : float
        The share of the CRPS that is too small to be worth more factors.
    executor : concurrent.futures.Executor, optional
        Runs the fits. The results do not depend on it.
    random_seed : int or Generator, optional
    progressbar : bool
    **sampling
        ``sampler="quick"``, ``draws`` and the other settings of `FDFM.fit`.

    Examples
    --------
    >>> curves = bf.simulate(60, 8, 1, random_seed=1)["curves"]
    >>> bf.compare_factors(curves, [1, 2], sampler="quick", random_seed=1).recommended
    1
    """
    curves = as_table(curves, regressors, exposures)
    options = Sampling.suiting(len(curves), progressbar=False, **sampling)
    if not isinstance(model, FDFM | None):
        raise InputError("model must be one FDFM, such as FDFM.preset('yield_curve') or fit.model")
    if not isinstance(n_factors, Iterable) or not (sizes := sorted(set(n_factors))):
        raise InputError("n_factors must list the numbers of factors to try, such as [1, 2, 3]")
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < 1:
        raise InputError(
            f"{Option('tolerance')} takes a share from 0 to 1, such as 0.01, not {tolerance!r}"
        )
    model, found = prepared(replace(model or FDFM(), n_factors=sizes[-1]), curves)
    warn_of(found.to_frame())
    warn_unused(regressor_keys(regressors, curves), model.mean.names(curves))
    sound = found.applied()
    for K in sizes:
        prepare(replace(model, n_factors=K), sound)
    root, traits = (
        root_seed(random_seed),
        Traits(within_range(sound, out_of_range(model, sound)), model.transform),
    )
    scored: dict[int, _Scored] = {}
    new = sizes
    while new:
        jobs = {K: (replace(model, n_factors=K), curves, options, job_seed(root, K)) for K in new}
        scored |= dict(run_jobs(_scored, jobs, executor, "Fitting" if progressbar else None))
        scored = dict(sorted(scored.items()))
        fits = {K: each.fit for K, each in scored.items()}
        result = compare(fits, executor=executor, random_seed=root)
        losses = pd.DataFrame({K: each.crps for K, each in scored.items()})
        table = pd.concat([_crps_table(losses), result.table], axis=1).rename_axis("K")
        factors = components(traits, max(scored), np.random.default_rng(root))
        counts = Counts.of(table, factors, tolerance)
        below, above = (
            [K for K in numbers if K not in scored and _can_be_fitted(model, K, sound)]
            for numbers in counts.below_and_above
        )
        new = below or above
    factors["is_in"] = factors.index <= counts.recommended
    factors["reason"] = [counts.reason(k, factors.loc[k]) for k in factors.index]
    notes = (*_explanation(factors, counts, sizes), *_failures(scored), *result.notes)
    return Comparison(table, counts.supported, result.fits, notes, counts.recommended, factors)


def _can_be_fitted(model: FDFM, n_factors: int, curves: Table) -> bool:
    try:
        prepare(replace(model, n_factors=n_factors), curves)
    except InputError:
        return False
    return True


def _scored(model: FDFM, curves: Table, sampling: Sampling, seed: Seed) -> _Scored:
    """The fit has its slow summaries computed already, so that an executor shares that work too."""
    fit = model.posterior(curves, sampling, seed)
    _ = fit.left_out, fit.convergence
    # Without lasting noise, factors would gain by standing in for it.
    if not model.noise.correlated or can_be_correlated(fit.batch.assembly.setting, True):
        model = replace(model, noise=replace(model.noise, persistent=True))
    try:
        return _Scored(fit, one_step_crps(model, fit.fitted, seed))
    except InputError as error:
        return _Scored(fit, np.full(len(scored_rows(curves)), np.nan), str(error))


def _crps_table(losses: pd.DataFrame) -> pd.DataFrame:
    """The mean CRPS for each K, and its relative excess over the best with a standard error.

    `losses` has a column for each K.
    """
    means = losses.mean()
    lowest = means.fillna(np.inf).idxmin()
    excess = losses.sub(losses[lowest], axis=0) / means[lowest]
    return pd.DataFrame({"crps": means, "crps_diff": excess.mean(), "crps_se": excess.sem()})


def _explanation(factors: pd.DataFrame, counts: Counts, asked: list[int]) -> Iterator[str]:
    for k, row in factors.iterrows():
        yield f"Factor {k} is {'in' if row['is_in'] else 'out'}: {row['reason']}."
    if added := [K for K in counts.tried if K not in asked]:
        yield f"The answer also rests on K = {listing(added, 10)}, so the range was widened."
    if counts.recommended == counts.tried[-1]:
        yield f"No more than {counts.recommended} can be fitted with this model and these curves."


def _failures(scored: dict[int, _Scored]) -> list[str]:
    errors = {K: each.error for K, each in scored.items() if each.error}
    if not errors:
        return []
    note = (
        f"There is no CRPS for K = {listing(errors, 10)}, since a fit to the earlier half of the "
        f"curves failed: {next(iter(errors.values()))}."
    )
    if len(errors) == len(scored):
        note += " So forecasts play no part in the recommendation."
    warn(note)
    return [note]
