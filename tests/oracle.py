"""Every model as one dense joint Gaussian, built by brute force and without a Kalman filter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import Covariance, multivariate_normal

import bayes_fdfm as bf
from bayes_fdfm.components.time_varying import ramps
from bayes_fdfm.defaults import plain
from bayes_fdfm.prediction.batch import Batch
from bayes_fdfm.read.door import as_table
from bayes_fdfm.results.estimate import Estimate

BURN_IN = 250
SPARSE = {"m": 20, "missing": 0.8}  # for a `case` that is mostly gaps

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
    "interpolated noise": bf.FDFM(2, noise=bf.Noise(persistent=True, interpolated=True)),
    "interpolated, long state": bf.FDFM(
        2,
        bf.Spline(lags=1),
        bf.AR(1, integrated=1, drift=True, varying_scale=True),
        bf.Noise(persistent=True, interpolated=True, varying=True),
    ),
    "separable noise": bf.FDFM(2, noise=bf.Noise(correlated=True, persistent=True)),
    "separable, long state": bf.FDFM(
        2,
        bf.Spline(lags=1),
        bf.VAR(2, ma=1, integrated=1, varying_scale=True),
        bf.Noise(correlated=True, persistent=True, varying=True),
    ),
    "noise that runs on": bf.FDFM(2, noise=bf.Noise(runs_on=True, varying=True)),
    "runs on, long state": bf.FDFM(
        2,
        bf.Spline(lags=1),
        bf.VAR(2, integrated=1, slow_level=True),
        bf.Noise(runs_on=True, persistent=True),
    ),
    "Nelson-Siegel": bf.FDFM(3, bf.NelsonSiegel(), mean=bf.FactorMeans()),
    "log": bf.FDFM(2, transform="log"),
    "sqrt": bf.FDFM(2, transform="sqrt"),
    "asinh": bf.FDFM(2, transform="asinh"),
    "logit": bf.FDFM(2, transform="logit"),
    "bounded": bf.FDFM(2, bounds=(-1000, None)),  # test_bounded.py has values on a bound
    "chosen lags": bf.FDFM(2, dynamics=bf.VAR(lags=(1, 3))),
    "own chosen lags": bf.FDFM(2, dynamics=bf.AR(lags=(1, 4))),
    "curve effects": bf.FDFM(
        2,
        noise=bf.Noise(persistent=True),
        mean=bf.MeanCurve(season=3, regressors=["heat", "wind"], whole_curve=True),
    ),
    "slow level": bf.FDFM(
        2,
        bf.Spline(lags=1),
        bf.VAR(2, ma=1, integrated=1, slow_level=True),
        bf.Noise(persistent=True),
    ),
    "varying drift": bf.FDFM(2, dynamics=bf.AR(1, integrated=1, varying_drift=True)),
    "cohorts": bf.FDFM(2, mean=bf.MeanCurve(cohort=True)),
    "fading cohorts": bf.FDFM(2, mean=bf.MeanCurve(cohort=True, cohort_fading=(1, 4))),
    "periodic": bf.FDFM(2, dynamics=bf.AR(2, period=3)),
    "periodic VAR": bf.FDFM(
        2, dynamics=bf.VAR(1, ma=1, integrated=1, period=4), noise=bf.Noise(persistent=True)
    ),
    "cointegrated": bf.FDFM(3, dynamics=bf.VAR(2, cointegration=2, drift=True)),
    "cointegrated, fixed": bf.FDFM(
        3,
        bf.NelsonSiegel(),
        bf.VAR(1, cointegration=1, varying_scale=True),
        bf.Noise(persistent=True),
    ),
    "lagged loadings": bf.FDFM(2, bf.Spline(lags=1)),
    "lagged, persistent": bf.FDFM(
        2, bf.Spline(lags=2), bf.AR(2, integrated=1, drift=True), bf.Noise(persistent=True)
    ),
    "everything": bf.FDFM(
        2,
        dynamics=bf.AR(1, ma=1, integrated=1, drift=True, varying_ar=True, varying_scale=True),
        noise=bf.Noise(varying=True, persistent=True),
        mean=bf.MeanCurve(season=3),
    ),
}
# Those that are also checked as one model of a few series.
FOR_SEVERAL = [
    "default",
    "correlated noise",
    "separable, long state",
    "curve effects",
    "slow level",
    "cointegrated",
    "log",
    "everything",
]
# And those that are also checked on a surface, which cannot have correlated noise.
FOR_SURFACES = ["default", "varying noise", "curve effects", "slow level", "log", "everything"]
HEAVY = {
    "heavy shocks": bf.FDFM(2, dynamics=bf.VAR(lags=(1, 2), heavy_tails=True)),
    "heavy noise": bf.FDFM(2, noise=bf.Noise(heavy_tails=True, correlated=True)),
    "heavy, runs on": bf.FDFM(2, noise=bf.Noise(heavy_tails=True, runs_on=True, varying=True)),
    "heavy, persistent": bf.FDFM(
        2,
        dynamics=bf.AR(1, integrated=1, varying_scale=True, heavy_tails=True),
        noise=bf.Noise(heavy_tails=True, persistent=True, varying=True),
    ),
}

# What a fit would read from the curves is at its simplest here, and they are taken as given.
MODELS, HEAVY = (
    {name: replace(plain(x), screen=False) for name, x in models.items()}
    for models in (MODELS, HEAVY)
)


def forward(model, curves):
    """The transform, as it is for these fitted curves."""
    centre = np.nanmedian(curves)
    size = 1.4826 * np.nanmedian(abs(curves.values - centre))
    return {
        None: lambda x: x,
        "log": np.log,
        "sqrt": lambda x: np.sqrt(x + 0.25),
        "asinh": lambda x: np.arcsinh((x - centre) / size),
        "logit": lambda x: np.log(x / (1 - x)),
    }[plain(model).transform]


def case(model, seed, n=14, m=5, missing=0.25):
    """Random curves and parameters: gaps, an empty curve, and a curve with a single point."""
    model, rng = plain(model), np.random.default_rng(seed)
    values = np.exp(0.5 * rng.standard_normal((n, m)))
    values[rng.random((n, m)) < missing] = np.nan
    if missing:
        empty, single = rng.choice(n, 2, replace=False)
        values[empty], values[single, 0], values[single, 1:] = np.nan, 1.3, np.nan
    values = values / (1 + values) if model.transform == "logit" else values
    coords = {"time": range(n), "grid": np.cumsum(rng.uniform(0.5, 3, m))}
    coords |= {"grid": np.arange(1.0 * m)} if model.mean.cohort else {}
    curves = xr.DataArray(values, coords).assign_coords(heat=("time", rng.standard_normal(n)))
    if "wind" in model.mean.regressors:
        curves = curves.assign_coords(wind=(curves.dims, rng.standard_normal((n, m))))
    K, dynamics, noise = model.n_factors, model.dynamics, model.noise
    p, setting = dynamics.n_lags, Batch(model, {}, as_table(curves), n).assembly.setting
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
    by_position = noise.varying and not noise.correlated
    optional = [
        (dynamics.ma, "ma", rng.uniform(-0.5, 0.5, (K, dynamics.ma))),
        (dynamics.drift, "drift", rng.standard_normal(K) * dynamics.is_integrated(K)),
        (dynamics.varying_ar, "ar_partial", draw["ar"]),
        (dynamics.varying_ar, "ar_steps", 0.2 * rng.standard_normal((K, p, L))),
        (dynamics.varying_ar, "ar_step_sd", np.full(K, 0.2)),
        (dynamics.varying_scale, "scale_steps", 0.5 * rng.standard_normal((K, L))),
        (dynamics.varying_scale, "scale_step_sd", np.full(K, 0.5)),
        (model.mean.season, "effects", rng.standard_normal((3 + len(model.mean.regressors), K))),
        (noise.persistent, "noise_ar", rng.uniform(-0.9, 0.9, m if by_position else ())),
        (noise.correlated, "noise_range", rng.uniform(1, 5, ())),
        (noise.correlated, "noise_share", rng.uniform(0.1, 0.9, ())),
        (not model.loadings.free_order, "innovation_mix", mix),
    ]
    if dynamics.varying_drift:
        draw |= {"drift_step": np.array(0.4), "drift_persistence": np.array(0.8)}
    if dynamics.slow_level:
        draw |= {"slow_step": rng.uniform(0.2, 0.8, K), "slow_half_life": np.array(6.0)}
    if model.mean.cohort:
        draw |= {"cohort_sd": np.array(0.3), "cohort_persistence": np.array(0.8)}
        draw["cohort_effects"] = rng.standard_normal(n + m - 1)
    if dynamics.period:  # the first phase may be explosive
        draw["ar_by_phase"] = rng.uniform(-0.7, 0.7, (dynamics.period, *shape)) / np.prod(shape[1:])
        draw["ar_by_phase"][0] *= 2
        draw["scale_by_phase"] = rng.uniform(0.5, 2, (dynamics.period, K))
    if dynamics.rank:
        axes = np.linalg.qr(rng.standard_normal((K, dynamics.rank)))[0]
        draw["error_correction"] = (
            axes @ axes.T * np.outer(draw["innovation_sd"], 1 / draw["innovation_sd"])
        )
    if model.loadings.n_delays:
        draw["lagged_loadings"] = rng.standard_normal((model.loadings.lags, K, m))
    if model.mean.whole_curve:
        optional = [item for item in optional if item[1] != "effects"]
        draw["effect_curves"] = rng.standard_normal((5, m))
    for part in ["shock"] * (dynamics.heavy_tails or noise.heavy_tails) + [
        "noise"
    ] * noise.heavy_tails:
        sizes = {"df": rng.uniform(3, 9), "reaction": 0.2, "memory": rng.uniform(0.8, 0.95)}
        draw |= {f"{part}_{name}": np.array(size) for name, size in sizes.items()}
    draw |= {"outlier_limit": np.array(9.0)} if noise.heavy_tails else {}
    return curves, draw | {name: value for wanted, name, value in optional if wanted}


def batch_of(model, curves, draw):
    return Batch(
        plain(model),
        {name: value[None] for name, value in draw.items()},
        as_table(curves),
        len(curves),
    )


def joint(model, curves, draw):
    """The mean and covariance of all n × m transformed values."""
    (n, m), K, dynamics = curves.shape, model.n_factors, model.dynamics
    in_order = curves.assign_coords(grid=np.arange(m))  # several series repeat their positions
    progress = ramps(Batch(plain(model), {}, as_table(in_order), n).assembly.setting)
    total = BURN_IN + n
    shocks, u = np.zeros((2, total, K, total * K))  # each row is a sum of all the standard shocks
    for s in range(total):
        t, ar, sd = max(s - BURN_IN, 0), draw["ar"], draw["innovation_sd"]
        if dynamics.varying_ar:
            ar = np.tanh(np.arctanh(draw["ar_partial"]) + draw["ar_steps"] @ progress[t])
        if dynamics.period:
            phase = (s - BURN_IN) % dynamics.period
            ar, sd = draw["ar_by_phase"][phase], sd * draw["scale_by_phase"][phase]
        if dynamics.varying_scale:
            sd = sd * np.exp(draw["scale_steps"] @ progress[t])
        shocks[s, :, s * K : (s + 1) * K] = np.diag(sd) @ draw.get("innovation_mix", np.eye(K))
        u[s] = shocks[s]
        for lag in range(1, min(s, ar.shape[1]) + 1):
            u[s] += (ar[:, lag - 1] if ar.ndim == 3 else np.diag(ar[:, lag - 1])) @ u[s - lag]
        for lag in range(1, min(s, dynamics.ma) + 1):
            u[s] += draw["ma"][:, lag - 1, None] * shocks[s - lag]
    summed = dynamics.is_integrated(K)
    kept = np.diag(summed) - draw.get("error_correction", 0.0)
    factors = np.where(summed[:, None], 0.0, u)
    for s in range(BURN_IN, total):
        factors[s] = kept @ factors[s - 1] + u[s]
    curves_by_delay = enumerate([draw["loadings"], *draw.get("lagged_loadings", [])])
    signal = sum(F.T @ factors[BURN_IN - k : total - k] for k, F in curves_by_delay).reshape(
        n * m, -1
    )
    wandering = 0.0
    if dynamics.varying_drift:
        phi, F = (
            draw["drift_persistence"],
            (summed * draw["innovation_sd"])[:, None] * draw["loadings"],
        )
        sums, apart = np.tri(n, k=-1), abs(np.arange(n) - np.arange(n)[:, None])
        wandering = (
            np.kron(sums @ phi**apart @ sums.T, F.T @ F) * draw["drift_step"] ** 2 / (1 - phi**2)
        )
    if dynamics.slow_level:
        phi, times = 0.5 ** (1 / draw["slow_half_life"]), np.arange(n)
        sds = draw["slow_step"] * draw["innovation_sd"] / np.sqrt(1 - phi**2)
        curves_by_delay = list(enumerate([draw["loadings"], *draw.get("lagged_loadings", [])]))
        wandering = sum(
            np.kron(phi ** abs(times[:, None] - k - (times - j)), F.T * sds**2 @ G)
            for k, F in curves_by_delay
            for j, G in curves_by_delay
        )

    level = np.outer(1 + np.arange(n), draw.get("drift", np.zeros(K)))
    if "effects" in draw:
        level += draw["effects"][np.arange(n) % 3]
    surface = 0.0
    if "effect_curves" in draw:
        *phases, heat, wind = draw["effect_curves"]
        surface = np.array(phases)[np.arange(n) % 3] + np.outer(
            curves["heat"] - curves["heat"].mean(), heat
        )
        surface += (curves["wind"] - curves["wind"].mean("time")).values * wind
    elif model.mean.regressors:
        level += np.outer(curves["heat"] - curves["heat"].mean(), draw["effects"][3])
    if model.mean.cohort:
        born = np.subtract.outer(np.arange(n), np.arange(m))
        whole, gone = model.mean.cohort_fading or (1e3, 2e3)
        left = np.clip((gone - curves["grid"].values) / (gone - whole), 0, 1)
        surface += left * draw["cohort_effects"][born - born.min()]
    grid, share = curves["grid"].values, draw.get("noise_share", 0.0)
    along = share * np.exp(-abs(grid - grid[:, None]) / draw.get("noise_range", 1.0))
    if "owner" in curves.coords:  # the series that each column belongs to
        along *= curves["owner"].values == curves["owner"].values[:, None]
    sd = draw["noise_sd"] * np.ones(m)
    apart = abs(np.arange(n) - np.arange(n)[:, None])[:, None, :, None]
    within = (along + (1 - share) * np.eye(m)) * np.outer(sd, sd)
    noise = (draw.get("noise_ar", 0.0) ** apart * within[:, None, :]).reshape(n * m, n * m)
    if model.noise.runs_on:
        noise = running_noise(grid, n, draw) * np.outer(np.tile(sd, n), np.tile(sd, n))
    if model.noise.interpolated:
        sums = interpolated_noise(curves, draw["noise_ar"]) * np.tile(sd, n)[:, None]
        noise = sums @ sums.T
    return (
        draw["mean_curve"] + surface + level @ draw["loadings"]
    ).ravel(), signal @ signal.T + wandering + noise


def running_noise(grid, n, draw):
    """The covariance of the standardised noise, from each reading's own time in one long series."""
    rho, share, lead = draw.get("noise_ar", 0.0), draw["noise_share"], 120
    when = np.add.outer(
        np.arange(lead + n) * (np.ptp(grid) + np.median(np.diff(grid))), grid
    ).ravel()
    new = share * np.exp(-abs(when - when[:, None]) / draw["noise_range"])
    new += (1 - share) * np.eye(len(when))
    ages = np.arange(lead, lead + n)[:, None] - np.arange(lead + n)
    sums = np.kron((ages >= 0) * rho ** ages.clip(0) * np.sqrt(1 - rho**2), np.eye(len(grid)))
    return sums @ new @ sums.T


