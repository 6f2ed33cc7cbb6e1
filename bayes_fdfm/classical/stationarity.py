"""The test of Horváth, Kokoszka & Rice (2014)."""

import numpy as np

from bayes_fdfm.classical.base import Verdict, centred, tail_probability
from bayes_fdfm.classical.long_run_covariance import bandwidth, serial_part
from bayes_fdfm.data.aliases import Curves
from bayes_fdfm.data.principal import principal_scores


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
