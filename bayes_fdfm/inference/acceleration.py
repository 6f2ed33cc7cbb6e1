"""SQUAREM (Varadhan & Roland 2008): extrapolation of a slow fixed-point iteration."""

from collections.abc import Callable

import numpy as np

# The score may dip this much at an extrapolated point, as GCV keeps it from being monotone.
_SLACK = 1.0


def fixed_point(
    step: Callable[[np.ndarray, float], tuple[np.ndarray, float]],
    x: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> tuple[np.ndarray, int, bool]:
    """Iterate `step`, which returns the next point and the score of the point it was given.

    It is also given the least score that is of use, and need find no next point below that: an
    extrapolation may land where the arithmetic breaks down.

    Returns the last point, the number of steps taken, and whether one step moved no coordinate
    by more than `tolerance`.
    """
    reach = 1.0
    used = 0
    while used < max_steps:
        once, _ = step(x, -np.inf)
        used += 1
        change = once - x
        if (converged := bool(np.abs(change).max() < tolerance)) or used + 2 > max_steps:
            return once, used, converged
        twice, score = step(once, -np.inf)
        least = score - _SLACK
        bend = twice - once - change
        length = np.clip(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-300), 1, reach)
        leap, leap_score = step(x + 2 * length * change + length**2 * bend, least)
        used += 2
        if leap_score > least:
            x = leap
            reach = reach * (4 if length == reach else 1)
        else:
            x = twice
            reach = max(1.0, reach / 4)
    return x, used, False
