"""The ready models out of sample: python benchmarks/forecasts.py [PART ...]

They are quick fits. The part `samplers` runs the same backtests with NUTS as well.
"""

import sys
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import diebold_li, read, run_parts, show
from published import HAYS

import bayes_fdfm as bf
from bayes_fdfm import classical

SAMPLING: dict[str, Any] = {
    "draws": 400,
    "chains": 1,
    "sampler": "quick",
    "tune": 300,
    "random_seed": 1,
    "progressbar": False,
}
YIELDS = bf.FDFM.preset("yield_curve")
MATURITY_GROUPS = [0, 12, 24, 360]  # short, medium and long, as in Otto & Salish


def backtests() -> dict[str, tuple[xr.DataArray, bf.FDFM, dict[str, Any]]]:
    """The curves, model and options of each."""
    calls = read("bank_calls")
    days = len(calls) - int(np.flatnonzero(calls.notnull().any("grid"))[-50])
    tests = {
        "Diebold-Li": (diebold_li(), YIELDS, {"window": 108, "horizons": [1, 6, 12]}),
        "Liu-Wu": (
            read("liu_wu_monthly", start="1985-11", end="2023-12"),
            YIELDS,
            {"window": 120, "refit_every": 34},
        ),
        "Bank calls": (
            calls,
            bf.FDFM.preset("intraday_counts"),
            {"window": 114, "n_origins": days},
        ),
    }
    for end, n in ((1996, 10), (2018, 22)):
        options = {"window": 37, "expanding": True, "n_origins": n, "refit_every": n}
        tests[f"Niño-3 to {end}"] = (
            read("nino3_ersst", end=end),
            bf.FDFM.preset("annual_cycle"),
            options,
        )
    return tests


def run(title: str, rivals: dict[str, Any], model: bf.FDFM | None = None) -> Any:
    curves, ready, options = backtests()[title]
    models = {"bayes": model or ready, "em": classical.EM(ready.em_form()), **rivals}
    result = bf.backtest(curves, models, **options, **SAMPLING)
    show(title, result.table()[["rmse", "crps", "coverage", "simultaneous_coverage"]])
    return result


def samplers() -> None:
    """Processor seconds, and CRPS at the first horizon, without the rivals."""
    rows = {}
    bf.FDFM(3).fit(diebold_li(), sampler="quick").forecast(1)  # loads the kernels
    for title, (curves, model, options) in backtests().items():
        rows[title] = {}
        for sampler in ("quick", "nutpie"):
            began, settings = time.process_time(), SAMPLING | {"sampler": sampler}
            crps = bf.backtest(curves, {"": model}, **options, **settings).table()["crps"].iloc[0]
            rows[title] |= {f"{sampler} s": time.process_time() - began, f"{sampler} CRPS": crps}
        print(title, rows[title], file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).T
    show("Quick fits and NUTS", table.assign(ratio=table["quick CRPS"] / table["nutpie CRPS"]))
    show("Time", {"ratio": table["quick s"].sum() / table["nutpie s"].sum()})


def yields(model: bf.FDFM = YIELDS) -> None:
    rivals = {
        "hays em": classical.EM(bf.FDFM.preset("hays2011")),
        "nelson-siegel": classical.DynamicNelsonSiegel(),
        "rw": classical.RandomWalk(),
    }
    result = run("Diebold-Li", rivals, model)
    ratio = result.scores["rmse"].sel(grid=[3, 12, 36, 60, 120]) / np.array(HAYS)
    show(
        "RMSFE over the thesis's, geometric mean",
        np.exp(np.log(ratio).mean("grid"))
        .to_pandas()
        .assign(
            all=np.exp(np.log(ratio).mean(["horizon", "grid"])),
            worst=ratio.max(["horizon", "grid"]),
        ),
    )


def liu_wu(model: bf.FDFM = YIELDS) -> None:
    mse = run("Liu-Wu", {"rw": classical.RandomWalk()}, model).scores["rmse"] ** 2
    groups = mse.sel(horizon=1).groupby_bins("grid", MATURITY_GROUPS).mean()
    show("MSFE over the random walk's", (groups / groups.sel(model="rw")).to_pandas())


def yield_reversion() -> None:
    """The yield model with mean reversion."""
    model = replace(YIELDS, dynamics=bf.AR(2, varying_scale=True))
    yields(model)
    liu_wu(model)


def calls() -> None:
    curves, model, options = backtests()["Bank calls"]
    first = len(curves) - options["n_origins"]
    rivals = {"svd": classical.SVD(5, season="weekday", transform="sqrt")}
    made = run("Bank calls", rivals).forecasts.sel(horizon=1)
    daily = ((made["outcome"] - made["mean"]) ** 2).mean("grid") ** 0.5
    show("Mean daily RMSE", daily.mean("origin").to_pandas())

    afternoon, errors = {"grid": slice(720, None)}, []
    for t in range(first, len(curves)):
        if (t - first) % 12 == 0:
            fit = model.fit(curves[t - 114 : t], **SAMPLING)
        day = curves[t : t + 1]
        noon = fit.update(day.where(day["grid"] < 720))
        made = {"night before": fit.forecast(1, random_seed=t), "noon": noon.nowcast(random_seed=t)}
        errors.append(
            {
                k: float(((day - f.mean.values).sel(afternoon) ** 2).mean() ** 0.5)
                for k, f in made.items()
            }
        )
        fit = fit.update(day)
    means = pd.DataFrame(errors).mean()
    show(
        "The afternoon's RMSE", means.to_dict() | {"cut": 1 - means["noon"] / means["night before"]}
    )


def nino() -> None:
    for end in (1996, 2018):
        result = run(f"Niño-3 to {end}", {"climate": classical.Mean()})
        show("MSE over the climatological mean's", (1 - result.table()["skill"]) ** 2)


def nino_choice() -> None:
    """How the annual cycle was chosen: by LOO on the years before the test."""
    curves, model = read("nino3_ersst", end=1986), bf.FDFM.preset("annual_cycle")
    models = {
        "ready model": model,
        "3 factors": replace(model, n_factors=3),
        "4 factors": replace(model, n_factors=4),
        "default coupling": replace(model, dynamics=bf.VAR(1)),
        "white noise": replace(model, noise=bf.Noise()),
    }
    fits = {name: each.fit(curves, **SAMPLING) for name, each in models.items()}
    show("Niño-3 to 1986", bf.compare(fits).table)


if __name__ == "__main__":
    run_parts(
        {
            f.__name__: f
            for f in (yields, liu_wu, yield_reversion, calls, nino_choice, nino, samplers)
        }
    )
