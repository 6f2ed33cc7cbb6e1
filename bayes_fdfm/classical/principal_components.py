"""Principal components of a standardised panel, as in Simoni's lectures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster, complete, principal_axes
from bayes_fdfm.data.aliases import Curves
from bayes_fdfm.data.curves import as_curves
from bayes_fdfm.errors import InputError, check_choice, check_count, warn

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
    quarterly: Sequence[Any] = ()

    def _fit(self, curves: xr.DataArray) -> Fitted:
        mean, sd, filled, axes, factors = extract(curves, self.n_factors, self.quarterly)
        dynamics = autoregression.vector(factors, self.order)
        loadings = axes * sd
        details = {"completed": curves.copy(data=mean + sd * filled)}
        return Fitted(
            curves, lambda h: mean + dynamics.extend(h) @ loadings, loadings, factors, details
        )


def extract(
    curves: xr.DataArray, n_factors: int | None, quarterly: Sequence[Any] = ()
) -> Components:
    """Alternate between components of the completed panel and the completion that they imply."""
    for name in quarterly:
        check_choice("quarterly column", name, curves.indexes["grid"])
    mean, sd, x = _standardised(curves.to_numpy())
    K = int(bai_ng(curves)["ic2"].iloc[1:].idxmin()) if n_factors is None else n_factors
    rows, columns = np.nonzero(~np.isnan(x) & curves.indexes["grid"].isin(quarterly))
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
    x = _standardised(complete(as_curves(curves)))[2]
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
