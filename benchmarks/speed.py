"""Speed, as ratios to peers in the same run: python benchmarks/speed.py [PART ...]

Run nothing else meanwhile. The part `peer` needs PEER_PYTHON, a Python that has pymc-extras.
The first four need the `benchmarks` extra; CHRONOS_PYTHON may name another Python that has
Chronos-2. MODELS limits those of `quick`.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import arviz as az
import chronos_peer
import numpy as np
import pandas as pd
from common import data_path, diebold_li, forecast_gap, market, ready_models, run_parts, show
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from stopwatch import stopwatch
from threadpoolctl import threadpool_limits
from workloads import PLAIN, READY, WEEK, YEAR, Job, fitting, meters, processor_seconds, whole_jobs

import bayes_fdfm as bf
from bayes_fdfm.defaults import plain
from bayes_fdfm.inference.posterior import density_for
from bayes_fdfm.inference.problem import set_up
from bayes_fdfm.read.door import as_table
from bayes_fdfm.statespace.likelihood import value_and_gradient

TRIVIAL = """
import pymc as pm
with pm.Model():
    pm.Normal("y", pm.Normal("x"), observed=[1.0, 2.0])
    pm.sample(chains=4, nuts_sampler="nutpie", progressbar=False)
"""
QUIET: dict[str, Any] = {"random_seed": 1, "progressbar": False}
HERE = Path(__file__).parent


def best_time(function: Callable[[], Any], number: int = 1, repeat: int = 5) -> float:
    function()
    return min(timeit.repeat(function, number=number, repeat=repeat)) / number


def density(curves: Any) -> tuple[Any, Any]:
    """The plain model's log density, and its system at the start."""
    problem, _ = set_up(plain(PLAIN), as_table(curves))
    f = density_for(problem)
    return f, problem.assembly.system(f.parameters(f.start))[0]


def process(arguments: list[Any], **environment: str) -> tuple[float, float, str]:
    """The seconds, the peak gigabytes and the output of a Python process."""
    began, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
    child = subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE)
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1e6, output.decode()


def sampling() -> dict[str, float]:
    """The plain model on Diebold-Li, in seconds."""
    curves, (f, system) = diebold_li(), density(diebold_li())
    with threadpool_limits(1):
        gradient = best_time(lambda: f(f.start), 20, 1000)
        likelihood = best_time(lambda: value_and_gradient(*system), 20, 1000)
    with stopwatch() as spent:
        fit = PLAIN.fit(curves, random_seed=1, progressbar=False)
    ess = az.ess(fit.parameters[["loadings", "ar", "innovation_sd", "noise_sd"]])
    ours = {
        "gradient": gradient,
        "of which the likelihood": likelihood,
        "sampling": spent["sampling"],
        "ess": min(float(values.min()) for values in ess.values()),
    }
    after = {
        "12-step forecast": lambda: fit.forecast(12),
        "LOO terms": lambda: replace(fit).left_out,
        "update": lambda: fit.update(curves.values[-1]),
    }
    show("Ours", ours)
    shares = {name: best_time(call, 1, 2) / ours["sampling"] for name, call in after.items()}
    show("Over the sampling time", shares)
    return ours


def peer() -> None:
    command = [os.environ["PEER_PYTHON"], HERE / "peer.py", data_path("diebold_li.csv")]
    ours, theirs = sampling(), json.loads(subprocess.check_output(command, timeout=1200))
    show("pymc-extras", theirs)
    rate = (ours["ess"] / ours["sampling"]) / (theirs["ess"] / theirs["sampling"])
    show("Times faster", {"gradient": theirs["gradient"] / ours["gradient"], "ESS a second": rate})


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def processor_time(*command: Any) -> tuple[float, str]:
    """The processor seconds of a whole process, and its output."""
    before = sum(os.times()[2:4])
    output = subprocess.check_output(list(map(str, command)), stderr=subprocess.DEVNULL, text=True)
    return sum(os.times()[2:4]) - before, output


def beside_chronos(job: Job, folder: Path) -> dict[str, float]:
    """Each way to a forecast, over Chronos-2's whole process; and an update over its forecast."""
    n_rows = 24 if job.is_hourly else 1
    past, latest, out = folder / "past.csv", folder / "latest.csv", folder / "out"
    job.table[:-n_rows].to_csv(past)
    job.table[-n_rows:].to_csv(latest)
    python = os.environ.get("CHRONOS_PYTHON", sys.executable)
    peer = python, HERE / "foundation.py", past, job.horizon * n_rows, folder / "theirs.csv"
    theirs, printed = min(processor_time(*peer) for _ in range(2))
    command = sys.executable, "-m", "bayes_fdfm", "forecast", "--horizon", job.horizon, "--out", out
    code = f"import bayes_fdfm as bf; bf.forecast({str(past)!r}, {job.horizon})"
    ours = {
        "the command": processor_time(*command, past)[0],
        "bf.forecast": processor_time(sys.executable, "-c", code)[0],
    }
    fits = [bf.load(out / "fit.nc") for _ in range(2)]
    update = processor_seconds(lambda: fits.pop().update(latest).forecast(job.horizon))
    ours["the next morning"] = processor_time(*command, latest, "--fit", out / "fit.nc")[0]
    ratios = {name: seconds / theirs for name, seconds in ours.items()}
    return {"Chronos-2's seconds": theirs, **ratios, "update": update / float(printed)}


