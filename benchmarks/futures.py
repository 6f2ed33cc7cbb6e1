"""Curves whose positions move, by `Auto`: python benchmarks/futures.py [PART ...]

All are quick fits of `Auto`. With EARLIER=1 every test moves back by
its own length, to a window on which choices may be made. `growth` is timed, so run it by itself.
"""

import os
import resource
import time
import tracemalloc
import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from common import read, run_parts, show
from parallel import in_parallel

import bayes_fdfm as bf

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, in the workers too

QUICK: dict[str, Any] = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
IS_EARLIER = os.environ.get("EARLIER") == "1"
# The column of the maturities, and how many of the latest curves are tested.
MARKETS = {"futures_wti_weekly": ("years", 67), "futures_heating_oil": ("days", 250)}


def on_market(name: str) -> dict[str, float]:
    """One choice and one fit, and then a step at a time."""
    position, n_tested = MARKETS[name]
    curves = read(f"related/{name}", position=position, value="price", calendar="rows")
    curves = curves[:-n_tested] if IS_EARLIER else curves
    first = len(curves) - n_tested
    began = time.process_time()
    scores = bf.backtest(curves, {"": bf.Auto()}, first, refit_every=n_tested, **QUICK).table()
    quotes = [row.dropna() for _, row in curves[first - 1 :].to_pandas().iterrows()]
    misses = pd.concat(new - np.interp(new.index, old.index, old) for old, new in pairwise(quotes))
    return {
        "MAE": scores["mae"].item(),
        "over the last curve's": scores["mae"].item() / misses.abs().mean(),
        "90% cover": scores["coverage"].item(),
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "seconds": time.process_time() - began,
    }


def oil() -> None:
    """Each market has a fresh process."""
    rows = {name: in_parallel(on_market, [(name,)])[0] for name in MARKETS}
    show("One step ahead", pd.DataFrame(rows).T)


def scattered(n_dates: int) -> pd.DataFrame:
    """Twenty quotes a date, at maturities that never recur."""
    rng = np.random.default_rng(0)
    years = rng.uniform(0.1, 10, (n_dates, 20))
    level, slope = rng.normal(0, 0.05, (2, n_dates, 1)).cumsum(axis=1)
    yields = 3 + level + slope * np.exp(-years / 2) + rng.normal(0, 0.01, years.shape)
    dates = pd.bdate_range("2000-01-03", periods=n_dates).repeat(20)
    return pd.DataFrame({"date": dates, "years": years.ravel(), "yield": yields.ravel()})


def cost_of(n_dates: int) -> dict[str, float]:
    """Of reading, fitting `yield_curve` and forecasting. Memory is what those add."""

    def work(count: int) -> None:
        curves = bf.read_curves(scattered(count), position="years", value="yield")
        bf.FDFM.preset("yield_curve").fit(curves, **QUICK).forecast(1, grid=[1, 5])

    work(30)  # loads the kernels
    began = time.process_time()
    work(n_dates)
    seconds = time.process_time() - began
    tracemalloc.start()
    work(n_dates)
    return {"seconds": seconds, "MB": tracemalloc.get_traced_memory()[1] / 2**20}


def growth() -> None:
    table = pd.DataFrame({n: in_parallel(cost_of, [(n,)])[0] for n in (25, 250, 2500)}).T
    show("By the number of dates", table.join((table / table.shift()).add_suffix(", growth")))


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (oil, growth)})
