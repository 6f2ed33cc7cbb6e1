"""Yield curves: a forecast, a scenario, a month's news, a missing maturity, and trading rules.

    python examples/yield_curves.py [FILE]

FILE holds monthly zero-coupon yields in percent, by maturity in months, from 3 to at least 108.
The reconstruction and the rules are those of Hays (2011), section 7.2.3.
"""

import numpy as np
import pandas as pd
import xarray as xr
from options import arguments

import bayes_fdfm as bf


def simulated() -> xr.DataArray:
    maturities = [3, 6, 9, 12, 18, 24, 36, 48, 60, 84, 108, 120]
    truth = bf.simulate(
        120,
        maturities,
        3,
        ar=[0.97, 0.95, 0.9],
        innovation_sd=[0.9, 0.3, 0.15],
        noise_sd=0.04,
        random_seed=1,
    )
    return truth["curves"].assign_coords(time=pd.date_range("2010-01-31", periods=120, freq="ME"))


def log_returns(
    now: np.ndarray, later: np.ndarray, grid: np.ndarray, bonds: np.ndarray
) -> np.ndarray:
    """Of holding each bond for a month, over which its maturity falls by one."""
    bought, sold = np.interp(bonds, grid, now), np.interp(bonds - 1, grid, later)
    return (bonds * bought - (bonds - 1) * sold) / 1200


def profits(past: np.ndarray, expected: np.ndarray, realised: np.ndarray) -> dict[str, float]:
    """In thousands, of a million long and a million short each month. Arrays are (month, bond)."""
    forecast, spread = (r[:, :, None] - r[:, None, :] for r in (expected, np.expm1(realised)))
    gains = 1000 * np.sign(forecast) * spread  # (month, bond, bond)
    weights = np.abs(np.expm1(past) - np.expm1(past[:, :1])).sum(axis=0)
    widest = np.abs(forecast[:, 0]).argmax(axis=1)
    return {
        "1: every bond against the shortest": gains[:, 0].sum(axis=0) @ weights / weights.sum(),
        "2: the widest expected spread": gains[np.arange(len(gains)), 0, widest].sum(),
        "3: fixed pairs, on average": gains.sum(axis=0)[np.triu_indices(gains.shape[1], 1)].mean(),
    }


files, sampling = arguments(__doc__)
curves = bf.read_curves(files) if files else simulated()
grid, values, n_known = curves["grid"].values, curves.values, len(curves) - 24
held_out = grid[len(grid) // 2]

fit = bf.FDFM.preset("yield_curve").fit(curves[:n_known].drop_sel(grid=held_out), **sampling)
plain, short, long = fit.forecast(12, random_seed=1), grid[0], grid[-1]
print(plain.to_frame().tail(3))

hikes = values[n_known - 1, 0] + np.linspace(0, 2, 13)[1:]
scenario = fit.forecast(12, given={short: hikes}, random_seed=1)
print(f"\nIf the short rate rises by 2 points in a year. {scenario.scenario}")
for name, made in {"plain forecast": plain, "scenario": scenario}.items():
    inverted = made.apply(lambda x: (x.sel(grid=long) < x.sel(grid=short)).any("time"))
    print(f"  The chance of inversion in the {name}: {float(inverted.mean):.0%}")

news = fit.news(curves[n_known : n_known + 1].drop_sel(grid=held_out))
print(f"\nWhat each of next month's yields does to the forecast of the {long:g}-month one:")
print(news.by("position").sel(grid=long).isel(time=0).to_pandas().round(3).to_string())

rebuilt = fit.smooth([held_out], noise=True, random_seed=1).sel(grid=held_out)
actual = curves.sel(grid=held_out)[:n_known]
print(f"\nThe {held_out:g}-month yield, which the fit never saw:")
print(f"  RMSE {float(((rebuilt['mean'] - actual) ** 2).mean()) ** 0.5:.3f}")
inside = (rebuilt["lower"] < actual) & (actual < rebuilt["upper"])
print(f"  inside its 90% band {float(inside.mean()):.0%}")

forecasts = []
for t in range(n_known, len(curves)):
    forecasts.append(fit.forecast(1, grid, n_paths=200, random_seed=t).mean.values[0])
    fit = fit.update(curves[t : t + 1].drop_sel(grid=held_out))
bonds, before = grid[(grid >= 3) & (grid <= 108)] + 1, values[n_known - 1 : -1]


def returns(now: np.ndarray, later: np.ndarray) -> np.ndarray:
    return np.array([log_returns(a, b, grid, bonds) for a, b in zip(now, later, strict=True)])


past, realised = (
    returns(values[: n_known - 1], values[1:n_known]),
    returns(before, values[n_known:]),
)
rivals = {"FDFM": np.array(forecasts), "random walk": before}
print("\nProfit over the last 24 months, in thousands")
print(
    pd.DataFrame(
        {name: profits(past, returns(before, f), realised) for name, f in rivals.items()}
    ).round()
)
