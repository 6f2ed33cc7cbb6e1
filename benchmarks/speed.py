"""Speed, as ratios to peers in the same run: python benchmarks/speed.py [PART ...]

Run nothing else meanwhile. The part `peer` needs PEER_PYTHON, a Python that has pymc-extras.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
from common import data_path, diebold_li, run_parts, show
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from stopwatch import stopwatch
from threadpoolctl import threadpool_limits

import bayes_fdfm as bf
from bayes_fdfm.inference import compilation, nuts
from bayes_fdfm.inference.problem import pose
from bayes_fdfm.statespace.likelihood import value_and_gradient

TRIVIAL = """
import pymc as pm
with pm.Model():
    pm.Normal("y", pm.Normal("x"), observed=[1.0, 2.0])
    pm.sample(chains=4, nuts_sampler="nutpie", progressbar=False)
"""
HERE = Path(__file__).parent


def best_time(function: Callable[[], Any], number: int = 1, repeat: int = 5) -> float:
    function()
    return min(timeit.repeat(function, number=number, repeat=repeat)) / number


def density(curves: Any) -> tuple[Any, Any]:
    """The default model's log density, and its system at the start."""
    problem, _ = pose(bf.FDFM(3), bf.read_curves(curves))
    f = nuts.density_for(*problem)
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
    """The default model on Diebold-Li, in seconds."""
    curves, (f, system) = diebold_li(), density(diebold_li())
    with threadpool_limits(1):
        gradient = best_time(lambda: f(f.start), 20, 1000)
        likelihood = best_time(lambda: value_and_gradient(*system), 20, 1000)
    with stopwatch() as spent:
        fit = bf.FDFM(3).fit(curves, random_seed=1, progressbar=False)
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


def em() -> None:
    curves = diebold_li()
    other = DynamicFactorMQ(curves.values, factors=3, factor_orders=1, idiosyncratic_ar1=False)
    ours, theirs = (
        best_time(lambda: bf.FDFM(3).fit_em(curves)),
        best_time(lambda: other.fit(disp=False), 1, 1),
    )
    show("EM", {"ours": ours, "DynamicFactorMQ": theirs, "times faster": theirs / ours})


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


def comparison() -> None:
    with stopwatch() as spent:
        bf.compare_factors(diebold_li(), range(1, 6), random_seed=1, progressbar=False)
    show("K = 1 to 5", {**spent, "graphs": len(compilation.LOADED)})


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
        chains = " ".join(line for line in output.splitlines() if "R-hat" in line)
        show(f"{name} {chains}", {"seconds": seconds, "GB": gigabytes})


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (comparison, peer, em, scaling, processes, large)})
