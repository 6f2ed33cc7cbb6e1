"""Compare fits of the same curves by leave-one-curve-out cross-validation."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_fdfm import compat
from bayes_fdfm.diagnostics.loo import QUICK_REFIT, TOO_FEW, psis, refitted_terms
from bayes_fdfm.errors import InputError, counted, listing, suppress_warnings, warn
from bayes_fdfm.evaluation.scores import stacking_weights
from bayes_fdfm.parallel import root_seed, run_jobs
from bayes_fdfm.prediction.pointwise import Unit, common_unit
from bayes_fdfm.remedies import DRAWS, USE_NUTS
from bayes_fdfm.results.fit import Fit
from bayes_fdfm.table.aliases import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FOLDS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Fits of the same curves, scored side by side.

    Attributes
    ----------
    table : DataFrame
        ``elpd``; its distance below the top, ``elpd_diff``, with the paired standard error
        ``diff_se``; the effective parameters ``p_loo``; the worst ``pareto_k`` of the curves
        that needed no refit; ``rhat`` and ``converged``, which a quick fit lacks; the stacking
        ``weight``; and the EM fit's ``bic``. From `compare_factors`, also the one-step ``crps`` on
        later curves; and its share above the lowest,
        ``crps_diff``, with the paired standard error ``crps_se``.
    best : int or str
        From `compare_factors`, the smallest K that is not clearly worse than the top one: that
        trails it by at most two standard errors, or by at most 4. From `compare`, the top name.
    fits : dict
    notes : tuple of str
        What to bear in mind, in words.
    recommended : int or None
        From `compare_factors`, the number of factors that earn their place.
    factors : DataFrame or None
        From `compare_factors`, a row for each factor: its ``share`` of the movement and its
        ``stability``, each with a 90% interval; whether it ``is_in``; and the ``reason``.
    """

    table: pd.DataFrame
    best: int | str
    fits: dict[int | str, Fit]
    notes: tuple[str, ...]
    recommended: int | None = None
    factors: pd.DataFrame | None = None

    def plot(self, ax: "Axes | None" = None, *, score: str = "elpd") -> "Axes":
        """Each fit's distance from the best "elpd" or "crps", with two standard errors."""
        from bayes_fdfm import plots

        return plots.comparison(self, ax, score=score)

    def __repr__(self) -> str:
        choice = f"Best: {self.best}."
        if self.recommended is not None:
            choice = f"Recommended: {self.recommended}. Best by elpd: {self.best}."
        return "\n".join([self.table.round(3).to_string(), choice, *self.notes])


def compare(
    fits: Mapping[Any, Fit], *, executor: Executor | None = None, random_seed: Seed = 0
) -> Comparison:
    """Compare named Bayesian fits of the same curves. Their transforms may differ.

    Each curve is scored given all the others; or, if any fit has heavy tails, given the earlier
    ones. The notes say which. Curves that have a high Pareto k in any fit are shared among three
    folds, and every model is fitted again without each fold, by quick fits on the `executor`.

    Examples
    --------
    >>> curves = bf.load_example("el_nino")
    >>> fits = {f"K={K}": bf.FDFM(K).fit(curves, sampler="quick", random_seed=1) for K in (1, 2)}
    >>> bf.compare(fits).best
    'K=2'
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError(
            "compare needs a dict from names to Bayesian fits, as FDFM.fit returns; pools and "
            "groups are compared by a backtest"
        )
    first, reference = next(iter(fits.items()))
    for name, fit in fits.items():
        if not reference.fitted.frame().equals(fit.fitted.frame()):
            raise InputError(f"{first!r} and {name!r} were fitted to different data; refit one")
    unit = common_unit(*(fit.batch for fit in fits.values()))
    results = {name: psis(fit, unit) for name, fit in fits.items()}
    _, effective, pointwise = compat.LOO_FIELDS
    batches = {name: fit.batch.on(fit.fitted) for name, fit in fits.items()}
    by_row = [
        pd.Series(np.asarray(getattr(results[name], pointwise)), unit.rows(batches[name]))
        for name in fits
    ]
    scores = pd.concat(by_row, axis=1).dropna()  # of the curves that all the fits score
    ks = pd.concat(
        [x * 0 + np.asarray(r.pareto_k) for x, r in zip(by_row, results.values(), strict=True)],
        axis=1,
    ).loc[scores.index]
    is_high = (ks > [float(result.good_k) for result in results.values()]).any(axis=1)
    refitted = _refitted(list(fits.values()), unit, scores.index[is_high], executor, random_seed)
    scores.update(refitted)
    terms = scores.to_numpy()
    leader = terms.sum(axis=0).argmax()
    top = list(fits)[leader]
    weights = stacking_weights(terms)
    rows = {}
    for i, (name, result) in enumerate(results.items()):
        gaps = terms[:, leader] - terms[:, i]
        fit = fits[name]
        rows[name] = {
            "elpd": terms[:, i].sum(),
            "elpd_diff": gaps.sum(),
            "diff_se": np.sqrt(len(gaps) * gaps.var()),
            "p_loo": float(getattr(result, effective)) + (by_row[i] - scores[i]).sum(),
            "pareto_k": ks[i].drop(refitted.index).to_numpy().max(initial=0),
            "rhat": fit.convergence.rhat,
            "converged": None if fit.sampling.is_quick else fit.convergence.ok,
            "weight": float(weights[i]),
            "bic": fit.em.bic if fit.em.model == fit.model else np.nan,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table["converged"] = table["converged"].astype("boolean")
    notes = [f"The elpd scores each curve given {unit.given}."]
    seen = [batch.assembly.setting.observed for batch in batches.values()]
    if any((own != seen[0])[own.any(axis=1) & seen[0].any(axis=1)].any() for own in seen):
        notes.append(
            "The fits omit different values, as bounds and closed ages do, so their elpds cannot "
            "be compared; use a backtest."
        )
        warn(notes[-1])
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
    if len(refitted):
        notes.append(f"Refits scored {counted(len(refitted), 'curve')} with a high Pareto k.")
    if n_left := is_high.sum() - len(refitted):
        notes.append(f"LOO is unreliable for {counted(n_left, 'curve')}, and {TOO_FEW}.")
    return Comparison(table, top, dict(fits), tuple(notes))


def _refitted(
    fits: list[Fit], unit: Unit, rows: pd.Index, executor: Executor | None, seed: Seed
) -> pd.DataFrame:
    """(row, fit): the terms of those of these curves that every model can be fitted without."""
    root = root_seed(seed)
    jobs = {i: (fit, unit, rows.to_numpy(), root) for i, fit in enumerate(fits) if len(rows)}
    return pd.DataFrame(dict(run_jobs(_in_folds, jobs, executor, None)), rows).dropna()


def _in_folds(fit: Fit, unit: Unit, rows: np.ndarray, seed: int) -> np.ndarray:
    with suppress_warnings():  # the fit's own approximation is judged, and a refit's is like it
        return refitted_terms(fit, unit, rows, QUICK_REFIT, _FOLDS, np.random.default_rng(seed))
