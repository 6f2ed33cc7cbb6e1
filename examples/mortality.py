"""Mortality: life expectancy in twenty years, with a band.

    python examples/mortality.py [FILE]

FILE holds death rates, with a row for each year and a column for each age.
"""

import numpy as np
import xarray as xr
from options import arguments

import bayes_fdfm as bf


def simulated() -> xr.DataArray:
    ages, years = np.arange(0, 101, 5), np.arange(1970, 2020)
    truth = bf.simulate(50, ages, 2, innovation_sd=[0.08, 0.04], noise_sd=0.02, random_seed=1)
    gompertz = np.log(0.02 * np.exp(-ages) + 0.0005 + 5e-5 * np.exp(0.09 * ages))
    trend = np.outer(years - years[0], np.linspace(-0.025, -0.003, len(ages)))
    rates = np.exp(gompertz + trend + (truth["curves"] - truth["mean_curve"]))
    return rates.assign_coords(time=years)


def life_expectancy(rates: xr.DataArray) -> xr.DataArray:
    """Years lived between the first and the last age, at one year's rates."""
    return np.exp(-rates.cumulative_integrate("grid")).integrate("grid")


path, sampling = arguments(__doc__)
rates = bf.read_curves(path) if path else simulated()

fit = bf.FDFM.preset("mortality").fit(rates, **sampling)
future = life_expectancy(fit.forecast(20, noise=False, random_seed=1).draws.isel(time=-1))
lower, middle, upper = np.quantile(future, [0.05, 0.5, 0.95])
print(f"Life expectancy now: {float(life_expectancy(rates[-1])):.1f}")
print(f"In twenty years: {middle:.1f}, 90% band {lower:.1f} to {upper:.1f}")