def chronos() -> None:
    """ONLY limits it to some of the jobs."""
    rows = {}
    for name, job in whole_jobs().items():
        if name in os.environ.get("ONLY", name).split():
            with tempfile.TemporaryDirectory() as folder:
                rows[name] = beside_chronos(job, Path(folder))
    show("Processor time, over Chronos-2's", pd.DataFrame(rows))


def chronos_seconds(series: list[np.ndarray], steps: int) -> float:
    """For a batch. Its time is in step with its size, so every tenth series stands for ten."""
    some = [{"target": values.astype("float32")} for values in series[::10]]
    return chronos_peer.timed_deciles(some, steps)[1] * len(series) / len(some)


def backtest() -> None:
    """A year of forecasts of the next day's load, each from the year before it or more."""
    load = market("gefcom2014_load")[0][-2 * YEAR :]
    options = {"expanding": True, "sampler": "quick", **QUIET}
    bf.Auto().fit(load[:60], sampler="quick", **QUIET)  # loads the kernels
    ours = processor_seconds(lambda: bf.backtest(load, {"": bf.Auto()}, YEAR, **options), 1)
    theirs = chronos_seconds([load[:t].to_numpy().ravel() for t in range(YEAR, len(load))], 24)
    show("A daily backtest", {"ours": ours, "Chronos-2": theirs, "ratio": ours / theirs})


def many() -> None:
    """Two days' forecast of 300 series. It must be the first part, for its memory to be its own."""
    series, began = meters(300), time.process_time()
    bf.Group(bf.Auto()).fit(series, horizon=2, sampler="auto", **QUIET).forecast(2)
    ours = time.process_time() - began
    theirs = chronos_seconds([curves.to_numpy().ravel() for curves in series.values()], 48)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    show("A group", {"ours": ours, "Chronos-2": theirs, "ratio": ours / theirs, "GB": gigabytes})


def mstl() -> None:
    """A week's forecast from a year of load, and then NUTS at its defaults on the ready models."""
    from statsforecast.models import MSTL

    load, known = market("gefcom2014_load")
    year = load[-YEAR - WEEK : -WEEK].to_numpy().ravel()
    fit = fitting("intraday_load")
    jobs = (
        lambda: fit(sampler="quick").forecast(WEEK, regressors=known),
        lambda: MSTL([24, WEEK * 24]).forecast(year, WEEK * 24, level=[90]),
    )
    # In turns, so that a slow spell of the machine falls on both.
    ours, theirs = np.min([[processor_seconds(job, 1) for job in jobs] for _ in range(4)], axis=0)
    show("A quick fit", {"ours": ours, "MSTL": theirs, "ratio": ours / theirs})
    rows = {}
    for name in READY:
        began = time.process_time()
        state = fitting(name)().convergence
        seconds = time.process_time() - began
        rows[name] = {"seconds": seconds, "over MSTL": seconds / theirs, "converged": state.ok}
        rows[name] |= {"ESS": state.ess, "R-hat": state.rhat}
    show("NUTS", pd.DataFrame(rows).T)


def novelty() -> None:
    """After a first fit in the process, one whose prior and combination have never been seen."""
    curves, sd = diebold_li(), np.random.default_rng().uniform(0.5, 1)
    PLAIN.fit(curves, sampler="quick")
    noise = bf.Noise(varying=True, sd_prior=bf.Prior("HalfNormal", sigma=sd))
    model = bf.FDFM(3, bf.GaussianRandomWalk(), bf.AR(2, ma=1), noise)
    for sampler, fitted in (("quick", model), ("nutpie", replace(model, dynamics=bf.AR(2)))):
        first, second = (timed(fitted.fit, curves, sampler=sampler, **QUIET)[0] for _ in range(2))
        show(f"A new model, {sampler}", {"first": first, "second": second, "ratio": first / second})


