"""Does a quick fit's mismatch track its real error? python benchmarks/quick_error.py [PART ...]

The models range from well determined to far too rich for their few curves. The warning's limit was
chosen on the part `simulated`. The part `real` played no role in that choice.
"""

import warnings
from itertools import product
from typing import Any

import pandas as pd
import xarray as xr
from common import diebold_li, forecast_gap, read, run_parts, show
from parallel import in_parallel

import bayes_fdfm as bf
from bayes_fdfm.defaults import plain

MODELS = {
    "default": plain(bf.FDFM(2)),
    "spare factors": plain(bf.FDFM(4)),
    "VAR(2)": plain(bf.FDFM(3, dynamics=bf.VAR(2))),
    "ARMA, persistent noise": plain(
        bf.FDFM(2, dynamics=bf.AR(2, ma=1), noise=bf.Noise(persistent=True))
    ),
    "Nelson-Siegel": plain(bf.FDFM(3, bf.NelsonSiegel(), mean=bf.FactorMeans())),
}
QUIET: dict[str, Any] = {"random_seed": 0, "progressbar": False}


def measured(model: bf.FDFM, curves: xr.DataArray) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # they are tabulated
        exact = model.fit(curves, 700, 2, tune=300, cores=1, **QUIET)
        quick = model.fit(curves, sampler="quick", **QUIET)
    gap = forecast_gap(quick, exact)
    return {
        "mismatch": quick.convergence.mismatch,
        "error": max(*gap["shift"], *abs(gap["width"] - 1)),
        "warned": not quick.convergence.ok,
        "R-hat of NUTS": exact.convergence.rhat,
    }


def report(jobs: dict[tuple[str, int], tuple[bf.FDFM, xr.DataArray]]) -> None:
    rows = in_parallel(measured, jobs.values())
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(jobs)).sort_values("mismatch")
    show("The largest shift in sds, or change of width, at 1 or 12 steps", table)
    show("Rank correlation", {"": table["mismatch"].corr(table["error"], "spearman")})


def simulated() -> None:
    jobs = {}
    for (name, model), n in product(MODELS.items(), (12, 18, 40, 150)):
        jobs[name, n] = model, bf.simulate(n, 8, 2, ar=[0.95, 0.5], random_seed=n)["curves"]
    report(jobs)


def real() -> None:
    """Ready models, on the last few curves of tables of their kind."""
    tables = {
        "hays2011": diebold_li(),
        "yield_curve": read("h15_month_end"),
        "annual_cycle": read("nino3_ersst"),
        "intraday_counts": read("bank_calls")[:, ::7],
        "mortality": read("us_mortality_male", end=2019)[:, 0:96:5],
    }
    jobs = {}
    for (name, curves), n in product(tables.items(), (15, 25, 40, 70)):
        jobs[name, n] = bf.FDFM.preset(name), curves[-n:]
    report(jobs)


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (simulated, real)})
