"""Electricity prices and load, by quick fits: python benchmarks/energy.py [PART ...]

The part `load` needs the `benchmarks` extra.
"""

import resource
import time
from typing import Any

import numpy as np
import pandas as pd
import rivals
import xarray as xr
from common import data_path, market, read, run_parts, show

import bayes_fdfm as bf

QUICK: dict[str, Any] = {"sampler": "quick", "draws": 20, "random_seed": 0, "progressbar": False}
PRICES, LOAD = bf.FDFM.preset("electricity_price"), bf.FDFM.preset("intraday_load")
MARKETS, TESTED = ("NP", "PJM", "DE"), 728


def on_markets(title: str, model: Any, window: int, refit_every: int) -> None:
    rows = {}
    for name in MARKETS:
        (curves, known), began = market(f"epf_{name}"), time.perf_counter()
        options = {"n_origins": TESTED, "refit_every": refit_every, "regressors": known}
        made = bf.backtest(curves, {"": model}, window, **options, **QUICK).forecasts.squeeze()
        published = pd.read_csv(data_path(f"energy/published_lago2021_{name}.csv"))
        errors, off = abs(made["outcome"] - made["median"]), abs(made["rank"] - 0.5).values
        worst = errors.mean("grid").values.argsort()[-10:]
        after = np.concatenate([off[day + 1 : day + 8] for day in worst])
        rows[name] = {
            "MAE": float(errors.mean()),
            "over LEAR": float(errors.mean())
            / abs(published["price"] - published["lear_ensemble"]).mean(),
            "90%": np.mean(off <= 0.45),
            "98%": np.mean(off <= 0.49),
            "90% after spikes": np.mean(after <= 0.45),
            "minutes": (time.perf_counter() - began) / 60,
            "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        }
        show(f"{title}, {name}", rows[name])
    ratios = [row["over LEAR"] for row in rows.values()]
    show(title, {"MAE over LEAR's, geometric mean": np.exp(np.log(ratios).mean())})


def prices() -> None:
    on_markets("The ready model", PRICES, 364, 91)


def ensemble() -> None:
    on_markets("An ensemble", bf.Ensemble([PRICES], windows=[112, 364]), 364, 91)


def load() -> None:
    """GEFCom2014's 2011, with the temperature known."""
    curves, known = market("gefcom2014_load")
    options = {"n_origins": 365, "refit_every": 92, "regressors": known}
    made = bf.backtest(curves, {"": LOAD}, 730, **options, **QUICK).table().iloc[0]
    rows = {"bayes": {"CRPS": 2 * made["pinball"], "coverage": made["coverage"]}}
    show("GEFCom2014 load, 2011", pd.DataFrame(rows).T)
    table = pd.read_csv(data_path("energy/gefcom2014_load.csv"), index_col=0, parse_dates=True)
    outcome = curves.values[-365:]
    for name, percentiles in {
        "MSTL": rivals.mstl(curves.values, len(curves) - 365, 7, 56),
        "LightGBM": rivals.lightgbm(table, 365, 92, 730),
    }.items():
        inside = (percentiles[..., 4] <= outcome) & (outcome <= percentiles[..., 94])
        rows[name] = {
            "CRPS": rivals.crps_of(percentiles, outcome).mean(),
            "coverage": inside.mean(),
        }
    show("GEFCom2014 load, 2011", pd.DataFrame(rows).T)


def eight_weeks() -> None:
    """Ten windows in the last two years of each load: 56 days fitted, and the next 28 tested."""
    loads: dict[str, xr.DataArray] = {"GEFCom": market("gefcom2014_load")[0]}
    loads |= {name: next(iter(market(f"epf_{name}")[1].values())) for name in MARKETS}
    rows = {}
    for name, curves in loads.items():
        squares, coverage = np.zeros(3), []
        for start in np.linspace(len(curves) - TESTED, len(curves) - 84, 10).astype(int):
            own = curves[start : start + 84]
            made, x = bf.backtest(own, {"": LOAD}, 56, refit_every=28, **QUICK).table(), own.values
            squares += [
                made["rmse"].item() ** 2,
                *(np.mean((x[56:] - x[56 - k : -k]) ** 2) for k in (1, 7)),
            ]
            coverage.append(made["coverage"].item())
        rows[name] = {
            "RMSE over naive": np.sqrt(squares[0] / squares[1:].min()),
            "coverage": np.mean(coverage),
        }
    table = pd.DataFrame(rows).T
    show("Eight weeks of load", table)
    show("Together", {"geometric mean": np.exp(np.log(table["RMSE over naive"]).mean())})


def long_update() -> None:
    """The yield model, fitted up to 1983 and then only updated."""
    models = {"bayes": bf.FDFM.preset("yield_curve"), "rw": bf.classical.RandomWalk()}
    options = QUICK | {"draws": 250, "refit_every": 96, "expanding": True}
    table = bf.backtest(read("diebold_li", end=1991), models, 168, **options).table()
    show("Diebold-Li, 1984 to 1991", table[["rmse", "coverage"]].assign(ratio=1 - table["skill"]))


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (prices, ensemble, load, eight_weeks, long_update)})
