"""Bands from draws along the first axis."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayes_fdfm.errors import InputError, check_level


def pointwise(draws: np.ndarray, level: float) -> np.ndarray:
    """The equal-tailed lower and upper limits of each cell."""
    tail = (1 - check_level(level)) / 2
    return np.quantile(draws, [tail, 1 - tail], axis=0)


def quantiles(draws: xr.DataArray, q: float | Sequence[float]) -> xr.DataArray:
    """Quantiles over the dim ``sample``, with a leading dim ``quantile`` if there are several."""
    if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
        raise InputError(f"quantiles lie between 0 and 1, such as 0.99, not {q!r}")
    found = draws.astype(float).quantile(q, "sample", skipna=False, keep_attrs=True)
    return found if np.ndim(q) else found.drop_vars("quantile")


def simultaneous(draws: np.ndarray, level: float) -> np.ndarray:
    """Limits that hold a fresh path at every cell at once, with the chance `level`.

    Each cell's mean distances below and above its median are stretched by one factor, so skewness
    is kept. The limits usually lie beyond all of a cell's draws. So each draw is measured against
    the distances of the others, as a fresh path would be.
    """
    n = len(draws)
    median = np.median(draws, axis=0)
    least = 0.02 * draws.std(axis=0) + 1e-12 * np.abs(median) + 1e-300
    sides, excess = [], np.zeros(n)
    for sign in (-1, 1):
        distances = (sign * (draws - median)).clip(0)
        sides.append(distances.mean(axis=0) + least)
        # A draw and its mirror image are left out together.
        others = np.maximum(sides[-1] - 2 * distances / n, least)
        excess = np.fmax(excess, np.fmax.reduce((distances / others).reshape(n, -1), axis=1))
    stretch = np.quantile(excess, min(check_level(level) * (n + 1) / n, 1))
    lower, upper = pointwise(draws, level)
    down, up = stretch * np.array(sides) * (np.ptp(draws, axis=0) > 0)
    limits = np.minimum(median - down, lower), np.maximum(median + up, upper)
    # Hardly any path passes the most extreme value of all, which lies within any bounds.
    return np.clip(limits, np.fmin.reduce(draws, axis=None), np.fmax.reduce(draws, axis=None))


def summarise(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The ``mean``, ``sd``, ``lower`` and ``upper`` of each cell."""
    lower, upper = pointwise(draws, level)
    return {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}


def errors(draws: xr.DataArray, q: float | Sequence[float]) -> xr.Variable:
    """The standard error of simulation of `quantiles`, from the spacing of the nearest draws."""
    levels, n = np.asarray(q, float), draws.sizes["sample"]
    spread = np.sqrt(levels * (1 - levels) / n)
    reach = np.maximum(2 * spread, 1 / n)
    below, above = (levels - reach).clip(0), (levels + reach).clip(max=1)
    lower, upper = (quantiles(draws, x.tolist()) for x in (below, above))
    slopes = (upper.to_numpy() - lower.to_numpy()).T / (above - below)
    return lower.variable.copy(data=(slopes * spread).T)
