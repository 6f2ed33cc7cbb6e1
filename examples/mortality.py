"""Mortality: life expectancy and an annuity's value, with bands.

    python examples/mortality.py [RATES | DEATHS EXPOSURES]

Each file has a row for each year and a column for each single age.
"""

import numpy as np
import pandas as pd
from options import arguments

import bayes_fdfm as bf


def simulated() -> list[pd.DataFrame]:
    rng, ages, years = np.random.default_rng(1), np.arange(65, 96), np.arange(1995, 2020)
    index = np.cumsum(rng.normal(-0.02, 0.02, len(years)))
    rates = np.exp(-4 + 0.1 * (ages - 65) + np.outer(index, np.linspace(1.2, 0.4, len(ages))))
    exposures = pd.DataFrame(np.broadcast_to(2e4 * 0.9 ** (ages - 65), rates.shape), years, ages)
    return [pd.DataFrame(rng.poisson(exposures * rates), years, ages), exposures]


files, sampling = arguments(__doc__)
table, *others = map(bf.read_curves, files or simulated())

fit = bf.FDFM.preset("mortality").fit(table, exposures=others[0] if others else None, **sampling)
forecast = fit.forecast(max(20, int(table["grid"][-1]) - 64), random_seed=1)

years = bf.actuarial.life_expectancy(forecast, age=65)
lower, middle, upper = years.quantile([0.05, 0.5, 0.95]).isel(time=19).values
print(f"Life expectancy at 65 next year: {float(years.median[0]):.1f}")
print(f"In twenty years: {middle:.1f}, 90% band {lower:.1f} to {upper:.1f}")

value = bf.actuarial.annuity(forecast, age=65, rate=0.02, cohort=True)
middle, prudent = value.quantile([0.5, 0.995]).isel(time=0).values
print(f"An annuity of 1 from 65, at 2%, is worth {middle:.2f}; one time in 200, {prudent:.2f}")
