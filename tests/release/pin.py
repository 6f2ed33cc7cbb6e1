"""Record a release: python tests/release/pin.py FOLDER, with that release installed.

It writes small fits with the moments of their forecasts before and after an update, and the names
that the manual shows with their parameters. A file that
is already in the folder is never written again.
"""

import inspect
import json
import pkgutil
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayes_fdfm as bf
from bayes_fdfm.cli.arguments import parser

DAYS = pd.date_range("2021-03-01", periods=45)
HEAT = pd.Series(np.cos(0.7 * np.arange(45)), DAYS, name="heat")
LOAD = pd.DataFrame(np.sin(np.arange(225.0) ** 2).reshape(45, 5), DAYS, np.linspace(0, 1, 5))
KNOWN = {"heat": HEAT, "load forecast": LOAD, "gas price": HEAT**2}
QUICK = {"sampler": "quick", "draws": 20, "random_seed": 0, "progressbar": False}
N_PATHS = 8000
N_FINE = 50  # with so many positions, a forecast is made at a few points between them


def fits():
    truth = bf.simulate(42, 5, 2, missing=0.03, random_seed=0)
    curves = truth["curves"].assign_coords(time=DAYS[:42]).rename("load") + 10
    curves = curves + np.outer(HEAT[:42], truth["loadings"][0])
    model = bf.FDFM(2, mean=bf.MeanCurve(season="weekday", regressors=["heat"]), transform="log")
    short = {"draws": 20, "chains": 2, "tune": 60, "random_seed": 0, "progressbar": False}
    em = model.fit_em(curves[:38], regressors=HEAT)
    made = {
        "nuts": model.fit(curves[:38], regressors=HEAT, **short),
        "em": em,
        "bootstrap": em.bootstrap(8, random_seed=0),
    }
    rich = bf.FDFM(
        2, bf.FixedSpline(), bf.VAR(1, ma=1, integrated=1, drift=True), bf.Noise(persistent=True)
    )
    drifting = bf.FDFM(2, dynamics=bf.AR(1, varying_ar=True, varying_scale=True))
    return {name: fit.update(curves[38:], regressors=HEAT) for name, fit in made.items()} | {
        "rich": rich.fit(curves, **short),
        "drifting": drifting.fit(curves, **short),
        **quick_fits(curves),
        **named_and_derived(curves),
        **ready_models(curves),
        **other_tables(curves),
    }


def quick_fits(curves):
    mean = bf.MeanCurve(
        season="weekday", regressors=[bf.Nonlinear("heat", 3)], holidays="DE", whole_curve=True
    )
    spiky = bf.FDFM(
        2,
        dynamics=bf.VAR(lags=(1, 3), heavy_tails=True),
        noise=bf.Noise(heavy_tails=True),
        mean=mean,
        transform="asinh",
    )
    by_age = curves.assign_coords(time=range(1978, 2020), grid=np.arange(60.0, 65))
    ageing = bf.FDFM(
        1, dynamics=bf.AR(0, integrated=True, varying_drift=True), mean=bf.MeanCurve(cohort=True)
    )
    papers = [
        bf.FDFM(2, bf.Spline(lags=1), bf.AR(period=3)),
        bf.FDFM(2, dynamics=bf.VAR(cointegration=1)),
    ]
    zoned = curves.assign_coords(time=DAYS[:42].tz_localize("Europe/Berlin"))
    return {
        "spiky": spiky.fit(curves[:38], regressors=HEAT, **QUICK).update(
            curves[38:], regressors=HEAT
        ),
        "counts": ageing.fit(np.rint(3 * by_age), exposures=1000 + 0 * by_age, **QUICK),
        "ensemble": bf.Ensemble(papers).fit(zoned, **QUICK),
    }