def hats(axis, is_seen):
    """(cell, seen cell): the weights of linear interpolation along one axis."""
    knots = np.unique(axis[is_seen])
    return np.transpose([np.interp(axis, knots, knots == own) for own in axis[is_seen]])


def interpolated_noise(curves, rho):
    """Each cell's standardised noise, as a sum of independent normals.

    The coordinates `a` and `b` make the curves surfaces, each seen at whole rows and columns.
    """
    n, m = curves.shape
    axes = [curves[name].values for name in (["a", "b"] if "a" in curves.coords else ["grid"])]
    rho = rho * np.ones(m)
    sums = np.eye(n * m).reshape(n, m, -1)
    for t, is_seen in enumerate(curves.notnull().values[:-1]):
        last = sums[t]
        if is_seen.any():
            last = np.prod([hats(axis, is_seen) for axis in axes], axis=0) @ last[is_seen]
        sums[t + 1] = rho[:, None] * last + np.sqrt(1 - rho**2)[:, None] * sums[t + 1]
    return sums.reshape(n * m, -1)


class Dense:
    """Interpolated noise depends on which cells are seen: those of `seen_in`, if it is given."""

    def __init__(self, model, curves, draw, fitted=None, seen_in=None):
        self.mean, self.covariance = joint(model, curves if seen_in is None else seen_in, draw)
        raw, self.forward = (
            curves.values.ravel(),
            forward(model, curves if fitted is None else fitted),
        )
        self.values, self.seen = self.forward(raw), ~np.isnan(raw)
        self.log_slope = np.log(
            self.forward(np.nan_to_num(raw, nan=0.5) + 1e-30j).imag * 1e30,
            where=self.seen,
            out=0 * raw,
        )
        self.time = np.repeat(np.arange(len(curves)), curves.shape[1])

    def log_density(self, cells=True, jacobian=True):
        """Of the observed ones among these cells."""
        cells = self.seen & cells
        if not cells.any():
            return 0.0
        root = np.linalg.cholesky(self.covariance[np.ix_(cells, cells)])
        law = multivariate_normal(self.mean[cells], Covariance.from_cholesky(root))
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
    curves = curves.assign_coords(grid=np.arange(6.0)) if model.mean.cohort else curves
    wind = np.random.default_rng(0).standard_normal(curves.shape)
    return curves.assign_coords(heat=("time", np.cos(np.arange(n))), wind=(curves.dims, wind))


def estimate(model, curves, *draws):
    """A fit with these draws of the parameters."""
    variables = {
        k: (
            ["chain", "draw", *(f"{k}{i}" for i in range(v.ndim))],
            np.array([[d[k] for d in draws]]),
        )
        for k, v in draws[0].items()
    }
    return Estimate(
        model,
        as_table(curves),
        as_table(curves),
        xr.Dataset(variables, {"factor": 1 + np.arange(model.n_factors)}),
    )


def saved_terms(path):
    """(sample, time): LOO's terms as a file has them."""
    terms = xr.load_dataset(path, group="log_likelihood")["curves"]
    return terms.values.reshape(-1, terms.sizes["time"])
