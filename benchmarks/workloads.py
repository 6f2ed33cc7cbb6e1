"""The real data and the fits that speed.py times."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from common import data_path, market, read

import bayes_fdfm as bf

QUIET: dict[str, Any] = {"random_seed": 1, "progressbar": False}
YEAR, WEEK = 364, 7
PLAIN = bf.FDFM(3, bf.Spline(), bf.AR(), bf.Noise(), bf.MeanCurve(), transform=None, bounds=None)
READY = ("electricity_price", "intraday_load", "mortality")


def processor_seconds(function: Callable[[], Any], repeat: int = 2) -> float:
    """The least of a few runs, the first of which loads the kernels."""
    spent = []
    for _ in range(repeat):
        began = time.process_time()
        function()
        spent.append(time.process_time() - began)
    return min(spent)


def fitting(name: str) -> Callable[..., bf.Fit]:
    """The fit of a ready model to its real curves, which takes the sampler's settings."""
    if name == "mortality":
        rates = read("us_mortality_male", start=1970, end=2019).sel(grid=slice(0, 95))
        return partial(bf.FDFM.preset(name).fit, rates, **QUIET)
    curves, known = market("epf_NP" if name == "electricity_price" else "gefcom2014_load")
    year = curves[-YEAR - WEEK : -WEEK]
    return partial(bf.FDFM.preset(name).fit, year, regressors=known, **QUIET)


class Job(NamedTuple):
    """A user's file, its horizon, and whether it is one series of hours."""

    table: pd.DataFrame
    horizon: int
    is_hourly: bool = False


def whole_jobs() -> dict[str, Job]:
    """Two years of hours, thirty of yields, and US men's mortality from 1933 to 2019.

    Nothing was tuned on the others: a month of hours, and ten times as many yield curves.
    """

    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(data_path(f"{name}.csv"), index_col=0)

    return {
        "hours": Job(table("energy/gefcom2014_load")[["load"]][-24 * 2 * YEAR :], 1, True),
        "yields": Job(table("diebold_li"), 12),
        "mortality": Job(table("us_mortality_male").loc[:2019].iloc[:, :101], 20),
        "month": Job(table("fresh/load_pjm")[["ekpc"]][: 24 * 31], 2, True),
        "ten": Job(table("treasury_par_daily").loc["2006":"2020"], 20),
    }


def meters(count: int) -> dict[str, xr.DataArray]:
    """A year of Madrid's sensors, repeated with 5% noise."""
    table = pd.read_csv(data_path("related/traffic_madrid.csv"), index_col=0, parse_dates=True)
    sensors = bf.read_curves(table[-365 * 24 :], value=list(table)).drop_attrs(deep=False)
    rng = np.random.default_rng(0)
    return {
        f"meter {i}": sensors[i % len(sensors)] * rng.lognormal(0, 0.05, sensors.shape[1:])
        for i in range(count)
    }
