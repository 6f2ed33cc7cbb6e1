"""`Auto` against published forecasters and a ridge regression: leaderboard.py [PART ...]

All are quick fits. With EARLIER=1 every test moves back by its own length, to windows on which
choices may be made. ONLY limits a part to some tasks or sets.
"""

import os
import sys
import time
import warnings
from typing import Any, NamedTuple

import mortality
import numpy as np
import pandas as pd
import ridge
import rivals
import xarray as xr
from common import data_path, market, run_parts, show
from parallel import in_parallel
from scipy.stats import norm
from sets import SETS

import bayes_fdfm as bf
from bayes_fdfm.evaluation.naive import naive
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.labelled import as_array

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, in the workers too

QUICK: dict[str, Any] = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
DECILES = np.arange(1, 10) / 10
IS_EARLIER = os.environ.get("EARLIER") == "1"
MARKET_DAYS, MARKET_REFIT = 728, 91
SOLAR_DAYS = 182


class Task(NamedTuple):
    """The test is the last blocks of so many days. Each is forecast from all before it."""

    file: str
    days: int
    n_blocks: int
    score: str


TASKS = {
    "epf_np": Task("epf_NP", 1, 20, "SQL"),
    "epf_pjm": Task("epf_PJM", 1, 20, "SQL"),
    "epf_de": Task("epf_DE", 1, 20, "SQL"),
    "ercot_1H": Task("load_ercot_zones", 7, 20, "WQL"),
    "M_DENSE_1H": Task("traffic_madrid", 7, 10, "SQL"),
}


def chosen(names: Any) -> list[str]:
    return [name for name in names if name in os.environ.get("ONLY", name).split()]


def before_test(curves: xr.DataArray, n_tested: int) -> xr.DataArray:
    return curves[:-n_tested] if IS_EARLIER else curves


def geometric_mean(ratios: Any) -> float:
    return float(np.exp(np.log(np.array(ratios, float)).mean()))


def hourly(file: str) -> pd.DataFrame:
    return pd.read_csv(data_path(f"related/{file}.csv"), index_col=0, parse_dates=True)


def series_of(task: Task) -> list[xr.DataArray]:
    """Each as daily curves, with what is known ahead."""
    if task.file.startswith("epf"):
        found = [as_array(as_table(*market(task.file)))]
    else:
        table = hourly(task.file).drop(columns="total", errors="ignore")
        found = [bf.read_curves(table[name]) for name in table]
    return [before_test(curves, task.days * task.n_blocks) for curves in found]


def origins(task: Task, curves: xr.DataArray) -> range:
    return range(len(curves) - task.days * task.n_blocks, len(curves), task.days)


def seasonal_naive(task: Task, curves: xr.DataArray) -> np.ndarray:
    """(block, decile, day, hour), as fev-bench makes it."""
    blocks = []
    for origin in origins(task, curves):
        past = pd.Series(curves.to_numpy()[:origin].ravel()).ffill().to_numpy()[-1000:]
        sd = np.sqrt(np.mean((past[24:] - past[:-24]) ** 2) * np.arange(1, task.days + 1))
        blocks.append(past[-24:] + np.outer(norm.ppf(DECILES), sd)[..., None])
    return np.array(blocks)


def by_auto(task: Task, curves: xr.DataArray) -> np.ndarray:
    """The same. The model is chosen and fitted before the first block, and then only updated."""
    first = origins(task, curves)[0]
    fit = bf.Auto().fit(curves[:first], horizon=task.days, **QUICK)
    blocks = []
    for origin in origins(task, curves):
        block = curves[origin : origin + task.days]
        known = {name: block[name] for name in fit.regressor_names}
        made = fit.forecast(task.days, regressors=known, n_paths=1000, random_seed=0)
        blocks.append(made.quantile(DECILES).to_numpy())
        fit = fit.update(block.reset_coords(drop=True), regressors=known)
    return np.array(blocks)


def fev_scores(task: Task, series: list[xr.DataArray], deciles: np.ndarray) -> dict[str, float]:
    """From deciles (series, block, decile, day, hour)."""
    n_tested = task.days * task.n_blocks
    values = np.array([curves.to_numpy() for curves in series])
    outcome = values[:, -n_tested:].reshape(len(series), task.n_blocks, 1, task.days, 24)
    misses = outcome - deciles
    levels = DECILES[:, None, None]
    losses = np.nanmean(2 * np.maximum(levels * misses, (levels - 1) * misses), axis=(2, 3, 4))
    changes = np.abs(np.diff(values, axis=1))
    scales = [np.nanmean(changes[:, : t - 1], axis=(1, 2)) for t in origins(task, series[0])]
    is_held = (misses[:, :, 0] >= 0) & (misses[:, :, -1] <= 0)
    scores = {
        "SQL": np.mean(losses / np.transpose(scales)),
        "WQL": np.mean(losses.mean(axis=0) / np.nanmean(np.abs(outcome), axis=(0, 2, 3, 4))),
    }
    return {"loss": scores[task.score], "80% cover": is_held[~np.isnan(outcome[:, :, 0])].mean()}


def published(name: str, model: str) -> float:
    table = pd.read_csv(data_path("related/published_fev_bench.csv"), index_col=["task", "model"])
    return table.loc[(name, model), TASKS[name].score]


