"""Small seeded tables of each kind of data, with more going on in them than a model has factors."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

QUICK = {"sampler": "quick", "draws": 40, "random_seed": 0, "progressbar": False}
DAILY_SHAPE = 50 + 10 * np.sin(np.arange(24) * np.pi / 24)


def _table(values, times, grid):
    return xr.DataArray(values, {"time": times, "grid": np.asarray(grid, float)}, ("time", "grid"))


def days(n):
    return pd.date_range("2021-03-01", periods=n)


def moves(n, places, seed, memory=0.6):
    """(n, place): six waves of falling size, each AR(1), and a little noise. The sd is about 1."""
    rng = np.random.default_rng(seed)
    sizes = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((n, 6)), axis=0)
    waves = np.cos(np.pi * np.outer(np.arange(6), places)) * 0.55 ** np.arange(6)[:, None]
    return sizes @ waves + 0.05 * rng.standard_normal((n, len(places)))


def demand(n=90, m=10, seed=0, size=200.0, weekend=1.0):
    """A day's hump, which moves by 4%."""
    places = np.linspace(0, 1, m)
    week = np.where(days(n).day_of_week > 4, weekend, 1)[:, None]
    values = (
        size * week * (1 + 0.5 * np.sin(np.pi * places)) * np.exp(0.04 * moves(n, places, seed))
    )
    return _table(values, days(n), np.arange(m))


def hours(n_days=90, seed=0):
    """The `DAILY_SHAPE`, plus an AR(1) from hour to hour with the slope 0.9 and unit shocks."""
    moves = lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal(24 * n_days))
    times = pd.date_range("2021-03-01", periods=len(moves), freq="h")
    return pd.Series(np.tile(DAILY_SHAPE, n_days) + moves, times)


def running(n=90, seed=0):
    """Days of ten such readings."""
    series = hours(n, seed)[: 10 * n].to_numpy() - np.resize(DAILY_SHAPE, 10 * n)
    return _table(series.reshape(n, 10) + DAILY_SHAPE[:20:2], days(n), np.arange(10))


def prices(n=90, seed=0):
    """With spikes at the evening's three positions, and some nights below zero."""
    rng = np.random.default_rng(seed)
    table = 40 + 5 * (demand(n, seed=seed) / demand(n, seed=seed).mean("time") - 1) / 0.04
    table[5:-20:9, 6:9] += rng.pareto(2, (len(table[5:-20:9]), 1)) * 60
    table[7:-20:19, :3] -= 70
    return table


def calls(n=90, seed=0):
    expected = demand(n, seed=seed, size=150.0, weekend=0.6)
    return expected.copy(data=1.0 * np.random.default_rng(seed).poisson(expected))


def sunshine(n=90, seed=0):
    """Zero at the first and last two positions."""
    places = np.linspace(0, 1, 10)
    height = np.clip(np.sin(np.pi * (places - 0.15) / 0.7), 0, None) * (abs(places - 0.5) < 0.35)
    return _table(30 * height * (1 + 0.1 * moves(n, places, seed, 0.1)), days(n), np.arange(10))


def yields(n=90, seed=0):
    months = np.array([3, 6, 12, 24, 36, 60, 84, 120])
    changes = 0.1 * moves(n, np.linspace(0, 1, 8), seed, 0.2)
    values = 3 + np.log(months) / 3 + changes.cumsum(axis=0)
    return _table(values, pd.date_range("2010-01-01", periods=n, freq="MS"), months)


def death_rates(n=60, seed=0, oldest=90):
    ages = np.arange(35, oldest + 1, 5)
    logs = -9.8 + 0.09 * ages - 0.012 * np.arange(n)[:, None]
    logs += 0.015 * moves(n, np.linspace(0, 1, len(ages)), seed, 0.9)
    noise = 0.01 * np.random.default_rng(seed + 1).standard_normal(logs.shape)
    return _table(np.exp(logs + noise), 1960 + np.arange(n), ages)


def birth_rates(n=60, seed=0):
    """Each stretch of ages has a pace of its own, which changes slowly."""
    ages = np.arange(16, 46)
    paces = 0.01 * moves(n, np.linspace(0, 1, len(ages)), seed, 0.85)
    noise = 0.005 * np.random.default_rng(seed + 1).standard_normal(paces.shape)
    logs = paces.cumsum(axis=0) + noise - ((ages - 27) / 10) ** 2
    return _table(0.15 * np.exp(logs), 1960 + np.arange(n), ages)


def climate(n=70, seed=0):
    places = np.linspace(0, 1, 12)
    values = 3 * np.cos(2 * np.pi * places) + moves(n, places, seed, 0.3)
    return _table(values, 1950 + np.arange(n), 1 + np.arange(12))


def panel(n=90, seed=0):
    """Named columns in different units."""
    table = demand(n, 8, seed) * 3.0 ** np.arange(8)
    return table.assign_coords(grid=np.array(list("abcdefgh"), object))


def surface(n=90, seed=0):
    values = demand(n, 16, seed).to_numpy().reshape(n, 4, 4)
    coords = {"time": days(n), "depth": np.arange(4.0), "width": np.arange(4.0)}
    return xr.DataArray(values, coords, list(coords))


def quotes(n=90, seed=0, n_quotes=8):
    """Each day has a few of 200 positions."""
    rng = np.random.default_rng(seed)
    places = np.linspace(0, 1, 200)
    values = 60 + 5 * places + moves(n, places / 3, seed, 0.8)
    is_quoted = rng.random(values.shape).argsort(axis=1) < n_quotes
    table = _table(np.where(is_quoted, values, np.nan), days(n), places)
    return table.dropna("grid", how="all")


def zones(n=90, seed=0):
    """Two series that share most of their movement."""
    shared = demand(n, seed=seed)
    own = [shared * (demand(n, seed=seed + k) / shared.mean("time")) ** 0.5 for k in (1, 2)]
    return xr.concat(own, pd.Index(["east", "west"], name="series", dtype=object))


def heated(n=70, seed=0):
    """Demand that rises by 3 with each degree, with the temperature as a regressor."""
    places = np.linspace(0, 1, 10)
    degrees = 18 + 3 * np.sin(np.pi * places) + 2.5 * moves(n, places, seed + 1, 0.5)
    table = demand(n, seed=seed, size=40.0) + 3 * degrees
    return table.assign_coords(temperature=(table.dims, degrees))


def with_a_saturday(n=90):
    """Business days, and a Saturday as the last curve but one."""
    dates = pd.bdate_range(end="2021-07-05", periods=n - 1).union(pd.DatetimeIndex(["2021-07-03"]))
    return demand(n).assign_coords(time=dates)
