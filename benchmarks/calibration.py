"""Simulation-based calibration: python benchmarks/calibration.py [MODEL ...]

Each table comes from the prior, whose centre and scale are fixed. If the likelihood and the sampler
are right, the truth's rank among the posterior draws is uniform.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from common import run_parts, show
from parallel import in_parallel
from scipy import stats

import bayes_fdfm as bf
from bayes_fdfm.defaults import plain

N_CURVES, N_POINTS, HORIZON = 40, 8, 3
KEPT, THINNING = 99, 4
EXPOSURE, MOST_COUNT = 1000.0, 1e7
PLAIN = plain(bf.FDFM(2, center=0.0, scale=1.0, screen=False))
Values = dict[str, np.ndarray]  # of one draw, or with a leading sample axis


def common(p: Values) -> Values:
    """Like all the quantities here, they do not depend on the factors' signs or order."""
    variance = p["innovation_sd"] ** 2
    ar = (
        p["ar"][..., 0] if p["ar"].ndim == variance.ndim + 1 else np.einsum("...klk->...k", p["ar"])
    )
    return {
        "noise sd": p["noise_sd"],
        "AR, weighted by variance": (ar * variance).sum(-1) / variance.sum(-1),
        "largest innovation sd": variance.max(-1),
        "smallest innovation sd": variance.min(-1),
        "mean curve, first point": p["mean_curve"][..., 0],
    }


def named(*names: str) -> Callable[[Values], Values]:
    return lambda p: {name: p[name] for name in names}


def effects(p: Values) -> Values:
    curves = dict(
        zip(
            ["phase 1", "series", "curve"],
            np.moveaxis(p["effect_curves"], -2, 0)[[0, 3, 4]],
            strict=True,
        )
    )
    averages = {f"effect of {name}, average": x.mean(-1) for name, x in curves.items()}
    return averages | {f"effect of {name}, first point": x[..., 0] for name, x in curves.items()}


def phases(p: Values) -> Values:
    variance = (p["innovation_sd"] * p["scale_by_phase"][..., 0, :]) ** 2
    return {
        "variance in phase 1": variance.sum(-1),
        "AR in phase 1": (p["ar_by_phase"][..., 0, :, 0] * variance).sum(-1) / variance.sum(-1),
    } | named("ar_phase_sd", "scale_phase_sd")(p)


def reversion(p: Values) -> Values:
    first, last = p["loadings"][..., 0], p["loadings"][..., -1]
    pull = partial(np.einsum, "...k,...kh,...h->...")
    return {
        "first point's pull on itself": pull(first, p["error_correction"], first),
        "last point's pull on it": pull(first, p["error_correction"], last),
    }


def delays(p: Values) -> Values:
    now = p["innovation_sd"][..., None] * p["loadings"]
    later = p["innovation_sd"][..., None] * p["lagged_loadings"][..., 0, :, :]
    return {
        "size of the delayed response": (later**2).sum((-2, -1)),
        "its product with the first": (now * later).sum((-2, -1)),
        "the same from first point to last": (now[..., 0] * later[..., -1]).sum(-1),
    }


class Study(NamedTuple):
    """A model, and the quantities that are its own."""

    model: bf.FDFM
    quantities: Callable[[Values], Values] = named()
    missing: float = 0.0
    is_counted: bool = False
    n_tables: int = 100


STUDIES = {
    "default": Study(PLAIN),
    "tails": Study(
        replace(PLAIN, dynamics=bf.AR(heavy_tails=True), noise=bf.Noise(heavy_tails=True)),
        named("shock_df", "shock_reaction", "shock_memory", "noise_df", "noise_reaction"),
    ),
    "counts": Study(replace(PLAIN, center=-4.0, scale=0.5), is_counted=True, n_tables=160),
    "effects": Study(
        replace(PLAIN, mean=bf.MeanCurve(season=3, regressors=True, whole_curve=True)), effects
    ),
    "noise": Study(
        replace(PLAIN, noise=bf.Noise(correlated=True, persistent=True)),
        named("noise_ar", "noise_range", "noise_share"),
        missing=0.05,
    ),
    "running": Study(
        replace(PLAIN, noise=bf.Noise(runs_on=True)),
        named("noise_range", "noise_share"),
        missing=0.05,
    ),
    "periodic": Study(replace(PLAIN, dynamics=bf.AR(period=4)), phases),
    "cointegrated": Study(replace(PLAIN, dynamics=bf.VAR(1, cointegration=1)), reversion),
    "lagged": Study(replace(PLAIN, loadings=bf.Spline(lags=1)), delays),
}


def regressors(model: bf.FDFM) -> dict[str, np.ndarray] | None:
    if not model.mean.regressors:
        return None
    rng = np.random.default_rng(0)
    series, level = rng.standard_normal((2, N_CURVES))
    return {"series": series, "curve": level[:, None] + 0.3 * rng.normal(size=(N_CURVES, N_POINTS))}


