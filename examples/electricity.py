"""Electricity: from a market's hourly file to tomorrow's prices, with bands.

    python examples/electricity.py [FILE]

FILE has a timestamp, a column `price`, and forecasts of anything else in further columns. Its last
day's prices are held back, as if they were tomorrow's.
"""

import numpy as np
import pandas as pd
from options import arguments

import bayes_fdfm as bf


def simulated() -> pd.DataFrame:
    rng, hours = np.random.default_rng(1), pd.date_range("2024-01-01", periods=24 * 70, freq="h")
    wind = pd.Series(rng.standard_normal(len(hours))).ewm(halflife=12).mean().to_numpy()
    shape = 10 * np.sin(np.pi * hours.hour / 24) - 8 * (hours.day_of_week > 4)
    days = np.repeat(3 * rng.standard_t(4, 70), 24)
    price = 45 + shape - 40 * wind + days + rng.standard_normal(len(hours))
    return pd.DataFrame({"price": price, "wind": wind}, hours)


files, sampling = arguments(__doc__)
source = files or simulated()
prices = bf.read_curves(source, period="day", value="price")
known = {
    name: bf.read_curves(source, period="day", value=name)
    for name in prices.attrs.get("other_columns", [])
}

fit = bf.FDFM.preset("electricity_price").fit(prices[-365:-1], regressors=known, **sampling)
forecast = fit.forecast(1, regressors=known, random_seed=1)

table = (
    forecast.band(0.9).assign(median=forecast.median, outcome=prices[-1:]).isel(time=0, drop=True)
)
print(
    table.to_pandas().rename(lambda minutes: f"{minutes // 60:02.0f}:{minutes % 60:02.0f}").round(1)
)
print("Tomorrow's peak:", forecast.apply(lambda x: x.max(["time", "grid"])))
