"""Processor seconds of one job, for speed.py to run under each commit: workloads.py JOB

The jobs use only what commit d524dfb offered too.
"""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
from common import diebold_li, market, read

import bayes_fdfm as bf

QUIET: dict[str, Any] = {"random_seed": 1, "progressbar": False}
YEAR, WEEK = 364, 7
PLAIN = bf.FDFM(3, bf.Spline(), bf.AR(), bf.Noise(), bf.MeanCurve(), transform=None)
READY = ("electricity_price", "intraday_load", "mortality")


def processor_seconds(function: Callable[[], Any], repeat: int = 2) -> float:
    """The least of a few runs, the first of which loads the kernels."""
    spent = []
    for _ in range(repeat):
        began = time.process_time()
        function()
        spent.append(time.process_time() - began)
    return min(spent)


def fitting(name: str) -> Callable[..., bf.Fit]:
    """The fit of a ready model to its real curves, which takes the sampler's settings."""
    if name == "default":
        return partial(PLAIN.fit, diebold_li(), **QUIET)
    if name == "mortality":
        rates = read("us_mortality_male", start=1970, end=2019).sel(grid=slice(0, 95))
        return partial(bf.FDFM.preset(name).fit, rates, **QUIET)
    curves, known = market("epf_NP" if name == "electricity_price" else "gefcom2014_load")
    year = curves[-YEAR - WEEK : -WEEK]
    return partial(bf.FDFM.preset(name).fit, year, regressors=known, **QUIET)


def quick() -> dict[str, float]:
    fits = {name: partial(fitting(name), sampler="quick") for name in ("default", *READY)}
    return {f"quick fit, {name}": processor_seconds(fit) for name, fit in fits.items()}


def search() -> dict[str, float]:
    """The first search only loads the kernels."""
    prices, known = market("epf_NP")
    bf.Auto().select(prices[-40:, ::4], progressbar=False)
    year = prices[-YEAR - WEEK : -WEEK]
    return {
        "search": processor_seconds(lambda: bf.Auto().select(year, known, progressbar=False), 1)
    }


def choice() -> dict[str, float]:
    """The search on a year of prices, and a quick fit of all that it offers."""
    prices, known = market("epf_NP")
    bf.Auto().fit(prices[-40:, ::4], sampler="quick", **QUIET)  # loads the kernels
    year = prices[-YEAR - WEEK : -WEEK]

    def choose_and_fit() -> None:
        chosen = bf.Auto().select(year, known, progressbar=False)
        getattr(chosen, "ensemble", chosen.model).fit(
            year, regressors=known, sampler="quick", **QUIET
        )

    return {"choose and fit": processor_seconds(choose_and_fit, 1)}


def update() -> dict[str, float]:
    """A saved fit takes one more day, and forecasts the next."""
    prices, known = market("epf_NP")
    model, figures = bf.FDFM.preset("electricity_price"), {}

    def tomorrow(fit: bf.Fit) -> None:
        fit.update(prices[-2:-1], regressors=known).forecast(1, regressors=known)

    def timed(n_days: int, path: Path) -> float:
        model.fit(prices[-n_days - 2 : -2], regressors=known, sampler="quick", **QUIET).save(path)
        fits = [bf.load(path) for _ in range(3)]
        return processor_seconds(lambda: tomorrow(fits.pop()), len(fits))

    with tempfile.TemporaryDirectory() as folder:
        for n_days in (YEAR // 2, YEAR, 5 * YEAR):
            figures[f"update, {n_days} days"] = timed(n_days, Path(folder) / "fit.nc")
    return figures


def nuts(name: str, **settings: int) -> dict[str, float]:
    fit = fitting(name)
    fit(sampler="quick")  # loads the kernels
    began = time.process_time()
    fitted = fit(**settings)
    spent = time.process_time() - began
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # some are constant
        least = np.nanmin([float(ess.min()) for ess in az.ess(fitted.parameters).values()])
    return {
        f"NUTS, {name}": spent,
        f"NUTS for 100 effective draws, {name}": 100 * spent / least,
        f"R-hat, {name}": fitted.convergence.rhat,
        f"converged, {name}": fitted.convergence.ok,
    }


JOBS = {
    "quick": quick,
    "search": search,
    "choice": choice,
    "update": update,
    **{name: partial(nuts, name) for name in ("default", *READY)},
    **{f"short {name}": partial(nuts, name, draws=300, chains=2) for name in READY},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.FitWarning)  # the reader's notes, and those of short chains
    print(json.dumps(JOBS[sys.argv[1]]()))
