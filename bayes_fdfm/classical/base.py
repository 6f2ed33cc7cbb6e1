"""What the classical methods share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from bayes_fdfm.errors import InputError, check_choice, check_count, warn
from bayes_fdfm.examine.principal import filled
from bayes_fdfm.read.door import as_one_series
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.scales.transforms import TRANSFORMS, fit_transform, transformed
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Seed
from bayes_fdfm.table.calendar import following
from bayes_fdfm.table.labelled import as_array, labelled
from bayes_fdfm.table.table import Table


class Verdict(NamedTuple):
    """The outcome of a hypothesis test."""

    statistic: float
    pvalue: float


@dataclass(frozen=True, eq=False)
class Fitted:
    """A classical fit.

    Attributes
    ----------
    curves : DataArray (time, grid)
    predict : callable
        From a horizon h to the next h curves.
    loadings, factors : array (factor, grid) and (time, factor), if the method has them
    details : dict
        The method's other estimates; its class says which.
    simulate : callable, optional
        From a horizon, a number of paths and a generator to those paths, if the method has bands.
    """

    table: Table = field(repr=False)
    predict: Callable[[int], np.ndarray] = field(repr=False)
    loadings: Any = None
    factors: Any = field(default=None, repr=False)
    details: dict[str, Any] = field(default_factory=dict)
    simulate: Callable[[int, int, np.random.Generator], np.ndarray] | None = field(
        default=None, repr=False
    )

    @property
    def curves(self) -> xr.DataArray:
        return as_array(self.table)

    def forecast(
        self,
        horizon: int,
        *,
        exposures: Curves | None = None,
        n_paths: int = 1000,
        random_seed: Seed = None,
    ) -> Forecast:
        """The next curves. For a method with bands, the arguments are as in `Fit.forecast`."""
        steps = check_count("horizon", horizon, 1, limits.HORIZON)
        time, table = {"time": following(self.table.times, steps, self.table.calendar)}, self.table
        rng = np.random.default_rng(random_seed)
        draws = None
        if self.simulate is not None:
            paths = self.simulate(horizon, check_count("n_paths", n_paths, 2), rng)
            draws = labelled(paths, table.domain, {"sample": None, **time}, table.name)
        mean = labelled(self.predict(horizon), table.domain, time, table.name)
        made = Forecast(mean, draws, self.curves)
        return made if exposures is None else made.as_counts(exposures, random_seed=rng)


@dataclass(frozen=True, kw_only=True)
class Forecaster:
    """The base class of the classical forecasting methods.

    With a `transform`, the method sees transformed curves, and its forecast is mapped back.
    """

    transform: str | None = None

    def fit(self, curves: Curves) -> Fitted:
        """Estimate from a DataArray, a wide DataFrame or a 2-D array."""
        check_choice("transform", self.transform, TRANSFORMS)
        curves = as_one_series(curves)
        check_count("the number of curves with values", int(curves.has_values.sum()), 2)
        fitted = self._fit(transformed(curves, self.transform))
        inverse = fit_transform(self.transform, curves).inverse
        return replace(fitted, table=curves, predict=lambda steps: inverse(fitted.predict(steps)))

    def _fit(self, curves: Table) -> Fitted:
        raise NotImplementedError


def complete(curves: Curves) -> np.ndarray:
    """The values, with any gaps filled linearly, and a warning if there were any."""
    curves = as_one_series(curves)
    if not curves.observed.all():
        warn("this method cannot take gaps, so they were filled by linear interpolation")
    return filled(curves)


def root_weights(curves: Table) -> np.ndarray:
    """Square roots of quadrature weights: sums over ``values * root_weights`` are integrals."""
    return np.sqrt(curves.domain.widths())


def centred(curves: Curves) -> np.ndarray:
    """Complete curves less their mean, weighted so that dot products are integrals."""
    curves = as_one_series(curves)
    values = complete(curves)
    if not np.ptp(values, axis=0).any():
        raise InputError("the data are constant over time")
    return (values - values.mean(axis=0)) * root_weights(curves)


def principal_axes(x: np.ndarray, n_factors: int) -> np.ndarray:
    """(factor, column) leading right singular vectors."""
    check_count("n_factors", n_factors, 1, min(x.shape))
    return np.linalg.svd(x, full_matrices=False)[2][:n_factors]


def tail_probability(statistic: float, mean: float, variance: float, third: float) -> float:
    """The upper tail probability of a weighted sum of χ² variables.

    It is approximated by the shifted χ² with the same three cumulants.
    """
    df = 8 * variance**3 / third**2
    return float(chdtrc(df, max(df + (statistic - mean) * np.sqrt(2 * df / variance), 0)))
