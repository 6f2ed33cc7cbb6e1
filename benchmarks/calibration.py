"""Simulation-based calibration of the default model: python benchmarks/calibration.py [N]

Each data set comes from the prior, whose centre and scale are fixed. If the sampler is right, the
truth's rank among the posterior draws is uniform.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import pymc as pm
from common import show
from scipy import stats

import bayes_fdfm as bf

N_CURVES, N_POINTS, KEPT, THINNING = 40, 8, 99, 4
NAMES = ["loadings", "innovation_sd", "ar", "noise_sd", "mean_curve"]


def quantities(p: dict[str, np.ndarray], future: np.ndarray) -> dict[str, np.ndarray]:
    """Functions of the parameters that do not depend on the factors' signs or order."""
    ar, variance = p["ar"][..., 0], p["innovation_sd"] ** 2
    return {
        "noise sd": p["noise_sd"],
        "AR, weighted by variance": (ar * variance).sum(-1) / variance.sum(-1),
        "largest AR": ar.max(-1),
        "largest innovation sd": variance.max(-1),
        "smallest innovation sd": variance.min(-1),
        "mean curve, first point": p["mean_curve"][..., 0],
        "forecast 1 ahead, first point": future[..., 0, 0],
        "forecast 3 ahead, average": future[..., 2, :].mean(-1),
    }


def main(n_sets: int) -> None:
    model = bf.FDFM(2, center=0.0, scale=1.0)
    template = model.build(bf.simulate(N_CURVES + 3, N_POINTS, random_seed=0)["curves"].values)
    variables = [template[name] for name in [*NAMES, "curves"]]
    ranks, health = [], []
    for seed, *values, table in zip(
        range(n_sets), *pm.draw(variables, n_sets, 0, mode="FAST_COMPILE"), strict=True
    ):
        with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # counted below
            fit = model.fit(
                table[:N_CURVES], KEPT * THINNING, 1, tune=200, random_seed=seed, progressbar=False
            )
        draws = {name: fit.parameters[name].values[0, ::THINNING] for name in NAMES}
        future = fit.forecast(3, n_paths=KEPT * THINNING, random_seed=seed).draws.values[::THINNING]
        truth = quantities(dict(zip(NAMES, values, strict=True)), table[N_CURVES:])
        ranks.append({k: np.sum(v < truth[k]) for k, v in quantities(draws, future).items()})
        state = fit.convergence
        health.append({"R-hat": state.rhat, "ESS": state.ess, "diverging": state.diverging})
        print(seed, ranks[-1].values(), health[-1], file=sys.stderr, flush=True)
    counts = pd.DataFrame(ranks).apply(lambda r: np.bincount(r // 10, minlength=10)).T
    show(f"Rank deciles of {n_sets} data sets", counts.assign(p=stats.chisquare(counts.T).pvalue))
    show("Each fit's one short chain", pd.DataFrame(health).quantile([0.05, 0.5, 0.95]))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
