"""The two guides to the number of factors in Hays (2011), section 6.3."""

import numpy as np
import pandas as pd

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import centred
from bayes_fdfm.errors import check_count
from bayes_fdfm.examine.principal import principal_scores
from bayes_fdfm.table.aliases import Curves, Seed


def lagged_eigenvalues(curves: Curves, n_lags: int = 5, n_values: int = 6) -> pd.DataFrame:
    """The largest eigenvalues, in size, of the symmetrised autocovariance at each lag.

    Noise adds nothing beyond lag 0, so K of them stand clear of zero.
    """
    x = principal_scores(centred(curves))
    check_count("n_lags", n_lags, 1, len(x) - 1)
    rows = {}
    for lag in range(1, n_lags + 1):
        covariance = x[lag:].T @ x[:-lag] / (len(x) - lag)
        values = np.linalg.eigvalsh(covariance + covariance.T) / 2
        rows[lag] = values[np.argsort(-np.abs(values))][:n_values]
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("lag")
    return table.rename(columns=lambda k: k + 1)


def bootstrap_factor_test(
    curves: Curves,
    max_factors: int = 6,
    order: int = 2,
    n_replicates: int = 200,
    random_seed: Seed = None,
) -> pd.Series:
    """The p-value of "K factors are enough" for each K. Choose the first K that is not rejected.

    The statistic is the variance that an AR explains in the next singular vector's scores.
    Resampling what K factors leave destroys any dynamics, and gives its null distribution.
    """
    rng = np.random.default_rng(random_seed)
    x = principal_scores(centred(curves))
    check_count("n_replicates", n_replicates)

    def explained(rest: np.ndarray) -> float:
        scores = rest @ np.linalg.eigh(rest.T @ rest)[1][:, -1:]
        return float(np.var(scores[order:] - autoregression.separate(scores, order).residuals))

    pvalues = {}
    for K in range(min(check_count("max_factors", max_factors) + 1, x.shape[1] - 1)):
        # Whole curves are shuffled, not cells: noise that is correlated along them is no factor.
        rest = x[:, K:]
        null = [explained(rest[rng.integers(len(x), size=len(x))]) for _ in range(n_replicates)]
        pvalues[K] = (1 + np.sum(np.array(null) >= explained(rest))) / (1 + n_replicates)
    return pd.Series(pvalues, name="pvalue").rename_axis("K")
