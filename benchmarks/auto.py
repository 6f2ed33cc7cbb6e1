"""Auto against the ready and plain models and statsforecast: python benchmarks/auto.py [SET ...]

Each method is fitted once, to the curves before the test, and then forecasts one step at a time.
The part `time` must run by itself. The rivals need the `benchmarks` extra.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import rivals
import xarray as xr
from common import diebold_li, market, read, show

import bayes_fdfm as bf
from bayes_fdfm.evaluation.naive import naive
from bayes_fdfm.examine.traits import steps_in_a_week
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.labelled import as_array

PLAIN = bf.FDFM(3, bf.Spline(), bf.AR(), bf.Noise(), bf.MeanCurve(), transform=None, bounds=None)
QUICK: dict[str, Any] = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
POSITIONS = 8  # scored, evenly spaced, since AutoARIMA at every one would take hours


def hourly(name: str) -> xr.DataArray:
    curves, known = market(name)
    return as_array(
        as_table(curves, {k: v for k, v in known.items() if "forecast" in k or k == "temperature"})[
            -455:
        ]
    )


def deaths(name: str) -> xr.DataArray:
    counts, exposures = (read(f"mortality/{name}_{kind}") for kind in ("deaths", "exposures"))
    return as_array(as_table(counts.sel(grid=slice(0, 100)), exposures=exposures)[-65:])


# The curves, their ready model, and how many are tested.
SETS = {
    "diebold_li": (lambda: read("diebold_li"), "yield_curve", 96),
    "nino3": (lambda: read("nino3_ersst"), "annual_cycle", 22),
    "bank_calls": (lambda: read("bank_calls"), "intraday_counts", 50),
    "gefcom": (lambda: hourly("gefcom2014_load"), "intraday_load", 91),
    "swiss_female": (lambda: read("mortality/swiss_female_rates"), "mortality", 17),
    "NP": (lambda: hourly("epf_NP"), "electricity_price", 91),
    "soi": (lambda: read("soi_noaa")[:-1], "annual_cycle", 25),
    "fed_cmt": (lambda: read("fed_cmt_monthly_1982_2022"), "yield_curve", 96),
    "treasury": (
        lambda: read("treasury_par_daily")[-620:].dropna("grid", thresh=500),
        "yield_curve",
        120,
    ),
    "ew_male": (lambda: deaths("ew_male"), "mortality", 12),
    "h15": (lambda: read("h15_month_end")[-500:], "yield_curve", 96),
    "us_male": (
        lambda: read("us_mortality_male", end=2019).sel(grid=slice(0, 100))[-65:],
        "mortality",
        15,
    ),
    "PJM": (lambda: hourly("epf_PJM"), "electricity_price", 91),
    "iceland_male": (lambda: deaths("iceland_male"), "mortality", 5),
    "liu_wu": (lambda: read("liu_wu_monthly", start="1985-11")[:, 2::3], "yield_curve", 96),
    "DE": (lambda: hourly("epf_DE"), "electricity_price", 91),
    "swiss_male": (lambda: read("mortality/swiss_male_rates"), "mortality", 17),
    "iceland_female": (lambda: deaths("iceland_female"), "mortality", 5),
    "DE_2015_2020": (lambda: hourly("epf_DE_2015_2020"), "electricity_price", 91),
}


def scored(name: str) -> dict[str, Any]:
    """CRPS at each position is divided by the naive forecast's usual error there."""
    load, ready, n = SETS[name]
    curves = load()
    first, week = len(curves) - n, steps_in_a_week(as_table(curves))
    some = np.unique(np.linspace(0, curves.sizes["grid"] - 1, POSITIONS).round().astype(int))
    chosen = bf.Auto().select(curves[:first], progressbar=False).model
    print(name, chosen, file=sys.stderr, flush=True)
    models = dict.fromkeys([chosen, bf.FDFM.preset(ready), PLAIN])
    made = bf.backtest(curves, {repr(m): m for m in models}, first, refit_every=n, **QUICK)
    own = made.forecasts.isel(horizon=0).sel(
        model=[repr(m) for m in (chosen, bf.FDFM.preset(ready), PLAIN)]
    )
    losses = 2 * own["pinball"].values / naive(as_table(curves), first).scale
    values, scale = curves.values, naive(as_table(curves), first).scale[some]
    logs = ready == "mortality" and np.nanmin(values) > 0  # as anyone would give them
    x, back = (np.log(values), np.exp) if logs else (values, np.asarray)
    season = week if week and ready != "yield_curve" else 1
    peers = [
        back(rivals.by_position(k, x[:, some], first, season)) for k in ("AutoETS", "AutoARIMA")
    ]
    if ready not in ("mortality", "yield_curve"):  # the others are no folded series
        peers.append(rivals.mstl(values, first, week, 28 if week else first)[:, some])
    best = min(np.nanmean(rivals.crps_of(p, values[first:, some]) / scale) for p in peers)
    auto, preset, plain = np.nanmean(losses, axis=(1, 2))
    inside = (own["lower"][0] <= own["outcome"]) & (own["outcome"] <= own["upper"][0])
    held = inside.where(own["outcome"].notnull()).mean("grid").to_pandas()
    return {
        "over ready": auto / preset,
        "over plain": auto / plain,
        "over statsforecast": np.nanmean(losses[0][:, some]) / best,
        "coverage": held.mean(),
        "its s.e.": held.sem(),
    }


def timed() -> None:
    """Seconds to select, over those of the plain model's NUTS fit."""
    bf.FDFM.preset("intraday_load").fit(market("epf_NP")[0][:60], sampler="quick").forecast(1)
    PLAIN.fit(diebold_li(), 20, tune=20, progressbar=False)  # both load their kernels
    tables = {
        "Diebold-Li": diebold_li(),
        "Niño-3": read("nino3_ersst"),
        "load": market("gefcom2014_load")[0][:364],
    }
    for name, curves in tables.items():
        began = time.perf_counter()
        PLAIN.fit(curves, random_seed=0, progressbar=False)
        middle = time.perf_counter()
        bf.Auto().select(curves, progressbar=False)
        seconds = {"NUTS": middle - began, "select": time.perf_counter() - middle}
        show(name, seconds | {"ratio": seconds["select"] / seconds["NUTS"]})


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, and on candidates
    if sys.argv[1:] == ["time"]:
        sys.exit(timed())
    rows = {}
    for each in sys.argv[1:] or SETS:
        rows[each] = scored(each)
        print(each, rows[each], file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = np.exp(np.log(table.filter(like="over")).mean())
    show("Auto's CRPS", table)
