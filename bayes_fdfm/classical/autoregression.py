"""Least-squares autoregressions of factor scores."""

from typing import NamedTuple

import numpy as np

from bayes_fdfm.errors import InputError, check_count, counted


class Autoregression(NamedTuple):
    """``series[t] = lags(t) @ coefficients + design[t] @ effects + residual``."""

    series: np.ndarray  # (n, K)
    coefficients: np.ndarray  # (p K, K), the first lag first
    effects: np.ndarray  # (r, K)
    residuals: np.ndarray  # (n - p, K)

    def extend(self, steps: int, design: np.ndarray | None = None) -> np.ndarray:
        """(steps, K) iterated forecasts. The design is a constant unless its future is given."""
        K = self.series.shape[1]
        p = len(self.coefficients) // K
        design = np.ones((steps, len(self.effects))) if design is None else design
        path = np.vstack([self.series[len(self.series) - p :], design @ self.effects])
        for t in range(steps):
            path[p + t] += path[t : p + t][::-1].ravel() @ self.coefficients
        return path[p:]


def lags(series: np.ndarray, order: int) -> np.ndarray:
    """(n - order, order K): the predecessors of each row after the first `order`."""
    n, K = series.shape
    if n - check_count("order", order, 0) <= order * K + 1:
        raise InputError(
            f"{n} curves are too few for {counted(order, 'lag')} of {counted(K, 'factor')}"
        )
    return np.hstack(
        [series[order:, :0], *(series[order - k : n - k] for k in range(1, order + 1))]
    )


def vector(
    series: np.ndarray, order: int, design: np.ndarray | None = None, lasso: bool = False
) -> Autoregression:
    """A VAR, with an intercept only if the design has one. Rows with NaN in the design are unused.

    The lasso's penalty is chosen for each equation by cross-validation forward in time.
    """
    past = lags(series, order)
    x = past if design is None else np.hstack([past, design[order:]])
    y = series[order:]
    used = ~np.isnan(x).any(axis=1)
    if lasso:
        from sklearn.linear_model import LassoCV
        from sklearn.model_selection import TimeSeriesSplit

        scale = np.sqrt(np.mean(x**2, axis=0))
        search = LassoCV(fit_intercept=False, cv=TimeSeriesSplit(), max_iter=20_000)
        solution = np.array([search.fit(x / scale, own).coef_ / scale for own in y.T]).T
    else:
        solution = np.linalg.lstsq(x[used], y[used])[0]
    coefficients, effects = np.vsplit(solution, [past.shape[1]])
    return Autoregression(series, coefficients, effects, y - x @ solution)


def separate(series: np.ndarray, order: int, design: np.ndarray | None = None) -> Autoregression:
    """An AR for each column, with an intercept unless a design is given."""
    n, K = series.shape
    fits = [
        vector(own[:, None], order, np.ones((n, 1)) if design is None else design)
        for own in series.T
    ]
    _, own, effects, residuals = (np.hstack(parts) for parts in zip(*fits, strict=True))
    return Autoregression(series, (own[:, None] * np.eye(K)).reshape(-1, K), effects, residuals)