def quick() -> None:
    """Each ready model's quick fit beside NUTS at its defaults. Nothing is timed."""
    rows = {}
    for name, (model, curves, regressors) in ready_models().items():
        if name not in os.environ.get("MODELS", name).split():
            continue
        fit = partial(model.fit, curves, regressors=regressors, **QUIET)
        fitted, exact = fit(sampler="quick"), fit()
        gap = forecast_gap(fitted, exact, regressors).unstack()
        rows[name] = {" ".join(key): value for key, value in gap.items()}
        rows[name] |= {"mismatch": fitted.convergence.mismatch, "R-hat": exact.convergence.rhat}
        rows[name] |= {"ESS": exact.convergence.ess, "converged": exact.convergence.ok}
        print(name, rows[name], file=sys.stderr, flush=True)
    show("Quick fits beside NUTS", pd.DataFrame(rows).T)


def what_if() -> None:
    curves = diebold_li()
    fit = PLAIN.fit(curves[:-1], sampler="quick", draws=4000, **QUIET)
    plain = best_time(lambda: fit.forecast(12), 1, 2)
    calls = {
        "a scenario": lambda: fit.forecast(12, given={3: np.linspace(6, 7, 12)}),
        "an earlier origin": lambda: fit.forecast(12, origin="1995-06-30"),
        "impulse responses": lambda: fit.impulse_response(12),
        "variance decomposition": lambda: fit.variance_decomposition(12),
        "news": lambda: fit.news(curves[-1:], 12),
    }
    show("Over a plain forecast", {name: best_time(f, 1, 2) / plain for name, f in calls.items()})


def gaps() -> None:
    seconds = {}
    for missing in (0, 0.05):
        curves = bf.simulate(150, 24, 3, missing=missing, random_seed=0)["curves"]
        f, _ = density(curves)
        with threadpool_limits(1):
            gradient = best_time(lambda f=f: f(f.start), 20, 300)
        whole, _ = timed(bf.compare_factors, curves, [2, 3, 4], draws=250, tune=200, **QUIET)
        seconds[missing] = {"a gradient": gradient, "compare_factors": whole}
    table = pd.DataFrame(seconds)
    show("150 × 24, by the share of gaps", table.assign(ratio=table[0.05] / table[0]))


def em() -> None:
    curves = diebold_li()
    other = DynamicFactorMQ(curves.values, factors=3, factor_orders=1, idiosyncratic_ar1=False)
    ours, theirs = (
        best_time(lambda: PLAIN.fit_em(curves)),
        best_time(lambda: other.fit(disp=False), 1, 1),
    )
    fast = best_time(lambda: PLAIN.fit(curves, sampler="quick"), 1, 3)
    seconds = pd.Series({"EM": ours, "quick fit": fast, "DynamicFactorMQ": theirs})
    show("Point estimates", pd.DataFrame({"seconds": seconds, "ratio": seconds / theirs}))


def processes() -> None:
    with tempfile.TemporaryDirectory() as a, tempfile.TemporaryDirectory() as b:
        for state, start in (("empty caches", 1984), ("warm caches, new data", 1985)):
            whole = [HERE / "stopwatch.py", data_path("diebold_li.csv"), start]
            (ours, _, output), (theirs, _, _) = (
                process(run, NUMBA_CACHE_DIR=folder, PYTENSOR_FLAGS=f"base_compiledir={folder}")
                for folder, run in ((a, whole), (b, ["-c", TRIVIAL]))
            )
            stages = json.loads(output)
            stages["imports and the rest"] = ours - sum(stages.values())
            totals = {"ours": ours, "trivial": theirs, "ratio": ours / theirs}
            show(f"A whole process, {state}", stages | totals)


def scaling() -> None:
    costs = {}
    for name, shape in {
        "base": (200, 20),
        "10 × curves": (2000, 20),
        "10 × grid": (200, 200),
    }.items():
        f, _ = density(bf.simulate(*shape, 3, random_seed=0)["curves"])
        with threadpool_limits(1):
            seconds = best_time(lambda f=f: f(f.start), 20, 25)
        tracemalloc.start()
        f(f.start)
        costs[name] = np.array([seconds, tracemalloc.get_traced_memory()[1]])
        tracemalloc.stop()
    show(
        "A gradient's time and memory over the base's",
        {k: (v / costs["base"]).round(1) for k, v in costs.items()},
    )


def large() -> None:
    for name, start in (("treasury_par_daily.csv", "1990"), ("liu_wu_monthly.csv", "1985-11")):
        with tempfile.TemporaryDirectory() as out:
            command = ["-m", "bayes_fdfm", "forecast", data_path(name), "--start", start]
            seconds, gigabytes, output = process(
                [*command, "--factors", 4, "--out", out, "--quiet"]
            )
        show(name, {"seconds": seconds, "GB": gigabytes})
        print(output)


if __name__ == "__main__":
    parts = [many, chronos, backtest, mstl, processes, novelty, em, gaps, what_if, quick, peer]
    run_parts({f.__name__: f for f in (*parts, scaling, large)})
