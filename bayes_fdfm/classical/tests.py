"""Tests of independence and stationarity for a series of curves."""

import numpy as np

from bayes_fdfm.classical.base import Verdict, centred, tail_probability
from bayes_fdfm.classical.long_run_covariance import bandwidth, serial_part
from bayes_fdfm.errors import check_count
from bayes_fdfm.examine.principal import principal_scores
from bayes_fdfm.table.aliases import Curves


def independence_test(curves: Curves, n_lags: int = 10) -> Verdict:
    """Test that the curves are independent over time, by their summed squared autocovariances.

    The null distribution is a shifted χ² with the limit's three cumulants, and each lag has the
    Ljung-Box weight. The paper's normal limit rejects too often at a practical number of lags.
    """
    # The limit holds when the curves have far fewer directions than there are curves.
    x = centred(curves)
    x = principal_scores(x, max(len(x) // 20, 2))
    n = len(x)
    lags = range(1, check_count("n_lags", n_lags, 1, n - 2) + 1)
    statistic = sum(np.sum((x[lag:].T @ x[:-lag]) ** 2) / (n - lag) for lag in lags)
    squares = np.sum(x**2, axis=1)
    # Sums over distinct pairs of times, which are unbiased however many directions the noise has.
    size = (squares.sum() ** 2 - squares @ squares) / (n * (n - 1))
    overlap = (np.sum((x.T @ x) ** 2) - squares @ squares) / (n * (n - 1))
    # Centring gives each pair an inner product of -tr C / (n - 1), which raises the mean.
    shift = size / (n - 1) ** 2
    mean = sum(size + (n - lag - 1) * shift for lag in lags)
    variance = 2 * n_lags * (overlap - shift) ** 2
    third = 8 * n_lags * np.sum(np.mean(x**2, axis=0) ** 3) ** 2
    pvalue = tail_probability(statistic, mean, variance, third)
    return Verdict(float((statistic - mean) / np.sqrt(variance)), pvalue)


def stationarity_test(curves: Curves) -> Verdict:
    """Test that the curves are stationary, against a unit root, a trend or a break.

    The statistic is the integrated squared partial sum. Its limit is Σ λ_i ∫ B_i², for Brownian
    bridges B_i and long-run eigenvalues λ_i; a χ² with the same three cumulants gives the p-value.
    """
    x = principal_scores(centred(curves))
    n = len(x)
    statistic = np.sum(np.cumsum(x, axis=0) ** 2) / n**2
    # A bandwidth that is best for the covariance leaves a bias that makes a test reject too often.
    width = min(2 * bandwidth(x), n / 2)
    values = np.linalg.eigvalsh(x.T @ x / n + serial_part(x, width)).clip(0)
    mean = values.sum() / 6
    variance = np.sum(values**2) / 45
    third = 8 * np.sum(values**3) / 945
    return Verdict(float(statistic), tail_probability(statistic, mean, variance, third))