def named_and_derived(curves):
    """Fits with spaces in their regressors' names, or that lean on what their curves imply."""
    curves = curves.assign_coords(grid=LOAD.columns)
    spaced = bf.FDFM(2, mean=bf.MeanCurve(regressors=True, lingering=True))
    # The forecast has a holiday on a Thursday, and the fit has one on a Friday.
    in_egypt = curves.assign_coords(time=pd.date_range("2023-03-14", periods=42))
    by_age = curves.assign_coords(time=range(1978, 2020), grid=np.arange(60.0, 65))
    deaths = np.rint(3 * by_age)
    exposures = 1000 + 0 * by_age
    counted = bf.FDFM(1).fit(deaths[:38], exposures=exposures, **QUICK)
    fine = bf.simulate(42, N_FINE, 2, random_seed=0)["curves"]
    return {
        "spaced": spaced.fit(curves + LOAD[:42].to_numpy(), regressors=KNOWN, **QUICK),
        "weekend": bf.FDFM(1, mean=bf.MeanCurve(holidays="EG")).fit_em(in_egypt),
        "counts_updated": counted.update(deaths[38:], exposures=exposures),
        "knots": bf.FDFM(2, bf.Spline(7)).fit_em(fine),
        "fixed_knots": bf.FDFM(4, bf.FixedSpline(0.5, crowd_mean=True)).fit(fine, **QUICK),
    }


def ready_models(curves):
    """They have a slow level, a regressor's inertia, passing shocks and a closed life table."""
    ages = np.arange(0, 110, 10.0)
    log_rates = -9 + 0.08 * ages - 0.01 * np.arange(30)[:, None]
    exposures = pd.DataFrame(1e5, range(1990, 2020), ages)
    deaths = 0 * exposures + np.random.default_rng(0).poisson(1e5 * np.exp(log_rates))
    return {
        "load": bf.FDFM.preset("intraday_load").fit(curves, regressors=HEAT, **QUICK),
        "mortality": bf.FDFM.preset("mortality").fit(deaths, exposures=exposures, **QUICK),
    }


def other_tables(curves):
    """Bounds, a series of hours, a surface, positions that move, and several series."""
    rng = np.random.default_rng(0)
    hours = pd.date_range("2020-01-01", periods=4 * 200, freq="6h", tz="Asia/Tokyo")
    series = pd.Series(rng.normal(size=len(hours)), hours).ewm(alpha=0.2).mean()
    surfaces = xr.DataArray(
        bf.simulate(42, 12, 2, random_seed=0)["curves"].to_numpy().reshape(42, 3, 4),
        {"time": DAYS[:42], "days": [30, 60, 90], "moneyness": [0.9, 1, 1.1, 1.2]},
    )
    quotes = curves.to_series().dropna().reset_index()
    quotes["grid"] += rng.integers(10, size=len(quotes)) / 50
    pair = {"north": curves, "south": curves + rng.normal(0, 0.1, curves.shape)}
    long_memory = bf.FDFM(2, dynamics=bf.AR(lags=(1, 8)))  # a state large enough for a checkpoint
    lasting = bf.FDFM(2, noise=bf.Noise(persistent=True))
    return {
        "bounded": bf.FDFM(2, bounds=(0, None)).fit((curves - 10).clip(0), **QUICK),
        "hours": long_memory.fit(bf.read_curves(series), **QUICK),
        "surface": bf.FDFM(2).fit(surfaces, **QUICK),
        "moving": lasting.fit(bf.read_curves(quotes, position="grid", value="load"), **QUICK),
        "joint": bf.FDFM(2).fit(pair, **QUICK),
        "group": bf.Group(bf.FDFM(1)).fit(pair, **QUICK),
        "common": bf.Group(bf.FDFM(1), common=True).fit(pair, **QUICK),
    }


