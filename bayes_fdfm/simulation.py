"""Curves with a known truth."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.read.curves import as_positions
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Seed


def simulate(
    n_curves: int = 120,
    grid: int | Sequence[float] = 20,
    n_factors: int = 2,
    *,
    ar: ArrayLike | None = None,
    innovation_sd: ArrayLike | None = None,
    noise_sd: float = 0.2,
    missing: float = 0.0,
    random_seed: Seed = None,
) -> xr.Dataset:
    """Simulate a functional dynamic factor model with smooth loadings and AR factors.

    Parameters
    ----------
    n_curves, n_factors : int
    grid : int or sequence of float
        The positions, or how many to spread over [0, 1].
    ar : array (factor,) or (factor, lag), optional
        Stationary AR coefficients. By default they fall from 0.8 to 0.4.
    innovation_sd : array (factor,), optional
        By default 3, 1.5, 1, 0.75, ...
    noise_sd : float
    missing : float
        The chance that a cell is a gap.
    random_seed : int or Generator, optional

    Returns
    -------
    Dataset
        ``curves`` (time, grid), and the truth behind it: ``smooth``, ``mean_curve``, orthonormal
        ``loadings``, ``factors``, ``ar``, ``innovation_sd`` and ``noise_sd``.

    Examples
    --------
    >>> bf.simulate(100, 12, 2, random_seed=1)["curves"].shape
    (100, 12)
    """
    n = check_count("n_curves", n_curves)
    K = check_count("n_factors", n_factors)
    if isinstance(grid, int):
        grid = np.linspace(0, 1, check_count("grid", grid, 2, limits.GRID_POINTS)).tolist()
    positions = np.sort(as_positions(grid))
    limits.check_size(n, len(positions), "simulate fewer")
    check_count("the number of grid points", len(positions), K + 1)
    ar = np.linspace(0.8, 0.4, K) if ar is None else np.asarray(ar, dtype=float)
    sd = (
        3 / np.arange(1, K + 1) if innovation_sd is None else np.asarray(innovation_sd, dtype=float)
    )
    if ar.shape[:1] != (K,) or sd.shape != (K,):
        raise InputError(f"ar and innovation_sd need one entry for each of the {K} factors")
    if not (noise_sd >= 0 and 0 <= missing < 1):
        raise InputError("noise_sd cannot be negative, and missing must lie in [0, 1)")
    polynomials = np.column_stack([np.ones(K), -ar.reshape(K, -1)])
    radius = max(np.abs(np.roots(polynomial)).max() for polynomial in polynomials)
    if radius >= 1:
        raise InputError(f"the AR coefficients {ar.tolist()} are not stationary")

    rng = np.random.default_rng(random_seed)
    u = (positions - positions[0]) / np.ptp(positions)
    shapes, triangle = np.linalg.qr(np.cos(np.pi * np.outer(u, np.arange(K) + 0.4)))
    loadings = (shapes * np.sign(np.diag(triangle))).T
    burn_in = int(min(20 / (1 - radius), 1e6))
    shocks = sd[:, None] * rng.standard_normal((K, burn_in + n))
    paths = [lfilter([1], *pair)[burn_in:] for pair in zip(polynomials, shocks, strict=True)]
    factors = np.column_stack(paths)
    mean = 3 + 2 * np.sin(2 * u)
    smooth = mean + factors @ loadings
    curves = smooth + noise_sd * rng.standard_normal(smooth.shape)
    curves[rng.random(curves.shape) < missing] = np.nan
    variables = {
        "curves": (("time", "grid"), curves),
        "smooth": (("time", "grid"), smooth),
        "mean_curve": ("grid", mean),
        "loadings": (("factor", "grid"), loadings),
        "factors": (("time", "factor"), factors),
        "ar": (("factor", "lag"), ar.reshape(K, -1)),
        "innovation_sd": ("factor", sd),
        "noise_sd": noise_sd,
    }
    return xr.Dataset(variables, {"time": range(n), "grid": positions, "factor": range(1, K + 1)})
