"""Does LOO find the true K, and do the bands cover? python benchmarks/factor_count.py [N]"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from common import show

import bayes_fdfm as bf


def coverage(fit: bf.Fit, truth: xr.Dataset, seed: int) -> dict[str, float]:
    """The share of 1,000 futures of the true process that the fit's 90% bands hold."""
    rng, out = np.random.default_rng(seed), {}
    forecast = fit.forecast(6, random_seed=rng)
    factors = truth["factors"].values[-1]
    for step in range(6):
        shocks = rng.standard_normal((1000, truth.sizes["factor"])) * truth["innovation_sd"].values
        factors = truth["ar"].values[:, 0] * factors + shocks
        smooth = truth["mean_curve"].values + factors @ truth["loadings"].values
        curves = smooth + truth["noise_sd"].values * rng.standard_normal(smooth.shape)
        for kind in ("pointwise", "simultaneous") if step in (0, 5) else ():
            band = forecast.band(0.9, kind == "simultaneous").isel(time=step)
            inside = (band["lower"].values <= curves) & (curves <= band["upper"].values)
            out[f"{kind}, h={step + 1}"] = (inside if kind == "pointwise" else inside.all(1)).mean()
    return out


def main(n_sets: int) -> None:
    choices, covered = [], []
    for seed in range(n_sets):
        K, noise = 1 + seed % 3, (0.2, 0.5)[seed // 3 % 2]
        truth = bf.simulate(100, 16, K, noise_sd=noise, random_seed=seed)
        with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # short chains
            result = bf.compare_factors(
                truth["curves"],
                range(1, K + 3),
                draws=400,
                chains=1,
                tune=200,
                random_seed=seed,
                progressbar=False,
            )
        flagged = [len(result.fits[k].convergence.unneeded) == k - K for k in (K, K + 1, K + 2)]
        right = {"LOO": result.best == K, "BIC of EM": result.table["bic"].idxmin() == K}
        choices.append({"K": K, **right, "unneeded factors counted": np.mean(flagged)})
        covered.append(coverage(result.fits[K], truth, seed))
        print(seed, choices[-1], covered[-1], file=sys.stderr, flush=True)
    show(f"Share right, of {n_sets} data sets", pd.DataFrame(choices).groupby("K").mean())
    show("Coverage of 90% bands at the true K", pd.DataFrame(covered).agg(["mean", "sem"]).T)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
