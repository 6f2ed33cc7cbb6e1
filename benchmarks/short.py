"""`Auto` on a month of hours, from 50 origins: python benchmarks/short.py [alone] [group]

The origins are spread over the earlier four fifths of the fresh hourly sets. Each forecast is of
two days. Its quantile loss over the nine deciles is divided by the month's mean change in a day.
With SHIFT=n, every origin moves back by n days, to months on which choices may be made.
"""

import os
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from common import DECILES, run_parts, show
from fresh import four_fifths, hourly_sets
from parallel import in_parallel

import bayes_fdfm as bf

warnings.simplefilter("ignore", bf.FitWarning)

N_ORIGINS, MONTH, HORIZON = 50, 30, 2
QUICK = {"sampler": "quick", "random_seed": 0, "progressbar": False}


def months() -> dict[str, xr.DataArray]:
    """Each origin's month and the days after it, all on the same dates to make a group."""
    sets = list(hourly_sets(with_regressors=False).items())
    dates = pd.date_range("2001-01-01", periods=MONTH + HORIZON)
    found = {}
    for i in range(N_ORIGINS):
        name, curves = sets[i % len(sets)]
        end = int(np.interp(i, [0, N_ORIGINS], [120, len(four_fifths(curves))]))
        end -= int(os.getenv("SHIFT", "0"))
        while curves[end - len(dates) : end].isnull().mean() > 0.05:
            end -= 1
        found[f"{name} {i}"] = curves[end - len(dates) : end].assign_coords(time=dates)
    return found


def loss(deciles: np.ndarray, curves: xr.DataArray) -> float:
    """The quantile loss of deciles (decile, day, hour), over the month's mean change in a day."""
    misses = curves[MONTH:].to_numpy() - deciles
    levels = DECILES[:, None, None]
    scale = np.nanmean(np.abs(np.diff(curves[:MONTH], axis=0)))
    return float(np.nanmean(2 * np.maximum(levels * misses, (levels - 1) * misses)) / scale)


def by_itself(curves: xr.DataArray) -> float:
    fit = bf.Auto().fit(curves[:MONTH], horizon=HORIZON, **QUICK)
    return loss(fit.forecast(HORIZON, random_seed=0).quantile(DECILES).to_numpy(), curves)


def report(title: str, losses: dict[str, float]) -> None:
    each = pd.Series(losses)
    by_set = each.groupby(each.index.str.rsplit(n=1).str[0]).mean()
    show(title, by_set.to_dict() | {"mean": each.mean(), "geometric": np.exp(np.log(each).mean())})


def alone() -> None:
    series = months()
    losses = in_parallel(by_itself, zip(series.values()))
    report("Each by itself", dict(zip(series, losses, strict=True)))


def group() -> None:
    series = months()
    past = {name: curves[:MONTH] for name, curves in series.items()}
    made = bf.Group(bf.Auto()).fit(past, horizon=HORIZON, **QUICK).forecast(HORIZON, random_seed=0)
    deciles = made.quantile(DECILES)
    report("As a group", {k: loss(deciles.sel(series=k).to_numpy(), x) for k, x in series.items()})


if __name__ == "__main__":
    run_parts({"alone": alone, "group": group})
