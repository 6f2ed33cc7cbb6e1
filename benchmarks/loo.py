"""LOO with heavy tails, counts and many flagged curves: python benchmarks/loo.py [PART ...]"""

import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from common import QUICK, chosen, market, read, run_parts, show
from parallel import in_parallel
from scipy.signal import lfilter

import bayes_fdfm as bf
from bayes_fdfm import compat
from bayes_fdfm.defaults import plain
from bayes_fdfm.diagnostics.loo import refitted_terms
from bayes_fdfm.prediction.pointwise import common_unit

NUTS = {"draws": 500, "chains": 1, "tune": 200, "random_seed": 0, "progressbar": False}
N_TABLES, N_CURVES = 20, 80
LOADING = np.array([1, 1.2, 0.8, 0.9])


def heavy_factor(rng: np.random.Generator) -> np.ndarray:
    """AR(1), with Student t shocks whose log squared scale follows its score."""
    df, h, shocks = 4, 0.0, []
    for draw in rng.standard_t(df, N_CURVES):
        shocks.append(np.exp(h / 2) * draw)
        h = 0.9 * h + 0.3 * (draw**2 - 1) * (df + 3) / (df + draw**2)
    return lfilter([1], [1, -0.8], shocks)


def winner(truth: str, seed: int) -> str:
    rng, options = np.random.default_rng(seed), dict(NUTS)
    normal = lfilter([1], [1, -0.8], rng.standard_normal(N_CURVES))
    factor = heavy_factor(rng) if truth == "heavy tails" else normal
    table = np.outer(factor, LOADING) + 0.2 * rng.standard_normal((N_CURVES, len(LOADING)))
    models = {
        "normal": plain(bf.FDFM(1)),
        "heavy tails": plain(bf.FDFM(1, dynamics=bf.AR(heavy_tails=True))),
    }
    if truth == "counts":  # about five in a cell
        table = rng.poisson(5 * np.exp(0.3 * table))
        options["exposures"] = np.full(table.shape, 1000.0)
        models = {
            "counts": plain(bf.FDFM(1)),
            "without memory": plain(bf.FDFM(1, dynamics=bf.AR(0))),
        }
    with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # short chains
        return bf.compare(
            {name: model.fit(table, **options) for name, model in models.items()}
        ).best


def ranking() -> None:
    """On how many simulated tables is the true model ranked first?"""
    wins = {
        truth: in_parallel(winner, [(truth, seed) for seed in range(N_TABLES)]).count(truth)
        for truth in ("heavy tails", "normal", "counts")
    }
    show(f"The true model's wins, of {N_TABLES}", wins)


def folds() -> None:
    """The default, with ten folds at most, against a refit for each flagged curve."""
    load, known = market("gefcom2014_load")
    rates = read("us_mortality_male", start=1970, end=2019).sel(grid=slice(40, 89))
    cases = {
        "Diebold-Li": (bf.FDFM(), read("diebold_li"), None),
        "load, 84 days": (bf.FDFM.preset("intraday_load"), load[-84:], known),
        "mortality, 50 years": (bf.FDFM.preset("mortality"), rates, None),
    }
    total, _, pointwise = compat.LOO_FIELDS
    warnings.simplefilter("ignore", bf.FitWarning)  # they are of the very flags that are counted
    plain(bf.FDFM(2)).fit(rates, **QUICK).loo(refit=False)  # loads the kernels
    for title in chosen(cases):
        model, curves, regressors = cases[title]
        began = time.process_time()
        fit = model.fit(curves, regressors=regressors, **QUICK)
        fitted = time.process_time()
        folded = replace(fit).loo()
        cost = (time.process_time() - fitted) / (fitted - began)
        psis, rng = fit.loo(refit=False), np.random.default_rng(1)
        flagged = np.flatnonzero(psis.pareto_k > psis.good_k)
        each = np.array(getattr(psis, pointwise))
        unit = common_unit(fit.batch)
        rows = unit.rows(fit.batch)[flagged]
        each[flagged] = refitted_terms(fit, unit, rows, fit.sampling, len(rows), rng)
        differences = np.asarray(getattr(folded, pointwise)) - each
        figures = {
            "flagged share": len(flagged) / len(each),
            "elpd by PSIS": getattr(psis, total),
            "by folds": getattr(folded, total),
            "by a refit for each": each.sum(),
            "its standard error": np.sqrt(len(each) * each.var()),
            "the paired standard error": np.sqrt(len(each) * differences.var()),
            "time, in quick fits": cost,
        }
        show(title, pd.Series(figures))


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (ranking, folds)})
