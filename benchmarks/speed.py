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
from threadpoolctl import threadpool_limits

import bayes_fdfm as bf
from bayes_fdfm.components.assembly import Assembly
from bayes_fdfm.inference import compilation, nuts
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.inference.preparation import prepare

TRIVIAL = """
import pymc as pm
with pm.Model():
    pm.Normal("y", pm.Normal("x"), observed=[1.0, 2.0])
    pm.sample(chains=4, nuts_sampler="nutpie", progressbar=False)
"""
WHOLE = """
import sys, bayes_fdfm as bf
curves = bf.read_curves(sys.argv[1], start=sys.argv[2])[:, 1:]
bf.FDFM(3).fit(curves, random_seed=1, progressbar=False).forecast(12).band()
"""


def best_time(function: Callable[[], Any], number: int = 1, repeat: int = 5) -> float:
    function()
    return min(timeit.repeat(function, number=number, repeat=repeat)) / number


def density(curves: Any) -> Any:
    model = bf.FDFM(3)
    setting, scaling = prepare(model, bf.read_curves(curves))
    return nuts.density_for(
        Assembly(model, setting), scaling, model.fit_em(curves)._pilot_for(model)
    )


def process(arguments: list[Any], **environment: str) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a Python process."""
    began = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], env=os.environ | environment)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1e6


def sampling() -> dict[str, float]:
    """The default model on Diebold-Li, in seconds."""
    curves, f = diebold_li(), density(diebold_li())
    with threadpool_limits(1):
        gradient, began = best_time(lambda: f(f.start), 200, 25), time.perf_counter()
        x, _ = nuts._nutpie(
            f, nuts._spread(f), Sampling(progressbar=False), np.random.default_rng(1)
        )
    seconds = time.perf_counter() - began
    draws = [[f.parameters(row) for row in chain] for chain in x]
    names = ("loadings", "ar", "innovation_sd", "noise_sd")
    flat = np.array(
        [[np.concatenate([d[name].ravel() for name in names]) for d in chain] for chain in draws]
    )
    ours = {
        "gradient": gradient,
        "sampling": seconds,
        "ess": min(float(az.ess(c.T)) for c in flat.T),
    }
    fit = bf.FDFM(3).fit(curves, random_seed=1, progressbar=False)
    after = {
        "12-step forecast": lambda: fit.forecast(12),
        "LOO terms": lambda: replace(fit)._left_out,
        "update": lambda: fit.update(curves.values[-1]),
    }
    show("Ours", ours)
    show(
        "Over the sampling time",
        {name: best_time(call, 1, 2) / seconds for name, call in after.items()},
    )
    return ours


def peer() -> None:
    ours = sampling()
    command = [
        os.environ["PEER_PYTHON"],
        Path(__file__).with_name("peer.py"),
        data_path("diebold_li.csv"),
    ]
    theirs = json.loads(subprocess.check_output(command, timeout=1200).splitlines()[-1])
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
            runs = {a: ["-c", WHOLE, data_path("diebold_li.csv"), start], b: ["-c", TRIVIAL]}
            ours, theirs = (
                process(run, NUMBA_CACHE_DIR=folder, PYTENSOR_FLAGS=f"base_compiledir={folder}")[0]
                for folder, run in runs.items()
            )
            show(
                f"A whole process, {state}",
                {"ours": ours, "trivial": theirs, "ratio": ours / theirs},
            )


def comparison() -> None:
    spent, originals = {"_load": 0.0, "_nutpie": 0.0}, {"_load": compilation, "_nutpie": nuts}

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            began, result = time.perf_counter(), function(*arguments)
            spent[name] += time.perf_counter() - began
            return result

        return wrapper

    for name, module in originals.items():
        setattr(module, name, timed(name, getattr(module, name)))
    print(
        bf.compare_factors(
            diebold_li(), range(1, 6), chains=2, draws=500, random_seed=1, progressbar=False
        )
    )
    show(
        "K = 1 to 5",
        {
            "compiling": spent["_load"],
            "sampling": spent["_nutpie"],
            "graphs": len(compilation._LOADED),
        },
    )


def scaling() -> None:
    costs = {}
    for name, shape in {
        "base": (200, 20),
        "10 × curves": (2000, 20),
        "10 × grid": (200, 200),
    }.items():
        f = density(bf.simulate(*shape, 3, random_seed=0)["curves"])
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
    for name, start in (("liu_wu_monthly.csv", "1985-11"), ("treasury_par_daily.csv", "1990")):
        with tempfile.TemporaryDirectory() as out:
            options = [
                "--start",
                start,
                "--factors",
                4,
                "--out",
                out,
                "--quiet",
                *os.environ.get("FLAGS", "").split(),
            ]
            seconds, gigabytes = process(
                ["-m", "bayes_fdfm", "forecast", data_path(name), *options]
            )
        show(name, {"seconds": seconds, "GB": gigabytes})


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (comparison, peer, em, scaling, processes, large)})
