"""Mortality from deaths and exposures: python benchmarks/mortality.py [PART ...]

`choice` uses only years before those that `rolling` tests. All are quick fits.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from common import data_path, read, run_parts, show

import bayes_fdfm as bf
from bayes_fdfm.evaluation.scores import crps

MODEL = bf.FDFM.preset("mortality")
QUICK: dict[str, Any] = {"sampler": "quick", "draws": 400, "random_seed": 0, "progressbar": False}
HORIZONS = [1, 10]
LAST_YEARS = {"us_male": 2019, "ew_male": 2011}


def counts(name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Deaths and exposures, up to age 100."""
    deaths, exposures = (read(f"mortality/{name}_{kind}") for kind in ("deaths", "exposures"))
    return deaths.sel(grid=slice(0, 100)), exposures.sel(grid=slice(0, 100))


def fitted(model: Any, curves: xr.DataArray, **exposures: xr.DataArray) -> Any:
    """The fit of any method, with the settings that it takes."""
    own = {"horizon": HORIZONS[-1]} if isinstance(model, bf.Auto) else {}
    is_sampled = isinstance(model, bf.FDFM | bf.Auto)
    return model.fit(curves, **exposures, **own, **(QUICK if is_sampled else {}))


def scored(model: Any, name: str, origins: range, last: int) -> pd.DataFrame:
    """By horizon, the scores of log rates from fits to the 50 years up to each origin."""
    (deaths, exposures), rows = counts(name), []
    deaths = deaths.sel(time=slice(None, last))
    rates = deaths / exposures
    for origin in origins:
        past = deaths.sel(time=slice(origin - 49, origin))
        fit = fitted(model, past, exposures=exposures)
        made = fit.forecast(min(HORIZONS[-1], last - origin), n_paths=1000, random_seed=0)
        paths = made.as_counts(exposures, random_seed=0).draws.clip(0.5) / exposures
        walk = bf.classical.RandomWalk(drift=True).fit(np.log(past / exposures)).forecast(10).mean
        for h in (h for h in HORIZONS if origin + h <= last):
            draws, outcome = (x.sel(time=origin + h) for x in (paths, rates))
            logs, truth = np.log(draws.values), np.log(outcome.values)
            lower, upper = np.quantile(logs, [0.05, 0.95], axis=0)
            band = bf.actuarial.life_expectancy(draws, 65).band()
            lived = bf.actuarial.life_expectancy(outcome, 65)
            rows.append(
                {
                    "horizon": h,
                    "rmse": np.mean((logs.mean(axis=0) - truth) ** 2),
                    "walk rmse": np.mean((walk[h - 1].values - truth) ** 2),
                    "crps": crps(logs, truth).mean(),
                    "coverage": np.mean((lower <= truth) & (truth <= upper)),
                    "e65 coverage": float(band["lower"] <= lived <= band["upper"]),
                }
            )
    table = pd.DataFrame(rows).groupby("horizon").mean()
    table[["rmse", "walk rmse"]] **= 0.5
    return table


def early(model: bf.FDFM) -> pd.DataFrame:
    """The scores up to 1990."""
    parts = {"us_male": range(1956, 1981, 6), "ew_male": range(1977, 1981, 3)}
    return pd.concat({name: scored(model, name, origins, 1990) for name, origins in parts.items()})


def choice() -> None:
    """The ready model, and each of its parts taken away."""
    variants = {
        "ready model": MODEL,
        "steady drift": replace(MODEL, dynamics=replace(MODEL.dynamics, varying_drift=False)),
        "no cohorts": replace(MODEL, mean=bf.MeanCurve()),
        "white noise": replace(MODEL, noise=replace(MODEL.noise, persistent=False)),
    }
    show("Up to 1990", pd.concat({name: early(model) for name, model in variants.items()}))


def rolling() -> None:
    for name, last in LAST_YEARS.items():
        models = {"bayes": MODEL, "Poisson Lee-Carter": bf.classical.PoissonLeeCarter()}
        show(
            name,
            pd.concat({k: scored(m, name, range(1990, last, 2), last) for k, m in models.items()}),
        )


def pandemic(model: Any, last: int) -> dict[str, float]:
    """Fifty years of US men's rates at all ages, from a fit that ends in this year."""
    rates = read("us_mortality_male", start=1970, end=last)
    made = fitted(model, rates).forecast(50, n_paths=4000, random_seed=0)
    years = bf.actuarial.life_expectancy(made, 65).median
    return {
        "life expectancy at 65 in 2040": float(years.sel(time=2040)),
        "highest 95% quantile": float(made.quantile([0.95]).max()),
    }


def shock() -> None:
    models = {"ready model": MODEL, "keeping every year": replace(MODEL, passing_shocks=False)}
    rows = {(k, last): pandemic(m, last) for k, m in models.items() for last in (2019, 2020, 2021)}
    show("By the last year fitted", pd.DataFrame(rows).T)


