"""The number of factors, on simulated and real curves: python benchmarks/factor_count.py [PART]"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import market, read, run_parts, show
from parallel import in_parallel

import bayes_fdfm as bf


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
    with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # short chains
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


def real_tables() -> dict[str, tuple[str, xr.DataArray, Any, int]]:
    """The ready model, the curves, their regressors, and how many of them are the later ones."""
    load, known = market("gefcom2014_load")
    return {
        "Diebold-Li": ("yield_curve", read("diebold_li"), None, 84),
        "Liu-Wu": ("yield_curve", read("liu_wu_monthly", start="1985-11", end=2023), None, 114),
        "Bank calls": ("intraday_counts", read("bank_calls"), None, 50),
        "GEFCom load": ("intraday_load", load[-912:], known, 182),
        "Niño-3": ("annual_cycle", read("nino3_ersst"), None, 22),
    }


def real_table(title: str) -> None:
    name, curves, known, n_later = real_tables()[title]
    model, sizes, n = bf.FDFM.preset(name), range(1, 11), len(curves) - n_later
    options = {"regressors": known, "sampler": "quick", "random_seed": 0, "progressbar": False}
    models = {str(K): replace(model, n_factors=K) for K in sizes}
    with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # the notes have them
        result = bf.compare_factors(curves[:n], sizes, model, draws=400, **options)
        later = bf.backtest(curves, models, n, refit_every=n_later, **options).table()["crps"]
    excess = later.to_numpy() / later.min() - 1
    table = result.table[["crps_diff", "crps_se", "elpd_diff", "diff_se"]].assign(later=excess)
    show(f"{title}: recommended {result.recommended}, best {result.best}", table)
    print(*result.notes, sep="\n", flush=True)


def real() -> None:
    """K is chosen on the earlier curves. Each K is then fitted to those, and forecasts the rest."""
    in_parallel(real_table, [(title,) for title in real_tables()])


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (simulated, real)})