def naive_check() -> None:
    """That the protocol is fev-bench's."""
    rows = {}
    for name, task in TASKS.items():
        series = series_of(task)
        made = np.array([seasonal_naive(task, curves) for curves in series])
        ours = fev_scores(task, series, made)["loss"]
        rows[name] = {"ours": f"{ours:.5f}", "published": published(name, "Seasonal Naive")}
    show("Seasonal naive", pd.DataFrame(rows).T.astype(str))


def fev() -> None:
    series = {name: series_of(TASKS[name]) for name in chosen(TASKS)}
    jobs = [(TASKS[name], curves) for name in series for curves in series[name]]
    made = iter(in_parallel(by_auto, jobs))
    rows = {}
    for name, own in series.items():
        rows[name] = fev_scores(TASKS[name], own, np.array([next(made) for _ in own]))
        if not IS_EARLIER:
            rows[name]["over Chronos-2"] = rows[name]["loss"] / published(name, "Chronos-2")
    table = pd.DataFrame(rows).T
    show("fev-bench", table)
    together = {name: geometric_mean(column) for name, column in table.filter(like="-2").items()}
    show("Together", together | {"80% cover": table["80% cover"].mean()})


def on_market(name: str) -> dict[str, float]:
    curves = before_test(as_array(as_table(*market(f"epf_{name}"))), MARKET_DAYS)
    options = {"n_origins": MARKET_DAYS, "refit_every": MARKET_REFIT, "expanding": True}
    made = bf.backtest(curves, {"": bf.Auto()}, len(curves) - MARKET_DAYS, **options, **QUICK)
    scores = made.table().iloc[0]
    row = {"MAE": scores["median_mae"], "90% cover": scores["coverage"]}
    if not IS_EARLIER:
        lear = pd.read_csv(data_path(f"energy/published_lago2021_{name}.csv"))
        row["over LEAR"] = row["MAE"] / abs(lear["price"] - lear["lear_ensemble"]).mean()
    print(name, row, file=sys.stderr, flush=True)
    return row


def markets() -> None:
    names = chosen(["NP", "PJM", "DE"])
    table = pd.DataFrame(in_parallel(on_market, zip(names)), names)
    table.loc["geometric mean"] = table.apply(geometric_mean)
    show("The last 728 days", table)


def solar(name: str) -> xr.DataArray:
    """On a clock that gives one hump a day."""
    return bf.read_curves(hourly("solar_gefcom2014")[name].shift(10, "h"))[1:-1]


def on_set(name: str) -> dict[str, float]:
    """CRPS at each position is divided by the naive forecast's usual error there."""
    if name in SETS:
        load, ready, n = SETS[name]
        curves = before_test(load(), n)
    else:
        ready, n = "", SOLAR_DAYS
        curves = before_test(solar(name), n)
    first = len(curves) - n
    began = time.process_time()
    result = bf.backtest(curves, {"": bf.Auto()}, first, refit_every=n, **QUICK)
    made = result.forecasts.isel(model=0, horizon=0)
    seconds = time.process_time() - began

    values = curves.to_numpy()
    if ready == "mortality" and np.nanmin(values) > 0:  # as anyone would give them
        theirs = np.exp(ridge.percentiles(np.log(curves), first))
    else:
        theirs = ridge.percentiles(curves, first)
    lower, upper = (0, 1) if not ready else (0 if ready == "mortality" else -np.inf, np.inf)
    scale = naive(as_table(curves), first).scale
    rival = rivals.crps_of(theirs.clip(lower, upper), values[first:]) / scale
    is_held = (made["lower"] <= made["outcome"]) & (made["outcome"] <= made["upper"])
    varies = (made["lower"] < made["upper"]) | ~is_held  # a night of zeros tests no band
    held = is_held.where(made["outcome"].notnull() & varies).mean("grid").to_pandas()
    row = {
        "over ridge": np.nanmean(2 * made["pinball"].values / scale) / np.nanmean(rival),
        "90% cover": held.mean(),
        "its s.e.": held.sem(),
        "out of bounds": float(((made["lower"] < lower) | (made["upper"] > upper)).mean()),
        "seconds": seconds,
    }
    print(name, row, file=sys.stderr, flush=True)
    return row


def sets() -> None:
    names = chosen([*SETS, "plant_1", "plant_2", "plant_3"])
    table = pd.DataFrame(in_parallel(on_set, zip(names)), names)
    show("One step ahead", table)
    show("Together", {"over ridge": geometric_mean(table["over ridge"])})


def deaths() -> None:
    """The earlier windows end in 1990, or for Switzerland in 1999."""
    jobs = {}
    for name, last in mortality.LAST_YEARS.items():
        origins = range(1977, 1981, 3) if IS_EARLIER else range(1990, last - 9, 2)
        jobs[name] = (bf.Auto(), name, origins, 1990 if IS_EARLIER else last)
    show("Deaths", pd.concat(in_parallel(mortality.scored, jobs.values()), keys=list(jobs)))
    sexes = ["female", "male"]
    swiss = [(bf.Auto(), sex, 1982 if IS_EARLIER else 1999) for sex in sexes]
    show("Switzerland", pd.concat(in_parallel(mortality.swiss, swiss), keys=sexes))


def pandemic() -> None:
    years = [2019, 2021]
    rows = in_parallel(mortality.pandemic, [(bf.Auto(), last) for last in years])
    show("US men, by the last year fitted", pd.DataFrame(rows, years))


if __name__ == "__main__":
    parts = {f.__name__: f for f in (fev, markets, sets, deaths, pandemic)}
    run_parts({"naive": naive_check, **parts})
