"""Effects on whole curves, by quick fits: python benchmarks/effects.py [PART ...]"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from common import data_path, run_parts, show
from parallel import in_parallel
from scipy.signal import lfilter

import bayes_fdfm as bf
from bayes_fdfm.defaults import plain

QUICK = {"sampler": "quick", "draws": 400, "random_seed": 0}
ZONES = ["coast", "east", "far_west", "north", "north_central", "south", "south_central", "west"]
N_DAYS, N_HOURS, N_TABLES = 365, 24, 40


def harmonics(days: pd.DatetimeIndex) -> np.ndarray:
    angles = 2 * np.pi * np.outer(days.day_of_year / 365.25, [1, 2])
    return np.hstack([np.sin(angles), np.cos(angles)])


def zone(name: str) -> dict[str, float]:
    path = data_path("related/load_ercot_zones.csv")
    with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # the reader's notes
        load = bf.read_curves(path, value=name, start="2019-04-15", end="2021-04-13")
    days = load.indexes["time"]
    waves = harmonics(days)
    logs = np.log(load).to_pandas().interpolate(axis=1).to_numpy()  # the hour that spring skips
    slopes = np.linalg.lstsq(np.c_[waves, np.ones(len(days))], logs)[0]
    plain = waves @ slopes[:-1]
    sd = plain.mean(axis=1).std()

    ready = bf.FDFM.preset("intraday_load")
    yearly = replace(ready, mean=replace(ready.mean, season=("weekday", "year")))
    normal = replace(
        yearly,
        dynamics=replace(ready.dynamics, heavy_tails=False),
        noise=replace(ready.noise, heavy_tails=False),
    )
    figures = {"sd": sd}
    for title, model in {"ready model": yearly, "normal tails": normal}.items():
        effect = model.fit(load, **QUICK).effects()["year"]
        effect = effect.sel(day_of_year=days.day_of_year.to_numpy())
        error = (effect["mean"] - plain).mean("grid")
        is_held = (effect["lower"] <= plain) & (plain <= effect["upper"])
        figures[title] = float(np.sqrt(np.mean(error**2))) / sd
        figures[f"{title}: 90% bands hold"] = float(is_held.mean())
    return figures


def ercot() -> None:
    """The yearly effect on the day's mean log load, against least squares on the same waves."""
    errors = pd.DataFrame(in_parallel(zone, [(name,) for name in ZONES]), ZONES)
    show("ERCOT's zones: the RMS error, over the sd of the least-squares cycle", errors)


def lasting(rng: np.random.Generator, ar: float, shape: tuple[int, ...]) -> np.ndarray:
    """AR(1) series down the rows, with unit variance."""
    burnt = rng.standard_normal((100 + shape[0], *shape[1:]))
    return lfilter([np.sqrt(1 - ar**2)], [1, -ar], burnt, axis=0)[100:]


def simulated_table(seed: int, correlated: bool) -> dict[str, float]:
    """A day has as many components as hours, of falling size. The model has three factors."""
    rng, u = np.random.default_rng(seed), np.linspace(0, 1, N_HOURS)
    days = pd.date_range("2021-01-01", periods=N_DAYS)
    order = np.arange(N_HOURS)
    # Warped cosines, so that no component is one of the model's smoothest shapes.
    warped = u + 0.08 * np.sin(2 * np.pi * (u + rng.random()))
    shapes = np.cos(np.pi * np.outer(order, warped)) * (1 + 0.2 * np.sin(9 * u + rng.random()))
    values = lasting(rng, 0.7, (N_DAYS, N_HOURS)) * (1.0 + order) ** -1.5 @ shapes

    def curves(count: int, size: float) -> np.ndarray:
        return size * rng.standard_normal((count, 6)) * (1.0 + order[:6]) ** -1.5 @ shapes[:6]

    weekday, waves = curves(7, 0.5), curves(4, 1.0)
    weekday -= weekday.mean(axis=0)
    (holiday, series, table) = curves(3, 0.5)
    off = days[rng.choice(np.flatnonzero(days.day_of_week < 5), 10, replace=False)]
    known = {"series": lasting(rng, 0.8, (N_DAYS,))}
    known["table"] = lasting(rng, 0.8, (N_DAYS, 4)) * [1, 0.5, 0.3, 0.2] @ shapes[:4]
    year = harmonics(days) @ waves
    values += weekday[days.day_of_week] + year + np.outer(days.isin(off), holiday)
    values += np.outer(known["series"], series) + known["table"] * table

    mean = bf.MeanCurve(season=("weekday", "year"), holidays=off, regressors=True, whole_curve=True)
    noise = bf.Noise(correlated=correlated, persistent=True)
    model = plain(bf.FDFM(3, dynamics=bf.VAR(1), noise=noise, mean=mean))
    found = model.fit(pd.DataFrame(values, days, order), regressors=known, **QUICK).effects()
    truth = {
        "weekday": weekday[days.day_of_week[:7]],
        "year": year[np.argsort(days.day_of_year)],
        "holiday": holiday,
        "series": series,
        "table": table,
    }
    return {
        name: float(((found[name]["lower"] <= x) & (x <= found[name]["upper"])).mean())
        for name, x in truth.items()
    }


def simulated() -> None:
    """The share of the true effects that 90% bands hold."""
    for title, correlated in {"correlated and persistent": True, "only persistent": False}.items():
        held = pd.DataFrame(
            in_parallel(simulated_table, [(i, correlated) for i in range(N_TABLES)])
        )
        show(f"Noise that is {title}", held.assign(all=held.mean(axis=1)).agg(["mean", "sem"]))


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (ercot, simulated)})