def moments(fit):
    """(statistic, step, cell): the forecast's mean, and its 10% and 90% quantiles."""
    known = {name: values for name, values in KNOWN.items() if name in fit.curves.coords}
    options = {"regressors": known, "n_paths": N_PATHS, "random_seed": 0}
    made = fit.forecast(2, **options)
    if made.mean.dims == ("time", "grid") and len(grid := made.mean["grid"].values) >= N_FINE:
        made = fit.forecast(2, (grid[:-1:10] + grid[1::10]) / 2, **options)
    tables = [made.mean, made.quantile(0.1), made.quantile(0.9)]
    return np.array([table.transpose("time", ...).values.reshape(2, -1) for table in tables])


def updated_by_a_file(fit, folder):
    """The fit after a CSV file with one more curve, which is the average of its last three."""
    known = {name: values for name, values in KNOWN.items() if name in fit.curves.coords}
    made = fit.forecast(1, regressors=known, n_paths=2, random_seed=0)
    last = made.history.isel(time=slice(-3, None))
    new = made.mean.copy(data=last.mean("time", keepdims=True).transpose(*made.mean.dims).values)
    options = {"regressors": known}
    if "exposures" in fit.curves.coords:
        options["exposures"] = new.copy(data=fit.curves["exposures"][-1:].values)
        new = np.rint(new * options["exposures"])

    def written(curve, name):
        if curve.ndim == 3:  # a surface, in a long file
            curve.to_dataframe("value").dropna().to_csv(folder / name)
        elif "units" in curve["grid"].attrs:  # a series of hours
            stamps = curve.indexes["time"][0] + pd.to_timedelta(curve["grid"].values, "min")
            pd.Series(curve.values[0], stamps, name=fit.curves.name).to_csv(folder / name)
        else:
            curve.dropna("grid").to_pandas().to_csv(folder / name)
        return folder / name

    if "series" not in new.dims:
        return fit.update(written(new, "later.csv"), **options)
    return fit.update({k: written(new.sel(series=k), f"{k}.csv") for k in new.series.values})


def parameters(item):
    try:
        listed = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return None
    plain = (bool, int, float, str, type(None))
    return [
        [p.name, p.kind.name, repr(p.default) if isinstance(p.default, plain) else None]
        for p in listed
    ]


def shown_names(root):
    """The public names that a checkout's reference lists, and the members that its guides show."""
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("examples/*.py")]
    text = " ".join(x.read_text() for x in pages if x.stem not in ("architecture", "format"))
    words = set(re.findall(r"[.`](\w+)", text))
    found = []
    for entry in (root / "docs/reference.md").read_text().split("::: ")[1:]:
        item = pkgutil.resolve_name(path := entry.split()[0])
        name = path.split(".")[-1]
        if inspect.ismodule(item):
            found += [(f"{name}.{member}", getattr(item, member)) for member in item.__all__]
            continue
        found.append((name, item))
        listed = re.search(r"members: \[(.*)\]", entry)
        members = set(listed[1].split(", ")) if listed else words
        if inspect.isclass(item) and not issubclass(item, Exception):
            found += [(f"{name}.{x}", getattr(item, x)) for x in dir(item) if x in members]
    return {name: parameters(item) for name, item in found}


def flags():
    (commands,) = parser()._subparsers._group_actions
    return {name: sorted(sub._option_string_actions) for name, sub in commands.choices.items()}


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    names = shown_names(Path(bf.__file__).parents[1]) | {"flags": flags()}
    lines = [f"{json.dumps(name)}: {json.dumps(listed)}" for name, listed in names.items()]
    if not (folder / "names.json").exists():
        (folder / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # the chains are short
        for name, fit in {} if any(folder.glob("*.nc")) else fits().items():
            fit.save(folder / f"{name}.nc")
        for path in folder.glob("*.nc"):
            if not path.with_suffix(".txt").exists():
                with tempfile.TemporaryDirectory() as files:
                    fit = bf.load(path)
                    both = [moments(fit), moments(updated_by_a_file(fit, Path(files)))]
                np.savetxt(path.with_suffix(".txt"), np.reshape(both, (12, -1)), "%.6g")
