"""The posterior's shape near a point: its mode, its scale, and its axes."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from bayes_fdfm.data.aliases import Seed

# The log density and its gradient; -inf where they cannot be computed.
Target = Callable[[np.ndarray], tuple[float, np.ndarray]]

_FLAT = 1e-2  # a slope, in posterior sds, that counts as none
_RESTARTS = 2
_EVALUATIONS = 500
_PATIENCE, _LEAST_RISE = 50, 0.5  # steps, and log density
_NUDGE = 1e-4
_OVERDISPERSION = 1.5
# Each coordinate's own sd is about 1, but together they trade off over a wider range. Past
# this, a direction is flat only near the point.
_MOST_SD = 2.0


def spread(target: Target, x: np.ndarray) -> np.ndarray:
    """Each coordinate's conditional posterior sd at x, up to 1."""
    own = [row[i] for i, row in enumerate(_curvature(target, x))]
    return np.fmax(np.abs(own), 1.0) ** -0.5


def axes(target: Target, x: np.ndarray) -> np.ndarray:
    """A symmetric square root of the posterior's covariance near x, its sds at most `_MOST_SD`."""
    hessian = np.nan_to_num(list(_curvature(target, x)))
    sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    return directions * np.fmax(np.abs(sizes), _MOST_SD**-2) ** -0.5 @ directions.T


def find_mode(target: Target, x: np.ndarray) -> np.ndarray:
    """The mode above x, or a point well on the way."""
    return find_mode_and_axes(target, x, None)[0]


def find_mode_and_axes(
    target: Target, x: np.ndarray, root: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The same, with the `axes` that led there. `root` stands in for the first, if it is known."""
    x, is_there = _ascend(target, x, root := axes(target, x) if root is None else root)
    for _ in range(_RESTARTS):
        if not is_there:  # the curvature has changed on the way
            x, is_there = _ascend(target, x, root := axes(target, x))
    return x, root


def _ascend(target: Target, x: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, bool]:
    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = target(x + step @ root)
        if not np.isfinite(value + gradient.sum()):
            return 1e30, np.zeros_like(step)
        return -value, -root @ gradient

    heights = []

    def stop_if_level(intermediate_result: OptimizeResult) -> None:
        heights.append(-intermediate_result.fun)
        if len(heights) > _PATIENCE and heights[-1] - heights[-_PATIENCE] < _LEAST_RISE:
            raise StopIteration

    options = {"maxfun": _EVALUATIONS, "maxcor": 30, "ftol": 1e-12, "gtol": _FLAT}
    found = minimize(
        objective,
        np.zeros_like(x),
        jac=True,
        method="L-BFGS-B",
        options=options,
        callback=stop_if_level,
    )
    return x + found.x @ root, found.nfev < _EVALUATIONS


def dispersed(x: np.ndarray, scale: np.ndarray, seed: Seed) -> np.ndarray:
    """A chain's start. Chains that began at one point would make R-hat too kind."""
    return x + _OVERDISPERSION * scale * np.random.default_rng(seed).uniform(-1, 1, len(x))


def _curvature(target: Target, x: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of the Hessian, one at a time."""
    gradient = target(x)[1]
    for i in range(len(x)):
        nudged = x.copy()
        nudged[i] += _NUDGE
        yield (target(nudged)[1] - gradient) / _NUDGE
