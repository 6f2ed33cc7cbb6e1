"""The real data and the fits that speed.py times."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from common import data_path, market, read

import bayes_fdfm as bf

QUIET: dict[str, Any] = {"random_seed": 1, "progressbar": False}
YEAR, WEEK = 364, 7
PLAIN = bf.FDFM(3, bf.Spline(), bf.AR(), bf.Noise(), bf.MeanCurve(), transform=None)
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
    """Two years of hours, thirty of yields, and US men's mortality from 1933 to 2019."""

    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(data_path(f"{name}.csv"), index_col=0)

    return {
        "hours": Job(table("energy/gefcom2014_load")[["load"]][-24 * 2 * YEAR :], 1, True),
        "yields": Job(table("diebold_li"), 12),
        "mortality": Job(table("us_mortality_male").loc[:2019].iloc[:, :101], 20),
    }
