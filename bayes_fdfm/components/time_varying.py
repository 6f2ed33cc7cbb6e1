"""Parameters that change smoothly over time (Eichler & Motta 2016).

A path is a random walk whose steps are each spread smoothly over two knot intervals. It averages
zero over the fitted curves, and past them takes random steps that stay near its last value. A
path of volatility also learns from curves that come after the fit.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_fdfm.components.parts import Law, Part
from bayes_fdfm.components.prior import Prior
from bayes_fdfm.components.scope import Scope
from bayes_fdfm.components.setting import Design, Parameters, Setting
from bayes_fdfm.statespace.kernel import Array, namespace

_MOST_KNOTS = 40
_LEAST_SPACING = 8
_RETURN = 0.3  # of the way back to the last fitted value, at each later knot
_GAINS = (0.04, 0.3)
_MOST_SQUARE = 16.0
_MOST_LEARNED = 3.0


@dataclass(frozen=True)
class _Walk(Part):
    """A path with the parameters ``{name}_steps`` and ``{name}_step_sd``."""

    step_prior: Prior
    name: ClassVar[str]

    def design(self, setting: Setting) -> Design:
        return {"ramps": ramps(setting).T}

    def continued(self, draws: Parameters, design: Design) -> Parameters:
        return draws | _continued(draws, self.name, len(design["ramps"]))


@dataclass(frozen=True)
class VaryingAR(_Walk):
    """Each factor's own partial autocorrelations walk, on Fisher's z scale."""

    lag_matrices: Callable[[Parameters, Design, Array], Array]
    name = "ar"

    def priors(self, scope: Scope) -> None:
        _walk_priors(scope, self.name, self.step_prior, ["factor", "lag"], 0.5)

    def law(self, law: Law, parameters: Parameters, design: Design) -> Law:
        xp = namespace(law.sd)
        path = xp.moveaxis(parameters["ar_steps"] @ design["ramps"], -1, 0)
        partial = xp.tanh(xp.arctanh(parameters["ar_partial"]) + path) * design["lags"]
        return law._replace(ar=self.lag_matrices(parameters, design, partial))


class Volatility(_Walk):
    """The log of each factor's innovation sd walks."""

    name = "scale"
    topic = "volatility"

    def words(self) -> str:
        return "volatility that changes over time"

    def priors(self, scope: Scope) -> None:
        _walk_priors(scope, self.name, self.step_prior, ["factor"], 1.5)

    def law(self, law: Law, parameters: Parameters, design: Design) -> Law:
        path = (parameters["scale_steps"] @ design["ramps"]).T
        if "scale_shift" in parameters:  # what the latest curves have taught; see `learned_shift`
            path[-len(parameters["scale_shift"]) :] += parameters["scale_shift"]
        return law._replace(sd=law.sd * namespace(path).exp(path))


def ramps(setting: Setting) -> np.ndarray:
    """(time, knot): how much of each step has happened by each time."""
    position = np.arange(len(setting.times)) / _spacing(setting)
    x = np.clip((position[:, None] - np.arange(int(position[-1]) + 2) + 1) / 2, 0, 1)
    done = np.where(x < 0.5, 2 * x**2, 1 - 2 * (1 - x) ** 2)
    return done - done[: setting.n_fitted].mean(axis=0)


def _walk_priors(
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


def _continued(parameters: Parameters, name: str, n_knots: int) -> Parameters:
    """The steps of a batch of walks, continued to `n_knots`.

    Each knot has a stream of its own, so a draw has one future however it is reached: by one
    update, by many, or by a forecast.
    """
    steps = parameters[f"{name}_steps"]
    size = parameters[f"{name}_step_sd"]
    stream = zlib.crc32(name.encode())
    more = []
    away = 0.0
    for knot in range(steps.shape[-1], n_knots):
        normals = np.random.default_rng([stream, knot]).standard_normal(steps.shape[:-1])
        more.append((normals.T * size.T).T - _RETURN * away)
        away = away + more[-1]
    return {f"{name}_steps": np.concatenate([steps, *(x[..., None] for x in more)], axis=-1)}


def frozen_shift(parameters: Parameters, setting: Setting) -> np.ndarray:
    """(sample, later time, factor): what holds each log sd still while curves follow the fit."""
    path = np.einsum("skl,tl->stk", parameters["scale_steps"], ramps(setting)[setting.n_fitted :])
    moves = np.diff(path, axis=1) * (setting.counts[setting.n_fitted : -1, None] > 0)
    return -np.pad(moves, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)


def learned_shift(parameters: Parameters, setting: Setting, surprises: np.ndarray) -> np.ndarray:
    """What to add to `frozen_shift`, given the factors' standardised surprises under it.

    This is the settled filter of a log sd that walks at the fitted pace, read from the squares.
    """
    gain = np.clip(parameters["scale_step_sd"] * np.sqrt(2 / _spacing(setting)), *_GAINS)
    shift = np.zeros_like(surprises)
    for t, count in enumerate(setting.counts[setting.n_fitted : -1]):
        squares = np.minimum(surprises[:, t] ** 2 * np.exp(-2 * shift[:, t]), _MOST_SQUARE)
        move = np.nan_to_num(gain * (squares - 1) / 2) if count else 0.0
        shift[:, t + 1] = np.clip(shift[:, t] + move, -_MOST_LEARNED, _MOST_LEARNED)
    return shift


def _spacing(setting: Setting) -> float:
    return setting.constants.get(
        "knot spacing", lambda: max(setting.n_fitted / _MOST_KNOTS, _LEAST_SPACING)
    )
