"""Joining the forecasts of series that were fitted apart, so that they err together as before.

Each series' paths are reordered cell by cell, as in ensemble copula coupling (Schefzik,
Thorarinsdottir & Gneiting 2013), so no cell's distribution changes. The new order comes from the
paths' normal scores. What is new in those at each step is replaced by a random mix of the series'
past one-step errors, with weights that all series share. So the correlations within a series stay
as its model has them, and those between series become those of their errors. No matrix spans two
series, so the cost grows in step with their number.

    S paths, H steps, m positions, T past times, r shapes along the curve
"""

import numpy as np
import xarray as xr
from scipy.special import ndtri
from scipy.stats import rankdata

from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.batch import Batch

_MOST_ERRORS = 365
_FIRST_ORIGIN = 2  # before it, the errors are mostly those of the factors' starting values
_DRAWS = 4  # of the parameters, behind each past forecast
_MOST_SHAPES = 8
_ERRORS_FOR_A_COLUMN = 6
_PATHS_FOR_A_COLUMN = 4


def recent_errors(batch: Batch) -> xr.DataArray:
    """(time, grid): the latest curves, less their forecasts from the curves before them."""
    n = len(batch.curves)
    first = max(n - _MOST_ERRORS, min(_FIRST_ORIGIN, n - 1))
    few = batch.thinned(_DRAWS)
    rows = [slice(t, t + 1) for t in range(first, n)]
    stretches = [
        paths.Stretch(paths.support(few, row, row.start).start, row.start, row.stop) for row in rows
    ]
    states = paths.factor_stretches(few, stretches, len(few), None)
    forecasts = [
        paths.curve_paths(few, own, row, None, True, None).mean(axis=0)
        for row, own in zip(rows, states, strict=True)
    ]
    errors = batch.curves[first:].reset_coords(drop=True) - np.concatenate(forecasts)
    return errors.drop_attrs(deep=False).rename("errors")


def linked(draws: np.ndarray, errors: np.ndarray, seed: int) -> np.ndarray:
    """One series' (S, H, m) paths, reordered to go with those of the others.

    Every series must give the same `seed`, and (T, m) `errors` at the same times, with NaN where it
    has none. Its paths must be in a random order of their own.
    """
    n_paths, n_steps, _ = draws.shape
    past = _normal_scores(errors)
    n_shapes = _count_shapes(len(past), n_paths, n_steps)
    if not (n_shapes := min(n_shapes, np.linalg.matrix_rank(past))):
        return draws
    shapes = np.linalg.svd(past, full_matrices=False)[2][:n_shapes].T

    scores = _normal_scores(draws)
    own = _orthonormal((scores @ shapes).reshape(n_paths, -1))
    shared = _orthonormal(_mixed(_orthonormal(past @ shapes), n_paths, n_steps, seed))
    scores = scores.reshape(n_paths, -1)
    moved = scores + (shared - own) @ (own.T @ scores)

    reordered = np.empty_like(draws)
    order = moved.argsort(axis=0).reshape(draws.shape)
    np.put_along_axis(reordered, order, np.sort(draws, axis=0), axis=0)
    return reordered


def _count_shapes(n_errors: int, n_paths: int, n_steps: int) -> int:
    """As many as the errors and the paths can both tell apart."""
    by_errors = n_errors // _ERRORS_FOR_A_COLUMN
    by_paths = n_paths // (_PATHS_FOR_A_COLUMN * n_steps)
    return max(min(_MOST_SHAPES, by_errors, by_paths), 1)


def _mixed(errors: np.ndarray, n_paths: int, n_steps: int, seed: int) -> np.ndarray:
    """(S, H r): for each step, sums of the (T, r) errors with random weights.

    Steps in a run share their weights, which move on by one time at each. So an error that reaches
    another series a step later does so in the paths too. Runs are as long as the errors allow.
    """
    rng = np.random.default_rng(seed)
    run = max(len(errors) // (_ERRORS_FOR_A_COLUMN * _MOST_SHAPES), 1)
    mixes = []
    for step in range(n_steps):
        if step % run == 0:
            weights = rng.standard_normal((n_paths, len(errors)))
        mixes.append(weights @ np.roll(errors, -(step % run), axis=0))
    return np.hstack(mixes)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """What is new in each column, given those before it, at unit length."""
    q, r = np.linalg.qr(columns)
    return q * np.where(np.diag(r) < 0, -1, 1)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Of the ranks along the first axis. They are zero in a gap, and where all values are equal."""
    is_gap = np.isnan(values)
    ranks = rankdata(np.where(is_gap, np.inf, values), axis=0)
    scores = ndtri(ranks / (1 + np.sum(~is_gap, axis=0)))
    return np.where(is_gap, 0.0, scores)
