"""The classical estimators against their papers: python benchmarks/estimators.py [PART ...]"""

import warnings

import numpy as np
import pandas as pd
from common import data_path, read, run_parts, show
from scipy.signal import lfilter

import bayes_fdfm as bf
from bayes_fdfm import classical

GRID = np.linspace(0, 1, 50)
SHAPES = np.array([np.sin(2 * np.pi * GRID), np.cos(2 * np.pi * GRID)])
# Martínez-Hernández et al. (2022), section 5.1: each factor's AR coefficient; how many integrated.
MODELS = {1: ([0.7], 0), 2: ([0.8, -0.5], 0), 3: ([0.5], 1), 4: ([0.7, 0.5], 1)}


def brownian(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.standard_normal((n, len(GRID))).cumsum(axis=1) / np.sqrt(len(GRID))


def loadings() -> None:
    """The integrated squared error of unit-norm loadings, each matched to its nearest estimate."""
    rng, rows = np.random.default_rng(0), []
    for name, (coefficients, r) in MODELS.items():
        K = len(coefficients)
        truth = SHAPES[:K] / np.linalg.norm(SHAPES[:K], axis=1, keepdims=True)
        for _ in range(200):
            factors = np.array(
                [lfilter([1], [1, -a], rng.standard_normal(300)) for a in coefficients]
            )
            factors[:r] = factors[:r].cumsum(axis=1)
            curves = factors.T @ SHAPES[:K] + brownian(rng, 300)
            methods = {
                "long-run": classical.LongRunFactors(K, r),
                "PCA": classical.FunctionalPCA(K),
            }
            for method, estimator in methods.items():
                found = estimator.fit(curves).loadings
                cosines = np.abs(truth @ found.T) / np.linalg.norm(found, axis=1)
                rows += [
                    (name, k + 1, method, 2 - 2 * c) for k, c in enumerate(cosines.max(axis=1))
                ]
    table = pd.DataFrame(rows, columns=["model", "loading", "method", "error"])
    show(
        "Median ISE, n = 300", table.pivot_table("error", ["model", "loading"], "method", "median")
    )


def sizes() -> None:
    rng = np.random.default_rng(0)
    nulls = [
        (classical.independence_test, 0.0),
        *((classical.stationarity_test, a) for a in (0, 0.5, 0.8)),
    ]
    rates = {
        f"{test.__name__}, AR {ar}": np.mean(
            [
                test(lfilter([1], [1, -ar], brownian(rng, 200), axis=0)).pvalue < 0.05
                for _ in range(1000)
            ]
        )
        for test, ar in nulls
    }
    show("Rejections at 5%, n = 200, 1,000 runs", rates)


def diffusion_index() -> None:
    """Industrial production's growth over the next 12 months, from each December of 1984-2018."""
    levels = read("fred_md", grid="names").to_pandas()
    rules = pd.read_csv(data_path("fred_md_transforms.csv"), index_col=0)["transform"]
    panel = pd.DataFrame({name: stationary(levels[name], rule) for name, rule in rules.items()})[
        "1960":
    ]
    errors = []
    for year in range(1984, 2019):
        past, outcome = (
            panel[: str(year)].dropna(axis=1, thresh=120),
            panel.loc[str(year + 1), "INDPRO"].sum(),
        )
        methods = {
            "autoregression": 0,
            "diffusion index, 3 factors": 3,
            "diffusion index, 6 factors": 6,
        }
        with warnings.catch_warnings(action="ignore", category=bf.FitWarning):
            fits = {name: classical.DiffusionIndex(K, 3).fit(past) for name, K in methods.items()}
        errors.append(
            {
                k: outcome - float(f.forecast(12).mean.sel(grid="INDPRO").sum())
                for k, f in fits.items()
            }
        )
    show("RMSE, percentage points", 100 * (pd.DataFrame(errors) ** 2).mean() ** 0.5)


def stationary(series: pd.Series, rule: str) -> pd.Series:
    """McCracken & Ng's transformation of one series."""
    series = np.log(series) if "log" in rule else series.pct_change() if "pct" in rule else series
    return series.diff().diff() if "2nd" in rule else series.diff() if "diff" in rule else series


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (loadings, sizes, diffusion_index)})
