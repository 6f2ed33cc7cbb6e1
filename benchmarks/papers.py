"""Periodic dynamics, cointegration and lagged loadings: python benchmarks/papers.py [PART ...]"""

from dataclasses import replace
from typing import Any

import forecasts
import numpy as np
from common import read, run_parts, show

import bayes_fdfm as bf
from bayes_fdfm.defaults import plain

FITTED, TESTED, RUNS = 200, 200, 6
SHAPES = np.linalg.qr(np.vander(np.linspace(0, 1, 10), 4, increasing=True))[0].T
SD, AR, NOISE = np.array([2.0, 1.0]), np.array([0.7, 0.4]), 0.2
PHASES, SCALES = np.array([0.5, -0.6, 0.2, -0.1]), np.exp([0.5, -0.3, 0.1, -0.3])
TILT = np.array([0.6, 0.8])  # the combination that reverts, in innovation sds
CORRECTION = np.outer(TILT * SD, TILT / SD)
LATER = np.array([0.6 * SHAPES[2], 0.4 * SHAPES[3]])
MODELS = {
    "periodic": plain(bf.FDFM(2, dynamics=bf.AR(1, period=4))),
    "cointegrated": plain(bf.FDFM(2, dynamics=bf.VAR(1, cointegration=1))),
    "lagged": plain(bf.FDFM(2, bf.Spline(lags=1))),
}
QUICK: dict[str, Any] = {"sampler": "quick", "draws": 200, "random_seed": 0, "progressbar": False}


def simulated(kind: str, seed: int) -> np.ndarray:
    rng, n = np.random.default_rng(seed), FITTED + TESTED
    factors = SD * rng.standard_normal((n + 1, 2))
    for t in range(1, n + 1):
        if kind == "periodic":
            phase = (t - 1) % 4
            factors[t] = (AR + PHASES[phase]) * factors[t - 1] + SCALES[phase] * factors[t]
        elif kind == "cointegrated":
            factors[t] += factors[t - 1] - 0.6 * CORRECTION @ factors[t - 1]
        else:
            factors[t] += AR * factors[t - 1]
    smooth = factors[1:] @ SHAPES[:2] + (kind == "lagged") * factors[:-1] @ LATER
    return smooth + NOISE * rng.standard_normal(smooth.shape)


def held(kind: str, fit: bf.Fit) -> np.ndarray:
    """Whether each 90% interval of the component's own parameters holds the truth."""
    signs = np.sign(np.sum(fit.loadings()["mean"].values * SHAPES[:2], axis=1))
    truths = {
        "periodic": {
            "ar_by_phase": (AR + PHASES[:, None])[..., None],
            "scale_by_phase": SCALES[:, None],
        },
        "cointegrated": {"error_correction": CORRECTION * np.outer(signs, signs)},
        "lagged": {"lagged_loadings": LATER * signs[:, None]},
    }
    inside = []
    for name, truth in truths[kind].items():
        lower, upper = fit.parameters[name].quantile([0.05, 0.95], ["chain", "draw"]).values
        inside += list(((lower <= truth) & (truth <= upper)).ravel())
    return np.array(inside)


def over_plain(model: bf.FDFM, kind: str) -> float:
    """One-step CRPS over that of two AR(1) factors."""
    models, options = {"": model, "plain": plain(bf.FDFM(2))}, {"refit_every": TESTED, **QUICK}
    tables = [bf.backtest(simulated(kind, s), models, FITTED, **options).table() for s in range(2)]
    ours, simple = sum(table["crps"] for table in tables)
    return ours / simple


def recovery() -> None:
    rows = {}
    for kind, model in MODELS.items():
        tables = (simulated(kind, seed)[:FITTED] for seed in range(RUNS))
        fits = [model.fit(x, 1200, 2, tune=400, random_seed=0, progressbar=False) for x in tables]
        rows[kind] = {
            "worst R-hat": max(fit.convergence.rhat for fit in fits),
            "least ESS": min(fit.convergence.ess for fit in fits),
            "most diverging": max(fit.convergence.diverging for fit in fits),
            "intervals held": np.mean([held(kind, fit) for fit in fits]),
            "CRPS over plain": over_plain(model, kind),
            "on plain data": over_plain(model, "plain"),
        }
        show(kind, rows[kind])


def full_rank() -> None:
    """On plain data nothing wanders, so this is the rank that suits them."""
    model = plain(bf.FDFM(2, dynamics=bf.VAR(1, cointegration=2)))
    show("Full rank", {"on plain data": over_plain(model, "plain")})


def calls() -> None:
    ready = bf.FDFM.preset("intraday_counts")
    forecasts.run("Bank calls", {"periodic": replace(ready, dynamics=bf.AR(1, period="weekday"))})


def cointegrated(rank: int) -> bf.FDFM:
    return replace(forecasts.YIELDS, dynamics=bf.VAR(1, cointegration=rank, varying_scale=True))


def rank() -> None:
    """On the Diebold-Li yields before 1985."""
    models = {"ready model": forecasts.YIELDS} | {f"rank {r}": cointegrated(r) for r in (1, 2, 3)}
    curves = read("diebold_li", end=1984)[:, 1:]
    table = bf.backtest(curves, models, 108, [1, 6, 12], refit_every=24, **QUICK).table()
    show("1979 to 1984", table[["rmse", "crps", "coverage"]])


def yields() -> None:
    forecasts.yields(cointegrated(1))
    forecasts.liu_wu(cointegrated(1))


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (recovery, full_rank, calls, rank, yields)})
