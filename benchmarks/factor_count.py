"""The number of factors, on simulated and real curves: python benchmarks/factor_count.py [PART]"""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import QUICK, chosen, market, read, run_parts, show
from fresh import hourly_sets, slow_sets
from parallel import in_parallel

import bayes_fdfm as bf

warnings.simplefilter("ignore", bf.FitWarning)  # short chains, and notes on reading
SIZES = range(1, 9)


def coverage(fit: bf.Fit, truth: xr.Dataset, seed: int) -> dict[str, float]:
    """The share of 1,000 futures of the true process that the fit's 90% bands hold."""
    rng, out = np.random.default_rng(seed), {}
    forecast = fit.forecast(6, random_seed=rng)
    factors = truth["factors"].values[-1]
    for step in range(6):
        shocks = rng.standard_normal((1000, truth.sizes["factor"])) * truth["innovation_sd"].values
        factors = truth["ar"].values[:, 0] * factors + shocks
        smooth = truth["mean_curve"].values + factors @ truth["loadings"].values
        curves = smooth + truth["noise_sd"].values * rng.standard_normal(smooth.shape)
        for kind in ("pointwise", "simultaneous") if step in (0, 5) else ():
            band = forecast.band(0.9, kind == "simultaneous").isel(time=step)
            inside = (band["lower"].values <= curves) & (curves <= band["upper"].values)
            out[f"{kind}, h={step + 1}"] = (inside if kind == "pointwise" else inside.all(1)).mean()
    return out


def simulated_table(seed: int) -> tuple[dict[str, Any], dict[str, float]]:
    K, noise = 1 + seed % 3, (0.2, 0.5)[seed // 3 % 2]
    truth = bf.simulate(100, 16, K, noise_sd=noise, random_seed=seed)
    options = {"draws": 400, "chains": 1, "tune": 200, "random_seed": seed, "progressbar": False}
    result = bf.compare_factors(truth["curves"], range(1, K + 3), **options)
    flagged = [len(result.fits[k].convergence.unneeded) == k - K for k in (K, K + 1, K + 2)]
    choice = {
        "K": K,
        "best is right": result.best == K,
        "recommended is right": result.recommended == K,
        "is above": result.recommended > K,
        "BIC of EM is right": result.table["bic"].idxmin() == K,
        "unneeded factors counted": np.mean(flagged),
    }
    return choice, coverage(result.fits[K], truth, seed)


def simulated() -> None:
    """Is the true K found, and do its bands cover?"""
    results = in_parallel(simulated_table, [(seed,) for seed in range(30)])
    choices, covered = map(pd.DataFrame, zip(*results, strict=True))
    show(f"Shares of {len(choices)} tables", choices.groupby("K").mean())
    show("Coverage of 90% bands at the true K", covered.agg(["mean", "sem"]).T)


def recommended(curves: xr.DataArray, model: bf.FDFM, known: Any = None) -> int:
    sizes = SIZES[: curves.shape[1] - 1]
    found = bf.compare_factors(curves, sizes, model, regressors=known, draws=400, **QUICK)
    return found.recommended


def yields() -> None:
    """Five tables of yields, by the default model and by the ready one."""
    fresh = slow_sets()
    tables = {
        "Diebold-Li": read("diebold_li"),
        "Liu-Wu": read("liu_wu_monthly", start="1985-11")[:, 2::3],
        "H.15": read("h15_month_end")[-500:],
    } | {name: fresh[name] for name in ("NZ yields", "NO yields")}
    models = {"default": bf.FDFM(), "ready": bf.FDFM.preset("yield_curve")}
    jobs = {
        (name, kind): (tables[name], models[kind]) for name in chosen(tables) for kind in models
    }
    found = pd.Series(dict(zip(jobs, in_parallel(recommended, jobs.values()), strict=True)))
    show("The recommended number", found.unstack())


def other_table(name: str, curves: xr.DataArray, known: Any, n_later: int) -> dict[str, float]:
    model, n = bf.FDFM.preset(name), len(curves) - n_later
    parts = {"earlier": slice(n), "first half": slice(n // 2), "second half": slice(n // 2, n)}
    found = {part: recommended(curves[rows], model, known) for part, rows in parts.items()}
    models = {str(K): replace(model, n_factors=K) for K in {*SIZES, found["earlier"]}}
    options = {"regressors": known, "refit_every": n_later, "draws": 200, **QUICK}
    later = bf.backtest(curves, models, n, **options).table()["crps"].droplevel(1)
    return found | {"later CRPS over the best": later[str(found["earlier"])] / later.min()}


def others() -> None:
    """K is chosen on the earlier curves, and on each half. Each K then forecasts the rest."""
    load, known = market("gefcom2014_load")
    tables = {
        "load": ("intraday_load", load[-912:], known, 182),
        "air": ("intraday_counts", hourly_sets()["no2"], None, 182),
        "calls": ("intraday_counts", read("bank_calls"), None, 50),
        "Niño-3": ("annual_cycle", read("nino3_ersst"), None, 22),
    }
    names = chosen(tables)
    show("Other curves", pd.DataFrame(in_parallel(other_table, map(tables.get, names)), names))


def seconds() -> None:
    """Eight numbers of factors on Diebold-Li, over one quick fit of the largest."""
    curves, times = read("diebold_li"), []
    fit, compare = bf.FDFM(8).fit, bf.compare_factors
    for job in (fit, fit, lambda x, **options: compare(x, SIZES, **options)):
        job(curves, **QUICK)
        times.append(time.process_time())
    one, all_eight = np.diff(times)
    show("Seconds", {"one fit": one, "the comparison": all_eight, "ratio": all_eight / one})


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (simulated, yields, others, seconds)})
