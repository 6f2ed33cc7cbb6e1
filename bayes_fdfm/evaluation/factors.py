"""Choose the number of factors: by LOO, and by forecasts in the data's units."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.components.automatic import settled
from bayes_fdfm.defaults import prepared
from bayes_fdfm.errors import InputError, counted, listing, warn
from bayes_fdfm.evaluation.comparison import Comparison, compare
from bayes_fdfm.evaluation.scores import crps
from bayes_fdfm.examine.screening import warn_of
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
from bayes_fdfm.table.aliases import Curves, Regressors, Seed
from bayes_fdfm.table.geometry import unit_sizes
from bayes_fdfm.table.table import Table

_MOST_SCORED = 360
_REFITS = 3
_SAMPLING = Sampling(draws=100, sampler="quick", progressbar=False)
_PATHS = 1000

# A fit's elpd is clearly worse than the top one if it trails by more than both of these.
STANDARD_ERRORS = 2.0
LEAST_DIFFERENCE = 4.0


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
        made = rolling_paths(batch, [slice(t, t + 1) for t in run], _PATHS, rng)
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
    """Fit a model with each number of factors, and score each by LOO and by its forecasts.

    The forecasts are one step ahead, of the later half of the curves up to 360 of them. They come
    from three quick fits, each to all the curves before those that it forecasts.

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
    if not isinstance(n_factors, Iterable) or not (sizes := sorted(set(n_factors))):
        raise InputError("n_factors must list the numbers of factors to try, such as [1, 2, 3]")
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < 1:
        raise InputError(
            f"{Option('tolerance')} takes a share from 0 to 1, such as 0.01, not {tolerance!r}"
        )
    # Noise that lasts would stand in for the factors that are being counted.
    model = replace(model := model or FDFM(), noise=settled(model.noise), n_factors=sizes[-1])
    model, found = prepared(model, curves)
    warn_of(found.to_frame())
    models = [replace(model, n_factors=K) for K in sizes]
    warn_unused(regressor_keys(regressors, curves), models[0].mean.names(curves))
    sound = found.applied()
    for candidate in models:
        prepare(candidate, sound)
    root = root_seed(random_seed)
    jobs = {m.n_factors: (m, curves, options, job_seed(root, m.n_factors)) for m in models}
    done = dict(run_jobs(_scored, jobs, executor, "Fitting" if progressbar else None))
    scored = {K: done[K] for K in jobs}

    result = compare({K: each.fit for K, each in scored.items()})
    losses = pd.DataFrame({K: each.crps for K, each in scored.items()})
    table = pd.concat([_crps_table(losses), result.table], axis=1).rename_axis("K")
    best = _first(
        table["elpd_diff"] <= np.maximum(STANDARD_ERRORS * table["diff_se"], LEAST_DIFFERENCE)
    )
    is_enough = table["crps_diff"] <= np.maximum(table["crps_se"], tolerance)
    recommended = _first(is_enough) if is_enough.any() else best
    notes = [*_explanation(table, best, recommended), *_failures(scored), *result.notes]
    return replace(result, table=table, best=best, recommended=recommended, notes=tuple(notes))


def _scored(model: FDFM, curves: Table, sampling: Sampling, seed: Seed) -> _Scored:
    """The fit has its slow summaries computed already, so that an executor shares that work too."""
    fit = model.posterior(curves, sampling, seed)
    _ = fit.left_out, fit.convergence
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


def _first(is_chosen: pd.Series) -> int:
    return int(is_chosen.index[is_chosen][0])


def _explanation(table: pd.DataFrame, best: int, recommended: int) -> list[str]:
    """Why the two scores choose differently, or that the largest K tried may be too small."""
    gain = 1 - table["crps"][max(best, recommended)] / table["crps"][min(best, recommended)]
    if np.isnan(gain) and best != recommended:
        return []
    if best > recommended:
        if gain > 0:
            change = f"{gain:.1%} lower than that of {recommended}, too little to count on"
        else:
            change = f"{-gain:.1%} higher than that of {recommended}"
        return [
            f"The elpd prefers {best} factors, though their CRPS is {change}: a density rewards "
            "every detail that is explained, however small, and a forecast gains only from those "
            "that are large and last."
        ]
    if best < recommended:
        return [
            f"The elpd is content with {counted(best, 'factor')}, but {recommended} have a CRPS "
            f"that is {gain:.1%} lower: a density weighs small details as it does large movements, "
            "and the further factors help to forecast the large ones."
        ]
    if len(table) > 1 and best == table.index[-1]:
        rising = (
            f"The score is still rising at K = {best}, the largest tried. Try more factors, or let "
            "the noise be persistent or correlated, which extra factors may be standing in for."
        )
        warn(rising)
        return [rising]
    return []


def _failures(scored: dict[int, _Scored]) -> list[str]:
    errors = {K: each.error for K, each in scored.items() if each.error}
    if not errors:
        return []
    note = (
        f"There is no CRPS for K = {listing(errors, 10)}, since a fit to the earlier half of the "
        f"curves failed: {next(iter(errors.values()))}."
    )
    if len(errors) == len(scored):
        note += " So the recommendation rests on the elpd."
    warn(note)
    return [note]
