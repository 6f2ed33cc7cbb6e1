"""Implied volatility: tomorrow's surface, a point between the quotes, and a stress scenario.

    python examples/volatility_surface.py [FILE]

The file is long, with the columns date, days (to maturity), moneyness and iv.
"""

import numpy as np
import pandas as pd
from options import arguments

import bayes_fdfm as bf


def simulated() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    keys = {
        "date": pd.bdate_range("2024-01-01", periods=200),
        "days": [30, 60, 90, 180, 360],
        "moneyness": [0.9, 0.95, 1.0, 1.05, 1.1],
    }
    table = pd.MultiIndex.from_product(list(keys.values()), names=keys).to_frame(index=False)
    level, skew = np.repeat(rng.normal(0, [0.03, 0.02], (200, 2)).cumsum(axis=0), 25, axis=0).T
    fading = (30 / table["days"]) ** 0.4  # short options move the most
    logs = fading * (level + (2 + 5 * skew) * (1 - table["moneyness"]))
    return table.assign(iv=0.2 * np.exp(logs + rng.normal(0, 0.003, len(table))))


files, sampling = arguments(__doc__)
surfaces = bf.read_curves(files or simulated(), position=["days", "moneyness"], value="iv")

walks = bf.AR(0, integrated=True, heavy_tails=True)
model = bf.FDFM(2, dynamics=walks, noise=bf.Noise(persistent=True), transform="log")
fit = model.fit(surfaces, **sampling)

point = {"days": [45], "moneyness": [0.97]}
lower, middle, upper = fit.forecast(1, point, random_seed=1).quantile([0.05, 0.5, 0.95]).squeeze()
print(f"Tomorrow at 45 days and 97%: {middle:.1%}, with a 90% band of {lower:.1%} to {upper:.1%}")

shortest = surfaces[-1, 0].sel(moneyness=1)
jump = {(float(shortest["days"]), 1.0): [1.1 * float(shortest)]}
stressed = fit.forecast(1, given=jump, random_seed=1)
print("If the shortest option at the money rises by a tenth, the surface changes by these shares:")
print((stressed.median[0] / surfaces[-1] - 1).to_pandas().round(3))
