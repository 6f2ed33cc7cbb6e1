"""Every model as one dense joint Gaussian, built by brute force and without a Kalman filter."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import multivariate_normal

import bayes_fdfm as bf
from bayes_fdfm.components.drifting import ramps
from bayes_fdfm.results.batch import Batch

BURN_IN = 250

MODELS = {
    "default": bf.FDFM(2),
    "AR(2)": bf.FDFM(3, dynamics=bf.AR(2)),
    "mixed orders": bf.FDFM(3, dynamics=bf.AR((3, 0, 1))),
    "VAR(2)": bf.FDFM(2, dynamics=bf.VAR(2)),
    "ARMA": bf.FDFM(2, dynamics=bf.AR(1, ma=2)),
    "random walks": bf.FDFM(2, dynamics=bf.AR(0, integrated=True, drift=True)),
    "one ARIMA": bf.FDFM(2, dynamics=bf.AR(2, ma=1, integrated=1, drift=True)),
    "varying AR": bf.FDFM(2, dynamics=bf.AR(1, varying_ar=True)),
    "varying scale": bf.FDFM(2, dynamics=bf.VAR(1, varying_scale=True)),
    "effects": bf.FDFM(2, mean=bf.MeanCurve(season=3, regressors=["heat"])),
    "varying noise": bf.FDFM(2, noise=bf.Noise(varying=True)),
    "correlated noise": bf.FDFM(2, noise=bf.Noise(correlated=True, varying=True)),
    "persistent noise": bf.FDFM(2, noise=bf.Noise(persistent=True)),
    "Nelson-Siegel": bf.FDFM(3, bf.NelsonSiegel(), mean=bf.FactorMeans()),
    "log": bf.FDFM(2, transform="log"),
    "sqrt": bf.FDFM(2, transform="sqrt"),
    "everything": bf.FDFM(
        2,
        dynamics=bf.AR(1, ma=1, integrated=1, drift=True, varying_ar=True, varying_scale=True),
        noise=bf.Noise(varying=True, persistent=True),
        mean=bf.MeanCurve(season=3),
    ),
}
FORWARD = {None: lambda x: x, "log": np.log, "sqrt": lambda x: np.sqrt(x + 0.25)}


def case(model, seed, n=14, m=5, missing=0.25):
    """Random curves and parameters: gaps, an empty curve, and a curve with a single point."""
    rng = np.random.default_rng(seed)
    values = np.exp(0.5 * rng.standard_normal((n, m)))
    values[rng.random((n, m)) < missing] = np.nan
    if missing:
        empty, single = rng.choice(n, 2, replace=False)
        values[empty], values[single, 0], values[single, 1:] = np.nan, 1.3, np.nan
    coords = {"time": range(n), "grid": np.cumsum(rng.uniform(0.5, 3, m))}
    curves = xr.DataArray(values, coords).assign_coords(heat=("time", rng.standard_normal(n)))
    K, dynamics, noise = model.n_factors, model.dynamics, model.noise
    p, setting = dynamics.n_lags, Batch(model, {}, curves, n).assembly.setting
    shape = (K, p, K) if isinstance(dynamics, bf.VAR) else (K, p)
    ar = rng.uniform(-0.85, 0.85, shape) / np.prod(shape[1:])
    draw = {
        "loadings": rng.standard_normal((K, m)),
        "innovation_sd": rng.uniform(0.3, 2, K),
        "mean_curve": rng.standard_normal(m),
        "noise_sd": rng.uniform(0.1, 1, m if noise.varying else ()),
        "ar": (ar.T * (np.arange(p) < dynamics.orders(K)[:, None]).T).T,
    }
    L = ramps(setting).shape[1]
    mix = np.tril(rng.standard_normal((K, K))) + 2 * np.eye(K)
    optional = [
        (dynamics.ma, "ma", rng.uniform(-0.5, 0.5, (K, dynamics.ma))),
        (dynamics.drift, "drift", rng.standard_normal(K) * dynamics.is_integrated(K)),
        (dynamics.varying_ar, "ar_partial", draw["ar"]),
        (dynamics.varying_ar, "ar_steps", 0.2 * rng.standard_normal((K, p, L))),
        (dynamics.varying_ar, "ar_step_sd", np.full(K, 0.2)),
        (dynamics.varying_scale, "scale_steps", 0.5 * rng.standard_normal((K, L))),
        (dynamics.varying_scale, "scale_step_sd", np.full(K, 0.5)),
        (model.mean.season, "effects", rng.standard_normal((3 + len(model.mean.regressors), K))),
        (noise.persistent, "noise_ar", rng.uniform(-0.9, 0.9, m if noise.varying else ())),
        (noise.correlated, "noise_range", rng.uniform(1, 5, ())),
        (noise.correlated, "noise_share", rng.uniform(0.1, 0.9, ())),
        (not model.loadings.free_order, "innovation_mix", mix),
    ]
    return curves, draw | {name: value for wanted, name, value in optional if wanted}


def batch_of(model, curves, draw):
    return Batch(model, {name: value[None] for name, value in draw.items()}, curves, len(curves))


def joint(model, curves, draw):
    """The mean and covariance of all n × m transformed values."""
    (n, m), K, dynamics = curves.shape, model.n_factors, model.dynamics
    progress = ramps(Batch(model, {}, curves, n).assembly.setting)
    total = BURN_IN + n
    shocks, u = np.zeros((2, total, K, total * K))  # each row is a sum of all the standard shocks
    for s in range(total):
        t, ar, sd = max(s - BURN_IN, 0), draw["ar"], draw["innovation_sd"]
        if dynamics.varying_ar:
            ar = np.tanh(np.arctanh(draw["ar_partial"]) + draw["ar_steps"] @ progress[t])
        if dynamics.varying_scale:
            sd = sd * np.exp(draw["scale_steps"] @ progress[t])
        shocks[s, :, s * K : (s + 1) * K] = np.diag(sd) @ draw.get("innovation_mix", np.eye(K))
        u[s] = shocks[s]
        for lag in range(1, min(s, ar.shape[1]) + 1):
            u[s] += (ar[:, lag - 1] if ar.ndim == 3 else np.diag(ar[:, lag - 1])) @ u[s - lag]
        for lag in range(1, min(s, dynamics.ma) + 1):
            u[s] += draw["ma"][:, lag - 1, None] * shocks[s - lag]
    summed = dynamics.is_integrated(K)[:, None]
    factors = np.where(summed, u[BURN_IN:].cumsum(axis=0), u[BURN_IN:])
    signal = (draw["loadings"].T @ factors).reshape(n * m, -1)

    level = np.outer(1 + np.arange(n), draw.get("drift", np.zeros(K)))
    if "effects" in draw:
        level += draw["effects"][np.arange(n) % 3]
    if model.mean.regressors:
        level += np.outer(curves["heat"] - curves["heat"].mean(), draw["effects"][3])
    grid, share = curves["grid"].values, draw.get("noise_share", 0.0)
    along = share * np.exp(-abs(grid - grid[:, None]) / draw.get("noise_range", 1.0))
    sd = draw["noise_sd"] * np.ones(m)
    apart = abs(np.arange(n) - np.arange(n)[:, None])[:, None, :, None]
    within = (along + (1 - share) * np.eye(m)) * np.outer(sd, sd)
    noise = (draw.get("noise_ar", 0.0) ** apart * within[:, None, :]).reshape(n * m, n * m)
    return (draw["mean_curve"] + level @ draw["loadings"]).ravel(), signal @ signal.T + noise


class Dense:
    def __init__(self, model, curves, draw):
        self.mean, self.covariance = joint(model, curves, draw)
        raw, forward = curves.values.ravel(), FORWARD[model.transform]
        self.values, self.seen = forward(raw), ~np.isnan(raw)
        self.log_slope = np.log(forward(raw + 1e-30j).imag * 1e30, where=self.seen, out=0 * raw)
        self.time = np.repeat(np.arange(len(curves)), curves.shape[1])

    def log_density(self, cells=True, jacobian=True):
        """Of the observed ones among these cells."""
        cells = self.seen & cells
        if not cells.any():
            return 0.0
        law = multivariate_normal(self.mean[cells], self.covariance[np.ix_(cells, cells)])
        return law.logpdf(self.values[cells]) + jacobian * self.log_slope[cells].sum()

    def unseen(self):
        """The mean and covariance of the gaps given the data."""
        C, seen = self.covariance, self.seen
        weights = np.linalg.solve(C[np.ix_(seen, seen)], C[np.ix_(seen, ~seen)]).T
        mean = self.mean[~seen] + weights @ (self.values - self.mean)[seen]
        return mean, C[np.ix_(~seen, ~seen)] - weights @ C[np.ix_(seen, ~seen)]


def monthly(curves):
    return curves.assign_coords(time=pd.date_range("2001-01-31", periods=len(curves), freq="ME"))


def plain_case(model, n=40):
    """Curves that any of the models can be fitted to."""
    curves = 0.9 / (1 + np.exp(-bf.simulate(n, 6, 2, missing=0.03, random_seed=0)["curves"] / 9))
    return curves.assign_coords(heat=("time", np.cos(np.arange(n))))
