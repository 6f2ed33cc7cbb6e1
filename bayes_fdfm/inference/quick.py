"""A Gaussian fitted to the posterior, in coordinates where it is nearly Gaussian already.

Laplace's approximation sees only the mode. From there, each round takes gradients at antithetic
pairs of draws. Their sums move the mean, toward where the gradient averages zero. Their differences
measure the average curvature along the draws, by Stein's lemma, and correct the precision in just
those directions. So a round costs the same number of gradients in any dimension.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_fdfm.inference import geometry
from bayes_fdfm.inference.geometry import Target

_ROUNDS = 24
_MANY_CURVES = 200
_PASSES = 3  # through all directions, in a fit that is to guide chains
_PAIRS = 6
_STEP = 0.25  # of Newton's. Twice this oscillates where the mode understates the average curvature.
_TOLERANCE = 0.3  # in the curvature at the mode
_CHECKED = 100  # draws at which the approximation is compared with the posterior


class Gaussian(NamedTuple):
    """The law of ``mean + z @ root``, for standard normal z."""

    mean: np.ndarray
    root: np.ndarray


def fit(
    target: Target,
    start: np.ndarray,
    root: np.ndarray | None,
    rng: np.random.Generator,
    rounds: int = _ROUNDS,
) -> Gaussian:
    """The Gaussian for a target. `root` is that of a like one, if there is one."""
    laplace = Gaussian(*geometry.find_mode_and_axes(target, start, root, _TOLERANCE))
    return refine(target, laplace, rng, rounds)


def rounds_for_draws(n_curves: int) -> int:
    """With many curves, Laplace's is nearer and the parameters matter less, so fewer will do."""
    return _ROUNDS // 2 if n_curves >= _MANY_CURVES else _ROUNDS


def rounds_for_chains(n_coordinates: int, n_iterations: int) -> int:
    """The worst direction sets the chains' pace, so each is measured, if they are long enough."""
    return max(min(_PASSES * n_coordinates // _PAIRS, n_iterations // 10), _ROUNDS)


def draw(
    log_density: Callable[[np.ndarray], float],
    gaussian: Gaussian,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, xr.Dataset]:
    """One chain of antithetic draws and, for the first of them, the log importance ratio."""
    half = rng.standard_normal((math.ceil(n_draws / 2), len(gaussian.mean)))
    z = np.vstack([half, -half])[:n_draws]
    x = gaussian.mean + z @ gaussian.root
    ratios = np.full(n_draws, np.nan)
    ratios[:_CHECKED] = [log_density(row) for row in x[:_CHECKED]]
    ratios[:_CHECKED] = np.nan_to_num(ratios[:_CHECKED], nan=-1e300) + 0.5 * np.sum(
        z[:_CHECKED] ** 2, 1
    )
    named = {"log_ratio": ratios, "n_coordinates": np.full(n_draws, x.shape[1])}
    return x[None], xr.Dataset({k: (("chain", "draw"), v[None]) for k, v in named.items()})


def refine(
    target: Target, guess: Gaussian, rng: np.random.Generator, rounds: int = _ROUNDS
) -> Gaussian:
    """Move a Gaussian toward the one nearest the target in Kullback-Leibler divergence."""
    mean, root = guess
    size = len(guess.mean)
    means = []
    for done in range(rounds):
        directions = np.linalg.qr(rng.standard_normal((size, min(_PAIRS, size))))[0].T
        steps = np.sqrt(size) * directions @ root
        up, down = (
            np.array([target(mean + s)[1] for s in side]) @ root.T for side in (steps, -steps)
        )
        # What a standard normal would not have given. A draw that fell off a cliff counts for less.
        slope = _tamed((up + down) / 2)
        excess = _tamed((down - up) / (2 * np.sqrt(size)) - directions)
        # A direction that has been measured before keeps the average of its measurements.
        change = _inverse_root(directions, excess / (1 + done * len(directions) / size))
        move = change(change(slope.mean(axis=0)))
        mean = mean + _STEP * move / max(1.0, np.linalg.norm(move) / np.sqrt(size)) @ root
        root = change(root)
        means.append(mean)
    return Gaussian(np.mean(means[rounds // 2 :], axis=0), root)


def _tamed(rows: np.ndarray) -> np.ndarray:
    rows = np.nan_to_num(rows, nan=0.0, posinf=0.0, neginf=0.0)
    lengths = np.hypot.reduce(rows, axis=1, keepdims=True) + 1e-300
    return rows * np.minimum(1.0, 3 * np.median(lengths) / lengths)


def _inverse_root(directions: np.ndarray, excess: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Multiplication by (I + E)^(-1/2), for the least symmetric E with these products."""
    span = np.linalg.qr(np.vstack([directions, excess]).T)[0]
    U = directions @ span
    R = excess @ span
    E = U.T @ R + R.T @ U - U.T @ (U @ R.T + R @ U.T) @ U / 2
    sizes, axes = np.linalg.eigh(E)
    axes = span @ axes
    gains = (1 + sizes).clip(0.7, 10) ** -0.5 - 1
    return lambda x: x + axes * gains @ (axes.T @ x)
