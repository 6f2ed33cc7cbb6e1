"""The posterior's shape near a point: its mode, its scale, and its axes."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize

# The log density and its gradient; -inf where they cannot be computed.
Target = Callable[[np.ndarray], tuple[float, np.ndarray]]

_FLAT = 1e-2  # a slope, in posterior sds, that counts as none
_ASCENTS = 6
_EVALUATIONS = 200  # in each
_BALANCINGS = 4
_PROBES = 6
_PATIENCE = 20  # steps, in which the log density must rise by `_LEAST_RISE` for each coordinate
_LEAST_RISE = 0.004  # as it does over the last 0.09 sds
_NUDGE = 1e-4
_SMALL_NUDGE = 1e-6  # for a step that is not scaled to the curvature
_ROUNDING = 1e-3  # what that leaves in a product with the Hessian
_LEAST_PROBES = 128
_CHECKS = 4
# Each coordinate's own sd is about 1. Past this sd, a direction may be flat only near the point.
_TRUSTED_SD = 2.0
_MOST_SD = 32.0
_MOST_FALL = 0.75


def axes(target: Target, x: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """A symmetric square root of the posterior's covariance near x.

    Directions whose curvatures agree to about the `tolerance` are given one sd.
    """
    top, gradient = target(x)
    probes, products = _lanczos(target, x, gradient, tolerance)
    # A later probe is the less curved, so its difference quotient is the more exact.
    sizes, turns = np.linalg.eigh(products @ probes.T, UPLO="L")
    directions = turns.T @ probes
    sds = _sd(sizes)
    for i in np.flatnonzero(sds > _TRUSTED_SD):
        sds[i] = _width(target, x, top, directions[i], sds[i])
    rest = np.minimum(_sd(probes[-1] @ products[-1]), _TRUSTED_SD)
    return rest * np.eye(len(x)) + directions.T * (sds - rest) @ directions


def _sd(curvature: np.ndarray) -> np.ndarray:
    return np.fmax(np.abs(curvature), _MOST_SD**-2) ** -0.5


def _lanczos(
    target: Target, x: np.ndarray, gradient: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows, and their products with minus the Hessian.

    The charts leave most directions with a curvature near 1. Each probe is what was new in the last
    product, which leads to the others. When little is new, random probes check that none is left.
    """
    rng = np.random.default_rng(0)
    size = len(x)
    probes = np.empty((size, size))
    products = np.empty((size, size))
    new = rng.standard_normal(size)
    n_quiet = 0
    for count in range(1, size + 1):
        new = _beyond(probes[: count - 1], new)
        probes[count - 1] = new / np.linalg.norm(new)
        nudged = x + _SMALL_NUDGE * probes[count - 1]
        products[count - 1] = (gradient - target(nudged)[1]) / _SMALL_NUDGE
        new = _beyond(probes[:count], products[count - 1])
        if np.linalg.norm(new) > max(tolerance, _ROUNDING):
            n_quiet = 0
            continue
        new = rng.standard_normal(size)
        n_quiet += 1
        if tolerance and n_quiet > _CHECKS and count >= _LEAST_PROBES:
            break
    return probes[:count], products[:count]


def _beyond(rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The part of a vector that is orthogonal to these orthonormal rows."""
    return vector - (rows @ vector) @ rows


def _width(target: Target, x: np.ndarray, top: float, direction: np.ndarray, sd: float) -> float:
    """The sd along a direction, halved until the density falls no faster than it should.

    At one sd from x, a Gaussian's log density is a half below the `top` on average over both sides.
    """
    while sd > _TRUSTED_SD:
        sides = [target(x + step * direction)[0] for step in (sd, -sd)]
        if top - np.mean(sides) < _MOST_FALL:
            return sd
        sd /= 2
    return _TRUSTED_SD


def rough_spread(target: Target, x: np.ndarray) -> np.ndarray:
    """Roughly each coordinate's conditional sd, up to 1, from a few gradients in any dimension.

    The coordinates are scaled until the Hessian's rows have equal length, which its products with
    random signs measure (Bradley & Murray 2011).
    """
    rng = np.random.default_rng(0)
    gradient = target(x)[1]
    scale = np.ones(len(x))
    for _ in range(_BALANCINGS):
        probes = scale * rng.choice([-1.0, 1.0], (_PROBES, len(x)))
        products = np.array([target(x + _NUDGE * probe)[1] - gradient for probe in probes]) / _NUDGE
        lengths = np.sqrt(np.mean((scale * products) ** 2, axis=0))
        scale /= np.sqrt(np.fmax(lengths, scale**2))
    return scale


def find_mode(target: Target, x: np.ndarray) -> np.ndarray:
    """The mode above x, or a point well on the way."""
    for _ in range(_ASCENTS):  # the curvature changes on the way
        x, is_there = _ascend(target, x, rough_spread(target, x))
        if is_there:
            break
    return x


def find_mode_and_axes(
    target: Target, x: np.ndarray, root: np.ndarray | None, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mode above x and the `axes` there. `root` stands in for them if it leads to the mode."""
    if root is not None:
        x, is_there = _ascend(target, x, root)
        if is_there:
            return x, root
    x = find_mode(target, x)
    return x, axes(target, x, tolerance)


def _ascend(target: Target, x: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, bool]:
    """L-BFGS along these axes, or in these units. Also whether it ended within its budget."""
    times = np.matmul if root.ndim == 2 else np.multiply
    best = OptimizeResult(x=np.zeros_like(x), fun=np.inf, jac=np.zeros_like(x))

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = target(x + times(step, root))
        if not np.isfinite(value):
            # SciPy would give up. This parabola sends it back to a quarter of the step.
            return best.fun + abs(best.jac @ (step - best.x)), -3 * best.jac
        slope = -times(root, gradient)
        if -value < best.fun:
            best.update(x=step.copy(), fun=-value, jac=slope)
        return -value, slope

    heights = []

    def stop_if_level(intermediate_result: OptimizeResult) -> None:
        heights.append(-intermediate_result.fun)
        if len(heights) > _PATIENCE and heights[-1] - heights[-_PATIENCE] < _LEAST_RISE * len(x):
            raise StopIteration

    options = {"maxfun": _EVALUATIONS, "maxcor": 20, "ftol": 1e-12, "gtol": _FLAT}
    found = minimize(
        objective,
        np.zeros_like(x),
        jac=True,
        method="L-BFGS-B",
        options=options,
        callback=stop_if_level,
    )
    return x + times(best.x, root), found.nfev < _EVALUATIONS
