"""Men and women together: forecasts that cannot drift apart, and the gap in life expectancy.

    python examples/two_sexes.py [FILE]

The file is long, with the columns sex (female or male), year, age, deaths and exposure.
"""

import numpy as np
import pandas as pd
import xarray as xr
from options import arguments

import bayes_fdfm as bf


def simulated() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    keys = {"sex": ["female", "male"], "year": range(1985, 2020), "age": range(50, 96, 5)}
    table = pd.MultiIndex.from_product(list(keys.values()), names=keys).to_frame(index=False)
    elapsed = table["year"] - 1985
    trend = np.cumsum(rng.normal(-0.015, 0.015, 35))[elapsed]
    excess = (table["sex"] == "male") * (0.6 - 0.006 * elapsed)  # men have been catching up
    fading = (100 - table["age"]) / 35  # both matter less in old age
    rates = np.exp(-5.5 + 0.1 * (table["age"] - 50) + fading * (trend + excess))
    return table.assign(deaths=rng.poisson(1e5 * rates), exposure=1e5)


files, sampling = arguments(__doc__)
rates = bf.read_curves(
    files or simulated(), by="sex", position="age", value="deaths", exposures="exposure"
)

fit = bf.Group(bf.FDFM.preset("mortality"), common=True).fit(rates, **sampling)
forecast = fit.forecast(50, random_seed=1)


def gap(paths: xr.DataArray) -> xr.DataArray:
    years = bf.actuarial.life_expectancy(paths, age=65).draws
    return years.sel(series="female") - years.sel(series="male")


lower, middle, upper = forecast.apply(gap).quantile([0.05, 0.5, 0.95]).T[-1].values
print(f"Women outlive men by {middle:.1f} years at 65, fifty years on")
print(f"The 90% band is {lower:.1f} to {upper:.1f}")
