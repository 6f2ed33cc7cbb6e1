"""Surfaces, by `Auto`: python benchmarks/surfaces.py [PART ...]

All are quick fits of `Auto`. With EARLIER=1 every test moves back by
its own length, to a window on which choices may be made.
"""

import os
import resource
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import read, run_parts, show
from parallel import in_parallel
from scipy.interpolate import griddata
from statsmodels.tsa.api import VAR

import bayes_fdfm as bf

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, in the workers too

QUICK: dict[str, Any] = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
IS_EARLIER = os.environ.get("EARLIER") == "1"
TRADING_DAYS = 250
HIDDEN = {"days": [1, 2, 3, 4], "moneyness": [4, 1, 5, 3]}  # the rows and columns of four points
MONTHS, LEAD, COMPONENTS = 120, 6, 10


def rmse(errors: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(errors))))


def volatilities() -> xr.DataArray:
    surfaces = read("related/surface_spx_volatility", position=["days", "moneyness"], value="iv")
    surfaces = surfaces.dropna("time", how="all")
    surfaces = surfaces.assign_coords(time=range(len(surfaces)))  # a step is a trading day
    return surfaces[:-TRADING_DAYS] if IS_EARLIER else surfaces


def volatility() -> None:
    """The last 250 days. The pool is fitted every month or just once."""
    surfaces = volatilities()
    first = len(surfaces) - TRADING_DAYS
    models = {"Auto": bf.Auto(), "random walk": bf.classical.RandomWalk()}
    for days in (TRADING_DAYS // 12, TRADING_DAYS):
        result = bf.backtest(surfaces, models, first, refit_every=days, expanding=True, **QUICK)
        table = result.table()
        table["over the walk's"] = table["rmse"] / table["rmse"].iloc[-1]
        show(f"Fitted every {days} days", table[["rmse", "over the walk's", "coverage"]])


def holes() -> None:
    surfaces = volatilities()
    places = {name: xr.DataArray(own, dims="point") for name, own in HIDDEN.items()}
    hidden = surfaces.isel(places)
    shown = surfaces.copy()
    shown[places] = np.nan
    fit = bf.Auto().fit(shown, **QUICK)
    points = {name: hidden[name] for name in HIDDEN}
    ours = fit.smooth(points, random_seed=0)["mean"].sel(points)

    cells = shown.stack(cell=list(HIDDEN)).dropna("cell")
    known, wanted = (np.column_stack([x[name] for name in HIDDEN]) for x in (cells, hidden))
    rivals = {"linear, on triangles": griddata(known, cells.T, wanted, rescale=True).T}
    for name in HIDDEN:
        rivals[f"linear, along {name}"] = shown.interpolate_na(name).isel(places)
    errors = {name: rmse(made - hidden) for name, made in {"ours": ours, **rivals}.items()}
    show("RMSE at four points that were never shown", errors)


def temperatures() -> xr.DataArray:
    surfaces = read("related/surface_pacific_sst", position=["lon", "lat"], value="anomaly")
    return surfaces[:-MONTHS] if IS_EARLIER else surfaces


def by_auto(first: int) -> tuple[xr.Dataset, float]:
    """The forecasts, and the most gigabytes that they took."""
    options = {"refit_every": MONTHS, "horizons": [LEAD]}
    result = bf.backtest(temperatures(), {"": bf.Auto()}, first, **options, **QUICK)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return result.forecasts.isel(model=0, horizon=0), peak


def by_components(values: np.ndarray, first: int) -> np.ndarray:
    """From each origin, by a VAR(1) of principal components that is fitted to the first months."""
    mean = values[:first].mean(axis=0)
    axes = np.linalg.svd(values[:first] - mean, full_matrices=False)[2][:COMPONENTS]
    scores = (values - mean) @ axes.T
    fitted = VAR(scores[:first]).fit(1)
    ahead = [fitted.forecast(last[None], LEAD)[-1] for last in scores[first - 1 : -LEAD]]
    return mean + np.array(ahead) @ axes


def sea() -> None:
    """The last ten years. Every method is fitted once, before the first of their origins."""
    values = temperatures().stack(cell=["lon", "lat"]).dropna("cell").to_numpy()
    first = len(values) - MONTHS - LEAD + 1
    ((made, gigabytes),) = in_parallel(by_auto, [(first,)])
    outcome = values[-MONTHS:]
    errors = {
        "Auto": rmse(made["mean"] - made["outcome"]),
        "persistence": rmse(values[first - 1 : -LEAD] - outcome),
        "climatology": rmse(values[:first].mean(axis=0) - outcome),
        "VAR(1) of components": rmse(by_components(values, first) - outcome),
    }
    table = pd.DataFrame({"RMSE": errors})
    show("Six months ahead", table.assign(ratio=errors["Auto"] / table["RMSE"]))
    is_held = (made["lower"] <= made["outcome"]) & (made["outcome"] <= made["upper"])
    show("Auto", {"90% cover": float(is_held.sum() / outcome.size), "GB": gigabytes})


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (volatility, holes, sea)})