def with_heavy_tails(p: Values, n: int, rng: np.random.Generator) -> np.ndarray:
    """A table from the law that the likelihood describes, by a Kalman filter of its own."""
    F, T, Q = p["loadings"], np.diag(p["ar"][:, 0]), np.diag(p["innovation_sd"] ** 2)
    df, reaction, memory = (
        np.array([p[f"shock_{name}"], p[f"noise_{name}"]]) for name in ("df", "reaction", "memory")
    )
    k = np.array([len(F), N_POINTS - len(F)])
    a, P, h, table = np.zeros(len(F)), Q / (1 - np.diag(T) ** 2), np.zeros(2), []
    for _ in range(n):
        S = F.T @ P @ F + p["noise_sd"] ** 2 * np.eye(N_POINTS)
        root = np.linalg.cholesky(S)
        axes = np.linalg.qr(root.T @ F.T, "complete")[0]
        standard = rng.standard_normal(N_POINTS) * np.sqrt(df / rng.chisquare(df)).repeat(k)
        error = root @ axes @ (standard * np.exp(h / 2).repeat(k))
        table.append(p["mean_curve"] + a @ F + error)
        x = np.add.reduceat(standard**2, [0, k[0]])
        gain = np.linalg.solve(S, F.T @ P).T
        a = T @ (a + gain @ error / np.hypot(1, np.sum(x / k) / p["outlier_limit"]))
        P = T @ (P - gain @ F.T @ P) @ T + Q
        h = memory * h + reaction * np.maximum((x - k) * (df + k + 2) / (k * (df + x)), -3)
    return np.array(table)


def from_the_prior(model: bf.FDFM, count: int) -> list[Values]:
    """Regressors are scaled by their fitted values, so a model with them gets no future."""
    n = N_CURVES if model.mean.regressors else N_CURVES + HORIZON
    shape = bf.simulate(n, N_POINTS, random_seed=0)["curves"].values
    template = model.build(shape, regressors=regressors(model))
    variables = [*template.free_RVs, *template.deterministics, template["curves"]]
    draws = pm.draw(variables, count, 0, mode="FAST_COMPILE")
    return [{v.name: x[i] for v, x in zip(variables, draws, strict=True)} for i in range(count)]


def ranks(name: str, seed: int, truth: Values) -> dict[str, Any]:
    """Of each quantity's true value, and the state of the chain."""
    study, rng = STUDIES[name], np.random.default_rng(seed)
    table, options = truth["curves"], {"regressors": regressors(study.model)}
    if study.model.noise.heavy_tails:
        table = with_heavy_tails(truth, len(table), rng)
    seen = np.where(rng.random(table.shape) < study.missing, np.nan, table)[:N_CURVES]
    if study.is_counted:
        seen = rng.poisson((EXPOSURE * np.exp(seen.clip(max=30))).clip(max=2 * MOST_COUNT))
        options["exposures"] = np.full(seen.shape, EXPOSURE)
        if seen.max() > MOST_COUNT or not seen.any():  # a choice by the data keeps ranks uniform
            return {}
    with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # reported below
        fit = study.model.fit(
            seen, KEPT * THINNING, 1, tune=200, random_seed=rng, progressbar=False, **options
        )
    draws = {str(k): x.values[0, ::THINNING] for k, x in fit.parameters.items()}
    drawn, true = (common(p) | study.quantities(p) for p in (draws, truth))
    if len(table) > N_CURVES:
        paths = fit.forecast(HORIZON, n_paths=KEPT * THINNING, random_seed=rng).draws.values
        paths = np.log(paths) if study.is_counted else paths
        for values, future in ((drawn, paths[::THINNING]), (true, table[N_CURVES:])):
            values["forecast 1 ahead, first point"] = future[..., 0, 0]
            values["forecast 3 ahead, average"] = future[..., -1, :].mean(-1)
    state = fit.convergence
    chain = {"R-hat": state.rhat, "ESS": state.ess, "diverging": state.diverging}
    return {k: np.sum(x < true[k]) for k, x in drawn.items()} | chain


def calibrate(name: str) -> None:
    truths = from_the_prior(STUDIES[name].model, STUDIES[name].n_tables)
    jobs = [(name, seed, truth) for seed, truth in enumerate(truths)]
    found = pd.DataFrame(in_parallel(ranks, jobs)).dropna(how="all")
    chains = found[["R-hat", "ESS", "diverging"]]
    found = found.drop(columns=chains.columns).astype(int)
    deciles = found.apply(lambda r: np.bincount(r // 10, minlength=10)).T
    held = ((found >= 5) & (found < 95)).mean()
    p = stats.chisquare(deciles.T).pvalue
    show(f"{name}: rank deciles of {len(found)} tables", deciles.assign(p=p, held=held))
    show("In all", {"least p": p.min(), "90% intervals hold": held.mean()})
    show("Each fit's one short chain", chains.quantile([0.05, 0.5, 0.95]))


if __name__ == "__main__":
    run_parts({name: partial(calibrate, name) for name in STUDIES})
