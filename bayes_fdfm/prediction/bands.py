"""Bands from draws along the first axis."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from bayes_fdfm.errors import InputError, check_level


def pointwise(draws: np.ndarray, level: float) -> np.ndarray:
    """The equal-tailed lower and upper limits of each cell."""
    tail = (1 - check_level(level)) / 2
    return np.quantile(draws, [tail, 1 - tail], axis=0)


def quantiles(draws: xr.DataArray, q: float | Sequence[float]) -> xr.DataArray:
    """Over the dim ``sample``; with a leading dim ``quantile`` if there are several."""
    if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
        raise InputError(f"quantiles lie between 0 and 1, such as 0.99, not {q!r}")
    found = draws.astype(float).quantile(q, "sample", skipna=False, keep_attrs=True)
    return found if np.ndim(q) else found.drop_vars("quantile")


def simultaneous(draws: np.ndarray, level: float) -> np.ndarray:
    """Limits that hold a share `level` of the draws at every cell at once.

    The pointwise band is stretched about the median by one factor, so skewness is kept.
    """
    median = np.median(draws, axis=0)
    least = 0.1 * draws.std(axis=0) + 1e-12 * np.abs(median) + 1e-300
    down, up = np.maximum(np.abs(pointwise(draws, level) - median), least)
    excess = np.maximum((draws - median) / up, (median - draws) / down)
    stretch = max(np.quantile(np.nanmax(excess.reshape(len(draws), -1), axis=1), level), 1.0)
    limits = np.array([median - stretch * down, median + stretch * up])
    return limits.clip(draws.min(axis=0), draws.max(axis=0))


def summarise(
    draws: np.ndarray, level: float, dims: Iterable[str]
) -> dict[str, tuple[list[str], np.ndarray]]:
    """The variables of a Dataset that describes each cell: mean, sd, lower and upper."""
    values = [draws.mean(axis=0), draws.std(axis=0), *pointwise(draws, level)]
    return {
        k: (list(dims), v) for k, v in zip(["mean", "sd", "lower", "upper"], values, strict=True)
    }
