"""Completing a curve that was seen in part, as the fit's own past errors show that it should be.

A model can forecast whole curves well and still misjudge how their parts go together. If its noise
is white where the true noise is smooth, it reads a ripple in the morning as a large move of the
factors, and is sure of a wrong afternoon. So its completion is tried on its past forecast errors,
beside a ridge regression of their unseen part on their seen part. If the regression does clearly
better, each draw gets a whole curve from it, and the filter goes on from that curve.

Everything is on the model's scale. With L the Cholesky factor of the model's covariance, seen cells
first, the model says that the errors times L⁻ᵀ are independent. The regression is of those, so its
penalty shrinks it toward the model.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import ndtr

from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.batch import Batch, Completions
from bayes_fdfm.prediction.checkpoint import Checkpoint
from bayes_fdfm.prediction.members import Members
from bayes_fdfm.prediction.moments import FutureMoments
from bayes_fdfm.prediction.resuming import resumed
from bayes_fdfm.prediction.ridge import Ridge
from bayes_fdfm.table.zones import clock, is_dated

_LEAST_ERRORS, _MOST_ERRORS = 15, 420
_USUAL = 0.8  # the share of recent curves that a position must have, and of positions a curve
_MOST_REAL = 7  # curves that have happened, and are completed
_MOST_DRAWS = 1000
_DRAWS_FOR_A_COVARIANCE = 8
# Half-lives of the weights of past errors, in curves: for the slopes, and for how errors are now.
_LATELY, _NOW = 30, 15
_LAST_YEAR, _ANY_TIME = 0.7, 0.02  # the weights of errors from a year ago, and the least of any
_YEAR, _SEASON = 364, 30  # days; the second is a half-life
_ORDINARY = 2.0  # times the median size of a curve's errors
_CLEAR = 1.5  # standard errors
_RESAMPLED = 0.7  # the share of a drawn error's variance that is from one past error


class Regression(NamedTuple):
    """How the errors in the `unseen` columns of one row follow from those in its `seen` ones."""

    row: int
    seen: np.ndarray
    unseen: np.ndarray
    slopes: np.ndarray  # (seen, unseen)
    residuals: np.ndarray  # (past error, unseen), at today's size
    weights: np.ndarray  # (past error,): they sum to 1
    expected: np.ndarray  # (unseen,): their values' mean

    def drawn(self, errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(sample, unseen) errors, from (sample, seen) ones.

        Each residual is a past one, which keeps their tails, plus a normal mix of them all.
        """
        n = len(self.residuals)
        mixes = np.sqrt((1 - _RESAMPLED) * self.weights) * paths.antithetic(rng, (len(errors), n))
        each = np.arange(len(errors))
        chosen = rng.choice(n, len(errors), p=self.weights)[each // 2]
        mixes[each, chosen] += np.sqrt(_RESAMPLED) * (-1) ** each
        return errors @ self.slopes + mixes @ self.residuals


def regressions(batch: Batch) -> list[Regression]:
    """A regression for each latest partial curve that the model itself would complete worse."""
    setting = batch.assembly.setting
    if setting.variances is not None:  # errors of different sizes do not show one pattern
        return []
    is_usual = setting.observed[setting.counts > 0][-_MOST_ERRORS:].mean(axis=0) >= _USUAL
    past: dict[int, pd.DataFrame] = {}
    found: list[Regression] = []
    for row in (rows := _partial_rows(batch, is_usual)):
        step = row - np.flatnonzero(setting.observed[:row].any(axis=1)).max(initial=-1)
        if step not in past:
            past[step] = _past_errors(batch, rows[0], step, is_usual)
        if len(past[step]) >= _LEAST_ERRORS and past[step].any(axis=None):  # a constant has none
            found += _regression(batch, row, past[step], is_usual)
    return found


def ready_to_draw(
    batch: Batch,
    checkpoint: Checkpoint,
    rows: slice,
    n_draws: int,
    n_paths: int,
    rng: np.random.Generator,
    members: Members | None = None,
) -> Batch:
    """The batch for paths of these rows: at most `n_draws` draws, or one per completed curve.

    Each path has a draw of its own if the rows have both values and `members`.
    """

    def thinned(batch: Batch, first: int, most: int) -> Batch:
        batch = resumed(batch, checkpoint, first).thinned(most)
        batch = batch.with_members(members, rows.start, n_paths)
        return batch.resampled(n_paths) if batch.has_values_among_members else batch

    found = regressions(batch)
    first = paths.support(batch, rows).start
    if not found:
        return thinned(batch, first, n_draws)
    values = batch.assembly.setting.curves.values.copy()
    for each in found:
        values[each.row, each.unseen] = each.expected
    batch = batch.filled_with(values)
    partial = np.array([each.row for each in found])
    first = min(first, paths.support(batch, slice(partial[0], partial[0] + 1), partial[0]).start)
    batch = thinned(batch, first, min(n_draws, _MOST_DRAWS))
    count = max(min(n_paths, _MOST_DRAWS), len(batch))
    completions = Completions(partial, np.tile(values[partial], (count, 1, 1)))
    for i, each in enumerate(found):
        (forecasts,) = paths.forecasts_by_draw(batch, [slice(each.row, each.row + 1)])
        forecasts = forecasts[np.arange(count) * len(batch) // count, 0]
        errors = each.drawn(values[each.row, each.seen] - forecasts[:, each.seen], rng)
        completions.values[:, i, each.unseen] = forecasts[:, each.unseen] + errors
        batch = batch.resampled(count).completed_by(completions)
    return batch


def _partial_rows(batch: Batch, is_usual: np.ndarray) -> list[int]:
    """The partial rows: the last real one, any run of them before it, and a scenario's."""
    setting = batch.assembly.setting
    shares = setting.observed[:, is_usual].sum(axis=1) / max(is_usual.sum(), 1)
    real = np.flatnonzero(setting.counts)[-_MOST_REAL:]
    whole = real[:-1][shares[real[:-1]] >= _USUAL]
    first = whole[-1] + 1 if len(whole) else real[0]
    return [row for row in range(first, len(shares)) if 0 < shares[row] < 1]


def _past_errors(batch: Batch, stop: int, step: int, is_usual: np.ndarray) -> pd.DataFrame:
    """The errors of past forecasts `step` steps ahead, by row and usual column. None overlap."""
    setting = batch.assembly.setting
    rows = np.arange(stop - 1, step + 1, -step)[::-1]
    is_whole = setting.observed[rows][:, is_usual].mean(axis=1) >= _USUAL
    rows = rows[is_whole & (setting.counts[rows] > 0)][-_MOST_ERRORS:]
    if len(rows) < _LEAST_ERRORS:
        return pd.DataFrame()
    forecasts = paths.mean_forecasts(batch, [slice(t + 1 - step, t + 1) for t in rows])
    errors = setting.curves.values[rows] - [each[-1] for each in forecasts]
    return pd.DataFrame(errors[:, is_usual], rows)


def _regression(
    batch: Batch, row: int, past: pd.DataFrame, is_usual: np.ndarray
) -> Iterator[Regression]:
    """The regression for this row, if it beats the model."""
    setting = batch.assembly.setting
    order = np.argsort(~setting.observed[row, is_usual], kind="stable")
    columns = np.flatnonzero(is_usual)[order]
    k = setting.observed[row, is_usual].sum()
    mean, covariance = _moments(batch, row, columns)
    errors = _without_gaps(past.to_numpy()[:, order], covariance)
    sizes = _sizes(errors / np.sqrt(np.diag(covariance)))
    errors = errors / sizes[:-1, None]
    excess = _excess(errors / np.sqrt(np.diag(covariance)))
    errors = errors / excess  # or a single storm would set the slopes

    L = np.linalg.cholesky(covariance)
    white = solve_triangular(L, errors.T, lower=True).T
    left_by_model = white[:, k:] @ L[k:, k:].T
    relevance = _relevance(setting.times[past.index], setting.times[row : row + 1])
    roots = np.sqrt(relevance)[:, None]
    ridge = Ridge.of(roots * white[:, :k], roots * left_by_model)
    now = _fading(len(errors), _NOW)
    predicted = errors[:, k:] - ridge.errors / roots
    trust = _trust(predicted, errors[:, k:], now)
    residuals = errors[:, k:] - trust * predicted

    gains = _crps(left_by_model, np.linalg.norm(L[k:, k:], axis=1))
    gains -= _crps(residuals, np.sqrt(np.mean(residuals**2, axis=0)))
    gains = np.mean(gains / np.sqrt(np.diag(covariance)[k:]), axis=1)
    # A model may complete summer days well and winter days badly, so this season counts by itself.
    if _is_clear(gains) or _is_clear(relevance * gains):
        slopes = trust * solve_triangular(L[:k, :k].T, L[k:, :k].T + ridge.slopes)
        expected = mean[k:] + (setting.curves.values[row, columns[:k]] - mean[:k]) @ slopes
        residuals = sizes[-1] * excess * residuals
        yield Regression(
            row, columns[:k], columns[k:], slopes, residuals, now / now.sum(), expected
        )


def _trust(predicted: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(position,): how far to heed the predictions, from 0 to 1, by how right they have been.

    It is the errors' slope on them, shrunk by its sampling variance (James & Stein 1961).
    """
    squares = weights @ predicted**2 + 1e-100
    slopes = weights @ (predicted * errors) / squares
    variances = weights**2 @ (predicted * (errors - slopes * predicted)) ** 2 / squares**2
    return np.clip(slopes - variances / slopes.clip(1e-100), 0, 1)


def _is_clear(gains: np.ndarray) -> bool:
    return bool(gains.mean() > _CLEAR * gains.std() / np.sqrt(len(gains)))


def _relevance(times: np.ndarray, today: np.ndarray) -> np.ndarray:
    """The weight of each past error. How a morning bears on its afternoon is seasonal."""
    weights = _fading(len(times), _LATELY) + _ANY_TIME
    if is_dated(times):
        days = (clock(today) - clock(times)) / np.timedelta64(1, "D")
        weights += _LAST_YEAR * 0.5 ** (np.abs(days - _YEAR) / _SEASON)
    return weights


def _fading(n: int, half_life: float) -> np.ndarray:
    return 0.5 ** (np.arange(n)[::-1] / half_life)


def _moments(batch: Batch, row: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The model's mean and covariance of these cells, given the curves before their row."""
    linear = batch.thinned(_DRAWS_FOR_A_COVARIANCE).linear()
    values = linear.assembly.setting.curves.values.copy()
    values[row:] = np.nan
    linear = linear.filled_with(values)
    moments = FutureMoments(linear, slice(row, row + 1))
    mean, covariance = 0.0, 0.0
    for draw in linear:
        own_mean, own_covariance = moments.of_first_row(draw, columns)
        mean += own_mean / len(linear)
        covariance += own_covariance / len(linear)
    return np.asarray(mean), np.asarray(covariance)


def _without_gaps(errors: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The errors, with each gap at what the model expects of it given the rest of its curve."""
    gaps = np.isnan(errors)
    filled = np.nan_to_num(errors)
    precision = np.linalg.inv(covariance) if gaps.any() else covariance
    for row, is_gap in zip(filled, gaps, strict=True):
        row[is_gap] = -np.linalg.solve(precision[np.ix_(is_gap, is_gap)], precision[is_gap] @ row)
    return filled


def _sizes(standardised: np.ndarray) -> np.ndarray:
    """(time + 1,): the size to expect of each curve's errors and the next one's, from recent ones.

    Errors over these have a mean square of 1, as the model says that they do.
    """
    squares = np.mean(standardised**2, axis=1)
    recent = pd.Series(np.r_[squares.mean(), squares]).ewm(halflife=_NOW, adjust=False).mean()
    expected = 0.75 * recent.values + 0.25 * squares.mean()
    return np.sqrt(expected * np.mean(squares / expected[:-1]))


def _excess(standardised: np.ndarray) -> np.ndarray:
    """(time, 1): how many times too large each curve's errors are to be ordinary; at least 1."""
    sizes = np.linalg.norm(standardised, axis=1, keepdims=True)
    return np.maximum(sizes / (_ORDINARY * np.median(sizes[sizes > 0])), 1)


def _crps(errors: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The CRPS of normal forecasts with these errors (Gneiting & Raftery 2007)."""
    z = errors / sd
    return sd * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - np.pi**-0.5)
