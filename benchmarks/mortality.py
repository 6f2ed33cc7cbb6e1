"""Mortality from deaths and exposures: python benchmarks/mortality.py [PART ...]

`choice` uses only years before those that `rolling` tests. All are quick fits.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import data_path, read, run_parts, show

import bayes_fdfm as bf
from bayes_fdfm.evaluation.scores import crps

MODEL = bf.FDFM.preset("mortality")
QUICK: dict[str, Any] = {"sampler": "quick", "draws": 400, "random_seed": 0}
HORIZONS = [1, 10]


def counts(name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Deaths and exposures, up to age 100."""
    deaths, exposures = (read(f"mortality/{name}_{kind}") for kind in ("deaths", "exposures"))
    return deaths.sel(grid=slice(0, 100)), exposures.sel(grid=slice(0, 100))


def scored(model: Any, name: str, origins: range, last: int) -> pd.DataFrame:
    """By horizon, the scores of log rates from fits to the 50 years up to each origin."""
    (deaths, exposures), rows = counts(name), []
    deaths = deaths.sel(time=slice(None, last))
    rates = deaths / exposures
    for origin in origins:
        past = deaths.sel(time=slice(origin - 49, origin))
        fit = model.fit(past, exposures=exposures, **(QUICK if isinstance(model, bf.FDFM) else {}))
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
    for name, last in (("us_male", 2019), ("ew_male", 2011)):
        models = {"bayes": MODEL, "Poisson Lee-Carter": bf.classical.PoissonLeeCarter()}
        show(
            name,
            pd.concat({k: scored(m, name, range(1990, last), last) for k, m in models.items()}),
        )


def switzerland() -> None:
    rows = {}
    for sex in ("female", "male"):
        rates = read(f"mortality/swiss_{sex}_rates")
        past, outcome = rates.sel(time=slice(None, 1999)), rates.sel(time=slice(2000, None))
        made = {
            "bayes": MODEL.fit(past, **QUICK).forecast(17, random_seed=0).median,
            "Lee-Carter": bf.classical.LeeCarter(transform="log").fit(past).forecast(17).mean,
        }
        for name, point in made.items():
            rows[sex, name] = {
                "MSE × 10⁴": 1e4 * float(((point - outcome) ** 2).mean()),
                "log RMSE": float((np.log(point / outcome) ** 2).mean() ** 0.5),
            }
    show("Switzerland, 2000 to 2016", pd.DataFrame(rows).T)


def iceland() -> None:
    covered = {}
    for sex in ("female", "male"):
        deaths, exposures = (read(f"mortality/iceland_{sex}_{k}") for k in ("deaths", "exposures"))
        fit = MODEL.fit(deaths[:-5], exposures=exposures, **QUICK)
        band = fit.forecast(5, exposures=exposures, random_seed=0).band()
        covered[sex] = float(((band["lower"] <= deaths) & (deaths <= band["upper"])).mean())
    show("Iceland's deaths within 90% bands, 2018 to 2022", covered)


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
    run_parts({f.__name__: f for f in (choice, rolling, switzerland, iceland, life_tables)})
