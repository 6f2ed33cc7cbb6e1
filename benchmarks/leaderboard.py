"""`Auto` against published forecasters and a ridge regression: leaderboard.py [PART ...]

All are quick fits. With EARLIER=1 every test moves back by its own length, to windows on which
choices may be made. ONLY limits a part to some markets or sets.
"""

import sys
import time
import warnings
from typing import Any

import mortality
import numpy as np
import pandas as pd
import ridge
import rivals
import xarray as xr
from common import (
    IS_EARLIER,
    before_test,
    chosen,
    data_path,
    geometric_mean,
    hourly,
    market,
    run_parts,
    show,
)
from parallel import in_parallel
from sets import SETS

import bayes_fdfm as bf
from bayes_fdfm.evaluation.naive import naive
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.labelled import as_array

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, in the workers too

QUICK: dict[str, Any] = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
MARKET_DAYS, MARKET_REFIT = 728, 91
SOLAR_DAYS = 182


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
    run_parts({f.__name__: f for f in (markets, sets, deaths, pandemic)})
