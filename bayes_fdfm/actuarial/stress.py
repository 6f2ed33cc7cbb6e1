"""The one-year view of longevity risk, as in Richards, Currie & Ritchie (2014)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_fdfm.actuarial.basis import check_fit
from bayes_fdfm.actuarial.values import Value, years_to_the_end
from bayes_fdfm.errors import InputError, check_count, check_level
from bayes_fdfm.prediction.improvement import Improvement, improved
from bayes_fdfm.read.counts import with_next_exposures
from bayes_fdfm.read.future import future_rows
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.forecast import Forecast, Paths
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Curves, Seed

_BLOCK_CELLS = 5_000_000
_YOUNGEST = 20  # of the cohorts that the default horizon takes to the end of life


@dataclass(frozen=True, eq=False, repr=False)
class Stress:
    """How far a value may be revised within a year. Each figure is by series, if there are several.

    Attributes
    ----------
    best_estimate : DataArray
        The value a year from now, if that year goes as expected.
    values : Value
        The same after each simulated year.
    level : float
    """

    best_estimate: xr.DataArray
    values: Value
    level: float

    @property
    def stressed(self) -> xr.DataArray:
        """The quantile of the `values` at the `level`."""
        return self.values.quantile(self.level).drop_vars("error")

    @property
    def error(self) -> xr.DataArray:
        """The standard error of simulation of `stressed`."""
        return self.values.quantile(self.level)["error"].drop_vars("error")

    @property
    def capital(self) -> xr.DataArray:
        """The share by which `stressed` exceeds the `best_estimate`."""
        return self.stressed / self.best_estimate - 1

    def __repr__(self) -> str:
        figures = {k: getattr(self, k) for k in ("best_estimate", "stressed", "error", "capital")}
        table = xr.Dataset(figures).reset_coords(drop=True)
        frame = (table if table.dims else table.expand_dims(level=[self.level])).to_dataframe()
        head = f"The one-year {100 * self.level:g}% stress, of {len(self.values.draws):,} scenarios"
        return f"{head}\n{frame.to_string(formatters={'capital': '{:.2%}'.format})}"


def one_year_stress(
    fit: Fitted,
    measure: Callable[[Forecast], Derived | xr.DataArray],
    level: float = 0.995,
    *,
    n_scenarios: int = 10_000,
    horizon: int | None = None,
    exposures: Curves | None = None,
    improvement: float | Improvement | None = None,
    random_seed: Seed = None,
) -> Stress:
    """Simulate next year's deaths, update the fit with them, and value its best estimate again.

    As in `Fitted.update`, the parameters are not estimated again. Every simulated year counts in
    full, even one that an update would leave out as a passing shock.

    Parameters
    ----------
    fit : any fit of log death rates
    measure : function
        From a `Forecast` to a value on each path, such as ``lambda x: annuity(x, 65,
        cohort=True)``. Its paths are the scenarios' best estimates from the year after next. If the
        value is by time, the first year's is taken.
    level : float
        For a value that falls as people live longer, ask for 0.005.
    n_scenarios : int
    horizon : int, optional
        How many years the measure needs. By default, enough for any adult's whole life.
    exposures : table, optional
        Next year's. By default, each age's latest.
    improvement : optional
        As in `Fitted.forecast`. The long-term rate is not revised.
    random_seed : int or Generator, optional
    """
    check_fit(fit)
    check_level(level)
    check_count("n_scenarios", n_scenarios, 2, limits.CELLS // len(fit.table.domain))
    ages, n = np.unique(fit.table.domain.grid), len(fit.table)
    horizon = years_to_the_end(ages, max(ages[0], _YOUNGEST)) if horizon is None else horizon
    rows = slice(n, n + 1 + check_count("horizon", horizon, 1, limits.HORIZON))
    future = future_rows(fit.table, fit.calendar, rows, fit.regressor_names)
    future = with_next_exposures(future, fit.table, exposures)
    revision = fit.revision(future, n_scenarios, np.random.default_rng(random_seed))

    def valued(rates: np.ndarray) -> xr.DataArray:
        if improvement is not None:
            rates = improved(rates[None], future.domain, future.times[1:], improvement)[0]
        value = measure(Forecast.of(Paths(rates, future.domain, fit.table), future[1:]))
        draws = value.draws if isinstance(value, Derived) else value
        if not isinstance(draws, xr.DataArray) or "sample" not in draws.dims:
            raise InputError("the measure must give a value for each path, with the dim 'sample'")
        return draws.isel(time=0, drop=True) if "time" in draws.dims else draws

    size = max(_BLOCK_CELLS // future.values.size, 1)
    blocks = np.split(revision.scenarios, range(size, n_scenarios, size))
    values = xr.concat([valued(revision.after(block)) for block in blocks], "sample")
    expected = valued(revision.after(revision.expected[None])).isel(sample=0)
    return Stress(expected, Value(values.transpose("sample", ...)), level)
