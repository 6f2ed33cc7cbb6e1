"""The ready models out of sample: python benchmarks/forecasts.py [PART ...]

Finished work is kept in out/checkpoints, so an interrupted run resumes.
"""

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
    "tune": 300,
    "random_seed": 1,
    "progressbar": False,
}
YIELDS = bf.FDFM.preset("yield_curve")
MATURITY_GROUPS = [0, 12, 24, 360]  # short, medium and long, as in Otto & Salish


def run(
    title: str, curves: xr.DataArray, model: bf.FDFM, rivals: dict[str, Any], **options: Any
) -> Any:
    models = {"bayes": model, "em": classical.EM(model.em_form()), **rivals}
    result = bf.backtest(curves, models, checkpoint="out/checkpoints", **options, **SAMPLING)
    show(title, result.table()[["rmse", "crps", "coverage", "simultaneous_coverage"]])
    return result


def yields(model: bf.FDFM = YIELDS) -> None:
    rivals = {
        "hays em": classical.EM(bf.FDFM.preset("hays2011")),
        "nelson-siegel": classical.DynamicNelsonSiegel(),
        "rw": classical.RandomWalk(),
    }
    result = run("Diebold-Li", diebold_li(), model, rivals, window=108, horizons=[1, 6, 12])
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


def liu_wu(model: bf.FDFM = YIELDS, refit_every: int = 34) -> None:
    curves = read("liu_wu_monthly", start="1985-11", end="2023-12")
    rivals, options = {"rw": classical.RandomWalk()}, {"window": 120, "refit_every": refit_every}
    mse = run("Liu-Wu", curves, model, rivals, **options).scores["rmse"] ** 2
    groups = mse.sel(horizon=1).groupby_bins("grid", MATURITY_GROUPS).mean()
    show("MSFE over the random walk's", (groups / groups.sel(model="rw")).to_pandas())


def yield_reversion() -> None:
    """The yield model with mean reversion."""
    model = replace(YIELDS, dynamics=bf.AR(2, varying_scale=True))
    yields(model)
    liu_wu(model, refit_every=12)


def calls() -> None:
    curves, model = read("bank_calls"), bf.FDFM.preset("intraday_counts")
    first = int(np.flatnonzero(curves.notnull().any("grid"))[-50])
    rivals = {"svd": classical.SVD(5, season="weekday", transform="sqrt")}
    options = {"window": 114, "n_origins": len(curves) - first}
    made = run("Bank calls", curves, model, rivals, **options).forecasts.sel(horizon=1)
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
    model, rivals = bf.FDFM.preset("annual_cycle"), {"climate": classical.Mean()}
    for end, n_years in ((1996, 10), (2018, 22)):
        curves, title = read("nino3_ersst", end=end), f"Niño-3, {n_years} years to {end}"
        options = {"window": 37, "expanding": True, "n_origins": n_years, "refit_every": n_years}
        result = run(title, curves, model, rivals, **options)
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


def mortality() -> None:
    curves = np.log(read("us_mortality_male").sel(grid=slice(0, 100)))
    model = replace(bf.FDFM.preset("mortality"), transform=None)
    rivals = {"lee-carter": classical.LeeCarter(), "rw-drift": classical.RandomWalk(drift=True)}
    scores = run(
        "Mortality", curves, model, rivals, window=50, horizons=[1, 10], refit_every=4
    ).scores
    show(
        "Share of ages better than the random walk", (scores["skill"] >= 0).mean("grid").to_pandas()
    )


if __name__ == "__main__":
    run_parts(
        {
            f.__name__: f
            for f in (yields, liu_wu, yield_reversion, calls, nino_choice, nino, mortality)
        }
    )