def swiss(model: Any, sex: str, last: int = 1999) -> pd.DataFrame:
    """The errors of the median and of two rivals, over the 17 years after the last one fitted."""
    rates = read(f"mortality/swiss_{sex}_rates")
    past, outcome = rates.sel(time=slice(None, last)), rates.sel(time=slice(last + 1, last + 17))
    walk = bf.classical.RandomWalk(drift=True).fit(np.log(past))
    made = {
        "ours": fitted(model, past).forecast(17, random_seed=0).median,
        "Lee-Carter": bf.classical.LeeCarter(transform="log").fit(past).forecast(17).mean,
        "drifting walk": np.exp(walk.forecast(17).mean),
    }
    rows = {
        name: {
            "MSE × 10⁴": 1e4 * float(((point - outcome) ** 2).mean()),
            "log RMSE at ten years": float((np.log(point / outcome)[9] ** 2).mean() ** 0.5),
        }
        for name, point in made.items()
    }
    return pd.DataFrame(rows).T


def switzerland() -> None:
    show("Switzerland, 2000 to 2016", pd.concat({s: swiss(MODEL, s) for s in ("female", "male")}))


def iceland() -> None:
    covered = {}
    for sex in ("female", "male"):
        deaths, exposures = (read(f"mortality/iceland_{sex}_{k}") for k in ("deaths", "exposures"))
        fit = MODEL.fit(deaths[:-5], exposures=exposures, **QUICK)
        band = fit.forecast(5, exposures=exposures, random_seed=0).band()
        covered[sex] = float(((band["lower"] <= deaths) & (deaths <= band["upper"])).mean())
    show("Iceland's deaths within 90% bands, 2018 to 2022", covered)


def exact() -> None:
    """A small table against the same model in plain PyMC, with Poisson counts and latent rates."""
    rng, ages, years = np.random.default_rng(0), np.arange(60.0, 66), np.arange(2000, 2021)
    walks, level = bf.AR(0, integrated=True, drift=True), {"center": -5.0, "scale": 1.0}
    model = bf.FDFM(2, bf.FixedSpline(), walks, mean=bf.FactorMeans(), **level)
    shapes = model.loadings.shapes({}, ages, 2)
    ends = np.cumsum(rng.normal(-0.02, 0.08, (21, 2)), axis=0) + np.array([-6.5, -3])
    rates = np.exp(ends @ shapes + rng.normal(0, 0.1, (21, 6)))
    exposures = pd.DataFrame(rng.uniform(400, 600, (21, 6)), years, ages)
    deaths = pd.DataFrame(rng.poisson(exposures * rates), years, ages)[:18]
    with pm.Model():
        sizes = pm.LogNormal("sizes", -1.5, 1.5, shape=2)
        slope, steps = pm.Normal("slope"), pm.Normal("steps", shape=(21, 2)) * sizes
        shocks = pm.math.stack([steps[:, 0], steps[:, 1] + slope * steps[:, 0]], axis=1)
        sd = pm.math.stack([sizes[0], (sizes[1] ** 2 + (slope * sizes[0]) ** 2) ** 0.5])
        level = pm.Normal("level", 0, 2 * np.sqrt(6 * 26 / (shapes**2).sum(axis=1)))
        factors = level + (shocks + sd * pm.Normal("drift", shape=2)).cumsum(axis=0)
        noise = pm.LogNormal("noise", -2, 1.5) * pm.Normal("cells", shape=(21, 6))
        logs = pm.Deterministic("logs", factors @ shapes + noise)
        pm.Poisson("deaths", exposures.values[:18] * pm.math.exp(logs[:18]), observed=deaths.values)
        trace = pm.sample(2000, chains=2, nuts_sampler="nutpie", random_seed=0, progressbar=False)
    theirs = trace.posterior["logs"].values[:, :, 18:].reshape(-1, 3, 6)
    fit = model.fit(deaths, exposures=exposures, random_seed=0, progressbar=False)
    ours = np.log(fit.forecast(3, random_seed=0).draws.values)
    (a, b, c), (x, y, z) = (np.quantile(d, [0.05, 0.5, 0.95], axis=0) for d in (ours, theirs))
    shifts, widths = abs(b - y) / theirs.std(axis=0), (c - a) / (z - x)
    figures = {"zeros": (deaths == 0).mean(axis=None), "largest shift, in sds": shifts.max()}
    show("Against exact Poisson", figures | {"least width": widths.min(), "most": widths.max()})


def life_tables() -> None:
    published = pd.read_csv(data_path("mortality/published_us_life_tables.csv"), index_col="age")
    errors = {
        f"{sex} {year}": abs(
            bf.actuarial.life_table(table["mx"], sex=sex)["ex"].values - table["ex"]
        )[:91].max()
        for (sex, year), table in published.groupby(["sex", "year"])
    }
    show("The largest error in life expectancy, up to age 90", errors)


if __name__ == "__main__":
    run_parts(
        {f.__name__: f for f in (choice, rolling, shock, switzerland, iceland, exact, life_tables)}
    )
