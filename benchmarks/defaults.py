"""What happens off the usual path, under default settings: python benchmarks/defaults.py [PART ...]

With EARLIER=1 every test moves back by its own length.
"""

import resource
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import IS_EARLIER, data_path, run_parts, show
from parallel import in_parallel
from sets import SETS
from workloads import PLAIN

import bayes_fdfm as bf
from bayes_fdfm.evaluation.naive import naive
from bayes_fdfm.read.door import as_table

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, in the workers too
HOURS_SEEN = (0, 3, 6, 9, 13)
FITTED_DAYS, TESTED_DAYS = 365, 60
LOADS = {
    "GEFCom": ("energy/gefcom2014_load.csv", "load", ["temperature"]),
    "coast": ("related/load_ercot_zones.csv", "coast", []),
    "north_central": ("related/load_ercot_zones.csv", "north_central", []),
}
QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}


def afternoons(name: str) -> pd.DataFrame:
    """By the hours seen: the error after 13:00, and what 90% bands held of the unseen hours."""
    file, value, regressors = LOADS[name]
    curves = bf.read_curves(data_path(file), value=value, regressors=regressors)
    end = len(curves) - 1 - TESTED_DAYS * IS_EARLIER
    curves = curves[:end][-FITTED_DAYS - TESTED_DAYS :]
    fit = bf.FDFM.preset("intraday_load").fit(curves[:FITTED_DAYS], **QUICK)
    rows = []
    for t in range(FITTED_DAYS, len(curves)):
        day, real = curves[t : t + 1], curves.to_numpy()[t]
        for hours in HOURS_SEEN:
            seen = day.where(day["grid"] < 60 * hours)
            made = fit.update(seen).nowcast(n_paths=400, random_seed=t)
            lower, upper = (limit.to_numpy()[0] for limit in made.band(0.9).values())
            held = (lower <= real) & (real <= upper)
            error = np.abs(made.median.to_numpy()[0] / real - 1)[13:].mean()
            rows.append((hours, error, held[13:].mean(), held[hours:].mean()))
        fit = fit.update(day)
    columns = ["hours seen", "error", "held after 13:00", "held of the rest"]
    table = pd.DataFrame(rows, columns=columns).groupby("hours seen").mean()
    return table.assign(**{"over none seen": table["error"] / table["error"][0]})


def morning() -> None:
    show("A part of a day", pd.concat(in_parallel(afternoons, zip(LOADS)), keys=list(LOADS)))


def crps(name: str) -> dict[str, float]:
    """One step ahead, over the naive forecast's usual error at each position."""
    load, ready, n = SETS[name]
    curves = load()[:-n] if IS_EARLIER else load()
    first = len(curves) - n
    models = {"ready": bf.FDFM.preset(ready), "default": bf.FDFM()}
    made = bf.backtest(curves, models, first, refit_every=n, **QUICK).forecasts
    losses = np.nanmean(
        2 * made["pinball"].to_numpy() / naive(as_table(curves), first).scale, axis=(1, 2, 3)
    )
    return dict(zip(models, losses, strict=True))


def scores() -> None:
    table = pd.DataFrame(in_parallel(crps, zip(SETS)), list(SETS))
    table["default over ready"] = table["default"] / table["ready"]
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    show("CRPS", table)


def set_aside() -> None:
    """Of the values in the leaderboard's sets, by each one's ready model and by the default."""
    from leaderboard import solar

    from bayes_fdfm.defaults import prepared

    sets: dict[str, tuple[xr.DataArray, Any]] = {
        name: (load(), bf.FDFM.preset(ready)) for name, (load, ready, _) in SETS.items()
    }
    sets |= {f"plant_{i}": (solar(f"plant_{i}"), bf.FDFM(bounds=(0, 1))) for i in (1, 2, 3)}
    rows = {}
    for name, (curves, ready) in sets.items():
        rows[name] = {"values": int(curves.count())}
        for kind, model in {"ready": ready, "default": bf.FDFM()}.items():
            rows[name][kind] = int(
                curves.count() - prepared(model, as_table(curves))[1].applied().observed.sum()
            )
    table = pd.DataFrame(rows).T
    table.loc["all"] = table.sum()
    show("Set aside", table)


def seconds() -> None:
    """NUTS on the default model beside the plain one. Run nothing else meanwhile."""
    for name in ("diebold_li", "h15", "us_male"):
        curves, times = SETS[name][0](), {}
        for kind, model in {"default": bf.FDFM(), "plain": PLAIN}.items():
            model.fit(curves, **QUICK)  # loads the kernels
            began = time.perf_counter()
            model.fit(curves, random_seed=0, progressbar=False)
            times[kind] = time.perf_counter() - began
        show(name, times)


def news() -> None:
    """Run it by itself, since the memory is the whole process's."""
    curves = bf.simulate(320, 288, 3, random_seed=0)["curves"]
    fit = bf.FDFM().fit(curves[:200], **QUICK)
    began = time.perf_counter()
    fit.news(curves[200:])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    show("News of 120 curves by 288", {"seconds": time.perf_counter() - began, "GB": peak})


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (news, morning, scores, set_aside, seconds)})
