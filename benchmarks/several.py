"""Several related series: python benchmarks/several.py [PART ...]

All are quick fits. With EARLIER=1 the tests move back to windows on which choices may be made.
`scale` and `dask` are timed, so run nothing else meanwhile.
"""

import os
import resource
import tempfile
import time
import warnings
from concurrent.futures import Executor
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import rivals
import xarray as xr
from common import data_path, read, run_parts, show
from parallel import in_parallel
from workloads import meters

import bayes_fdfm as bf
from bayes_fdfm.evaluation.scores import crps

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, in the workers too

QUICK: dict[str, Any] = {"sampler": "quick", "draws": 200, "random_seed": 0, "progressbar": False}
IS_EARLIER = os.environ.get("EARLIER") == "1"
MORTALITY = bf.FDFM.preset("mortality")
COHERENT = {
    "common": bf.Group(MORTALITY, common=True),
    "separate": bf.Group(MORTALITY),
    "Li-Lee": bf.classical.LiLee(),
}
ADULT_AGES = slice(20, 90)
LOAD = bf.FDFM.preset("intraday_load")
YEAR, WEEK = 365, 7
ERCOT_ORIGINS = range(3 * YEAR, 4 * YEAR - WEEK + 1, 4)
MSTL_DAYS = 56


def held(draws: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Whether the 90% band holds each outcome; NaN in a gap."""
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    return np.where(np.isnan(outcome), np.nan, (lower <= outcome) & (outcome <= upper))


def europe() -> xr.DataArray:
    keys = ["country", "sex"]
    return read("related/mortality_europe", by=keys, value="deaths", exposures="exposure")


def forecast_rates(name: str, rates: xr.DataArray, horizon: int) -> Any:
    model = COHERENT[name]
    fit = model.fit(rates, **(QUICK if isinstance(model, bf.Group) else {}))
    return fit.forecast(horizon, random_seed=0)


def ten_years_on(name: str, origin: int) -> dict[str, float]:
    """Scores of log rates with their Poisson noise. No deaths count as half a death."""
    rates = europe()
    paths = forecast_rates(name, rates.sel(time=slice(None, origin)), 10).draws[:, :, -1]
    last = rates.sel(time=origin + 10)
    sizes = last["exposures"].to_numpy()
    deaths = np.random.default_rng(0).poisson(paths * sizes)
    draws, outcome = (np.log(x.clip(0.5) / sizes) for x in (deaths, (last.values * sizes).round()))
    return {"CRPS": crps(draws, outcome).mean(), "90% cover": held(draws, outcome).mean()}


def coherence() -> None:
    """Nine countries by two sexes, ten years ahead."""
    origins = range(1992, 1999, 3) if IS_EARLIER else range(1999, 2009, 3)
    jobs = [(name, origin) for name in COHERENT for origin in origins]
    scores = pd.DataFrame(in_parallel(ten_years_on, jobs), pd.MultiIndex.from_tuples(jobs))
    table = scores.groupby(level=0, sort=False).mean()
    show("Ten years ahead", table.assign(ratio=table["CRPS"]["common"] / table["CRPS"]))


def share_crossed(name: str) -> float:
    medians = forecast_rates(name, europe(), 50).median[:, -1].sel(grid=ADULT_AGES)
    is_male = medians.indexes["series"].str.endswith("/male")
    return float(np.mean(medians[is_male].to_numpy() < medians[~is_male].to_numpy()))


def crossing() -> None:
    shares = dict(zip(COHERENT, in_parallel(share_crossed, zip(COHERENT)), strict=True))
    show("Adult ages at which men's median rate is below women's, fifty years on", shares)


def zones() -> xr.DataArray:
    """Three years to fit, and then one to test."""
    table = pd.read_csv(data_path("related/load_ercot_zones.csv"), index_col=0, parse_dates=True)
    curves = bf.read_curves(table, value=list(table.columns.drop("total")))
    return (curves[:, :-YEAR] if IS_EARLIER else curves)[:, -4 * YEAR :]


def weeks_ahead(model: Any, curves: xr.DataArray) -> np.ndarray:
    """(origin, sample, ..., day, hour), from one fit that is then only updated."""
    fit = model.fit(curves.isel(time=slice(ERCOT_ORIGINS.start)), **QUICK)
    draws = []
    for origin in ERCOT_ORIGINS:
        draws.append(fit.forecast(WEEK, n_paths=1000, random_seed=origin).draws.astype("float32"))
        fit = fit.update(curves.isel(time=slice(origin, origin + ERCOT_ORIGINS.step)))
    return np.array(draws)


def mean_correlation(values: np.ndarray) -> float:
    """Between the series of (sample, series, hour) values, over all pairs and hours."""
    matrices = [pd.DataFrame(hour).corr().to_numpy() for hour in np.moveaxis(values, -1, 0)]
    return float(np.mean(matrices, axis=0)[np.triu_indices(values.shape[1], 1)].mean())


def ercot() -> None:
    """The total of eight zones, from every fourth day of the last year."""
    curves = zones()
    total = curves.sum("series", skipna=False)
    groups = {"separate": bf.Group(LOAD), "common": bf.Group(LOAD, common=True)}
    jobs = [*((group, curves) for group in groups.values()), (LOAD, total)]
    *made, direct = in_parallel(weeks_ahead, jobs)
    joint = dict(zip(groups, made, strict=True))
    totals = {name: draws.sum(axis=2) for name, draws in joint.items()}
    pasts = [(curves.to_numpy()[:, t - MSTL_DAYS : t], WEEK) for t in ERCOT_ORIGINS]
    percentiles = {
        name: np.moveaxis(np.quantile(draws, rivals.PERCENTILES, axis=1), 0, -1)
        for name, draws in (totals | {"fit to the total": direct}).items()
    }
    percentiles["MinT on MSTL"] = np.array(in_parallel(rivals.mint_total, pasts))
    outcomes = np.array([curves.to_numpy()[:, t : t + WEEK] for t in ERCOT_ORIGINS])
    for step in (0, WEEK - 1):
        outcome = outcomes[:, :, step]
        rows = {
            name: percentile_scores(made[:, step], outcome.sum(axis=1))
            for name, made in percentiles.items()
        }
        show(f"The total, on day {step + 1}", pd.DataFrame(rows).T)
        rows = {name: correlations(draws[:, :, :, step], outcome) for name, draws in joint.items()}
        show("The mean correlation between zones", pd.DataFrame(rows).T)


def correlations(paths: np.ndarray, outcome: np.ndarray) -> dict[str, float]:
    return {
        "paths": np.mean([mean_correlation(each) for each in paths]),
        "errors": mean_correlation(outcome - np.median(paths, axis=1)),
    }


def percentile_scores(percentiles: np.ndarray, outcome: np.ndarray) -> dict[str, float]:
    is_seen = ~np.isnan(outcome)
    percentiles, outcome = percentiles[is_seen], outcome[is_seen]
    is_held = (percentiles[:, 4] <= outcome) & (outcome <= percentiles[:, -5])
    return {"CRPS": rivals.crps_of(percentiles, outcome).mean(), "90% cover": is_held.mean()}


def wright() -> xr.DataArray:
    """Whole years of maturity, in the months that all five countries have."""
    curves = read("related/yields_wright", by="country", start=1988).sel(grid=range(12, 121, 12))
    return curves[:, :-84] if IS_EARLIER else curves


def yields() -> None:
    """One model, chosen and fitted before the last seven years, and then only updated."""
    curves = wright()
    first = curves.sizes["time"] - 84
    model = bf.Auto().select(curves[:, :first], progressbar=False).model
    fit = model.fit(curves[:, :first], **QUICK)
    names = list(curves.indexes["series"])
    covered = []
    squares = {"plain": [], "given": []}
    for t in range(first, curves.sizes["time"]):
        new = curves[:, t : t + 1]
        plain = fit.forecast(1, random_seed=0)
        for pair in combinations(names, 2):
            draws, outcome = (x.sel(series=list(pair), grid=120) for x in (plain.draws, new))
            covered.append(held(draws.diff("series").values, outcome.diff("series").values))
        for name in names:
            given = fit.forecast(1, given=new.sel(series=[name]), n_paths=200, random_seed=0)
            for kind, made in {"plain": plain, "given": given}.items():
                errors = (made.mean - new).drop_sel(series=name)
                squares[kind].append(float((errors**2).mean()))
        fit = fit.update(new)
    plain, given = (np.sqrt(np.mean(each)) for each in squares.values())
    print(model)
    figures = {"spreads' 90% cover": np.nanmean(covered), "RMSE": plain, "given one country": given}
    show("A month ahead", figures | {"fall": 1 - given / plain})


def fit_and_forecast(count: int, executor: Executor | None = None) -> tuple[xr.DataArray, float]:
    """A week's paths, and the seconds that they took."""
    curves = meters(count)
    group = bf.Group(bf.FDFM.preset("intraday_counts"))
    small = group.fit(meters(2), **QUICK, executor=executor)
    small.forecast(1, executor=executor)  # loads the kernels
    began = time.perf_counter()
    fit = group.fit(curves, **QUICK, executor=executor)
    draws = fit.forecast(7, random_seed=0, executor=executor).draws
    return draws, time.perf_counter() - began


def cost_of(count: int) -> dict[str, float]:
    seconds = fit_and_forecast(count)[1]
    return {"seconds": seconds, "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}


def scale() -> None:
    """Each size has a fresh process."""
    table = pd.DataFrame({count: in_parallel(cost_of, [(count,)])[0] for count in (30, 300)}).T
    show("By the number of series", table.assign(growth=table["seconds"] / table["seconds"][30]))


def on_two_workers(count: int) -> tuple[xr.DataArray, float]:
    from distributed import Client, LocalCluster

    with tempfile.TemporaryDirectory() as folder:
        place = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **place)
        with cluster, Client(cluster) as client:
            return fit_and_forecast(count, client.get_executor(pure=False))


def dask() -> None:
    """The two take turns three times, since a shared machine's speed varies.

    One process is timed with no cluster running, which could slow it.
    """
    rows = []
    for _ in range(3):
        alone, seconds = fit_and_forecast(30)
        shared, together = on_two_workers(30)
        rows.append((seconds, together, seconds / together, abs(shared - alone).max()))
    columns = ["one process", "two workers", "ratio", "largest difference"]
    show("30 series", pd.DataFrame(rows, columns=columns, dtype=float))


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (coherence, crossing, ercot, yields, scale, dask)})
