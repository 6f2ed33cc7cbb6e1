"""A component of your own, inside a PyMC model of your own.

    python examples/own_component.py

Two laboratories measure curves that decay at the same unknown rate. Each gets its own factor model,
and the rate is one variable that both share.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from options import arguments

import bayes_fdfm as bf
from bayes_fdfm.components import ParametricLoadings, Scope


@dataclass(frozen=True, repr=False)
class Decay(ParametricLoadings):
    """One loading, exp(-rate × position). `rate` is a number or a PyMC variable."""

    rate: Any = 1.0

    def shapes(self, parameters: dict[str, Any], grid: Any, n_factors: int) -> Any:
        return np.exp(-parameters["rate"] * grid)[None]

    def guess(self, grid: np.ndarray) -> dict[str, Any]:
        return {"rate": 1 / grid.mean()}

    def shape_priors(self, scope: Scope) -> None:
        scope.keep("rate", pm.math.ones(()) * self.rate)


def measurements(seed: int, rate: float = 0.3) -> np.ndarray:
    factor = bf.simulate(40, n_factors=1, random_seed=seed)["factors"].values
    return factor * np.exp(-rate * np.arange(8)) + np.random.default_rng(seed).normal(
        0, 0.1, (40, 8)
    )


_, sampling = arguments(__doc__)
with pm.Model():
    rate = pm.LogNormal("rate", -1.0, 1.0)
    for seed, laboratory in enumerate(["north", "south"]):
        bf.FDFM(1, Decay(rate)).build(measurements(seed), name=laboratory)
    quick = "sampler" in sampling  # --quick only shows that it runs
    depth, short = (3, {"draws": 30, "tune": 60, "chains": 1}) if quick else (10, {})
    step = pm.NUTS(max_treedepth=depth, early_max_treedepth=depth)
    trace = pm.sample(step=step, random_seed=1, **short)

draws = trace.posterior["rate"]
print(f"The shared rate is {float(draws.mean()):.3f} ± {float(draws.std()):.3f}; the truth is 0.3")
