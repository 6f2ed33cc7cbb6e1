"""A mortality basis: python benchmarks/basis.py [PART ...]. All are quick fits of the ready model.

With EARLIER=1, `bands` tests only years up to 1998.
"""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import IS_EARLIER, QUICK, read, run_parts, show
from fresh import slow_sets
from parallel import in_parallel

import bayes_fdfm as bf
from bayes_fdfm import actuarial
from bayes_fdfm.evaluation.scores import crps
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.labelled import as_array

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, in the workers too
MODEL = bf.FDFM.preset("mortality")
# A book's ratio to its nation at ages 60 and 95.
RATIOS = [
    (0.6, 0.6),
    (0.8, 0.8),
    (1.0, 1.0),
    (1.2, 1.2),
    (0.6, 0.9),
    (0.7, 1.0),
    (0.8, 1.1),
    (1.2, 1.0),
]


def rates_of(name: str, last: int) -> xr.DataArray:
    deaths, exposures = (
        read(f"mortality/{name}_{kind}", end=last) for kind in ("deaths", "exposures")
    )
    return as_array(as_table(deaths.sel(grid=slice(0, 100)), exposures=exposures))


def europe() -> dict[str, xr.DataArray]:
    both = read(
        "related/mortality_europe", by=["country", "sex"], value="deaths", exposures="exposure"
    )
    return {str(own["series"].item()): own.drop_vars("series") for own in both}


def books_beside(nation: xr.DataArray, seed: int) -> pd.DataFrame:
    """Each book has eight years, about 500 deaths a year, and the nation's ages from 60 to 95."""
    rng, recent = np.random.default_rng(seed), nation[-8:].sel(grid=slice(60, 95))
    true_rates, people = recent.reset_coords(drop=True), recent["exposures"].reset_coords(drop=True)
    ratios = {str(x): true_rates[0].copy(data=np.geomspace(*x, recent.shape[1])) for x in RATIOS}
    books = {}
    for name, ratio in ratios.items():
        sizes = people * 500 / float((people * true_rates * ratio.values).sum("grid").mean())
        books[name] = as_table(
            sizes.copy(data=rng.poisson(sizes * true_rates * ratio.values)), exposures=sizes
        )
    tables = {"nation": nation} | {name: as_array(x) for name, x in books.items()}
    fit = bf.Group(MODEL, common=True).fit(tables, draws=200, **QUICK)
    paths = fit.forecast(10, random_seed=rng).draws.sel(grid=recent["grid"])
    ages = recent.indexes["grid"]
    central = actuarial.best_estimate(fit["nation"], 50, of="rates")[ages]
    rows = {}
    for name, ratio in ratios.items():
        drawn, truth = (paths.sel(series=name) / paths.sel(series="nation")).values, ratio.values
        lower, median, upper = np.quantile(drawn, [0.05, 0.5, 0.95], axis=0)
        book = books[name]
        scaling = (book.values * book.exposures).sum() / (true_rates.values * book.exposures).sum()
        ours = actuarial.best_estimate(fit[name], 50, of="rates")[ages]
        true, *others = (
            actuarial.annuity(x, 65, cohort=True)[0].item()
            for x in (central * truth, ours, central * scaling)
        )
        rows[name] = {
            "worst age's error": np.abs(median - truth).max(axis=1).mean(),
            "90% bands hold": np.mean((lower <= truth) & (truth <= upper)),
            "annuity's error": abs(others[0] / true - 1),
            "by actual over expected": abs(others[1] / true - 1),
        }
    return pd.DataFrame(rows).T


def books() -> None:
    nations = [rates_of("us_male", 2019), rates_of("ew_male", 2011), europe()["NL/female"]]
    jobs = [(x[-50:], seed) for i, x in enumerate(nations) for seed in (2 * i, 2 * i + 1)]
    table = pd.concat(in_parallel(books_beside, jobs))
    show("By the ratios at 60 and 95", table.groupby(level=0).mean())
    show("On average", table.mean())


def english_fit() -> tuple[bf.Fit, float]:
    """The fit, and its processor seconds once the kernels are loaded."""
    rates = rates_of("ew_male", 2011)
    MODEL.fit(rates[-15:], draws=20, **QUICK)
    began = time.process_time()
    return MODEL.fit(rates, **QUICK), time.process_time() - began


