"""Joining the forecasts of series that were fitted apart, so that they err together as before.

Each series' paths are reordered cell by cell, as in ensemble copula coupling (Schefzik,
Thorarinsdottir & Gneiting 2013), so no cell's distribution changes. The new order comes from the
paths' normal scores. What is new in those at each step is replaced by a random mix of the series'
past one-step errors, with weights that all series share. So the correlations within a series stay
as its model has them, and those between series become those of their errors. No matrix spans two
series, so the cost grows in step with their number.

    S paths, H steps, m positions, T past times, r shapes along the curve
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_fdfm.prediction.ridge import Ridge

MOST_ERRORS = 365
_MOST_SHAPES = 8
_MOST_LAGS = 7  # earlier steps, on which each step's paths are regressed
_ERRORS_FOR_A_COLUMN = 6
_PATHS_FOR_A_COLUMN = 4
_RIDGE = 1e-8  # for steps whose scores are all zero, or repeat those of another
_NEARLY_ALL = 0.9  # of the times, at which a series with no need of further errors has some
_LEAST_SHARED = 8  # times, from which a short series' errors can be related to the others'


def past_scores(errors: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The normal scores of each series' (T, m) errors, which are NaN where it has none.

    A short series gets scores at the other times too, from the longer ones'. Otherwise it would be
    tied to them only in part.
    """
    scores = {name: _normal_scores(own) for name, own in errors.items()}
    has_errors = {name: ~np.isnan(own).all(axis=1) for name, own in errors.items()}
    counts = {name: rows.sum() for name, rows in has_errors.items()}
    enough = _NEARLY_ALL * max(counts.values())
    if min(counts.values()) >= enough:
        return scores
    rng = np.random.default_rng(0)
    donors: list[np.ndarray] = []
    shapes: list[np.ndarray] = []
    for name in sorted(scores, key=lambda name: -counts[name]):
        own, rows = scores[name], has_errors[name]
        if _LEAST_SHARED <= counts[name] < enough and own.any():
            own[~rows] = _imputed(own, rows, donors, shapes, rng)
        donors.append(own)
        shapes.append(own @ _shapes(own, _MOST_SHAPES) / np.sqrt(own.shape[1]))
    return scores


def _imputed(
    scores: np.ndarray,
    rows: np.ndarray,
    donors: list[np.ndarray],
    shapes: list[np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Scores for the times outside `rows`, which go with the donors' as those inside do.

    They follow whichever predicts those best: a ridge regression on the leading `shapes` of all the
    donors, one on the most similar donor's, or that donor's scores at the same positions.
    """
    own = scores[rows]
    nearest = np.argmax([np.linalg.norm(x[rows].T @ own) for x in shapes])
    predictions = [donors[nearest]] if donors[nearest].shape == scores.shape else []
    for x in shapes[nearest], np.hstack(shapes):
        ridge = Ridge.of(x[rows], own)
        predictions.append(x @ ridge.slopes)
        predictions[-1][rows] = own - ridge.errors

    def correlations(prediction: np.ndarray) -> np.ndarray:
        return np.mean(_unit(prediction[rows]) * _unit(own), axis=0).clip(0, 1)

    best = max(predictions, key=lambda prediction: correlations(prediction).sum())
    share = correlations(best)
    noise = rng.choice(_unit(own) - share * _unit(best[rows]), np.sum(~rows))
    return (share * _unit(best[~rows]) + noise) * np.sqrt(np.mean(own**2, axis=0))


def _unit(table: np.ndarray) -> np.ndarray:
    """Each column over its root mean square."""
    return table / np.sqrt(np.mean(table**2, axis=0) + 1e-300)


def linked(draws: np.ndarray, past: np.ndarray, seed: int) -> np.ndarray:
    """One series' (S, H, m) paths, reordered to go with those of the others.

    Every series must give the same `seed`, and its `past_scores`. Its paths must be in a random
    order of their own. No step's new order depends on a later step.
    """
    n_paths = len(draws)
    n_columns = n_paths // _PATHS_FOR_A_COLUMN
    r = max(min(_MOST_SHAPES, len(past) // _ERRORS_FOR_A_COLUMN, n_columns), 1)
    if not (r := min(r, np.linalg.matrix_rank(past))):
        return draws
    shapes = _shapes(past, r)
    n_kept = r * int(np.clip(n_columns // r - 1, 0, _MOST_LAGS))
    mixes = _mixed(_orthonormal(past @ shapes), n_paths, seed)
    old_lags = new_lags = np.empty((n_paths, 0))
    reordered = np.empty_like(draws)
    normals = ndtri(np.arange(1, n_paths + 1) / (n_paths + 1))
    for step, out in zip(draws.transpose(1, 2, 0), reordered.transpose(1, 2, 0), strict=True):
        values = step.copy()  # (m, S), in which sorting is quickest
        order = values.argsort()
        ordered, scores = np.take_along_axis(values, order, 1), np.empty(values.shape)
        np.put_along_axis(scores, order, normals, 1)
        if (is_tied := ~(ordered[:, 1:] > ordered[:, :-1]).all(axis=1)).any():
            scores[is_tied] = _normal_scores(values[is_tied].T).T
        scores = scores.T
        own, slopes = _new_in(scores @ shapes, old_lags, scores)
        shared, _ = _new_in(next(mixes), new_lags, scores[:, :0])
        moved = scores + (new_lags - old_lags) @ slopes + (shared - own) @ (own.T @ scores)
        np.put_along_axis(values, np.ascontiguousarray(moved.T).argsort(), ordered, 1)
        out[:] = values
        old_lags = np.hstack([scores @ shapes, old_lags])[:, :n_kept]
        new_lags = np.hstack([moved @ shapes, new_lags])[:, :n_kept]
    return reordered


def _shapes(scores: np.ndarray, most: int) -> np.ndarray:
    """(m, r): the leading principal axes."""
    return np.linalg.svd(scores, full_matrices=False)[2][:most].T


def _new_in(
    columns: np.ndarray, earlier: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, ...]:
    """What is new in each column, given the `earlier` ones and those before it, at unit length.

    It also gives the slopes of the `targets` on the earlier ones.
    """
    gram = earlier.T @ earlier + _RIDGE * len(earlier) * np.eye(earlier.shape[1])
    slopes = np.linalg.solve(gram, earlier.T @ np.hstack([columns, targets]))
    own, others = np.split(slopes, [columns.shape[1]], axis=1)
    return _orthonormal(columns - earlier @ own), others


def _mixed(errors: np.ndarray, n_paths: int, seed: int) -> Iterator[np.ndarray]:
    """(S, r) for each step: sums of the (T, r) errors with random weights.

    Steps in a run share their weights, which move on by one time at each. So an error that reaches
    another series a step later does so in the paths too. Runs are as long as the errors allow.
    """
    rng = np.random.default_rng(seed)
    run = max(len(errors) // (_ERRORS_FOR_A_COLUMN * _MOST_SHAPES), 1)
    while True:
        weights = rng.standard_normal((n_paths, len(errors)))
        yield from (weights @ np.roll(errors, -lead, axis=0) for lead in range(run))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """What is new in each column, given those before it, at unit length."""
    q, r = np.linalg.qr(columns)
    return q * np.where(np.diag(r) < 0, -1, 1)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Normal scores of the ranks along the first axis: zero in a gap, or if all are equal."""
    is_gap = np.isnan(values)
    ranks = pd.DataFrame(values).rank().to_numpy()
    scores = ndtri(ranks / (1 + np.sum(~is_gap, axis=0)))
    return np.where(is_gap, 0.0, scores)
