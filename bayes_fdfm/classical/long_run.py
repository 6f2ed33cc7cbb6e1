"""The estimators of Martínez-Hernández, Gonzalo & González-Farías (2022)."""

from dataclasses import dataclass

import numpy as np

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster, complete, root_weights
from bayes_fdfm.classical.long_run_covariance import bandwidth, serial_part
from bayes_fdfm.classical.tests import independence_test
from bayes_fdfm.errors import check_count
from bayes_fdfm.table.table import Table

_EXPLAINED = 0.9
_LEAST_COMPONENTS = 5
_LEVEL = 0.05


@dataclass(frozen=True)
class LongRunFactors(Forecaster):
    """Loadings from the eigenfunctions of (long-run covariance - covariance) × covariance⁻¹.

    Parameters
    ----------
    n_factors : int, optional
        The total. By default the eigenvalue ratio chooses.
    integrated : bool or int
        False is the paper's Algorithm 1. True or a count is Algorithm 2: integrated factors are
        found from the changes, and stationary ones from the rest unless that tests independent.
    order : int
        Of the AR that forecasts each factor, or its changes.

    ``details`` has ``n_integrated``, and the ``eigenvalues`` and ``bandwidth`` of the first stage.
    """

    n_factors: int | None = None
    integrated: bool | int = False
    order: int = 1

    def _fit(self, curves: Table) -> Fitted:
        values = complete(curves)
        weights = root_weights(curves)
        mean = values.mean(axis=0)
        K = self.n_factors
        x = (values - mean) * weights
        if not self.integrated:
            axes, details = _directions(x, K)
            r = 0
        else:
            axes, details = _directions(
                np.diff(x, axis=0), K if self.integrated is True else self.integrated
            )
            # The paper projects the axes out. Their small error, times a trend, then leaves the
            # most predictable thing in the rest; regressing the trends out leaves nothing.
            r = len(axes)
            trends = x @ axes.T
            rest = x - trends @ np.linalg.lstsq(trends, x)[0]
            if K is None:
                more = independence_test(rest, min(10, len(x) // 4)).pvalue < _LEVEL
            else:
                more = check_count("n_factors", K, r) > r
            if more:
                axes = np.vstack([axes, _directions(rest, K and K - r)[0]])
        # The eigenfunctions need not be orthogonal, so the factors are least-squares coordinates.
        factors = x @ np.linalg.pinv(axes)
        loadings = axes / weights
        summed = np.arange(len(axes)) < r
        dynamics = autoregression.separate(
            np.where(summed, np.diff(factors, axis=0), factors[1:]), self.order
        )

        def predict(steps: int) -> np.ndarray:
            path = dynamics.extend(steps)
            return mean + np.where(summed, factors[-1] + path.cumsum(axis=0), path) @ loadings

        return Fitted(curves, predict, loadings, factors, details | {"n_integrated": r})


def _directions(x: np.ndarray, count: int | None) -> tuple[np.ndarray, dict[str, object]]:
    """Unit eigenfunctions, the covariance being inverted on its leading components only."""
    left, singular, axes = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    rank = int(np.sum(singular > 1e-8 * singular[0]))
    count = count and check_count("n_factors", count, 1, rank)
    enough = 1 + np.searchsorted(np.cumsum(singular**2) / np.sum(singular**2), _EXPLAINED)
    p = min(max(int(enough), count + 1 if count else _LEAST_COMPONENTS), rank)
    width = bandwidth((left * singular)[:, :p])
    values, vectors = np.linalg.eigh(len(x) * serial_part(left[:, :p], width))
    order = np.argsort(-np.abs(values))
    sizes = np.abs(values[order])
    # Ratios far down the list compare noise with noise.
    count = count or 1 + int(
        np.argmin((sizes[1:] / sizes[:-1])[: max(p // 2 + 1, 1)] if p > 1 else [0])
    )
    found = (vectors[:, order[:count]].T * singular[:p]) @ axes[:p]
    details = {"eigenvalues": values[order], "bandwidth": width}
    return found / np.linalg.norm(found, axis=1, keepdims=True), details
