"""A Bayesian regression whose coefficients are smooth curves.

Each coefficient curve is a sum of cosines with normal priors, whose variances fall with the
frequency. Each group of predictors has a prior scale of its own, which is learned by MacKay's
(1992) evidence updates, so a predictor that does not help is shrunk away. Errors are weighted as
Student t, on scales that follow the recent ones. Those of one curve go together, so the worth of
the data is measured by each curve's whole score, as in a sandwich estimator.

    X (m, T, p) predictors      z (m, T) targets      P cosines in all
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve, cholesky, lapack

from bayes_fdfm.autoregression import shocks

_ROUNDS = 3
_DF = 3.0  # of the weights' Student t
_PRIOR_COUNT = 3.0  # of well-determined cosines, that a group's first prior scale is worth
_MOST_SWEEPS, _SETTLED = 10, 0.05  # in finding the errors of curves that are left out


class CurvePrior(NamedTuple):
    """The prior of one predictor's coefficient curve.

    Cosine k has the variance ``sd² / (1 + k) ** decay``, times a factor that its `group` shares.
    """

    group: str
    sd: float
    n_cosines: int = 8
    decay: float = 1.6


class Regression(NamedTuple):
    """Posterior means (position, predictor), and each curve's errors in a fit without it."""

    coefficients: np.ndarray
    errors: np.ndarray
    damping: float = 1.0  # of its paths; see `Recursion`


def regress(
    X: np.ndarray, z: np.ndarray, priors: Sequence[CurvePrior], relevance: np.ndarray
) -> Regression:
    """The regression of z, which is NaN in gaps, on X. `relevance` (T,) weights the curves."""
    cosines = _Cosines(priors, len(X))
    is_seen, targets = ~np.isnan(z), np.nan_to_num(z)
    errors, factors = targets, np.ones(cosines.groups.max() + 1)
    for done in range(_ROUNDS):
        weights = relevance * _weights(np.where(is_seen, errors, np.nan).T, done > 0).T
        weighted = X * weights[..., None]
        information = cosines.information(weighted.mT @ X)
        scores = cosines.scores(weighted, errors) / np.sqrt(relevance)
        dispersion = (np.sum(scores**2, axis=1) + 1e-9) / (np.diag(information) + 1e-9)
        variances = cosines.variances * factors[cosines.groups]
        penalties = dispersion / variances
        root = cholesky(information + np.diag(penalties), lower=True, check_finite=False)
        totals = np.einsum("mtp,mt->mp", weighted, targets)
        means = cho_solve((root, True), cosines.projected(totals), check_finite=False)
        coefficients = cosines.curves(means[:, None])[:, 0]
        errors = is_seen * (targets - np.einsum("mtp,mp->mt", X, coefficients))
        if 0 < done < _ROUNDS - 1:
            determined = 1 - penalties * np.sum(lapack.dtrtri(root, lower=1)[0] ** 2, axis=0)
            sums = [
                np.bincount(cosines.groups, x) for x in (means**2 / cosines.variances, determined)
            ]
            factors = (sums[0] + _PRIOR_COUNT) / (sums[1] + _PRIOR_COUNT)

    # Leaving a curve out adds to its errors what they themselves did to its fitted values.
    recent = slice(-shocks.MOST_ERRORS, None)
    left_out = errors.copy()
    for _ in range(_MOST_SWEEPS):
        moves = cho_solve((root, True), cosines.scores(weighted[:, recent], left_out[:, recent]))
        new = errors[:, recent] + np.einsum("mtp,mtp->mt", X[:, recent], cosines.curves(moves))
        change, left_out[:, recent] = np.abs(new - left_out[:, recent]).sum(), new
        if change <= _SETTLED * np.abs(new).sum():
            break
    return Regression(coefficients, np.where(is_seen, left_out, np.nan).T)


def _weights(errors: np.ndarray, is_robust: bool) -> np.ndarray:
    """(time, position): the precision of each error; zero in a gap."""
    sizes = shocks.sizes_of(errors, shocks.usual_sizes(errors))
    squares = (errors / sizes) ** 2 * 2 / np.pi
    return np.nan_to_num(
        ((_DF + 1) / (_DF + squares) if is_robust else ~np.isnan(errors)) / sizes**2
    )


class _Cosines:
    """The P cosines of all the coefficient curves, each with its predictor and its frequency."""

    def __init__(self, priors: Sequence[CurvePrior], n_positions: int) -> None:
        table = pd.DataFrame(priors)
        counts = table["n_cosines"].clip(upper=n_positions).to_numpy()
        self.predictors = np.repeat(np.arange(len(table)), counts)
        self.frequencies = np.concatenate([np.arange(count) for count in counts])
        self.groups = pd.factorize(table["group"])[0][self.predictors]
        sds, decays = (table[name].to_numpy()[self.predictors] for name in ("sd", "decay"))
        self.variances = sds**2 / (1.0 + self.frequencies) ** decays
        angles = np.outer(np.arange(n_positions) + 0.5, np.arange(counts.max())) / n_positions
        self.basis = np.cos(np.pi * angles) * np.where(np.arange(counts.max()), np.sqrt(2), 1)

    def information(self, grams: np.ndarray) -> np.ndarray:
        """(P, P), from each position's (m, p, p) cross products."""
        return self.projected(grams[:, :, self.predictors] * self.basis[:, None, self.frequencies])

    def projected(self, table: np.ndarray) -> np.ndarray:
        """(P, ...): the products of the cosines with a (m, p, ...) table."""
        return np.tensordot(self.basis, table, (0, 0))[self.frequencies, self.predictors]

    def scores(self, weighted: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """(P, T): each curve's slope of the log likelihood."""
        return self.projected((weighted * errors[..., None]).mT)

    def curves(self, sizes: np.ndarray) -> np.ndarray:
        """(m, n, p): n sets of coefficient curves, from the (P, n) sizes of their cosines."""
        table = np.zeros((self.basis.shape[1], sizes.shape[1], self.predictors[-1] + 1))
        table[self.frequencies, :, self.predictors] = sizes
        return np.tensordot(self.basis, table, 1)
