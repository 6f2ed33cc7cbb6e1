"""The tables that a valuation system takes: q_x and improvements, by year and age."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.actuarial.life_tables import KIND, as_death_rates, chances_of_dying, closed
from bayes_fdfm.errors import InputError, check_choice, check_count
from bayes_fdfm.prediction.improvement import Improvement, check_yearly_rates, improved
from bayes_fdfm.read.future import future_rows
from bayes_fdfm.results.fitted import Fitted, Request
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.table import limits
from bayes_fdfm.table.aliases import Regressors
from bayes_fdfm.table.axis import GRID
from bayes_fdfm.table.calendar import years_of
from bayes_fdfm.table.labelled import labelled
from bayes_fdfm.table.zones import times_of

_DRAWS_FOR_THE_PAST = 100


def best_estimate(
    fit: Fitted,
    horizon: int,
    *,
    of: str = "qx",
    improvement: float | Improvement | None = None,
    past: bool = False,
    sex: str | None = None,
    regressors: Regressors = None,
) -> pd.DataFrame:
    """The central projection, with a row for each year and a column for each age.

    Each log rate is its exact mean under the fit, so nothing is simulated. That is about the median
    of a forecast's paths. Ages that stop before 100 are extended to 110, as in `life_table`.

    Parameters
    ----------
    fit : any fit of death rates
        Several series add a level to the rows.
    horizon : int
    of : {"qx", "improvements", "rates"}
        The chance of dying within each year of age; the share by which that has fallen since the
        year before; or the central death rates, which the other functions here take.
    improvement, regressors : optional
        As in `Fitted.forecast`.
    past : bool
        Begin with the fitted years, as the factors and any cohort effects smooth them.
    sex : {None, "female", "male"}
        It affects only infants.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> years, ages = np.arange(1990, 2020), np.arange(60, 101, 5)
    >>> logs = -10 + 0.09 * ages - 0.02 * (years[:, None] - 1990)
    >>> logs += np.random.default_rng(0).normal(0, 0.01, logs.shape)
    >>> fit = bf.FDFM(1).fit_em(pd.DataFrame(np.exp(logs), years, ages))
    >>> bf.actuarial.best_estimate(fit, 50).shape
    (50, 9)
    """
    check_choice("of", of, ["qx", "improvements", "rates"])
    table = tables_of(central_rates(fit, horizon, improvement, regressors), sex)[of]
    return after_the_past(table, fit, sex) if past else table


def after_the_past(table: pd.DataFrame, fit: Fitted, sex: str | None = None) -> pd.DataFrame:
    """A best estimate's table, after the same for the `smoothed_rates`."""
    whole = pd.concat([tables_of(smoothed_rates(fit), sex, 0)[table.attrs[KIND]], table])
    return whole.sort_index().dropna(how="all")


def central_rates(
    fit: Fitted,
    horizon: int,
    improvement: float | Improvement | None,
    regressors: Regressors = None,
) -> xr.DataArray:
    """The central rates of the last fitted year, and of so many more."""
    check_fit(fit)
    n = len(fit.table)
    rows = slice(n - 1, n + check_count("horizon", horizon, 1, limits.HORIZON))
    future = future_rows(fit.table, fit.calendar, rows, fit.regressor_names, regressors, n_real=1)
    rates = fit.central(Request(future, -1, n_real=1))
    if improvement is not None:
        rates[1:] = improved(rates[None, 1:], future.domain, future.times[1:], improvement)[0]
    return labelled(rates, future.domain, {"time": future.times})


def smoothed_rates(fit: Fitted) -> xr.DataArray:
    """The central rates of the fitted years, without what is particular to one age."""
    check_fit(fit)
    table, n = fit.table, len(fit.table)
    request = Request(table.up_to(0), -n, noise=False, n_paths=_DRAWS_FOR_THE_PAST, n_real=n)
    return labelled(fit.central(request), table.domain, {"time": table.times})


def tables_of(
    rates: xr.DataArray, sex: str | None = None, first: int = 1
) -> dict[str, pd.DataFrame]:
    """Each kind of table that `best_estimate` gives, from the row `first` of these rates."""
    rates = _each_closed(rates)
    q = chances_of_dying(rates, sex)
    steps = xr.DataArray(np.diff(years_of(times_of(q)), prepend=np.nan), dims="time")
    arrays = {"qx": q, "improvements": 1 - (q / q.shift(time=1)) ** (1 / steps), "rates": rates}
    return {kind: _frame(x.isel(time=slice(first, None)), kind) for kind, x in arrays.items()}


def quantile_table(forecast: Forecast, q: float, *, sex: str | None = None) -> pd.DataFrame:
    """That quantile of each q_x, laid out as `best_estimate` is.

    No one future has all these. So for a quantile of a value, take that of the value's own paths.
    """
    return _frame(chances_of_dying(_each_closed(forecast.quantile(float(q))), sex), "qx")


def check_fit(fit: Fitted) -> None:
    """Refuse anything but a fit of yearly rates per person."""
    if not isinstance(fit, Fitted):
        raise InputError(f"this takes a fit, as FDFM.fit returns, and not a {type(fit).__name__}")
    check_yearly_rates(fit.table.domain, fit.table.times, fit.table.values)
    as_death_rates(fit.curves)


def _each_closed(rates: xr.DataArray) -> xr.DataArray:
    """The rates, closed series by series, since those may stop at different ages."""
    rates = as_death_rates(rates)
    if "series" not in rates.dims:
        return closed(rates)
    each = [closed(own.dropna(GRID, how="all")) for own in rates]
    return xr.concat(each, "series", join="outer")


def _frame(array: xr.DataArray, kind: str) -> pd.DataFrame:
    index = array.isel(grid=0, drop=True).to_series().index
    ages = pd.Index([int(x) if x % 1 == 0 else x for x in array[GRID].to_numpy()], name="age")
    table = pd.DataFrame(array.to_numpy().reshape(len(index), -1), index, ages)
    table = table.rename_axis(index={"time": "year"})
    table.attrs[KIND] = kind
    return table
