"""A call centre: forecast the last day from the night before, then again at noon.

    python examples/call_centre.py [FILE]

FILE holds counts, with a row for each date and a column for each time of day.
"""

import numpy as np
import pandas as pd
import xarray as xr
from options import arguments

import bayes_fdfm as bf


def simulated() -> xr.DataArray:
    days, minutes = pd.bdate_range("2024-01-01", periods=80), np.arange(420, 1260, 30)
    truth = bf.simulate(80, minutes, 2, innovation_sd=[4, 2], random_seed=1)
    shape = 8 + 8 * np.sin(np.pi * (minutes - 400) / 900)
    roots = shape + truth["curves"].values + 1.5 * (days.day_of_week == 0)[:, None]
    return xr.DataArray(np.random.default_rng(1).poisson(roots**2), {"time": days, "grid": minutes})


files, sampling = arguments(__doc__)
calls = bf.read_curves(files or simulated())
today, noon = calls[-1:], 12 * 60

fit = bf.FDFM.preset("intraday_counts").fit(calls[:-1], **sampling)
forecasts = {
    "the night before": fit.forecast(1, random_seed=1),
    "noon": fit.update(today.where(today["grid"] < noon)).nowcast(random_seed=1),
}

afternoon = {"grid": slice(noon, None)}
print(f"Calls after noon: {float(today.sel(afternoon).sum()):.0f}")
for name, forecast in forecasts.items():
    totals = forecast.draws.sel(afternoon).sum(["time", "grid"])  # joint paths add up rightly
    lower, upper = np.quantile(totals, [0.05, 0.95])
    print(f"  forecast at {name}: {float(totals.mean()):.0f}, 90% band {lower:.0f} to {upper:.0f}")
