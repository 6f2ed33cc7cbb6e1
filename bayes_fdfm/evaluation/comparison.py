"""Compare fits of the same curves by leave-one-curve-out cross-validation."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm import compat
from bayes_fdfm.data.aliases import Curves, Regressors, Seed
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.data.regressors import warn_unused
from bayes_fdfm.diagnostics.loo import psis
from bayes_fdfm.errors import InputError, listing, warn
from bayes_fdfm.evaluation.parallel import job_seed, root_seed, run_jobs
from bayes_fdfm.evaluation.stacking import stacking_weights
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.preparation import prepare
from bayes_fdfm.model import FDFM
from bayes_fdfm.prediction.pointwise import common_unit
from bayes_fdfm.remedies import DRAWS, USE_NUTS, Advice
from bayes_fdfm.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A fit is clearly worse than the top one if it trails by more than both of these.
STANDARD_ERRORS = 2.0
LEAST_DIFFERENCE = 4.0
_WHICH_CURVES = Advice("; see each fit's loo()")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Fits of the same curves, scored side by side.

    Attributes
    ----------
    table : DataFrame
        ``elpd``; its distance below the top, ``elpd_diff``, with the paired standard error
        ``diff_se``; the effective parameters ``p_loo``; the worst ``pareto_k``; ``rhat`` and
        ``converged``; the stacking ``weight``; and the EM fit's ``bic``.
    best : int or str
        From `compare_factors`, the smallest K that is not clearly worse than the top one: that
        trails it by at most two standard errors, or by at most 4. From `compare`, the top name.
    fits : dict
    notes : tuple of str
        What to bear in mind, in words.
    """

    table: pd.DataFrame
    best: int | str
    fits: dict[int | str, Fit]
    notes: tuple[str, ...]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each fit's distance below the top score, with two standard errors."""
        from bayes_fdfm import plots

        return plots.comparison(self, ax)

    def __repr__(self) -> str:
        return "\n".join([self.table.round(3).to_string(), f"Best: {self.best}.", *self.notes])


def compare(fits: Mapping[Any, Fit]) -> Comparison:
    """Compare named Bayesian fits of the same curves. Their transforms may differ."""
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError("compare needs a dict from names to Bayesian fits, as model.fit returns")
    first, reference = next(iter(fits.items()))
    for name, fit in fits.items():
        ours, theirs = (f.fitted_curves.reset_coords(drop=True) for f in (reference, fit))
        if not ours.equals(theirs):
            raise InputError(f"{first!r} and {name!r} were fitted to different data; refit one")
    unit = common_unit(*(fit.batch for fit in fits.values()))
    results = {name: psis(fit, unit) for name, fit in fits.items()}
    total, effective, pointwise = compat.LOO_FIELDS
    top = max(results, key=lambda name: getattr(results[name], total))
    weights = stacking_weights(np.transpose([getattr(r, pointwise) for r in results.values()]))
    rows = {}
    for i, (name, result) in enumerate(results.items()):
        gaps = np.asarray(getattr(results[top], pointwise)) - np.asarray(getattr(result, pointwise))
        fit = fits[name]
        rows[name] = {
            "elpd": float(getattr(result, total)),
            "elpd_diff": gaps.sum(),
            "diff_se": np.sqrt(len(gaps) * gaps.var()),
            "p_loo": float(getattr(result, effective)),
            "pareto_k": float(result.pareto_k.max()),
            "rhat": fit.convergence.rhat,
            "converged": fit.convergence.ok,
            "weight": float(weights[i]),
            "bic": fit.em.bic if fit.em.model == fit.model else np.nan,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    notes = [f"The elpd scores each curve given {unit.given}."]
    if quick := [name for name, fit in fits.items() if fit.sampling.is_quick]:
        table = table.drop(columns="rhat") if len(quick) == len(fits) else table
        notes.append(f"The scores of {listing(quick, 10)} are from quick fits, so approximate.")
    if stuck := [name for name, fit in fits.items() if not fit.convergence.ok]:
        notes.append(
            f"The quick fit of {listing(stuck)} is a poor approximation; {USE_NUTS}."
            if all(fits[name].sampling.is_quick for name in stuck)
            else f"The chains of {listing(stuck)} fell short of convergence; raise {DRAWS}."
        )
        warn(notes[-1])
    if shaky := [name for name, r in results.items() if r.pareto_k.max() > r.good_k]:
        notes.append(
            f"In {listing(shaky, 10)}, some curves have too high a Pareto k, so small "
            f"differences are unreliable{_WHICH_CURVES}."
        )
    return Comparison(table, top, dict(fits), tuple(notes))


def compare_factors(
    curves: Curves,
    n_factors: Iterable[int] = (1, 2, 3, 4),
    model: FDFM | None = None,
    *,
    regressors: Regressors = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **sampling: Any,
) -> Comparison:
    """Fit a model with each number of factors, and choose among them by LOO.

    Parameters
    ----------
    curves : DataArray, DataFrame or 2-D array
    n_factors : iterable of int
    model : FDFM, optional
        Everything but the number of factors. By default, the default model.
    regressors : DataFrame or dict, optional
    executor : concurrent.futures.Executor, optional
        Runs the fits. The results do not depend on it.
    random_seed : int or Generator, optional
    progressbar : bool
    **sampling
        ``sampler="quick"``, ``draws`` and the other settings of `FDFM.fit`.
    """
    curves = as_curves(curves, regressors)
    options = Sampling.suiting(len(curves), progressbar=False, **sampling)
    if not isinstance(n_factors, Iterable) or not (sizes := sorted(set(n_factors))):
        raise InputError("n_factors must list the numbers of factors to try, such as [1, 2, 3]")
    models = [replace(model or FDFM(), n_factors=K) for K in sizes]
    warn_unused(regressors, models[0].mean.names(curves))
    for candidate in models:
        prepare(candidate, curves)
    root = root_seed(random_seed)
    jobs = {m.n_factors: (m, curves, options, job_seed(root, m.n_factors)) for m in models}
    fits = dict(run_jobs(_scored_fit, jobs, executor, "Fitting" if progressbar else None))
    result = compare(dict(sorted(fits.items())))
    table = result.table.rename_axis("K")
    close = table["elpd_diff"] <= np.maximum(STANDARD_ERRORS * table["diff_se"], LEAST_DIFFERENCE)
    best = int(table.index[close][0])
    notes = result.notes
    if len(table) > 1 and best == table.index[-1]:
        rising = (
            f"The score is still rising at K = {best}, the largest tried. Try more factors, or let "
            "the noise be persistent or correlated, which extra factors may be standing in for."
        )
        notes = (rising, *notes)
        warn(rising)
    return replace(result, table=table, best=best, notes=notes)


def _scored_fit(model: FDFM, curves: xr.DataArray, sampling: Sampling, seed: Seed) -> Fit:
    """A fit with its slow summaries already computed, so that an executor shares that work too."""
    fit = model.posterior(curves, sampling, seed)
    _ = fit.left_out, fit.convergence
    return fit
