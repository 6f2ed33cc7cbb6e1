"""Regressors whose future is not known: python benchmarks/unknown.py [PART ...]

Each set's last fifth is its test; with EARLIER=1, the fifth before it.
"""

import time
import warnings
from itertools import product
from typing import Any

import arena
import numpy as np
import pandas as pd
import xarray as xr
from common import IS_EARLIER, QUICK, chosen, data_path, market, read, run_parts, show
from fresh import four_fifths, hourly_sets
from parallel import in_parallel
from scipy.signal import lfilter
from scipy.stats import ks_2samp
from statsmodels.tsa.api import VAR

import bayes_fdfm as bf
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table.labelled import as_array

warnings.simplefilter("ignore", bf.FitWarning)  # notes on reading, in the workers too
STEPS = 3


def weather_sets() -> dict[str, xr.DataArray]:
    load, known = market("gefcom2014_load")
    sets = {"load": as_array(as_table(load, known))[-1825:], "bikes": hourly_sets()["users"]}
    return {name: sets[name] for name in chosen(sets)}


def weather_in(curves: xr.DataArray) -> list[str]:
    return list(as_table(curves).regressors)


def simulated_archive(curves: xr.DataArray) -> pd.DataFrame:
    """An issue at 18:00 each day, for three days. Its errors last, and grow with the lead."""
    rng, hours = np.random.default_rng(0), np.arange(24 * STEPS)
    days = curves.indexes["time"][1 : 1 - STEPS].to_numpy()
    table = {
        "issued": days.repeat(len(hours)) - np.timedelta64(6, "h"),
        "time": np.add.outer(days, hours.astype("m8[h]")).ravel(),
    }
    for name in weather_in(curves):
        truth = curves[name].to_numpy()
        errors = lfilter([0.2], [1, -0.98], rng.standard_normal((len(days), 200)))[:, -len(hours) :]
        errors *= np.nanstd(np.diff(truth, axis=0)) * (0.25 + 0.5 * hours / len(hours))
        table[name] = (
            truth.ravel()[24 * np.arange(1, 1 + len(days))[:, None] + hours] + errors
        ).ravel()
    return pd.DataFrame(table)


def backtested(curves: xr.DataArray, way: str) -> pd.DataFrame:
    n_tested = len(curves) - len(four_fifths(curves))
    curves = four_fifths(curves) if IS_EARLIER else curves
    options: dict[str, Any] = {}
    if way == "none":
        curves = curves.reset_coords(drop=True)
    elif way != "known":
        options = (
            {"archive": simulated_archive(curves)}
            if way == "archive"
            else {"past_only": weather_in(curves)}
        )
    models, window = {"auto": bf.Auto()}, len(curves) - n_tested
    result = bf.backtest(
        curves, models, window, [1, STEPS], refit_every=73, draws=200, **options, **QUICK
    )
    return result.table().loc["auto", ["crps", "coverage", "peak_coverage", "peak_on_time"]]


def weather() -> None:
    """`Auto` without the weather, and with it past-only, as forecast, and known."""
    sets = weather_sets()
    jobs = {
        (k, way): (x, way)
        for k, x in sets.items()
        for way in ("none", "past_only", "archive", "known")
    }
    show(
        "Backtests", pd.concat(dict(zip(jobs, in_parallel(backtested, jobs.values()), strict=True)))
    )


def chronos() -> None:
    """Our loss over Chronos-2's, at the better of its forecasts with and without the weather."""
    sets = weather_sets()
    contests = {
        k: arena.Contest.on(x, STEPS, past_only=tuple(weather_in(x))) for k, x in sets.items()
    }
    made = in_parallel(arena.by_auto, [(x,) for x in contests.values()])
    rows = {}
    for (name, contest), ours in zip(contests.items(), made, strict=True):
        plain = contest._replace(curves=contest.curves.reset_coords(drop=True))
        each = [ours[:, 1:-1], *map(arena.as_one_series, (contest, plain))]
        own, *theirs = (np.nanmean(arena.losses(x, contest.outcomes()), axis=(0, 2)) for x in each)
        rows[name] = own / min(theirs, key=sum)
    show("Days ahead", pd.DataFrame(rows, range(1, STEPS + 1)).T)


def members() -> None:
    """Fifty members, beside a forecast for each and beside a single one."""
    curves = weather_sets()["load"][-730:]
    rng, ahead = np.random.default_rng(0), curves["temperature"][-2:].reset_coords(drop=True)
    ensemble = ahead + xr.DataArray(5 * rng.standard_normal((50, 2)), dims=["member", "time"])
    for name, model in {"ready": bf.FDFM.preset("intraday_load"), "auto": bf.Auto()}.items():
        fit, times = model.fit(curves[:-2], **QUICK), [time.process_time()]
        for given in [ahead, *[ahead, ensemble] * 5]:
            made = fit.forecast(2, regressors={"temperature": given}, random_seed=0)
            times.append(time.process_time())
        one, fifty = np.median(np.diff(times)[1:].reshape(-1, 2), axis=0)
        options = {"n_paths": 200, "random_seed": rng}
        each = [
            fit.forecast(2, regressors={"temperature": x}, **options)
            for x in ensemble.transpose("member", ...)
        ]
        pooled = xr.concat([x.draws for x in each], "sample")
        widths = [
            np.diff(np.quantile(x, [0.05, 0.95], axis=0), axis=0) for x in (made.draws, pooled)
        ]
        figures = {
            "seconds for one": one,
            "fifty over one": fifty / one,
            "90% band over the pooled one's": np.mean(widths[0] / widths[1]),
            "greatest gap between the cdfs": ks_2samp(made.draws, pooled).statistic.max(),
        }
        show(name, figures)


def macro() -> None:
    """The model of Diebold, Rudebusch and Aruoba, beside a VAR of least-squares factors."""
    curves = read("diebold_li", start=1972)[:, 1:]
    fred = pd.read_csv(data_path("fred_md.csv"), index_col=0, parse_dates=True)
    series = fred[["CUMFNS", "FEDFUNDS"]].assign(inflation=100 * fred["PCEPI"].pct_change(12))
    series = series.loc["1972":"2000"].reset_index(drop=True)
    loadings = bf.NelsonSiegel(0.0609)
    dynamics = bf.VAR(1, observed=list(series))
    shapes = loadings.shapes({"decay": 0.0609}, curves["grid"].to_numpy(), 3)
    factors = curves.to_numpy() @ np.linalg.pinv(shapes)
    theirs = VAR(np.hstack([factors, series])).fit(1).irf(60).orth_irfs.transpose(2, 0, 1)
    rows = {}
    for varying, sampler in product((False, True), ("quick", "nutpie")):
        model = bf.FDFM(3, loadings, dynamics, bf.Noise(varying=varying), bf.FactorMeans())
        fit = model.fit(curves, regressors=series, **QUICK | {"sampler": sampler})
        ours = fit.impulse_response(60, of="factors")
        is_within = (ours["lower"] - 1e-9 <= theirs) & (theirs <= ours["upper"] + 1e-9)
        rows[repr(model.noise), sampler] = {
            "within": is_within.mean().item(),
            "is sound": fit.is_sound,
        }
    show("The share of their responses within our 90% bands", pd.DataFrame(rows).T)


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (weather, chronos, members, macro)})
