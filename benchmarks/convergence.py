"""How well the sampler does on real data: python benchmarks/convergence.py [PART ...]"""

from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from common import diebold_li, read, run_parts, show

import bayes_fdfm as bf
from bayes_fdfm.defaults import plain

QUIET: dict[str, Any] = {"random_seed": 1, "progressbar": False}


def health(fit: bf.Fit) -> dict[str, Any]:
    """Over every loading, AR coefficient and scale; and over what is free of sign and rotation."""
    draws = fit.parameters[["loadings", "ar", "innovation_sd", "noise_sd"]]
    return {
        "R-hat": max(float(x.max()) for x in az.rhat(draws).values()),
        "bulk ESS": min(float(x.min()) for x in az.ess(draws).values()),
        "invariant R-hat": fit.convergence.rhat,
        "invariant ESS": fit.convergence.ess,
        "divergences": int(fit.sample_stats["diverging"].sum()),
        "draws": fit.sample_stats["diverging"].size,
        "leapfrogs": float(fit.sample_stats["n_steps"].mean()),
        "unneeded": fit.convergence.unneeded,
    }


def default() -> None:
    show("Diebold-Li", health(plain(bf.FDFM(3)).fit(diebold_li(), **QUIET)))
    show("H.15, with gaps", health(plain(bf.FDFM(3)).fit(read("h15_month_end"), **QUIET)))
    show("Bank calls", health(plain(bf.FDFM(3)).fit(np.sqrt(read("bank_calls")), **QUIET)))


def surplus() -> None:
    for true, K in [(1, 3), (2, 3), (3, 5)]:
        curves = bf.simulate(100, 16, true, random_seed=K)["curves"]
        show(f"{K} factors for {true}", health(plain(bf.FDFM(K)).fit(curves, **QUIET)))


def against_plain(title: str, model: bf.FDFM, curves: xr.DataArray, draws: int) -> None:
    simple = plain(bf.FDFM(model.n_factors, transform=model.transform))
    fit = model.fit(curves, draws, 2, tune=300, **QUIET)
    table = bf.compare(
        {"richer": fit, "plain": simple.fit(curves, 500, 2, tune=300, **QUIET)}
    ).table
    show(title, health(fit) | table.loc["plain", ["elpd_diff", "diff_se"]].to_dict())


def yields() -> None:
    model = plain(bf.FDFM(3, dynamics=bf.AR(varying_scale=True), noise=bf.Noise(persistent=True)))
    against_plain("Yields from 1982", model, read("fed_cmt_monthly_1982_2022"), 700)


def calls() -> None:
    noise, mean = bf.Noise(correlated=True), bf.MeanCurve(season="weekday")
    against_plain(
        "Calls",
        plain(bf.FDFM(3, noise=noise, mean=mean, transform="sqrt")),
        read("bank_calls"),
        2000,
    )


def mortality() -> None:
    dynamics, noise = bf.AR(integrated=1, drift=True), bf.Noise(varying=True)
    model = plain(bf.FDFM(3, dynamics=dynamics, noise=noise, transform="log"))
    against_plain("Mortality", model, read("us_mortality_male"), 2000)


def nino() -> None:
    show(
        "Niño-3, VAR",
        health(plain(bf.FDFM(3, dynamics=bf.VAR())).fit(read("nino3_ersst"), **QUIET)),
    )


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (default, surplus, yields, calls, mortality, nino)})