def projection() -> None:
    """The long-term rate; and the best estimate beside the mean log rates of 100,000 paths."""
    fit, _ = english_fit()
    plain, made = (fit.forecast(50, improvement=x, random_seed=0) for x in (None, 0.015))
    bands = [x.band().sel(grid=70).isel(time=-1) for x in (plain, made)]
    last = made.draws.sel(grid=70)
    figures = {
        "mean improvement at 70": float((1 - last[:, -1] / last[:, -2].values).mean()),
        "width, in logs": float(np.divide(*(np.log(x["upper"] / x["lower"]) for x in bands[::-1]))),
        "width, in rates": float(np.divide(*(x["upper"] - x["lower"] for x in bands[::-1]))),
    }
    show("Fifty years on, with improvement=0.015 over without", figures)
    best = np.log(actuarial.best_estimate(fit, 50, of="rates"))
    logs = (np.log(fit.forecast(50, n_paths=8000, random_seed=k).draws.values) for k in range(13))
    mean, sd = np.mean([(x.mean(axis=0), x.std(axis=0)) for x in logs], axis=0)
    gaps = abs(best - mean)
    errors = gaps / (sd / np.sqrt(104_000))
    figures = {
        "greatest gap in a log rate": gaps.max(axis=None),
        "cells within three standard errors": (errors < 3).mean(axis=None),
        "those of the ages up to 95": (errors.loc[:, :95] < 3).mean(axis=None),
    }
    show("The best estimate", figures)


def stress() -> None:
    """Ten thousand scenarios, beside 200 that are each valued after a real update."""
    fit, seconds = english_fit()
    began = time.process_time()
    found = actuarial.one_year_stress(
        fit, lambda x: actuarial.annuity(x, 65, cohort=True), random_seed=0
    )
    print(found, f"\nIt took {(time.process_time() - began) / seconds:.1f} quick fits.")
    fit = MODEL.fit(fit.curves, draws=25, **QUICK)
    found = actuarial.one_year_stress(
        fit, lambda x: actuarial.annuity(x, 65, cohort=True), random_seed=0
    )
    sizes = fit.curves["exposures"][-1:].reset_coords(drop=True).assign_coords(time=[2012])
    values = []
    for deaths in fit.forecast(1, exposures=sizes, n_paths=200, random_seed=1).draws:
        rates = actuarial.best_estimate(fit.update(deaths, exposures=sizes), 36, of="rates")
        values.append(actuarial.annuity(rates, 65, cohort=True)[0].item())
    both = {"vectorised": found.values.draws.to_series(), "real updates": pd.Series(values)}
    table = pd.DataFrame({k: x.describe([0.05, 0.5, 0.95]) for k, x in both.items()})
    show("With 100 draws", table)
    show("Their gap, in the real updates' sd", table.diff(axis=1).iloc[1:, 1] / np.std(values))


def ten_years_on(model: Any, rates: xr.DataArray, origin: int) -> dict[str, float]:
    """Scores of log rates with their Poisson noise. No deaths count as half a death."""
    fit = model.fit(rates.sel(time=slice(origin - 49, origin)), draws=100, **QUICK)
    paths = fit.forecast(10, n_paths=1600, random_seed=0).draws[:, -1].to_numpy()
    last = rates.sel(time=origin + 10)
    sizes, rng = last["exposures"].to_numpy(), np.random.default_rng(0)
    is_seen = ~np.isnan(sizes)
    deaths, seen = (
        rng.poisson(paths[:, is_seen] * sizes[is_seen]),
        (last.values * sizes)[is_seen].round(),
    )
    # Ties are broken at random, or a band of small counts would hold more than its level.
    ranks = np.mean(deaths < seen, axis=0) + rng.random(len(seen)) * np.mean(deaths == seen, axis=0)
    lower, upper = np.quantile(deaths, [0.05, 0.95], axis=0)
    return {
        "CRPS": crps(*(np.log(x.clip(0.5)) for x in (deaths, seen))).mean(),
        "90% bands hold": np.mean((lower <= seen) & (seen <= upper)),
        "with ties broken": np.mean(abs(ranks - 0.5) < 0.45),
    }


def bands(model: Any = MODEL) -> pd.DataFrame:
    """Three origins for each population, five years apart, the last ten years before its end."""
    populations = europe() | {
        "US/male": rates_of("us_male", 2019),
        "England/male": rates_of("ew_male", 2011),
    }
    populations |= {k.replace(" ", "/"): x for k, x in slow_sets().items() if "male" in k}
    jobs = {}
    for name, rates in populations.items():
        last = min(int(rates["time"][-1]), 1998 if IS_EARLIER else 9999) - 10
        jobs |= {
            (name, year): (model, rates, year)
            for year in ([last] if IS_EARLIER else [last - 10, last - 5, last])
        }
    scores = pd.DataFrame(in_parallel(ten_years_on, jobs.values()), pd.MultiIndex.from_tuples(jobs))
    table = scores.groupby(level=0).mean()
    table.loc["average"] = table.mean()
    show("Ten years ahead", table)
    return table


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (books, projection, stress, bands)})
