"""Principal components of a panel, and the forecasts that are built on them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster, complete, principal_axes
from bayes_fdfm.classical.smooth_factors import noise_variances, smooth
from bayes_fdfm.errors import InputError, check_choice, check_count, counted, warn
from bayes_fdfm.read.door import as_one_series
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.labelled import as_array
from bayes_fdfm.table.table import Table

_ROUNDS = 1000
_TOLERANCE = 1e-6


class Components(NamedTuple):
    """``mean + sd * filled`` is the completed panel, and ``factors @ axes`` is near `filled`."""

    mean: np.ndarray
    sd: np.ndarray
    filled: np.ndarray
    axes: np.ndarray
    factors: np.ndarray


@dataclass(frozen=True)
class PrincipalComponents(Forecaster):
    """Principal components and a VAR. Gaps are filled by the EM algorithm of Stock & Watson.

    Parameters
    ----------
    n_factors : int, optional
        By default the Bai-Ng criterion ``ic2`` chooses.
    order : int
    quarterly : sequence
        Columns of a monthly panel whose values, given in each quarter's last month, are that
        quarter's average. Their monthly values are estimated.

    ``details`` has the ``completed`` table.
    """

    n_factors: int | None = None
    order: int = 1
    quarterly: Sequence[Hashable] = ()

    def _fit(self, curves: Table) -> Fitted:
        mean, sd, filled, axes, factors = extract(curves, self.n_factors, self.quarterly)
        dynamics = autoregression.vector(factors, self.order)
        loadings = axes * sd
        details = {"completed": as_array(curves.with_values(mean + sd * filled))}
        return Fitted(
            curves, lambda h: mean + dynamics.extend(h) @ loadings, loadings, factors, details
        )


def extract(curves: Table, n_factors: int | None, quarterly: Sequence[Hashable] = ()) -> Components:
    """Alternate between components of the completed panel and the completion that they imply."""
    for name in quarterly:
        check_choice("quarterly column", name, curves.domain.index)
    mean, sd, x = _standardised(curves.values)
    K = int(bai_ng(curves)["ic2"].iloc[1:].idxmin()) if n_factors is None else n_factors
    rows, columns = np.nonzero(~np.isnan(x) & curves.domain.index.isin(quarterly))
    if (np.diff(np.sort(rows + (len(x) + 3) * columns)) < 3).any():
        raise InputError("a quarterly column must have a value in at most one month of each three")
    known = ~np.isnan(x)
    known[rows, columns] = False
    rows, columns = rows[rows >= 2], columns[rows >= 2]
    months = rows - np.arange(3)[:, None]
    common = np.zeros_like(x)
    for _ in range(_ROUNDS):
        filled = np.where(known, x, common)
        filled[months, columns] += x[rows, columns] - common[months, columns].mean(axis=0)
        axes = principal_axes(filled, K)
        previous = common
        common = filled @ axes.T @ axes
        if known.all() or np.mean((common - previous) ** 2) < _TOLERANCE**2:
            break
    else:
        warn(f"the EM filling of gaps had not converged after {_ROUNDS} iterations")
    return Components(mean, sd, filled, axes, filled @ axes.T)


def bai_ng(curves: Curves, max_factors: int = 8) -> pd.DataFrame:
    """The criteria ``ic1``-``ic3`` and ``pc1``-``pc3`` of Bai & Ng (2002) by K. Lower is better.

    They assume many columns with weakly correlated noise, and overcount on a few smooth ones.
    """
    x = _standardised(complete(as_one_series(curves)))[2]
    n, m = x.shape
    small = min(x.shape)
    K = np.arange(min(check_count("max_factors", max_factors), max(small // 2, 1)) + 1)
    squares = np.linalg.svd(x, compute_uv=False) ** 2
    unexplained = np.maximum(np.cumsum(squares[::-1])[::-1][K] / x.size, 1e-20)
    rate = (n + m) / (n * m)
    penalties = [-rate * np.log(rate), rate * np.log(small), np.log(small) / small]
    table = {f"ic{i}": np.log(unexplained) + K * g for i, g in enumerate(penalties, 1)}
    table |= {f"pc{i}": unexplained + K * g * unexplained[-1] for i, g in enumerate(penalties, 1)}
    return pd.DataFrame(table).rename_axis("K")


def _standardised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if np.isnan(values).all(axis=0).any():
        raise InputError("a column of the panel has no values; leave it out")
    mean = np.nanmean(values, axis=0)
    sd = np.nanstd(values, axis=0)
    return mean, sd, (values - mean) / np.where(sd > 0, sd, 1)


@dataclass(frozen=True)
class DiffusionIndex(Forecaster):
    """Regress each column, h steps ahead, directly on today's factors and its own recent values.

    The columns should be stationary. For growth over a span, add up the forecasts of its steps.

    Parameters
    ----------
    n_factors : int, optional
        By default Bai-Ng's ``ic2`` chooses. With 0 this is a direct autoregression.
    order : int
        How many of the column's own values to use.
    """

    n_factors: int | None = None
    order: int = 1

    def _fit(self, curves: Table) -> Fitted:
        mean, sd, filled, axes, factors = extract(
            curves, 1 if self.n_factors == 0 else self.n_factors
        )
        axes = axes[: self.n_factors]
        factors = factors[:, : self.n_factors]
        order = check_count("order", self.order, 0)
        outcomes = np.where(~curves.observed, np.nan, filled)

        def predict(steps: int) -> np.ndarray:
            out = np.empty((steps, len(mean)))
            for j, own in enumerate(filled.T):
                recent = [pd.Series(own).shift(lag) for lag in range(order)]
                x = np.column_stack([np.ones(len(own)), factors, *recent])
                for h in range(1, steps + 1):
                    used = ~np.isnan(x[:-h].sum(axis=1) + outcomes[h:, j])
                    if used.sum() <= x.shape[1]:
                        raise InputError(
                            f"too few curves for a direct forecast {counted(h, 'step')} ahead"
                        )
                    out[h - 1, j] = x[-1] @ np.linalg.lstsq(x[:-h][used], outcomes[h:, j][used])[0]
            return mean + sd * out

        return Fitted(curves, predict, axes * sd, factors)


@dataclass(frozen=True)
class TwoStepKalman(Forecaster):
    """Parameters from principal components and a VAR(1); then factors from the Kalman smoother.

    The smoother weighs each column by its noise and takes gaps exactly, so it suits a ragged edge.
    """

    n_factors: int | None = None

    def _fit(self, curves: Table) -> Fitted:
        mean, sd, filled, axes, rough = extract(curves, self.n_factors)
        x = np.where(~curves.observed, np.nan, filled)
        dynamics = autoregression.vector(rough, 1)
        noise = noise_variances(x - rough @ axes, x)
        V, first = (e.T @ e / len(e) for e in (dynamics.residuals, rough))
        pairs, _ = smooth(x, axes, noise, dynamics.coefficients.T[None], V[None], first)
        factors = pairs[:, : len(axes)]
        loadings = axes * sd
        dynamics = dynamics._replace(series=factors)
        return Fitted(curves, lambda h: mean + dynamics.extend(h) @ loadings, loadings, factors)
