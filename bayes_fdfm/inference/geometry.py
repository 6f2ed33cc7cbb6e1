"""The posterior's shape near a point: its mode, its scale, and its axes."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import OptimizeResult, minimize

# The log density and its gradient; -inf where they cannot be computed.
Target = Callable[[np.ndarray], tuple[float, np.ndarray]]

_FLAT = 1e-2  # a slope, in posterior sds, that counts as none
_ASCENTS = 6
_EVALUATIONS = 200  # in each
_BALANCINGS = 4
_PROBES = 6
_PATIENCE = 30  # steps, in which the log density must rise by `_LEAST_RISE`
_LEAST_RISE = 0.5
_NUDGE = 1e-4
# Each coordinate's own sd is about 1. Past this sd, a direction may be flat only near the point.
_TRUSTED_SD = 2.0
_MOST_SD = 32.0
_MOST_FALL = 0.75


def axes(target: Target, x: np.ndarray) -> np.ndarray:
    """A symmetric square root of the posterior's covariance near x."""
    hessian = np.nan_to_num(list(_curvature(target, x)))
    sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    sds = np.fmax(np.abs(sizes), _MOST_SD**-2) ** -0.5
    top = target(x)[0]
    for i in np.flatnonzero(sds > _TRUSTED_SD):
        sds[i] = _width(target, x, top, directions[:, i], sds[i])
    return directions * sds @ directions.T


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


def find_mode(
    target: Target, x: np.ndarray, give_up: Callable[[np.ndarray], bool] = lambda _: False
) -> np.ndarray:
    """The mode above x, or a point well on the way. `give_up` is asked if the way is long."""
    for _ in range(_ASCENTS):  # the curvature changes on the way
        x, is_there = _ascend(target, x, rough_spread(target, x))
        if is_there or give_up(x):
            break
    return x


def find_mode_and_axes(
    target: Target, x: np.ndarray, root: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The same, with the `axes` there. `root` stands in for them if it leads straight there."""
    if root is not None:
        x, is_there = _ascend(target, x, root)
        if is_there:
            return x, root
    x = find_mode(target, x)
    return x, axes(target, x)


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
        if len(heights) > _PATIENCE and heights[-1] - heights[-_PATIENCE] < _LEAST_RISE:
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


def _curvature(target: Target, x: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of the Hessian, one at a time."""
    gradient = target(x)[1]
    for i in range(len(x)):
        nudged = x.copy()
        nudged[i] += _NUDGE
        yield (target(nudged)[1] - gradient) / _NUDGE
