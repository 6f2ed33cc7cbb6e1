"""How far a posterior leans on its priors and on the likelihood, by power-scaling.

Raise either to a power α. The slope of any posterior mean in log α is then its covariance with that
log density (Kallioinen, Paananen, Bürkner & Vehtari 2024), so no refit is needed. Only the
top-level priors are scaled, on the sampler's unbounded scale, where a uniform one has a width too.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from bayes_fdfm.prediction import moments, rotation
from bayes_fdfm.prediction.batch import Batch

CONFLICT, WEAK_DATA = "the prior and the data disagree", "it rests on the prior"
_CLEAR = 0.25  # for a parameter; one that only its prior determines has 0.35
_CLEAR_FOR_A_FORECAST = 0.1
_STANDARD_ERRORS = 3.0
_FEW_DRAWS = 2
_SHRUNK = 0.1


class Moments(NamedTuple):
    """(sample, quantity): each draw's share of the mean and of the variance, once standardised."""

    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> "Moments":
        """Those of the entries that vary, as normal scores, so that their scale does not matter."""
        values = draws.reshape(len(draws), -1)
        ranks = rankdata(values[:, np.ptp(values, axis=0) > 0], axis=0)
        scores = ndtri((ranks - 0.5) / len(values))
        return cls(scores, scores**2)

    @classmethod
    def of_forecasts(cls, means: np.ndarray, variances: np.ndarray) -> "Moments":
        """Those of a mixture that has these means and variances."""
        gaps = means - means.mean(axis=0)
        total = np.mean(variances + gaps**2, axis=0)
        return cls(gaps / np.sqrt(total), (variances + gaps**2) / total)

    def moves(self, terms: np.ndarray, clear: float = 0.0) -> np.ndarray:
        """(2, quantity): the shift in sds, and the change of the log sd, as α doubles.

        `terms` (sample, term) add up to the log density. Most have no bearing on any one quantity
        and would only add noise, so a slope within `clear` standard errors of zero is left out.
        """
        terms = terms - terms.mean(axis=0)
        values = np.array([self.first, self.second / 2])
        values -= values.mean(axis=1, keepdims=True)
        slopes = terms.T @ values / len(terms)
        variances = values.var(axis=1, keepdims=True) + 1e-300
        unexplained = terms.var(axis=0)[:, None] - np.sum(slopes**2 / variances, axis=0)
        n_effective = len(terms) / 2  # draws are paired, or correlated
        errors = np.sqrt(variances * unexplained.clip(0) / n_effective)
        return np.log(2) * np.sum(slopes, axis=1, where=np.abs(slopes) >= clear * errors)


def table(batch: Batch, ahead: Batch, rows: slice, log_priors: np.ndarray) -> pd.DataFrame:
    """A row for the forecast of the last of `ahead`'s rows, and one for each parameter.

    Both batches have the draws whose (sample, prior) log densities are given.
    """
    log_likelihood = np.array([[batch.assembly.log_likelihood(draw)] for draw in batch])
    means, parts = moments.by_draw(ahead, slice(rows.stop - 1, rows.stop))
    every = {"forecast": Moments.of_forecasts(means[:, 0], parts[:, :, 0].sum(axis=1))}
    every |= {k: Moments.of_draws(x) for k, x in batch.draws.items() if k != rotation.ROTATION}
    found = {}
    for name, own in every.items():
        if own.first.size:
            by_prior = own.moves(log_priors, _STANDARD_ERRORS)
            found[name] = {
                "prior": _size(by_prior),
                "likelihood": _size(own.moves(log_likelihood)),
                "diagnosis": _diagnosis(
                    by_prior, _CLEAR_FOR_A_FORECAST if name == "forecast" else _CLEAR
                ),
            }
    return pd.DataFrame.from_dict(found, orient="index")


def behind_the_band(ahead: Batch, rows: slice, log_priors: np.ndarray) -> Iterator[str]:
    """The sizes that their priors all but set, and that make most of the last row's variance."""
    few = ahead.thinned(_FEW_DRAWS)

    def variance(batch: Batch) -> np.ndarray:
        return moments.by_draw(batch, slice(rows.stop - 1, rows.stop))[1].sum(axis=(0, 1, 2))

    for name, draws in ahead.draws.items():
        if not name.endswith(("_sd", "_step")) or not np.ptp(draws, axis=0).all():
            continue
        if Moments.of_draws(draws).moves(log_priors, _STANDARD_ERRORS)[1].mean() < -_CLEAR:
            without = replace(few, draws=few.draws | {name: _SHRUNK * few.draws[name]})
            if np.mean(variance(without) / variance(few)) < 0.5:
                yield name


def _size(moves: np.ndarray) -> float:
    """The distance that a normal distribution would move, in its sds; a mean over quantities."""
    return float(np.sqrt(np.mean(np.sum(moves**2, axis=0))))


def _diagnosis(moves: np.ndarray, clear: float) -> str:
    return "" if _size(moves) <= clear else CONFLICT if _size(moves[:1]) > clear else WEAK_DATA
