"""Parameters that change smoothly over time (Eichler & Motta 2016).

A path is a random walk whose steps are each spread smoothly over two knot intervals. It averages
zero over the fitted curves, and goes on past them with steps drawn from the prior.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Parameters, Setting

_MOST_KNOTS, _LEAST_SPACING = 40, 8


def ramps(setting: Setting) -> np.ndarray:
    """(time, knot): how much of each step has happened by each time."""
    spacing = max(setting.n_fitted / _MOST_KNOTS, _LEAST_SPACING)
    position = np.arange(len(setting.times)) / spacing
    x = np.clip((position[:, None] - np.arange(int(position[-1]) + 2) + 1) / 2, 0, 1)
    done = np.where(x < 0.5, 2 * x**2, 1 - 2 * (1 - x) ** 2)
    return done - done[: setting.n_fitted].mean(axis=0)


def walk_priors(
    scope: Scope, name: str, prior: Prior, dims: Sequence[str], information: float
) -> None:
    """Keep ``{name}_steps`` (*dims, knot) and their size for each factor, ``{name}_step_sd``.

    `information` is roughly what one curve tells about the path. The steps are sampled in the
    rotation in which the data inform them independently.
    """
    design = ramps(scope.setting)
    scope.coordinate("knot", range(design.shape[1]))
    sizes, rotation = np.linalg.eigh(design.T @ design)
    size = scope.variable(f"{name}_step_sd", prior, ["factor"], 0.2)
    sd = scope.keep(f"{name}_step_sd", size, ["factor"])[(..., *[None] * len(dims))]
    moves = scope.normal(f"{name}_moves", sd, information * sizes.clip(0), [*dims, "knot"])
    scope.keep(f"{name}_steps", moves @ scope.data(f"{name}_rotation", rotation.T), [*dims, "knot"])


def continued(parameters: Parameters, name: str, n_knots: int) -> Parameters:
    """The steps of a batch of walks, continued from the prior to `n_knots`.

    Each knot has a stream of its own, so a draw has one future however it is reached: by one
    update, by many, or by a forecast.
    """
    steps, size = parameters[f"{name}_steps"], parameters[f"{name}_step_sd"]
    stream = zlib.crc32(name.encode())
    more = [
        (np.random.default_rng([stream, knot]).standard_normal(steps.shape[:-1]).T * size.T).T
        for knot in range(steps.shape[-1], n_knots)
    ]
    return {f"{name}_steps": np.concatenate([steps, *(x[..., None] for x in more)], axis=-1)}
