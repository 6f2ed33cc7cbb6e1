import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_fdfm as bf


@pytest.fixture(scope="package")
def truth_at():
    """Smooth surfaces at any points: a mean, and two factors. Latitudes fall, as on many maps."""
    rng = np.random.default_rng(0)
    factors = np.zeros((90, 2))
    for t in range(1, len(factors)):
        factors[t] = 0.9 * factors[t - 1] + rng.normal(0, [0.5, 0.3])
    months = pd.date_range("2010-01-01", periods=len(factors), freq="MS", unit="us")
    first, second = (xr.DataArray(own, {"time": months}) for own in factors.T)

    def at(lon, lat):
        x, y = xr.DataArray(lon, {"lon": lon}) / 10, xr.DataArray(lat, {"lat": lat}) / 4
        values = 5 + np.sin(3 * x) * y + first * (1 + x * y) + second * np.cos(4 * x)
        return values.transpose("time", "lon", "lat").rename("heat")

    return at


@pytest.fixture(scope="package")
def sea(truth_at):
    """With noise, an island, and a coast along the whole of the last longitude."""
    values = truth_at([0, 1, 2, 3.5, 5, 6, 8, 10, 11], [4.0, 3, 2, 1, 0])
    values += np.random.default_rng(1).normal(0, 0.02, values.shape)
    values[:, 3, 2] = values[:, -1] = np.nan
    return values


@pytest.fixture(scope="package")
def fit(sea):
    return bf.FDFM(2).fit(sea[:-4], sampler="quick", draws=100, random_seed=0, progressbar=False)
