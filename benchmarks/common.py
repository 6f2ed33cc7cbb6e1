"""What the benchmark scripts share."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayes_fdfm as bf

IS_EARLIER = os.environ.get("EARLIER") == "1"
DECILES = np.arange(1, 10) / 10
QUICK: dict[str, Any] = {"sampler": "quick", "random_seed": 0, "progressbar": False}


def data_path(name: str) -> Path:
    """A file in the folder of real data that docs/data.md describes."""
    if "BAYES_FDFM_DATA" not in os.environ:
        sys.exit("set BAYES_FDFM_DATA to the folder of real data; see docs/data.md")
    return Path(os.environ["BAYES_FDFM_DATA"]) / name


def read(name: str, **options: Any) -> xr.DataArray:
    return bf.read_curves(data_path(f"{name}.csv"), **options)


def diebold_li() -> xr.DataArray:
    """The sample of the papers: 1985 to 2000, without the 1-month yield."""
    return read("diebold_li", start=1985)[:, 1:]


def market(name: str) -> tuple[xr.DataArray, dict[str, xr.DataArray]]:
    """The first series of an hourly file as daily curves, and the others as its regressors."""
    table = pd.read_csv(data_path(f"energy/{name}.csv"), index_col=0, parse_dates=True)
    first, *others = table
    return bf.read_curves(table[first]), {other: bf.read_curves(table[other]) for other in others}


def ready_models() -> dict[str, tuple[bf.FDFM, xr.DataArray, Any]]:
    """The default and each ready model, with real curves of its kind and their regressors."""
    load = pd.read_csv(data_path("energy/gefcom2014_load.csv"), index_col=0, parse_dates=True)
    tables = {
        "hays2011": diebold_li(),
        "yield_curve": diebold_li(),
        "annual_cycle": read("nino3_ersst"),
        "intraday_counts": read("bank_calls"),
        "intraday_load": bf.fold(load["load"]["2010-07":"2010-10"], "day"),
        "mortality": read("us_mortality_male", start=1960, end=2019).sel(grid=slice(0, 100)),
    }
    ready = {name: (bf.FDFM.preset(name), curves, None) for name, curves in tables.items()}
    prices, known = market("epf_NP")
    ready["electricity_price"] = bf.FDFM.preset("electricity_price"), prices[:364], known
    return {"default": (bf.FDFM(), diebold_li(), None)} | ready


def show(title: str, table: pd.DataFrame | pd.Series | dict[str, Any]) -> None:
    table = pd.Series(table, dtype=object) if isinstance(table, dict) else table
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)


def forecast_gap(fit: bf.Fit, reference: bf.Fit, regressors: Any = None) -> pd.DataFrame:
    """At the first and last step, averaged over the grid: the shift of the median, in the
    reference's sds, and the width of the 90% band over the reference's."""
    draws = [
        f.forecast(12, regressors=regressors, n_paths=8000, random_seed=0).draws[:, [0, -1]]
        for f in (fit, reference)
    ]
    (a, b, c), (x, y, z) = (each.quantile([0.05, 0.5, 0.95], "sample").values for each in draws)
    shift, width = abs(b - y) / draws[1].std("sample").values, (c - a) / (z - x)
    return pd.DataFrame(
        {"shift": shift.mean(axis=1), "width": width.mean(axis=1)}, ["first", "last"]
    )


def chosen(names: Any) -> list[str]:
    """Those that ONLY names; or all, if it is not set."""
    return [x for x in names if "ONLY" not in os.environ or x in os.environ["ONLY"].split()]


def before_test(curves: xr.DataArray, n_tested: int) -> xr.DataArray:
    """With EARLIER=1, the curves without their test period."""
    return curves[:-n_tested] if IS_EARLIER else curves


def geometric_mean(ratios: Any) -> float:
    return float(np.exp(np.log(np.array(ratios, float)).mean()))


def hourly(file: str) -> pd.DataFrame:
    return pd.read_csv(data_path(f"related/{file}.csv"), index_col=0, parse_dates=True)


def run_parts(parts: dict[str, Any]) -> None:
    """Run the parts named on the command line, or all of them."""
    for name in sys.argv[1:] or parts:
        if name not in parts:
            sys.exit(f"no part is called {name!r}; choose from {', '.join(parts)}")
        parts[name]()
