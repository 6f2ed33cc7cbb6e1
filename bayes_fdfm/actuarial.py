"""Life tables, life expectancy and annuities, from death rates or path by path from a forecast.

The conventions are those of the Human Mortality Database's Methods Protocol, version 6. Those who
die within a single year of age live half of it; infants live less, by the formulas of Andreev &
Kingkade (2015); and the last age is open, with its rate holding for ever. In a wider age group the
rate is taken to be constant. A table that was cut off before age 100 is first closed, by extending
its rates to age 110 along Kannisto's logistic curve.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayes_fdfm.errors import InputError, check_choice, warn
from bayes_fdfm.read.curves import one_series
from bayes_fdfm.read.door import as_table
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.scales.closure import SPAN, kannisto_log_odds
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import check_one_axis, check_ordered
from bayes_fdfm.table.labelled import as_array, axes_of
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import clock, is_dated, times_of

__all__ = ["annuity", "life_expectancy", "life_table"]

_RADIX = 100_000.0
_OLDEST, _MOST_RATE = 95, 6.0  # from this age, a few lives can give rates up to this
_TOO_YOUNG, _CUT_OFF, _LAST_AGE = 80, 100, 110
_OPEN_RATE = 1.25  # over the rate that its age alone would have, from which a last age is open
_MOST_TOO_HIGH = 0.2  # the share of a year's ages whose rates may be too high by chance
# The rates at which each line ends, and each line's intercept and slope.
_INFANTS = {
    "female": ([0.01724, 0.06891], [0.14903, 0.04667, 0.31411], [-2.05527, 3.88089, 0.0]),
    "male": ([0.02300, 0.08307], [0.14929, 0.02832, 0.29915], [-1.99545, 3.26021, 0.0]),
}
Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of (..., age) rates, and the ages


def life_table(rates: Curves | pd.Series | Forecast, *, sex: str | None = None) -> xr.Dataset:
    """The period life table: ``mx``, ``qx``, ``ax``, ``lx``, ``dx``, ``Lx``, ``Tx`` and ``ex``.

    Parameters
    ----------
    rates : table, Series or Forecast
        Central death rates per person, not logged, with the ages as the grid. The result has the
        same dims, and for a forecast those of its draws.
    sex : {None, "female", "male"}
        It affects only infants. None takes the average of the two formulas.
    """
    table = _checked(_rates(rates))
    closed = _closed(table)
    whole = _columns(closed.to_numpy(), closed["grid"].to_numpy(), sex)
    columns = {name: x[..., : table.sizes["grid"]] for name, x in whole.items()}
    for name, source in {"ax": "ex", "dx": "lx", "Lx": "Tx"}.items():  # the last row has all above
        columns[name][..., -1] = columns[source][..., -1]
    columns["qx"][..., -1] = 1
    return xr.Dataset({name: (table.dims, x) for name, x in columns.items()}, table.coords)


def life_expectancy(
    rates: Curves | pd.Series | Forecast,
    age: float = 0,
    *,
    cohort: bool = False,
    sex: str | None = None,
) -> Derived | xr.DataArray:
    """The years left at this age, by time. From a forecast, it has bands and a plot.

    By default each year's own rates hold for life. With `cohort`, people meet the rates of the
    years in which they reach each age, so there is a value only where the table runs on far enough.
    See `life_table` for the other arguments.

    Examples
    --------
    With a constant death rate of 0.05, a life lasts twenty years on average:

    >>> import pandas as pd
    >>> rates = pd.Series(0.05, index=range(60, 101))
    >>> round(float(bf.actuarial.life_expectancy(rates, 65)), 1)
    20.0
    """

    def years(m: np.ndarray, ages: np.ndarray) -> np.ndarray:
        q, _, each = _within_each_age(m, ages, sex)
        return np.vecdot(_surviving(q), each)

    return _valued(rates, age, cohort, f"{_kind(cohort)}life expectancy at {label(age)}", years)


def annuity(
    rates: Curves | pd.Series | Forecast,
    age: float = 65,
    rate: float = 0.02,
    *,
    cohort: bool = False,
    due: bool = False,
    sex: str | None = None,
) -> Derived | xr.DataArray:
    """The present value of 1 a year for life, at an interest `rate` such as 0.02.

    It is paid at the end of each year survived or, if `due`, at the start. See `life_expectancy`.
    """
    if not -0.1 < rate < 1:
        raise InputError(f"rate is the yearly interest as a fraction, such as 0.02, not {rate!r}")

    def value(m: np.ndarray, ages: np.ndarray) -> np.ndarray:
        alive = _surviving(_within_each_age(m, ages, sex)[0])
        widths = np.append(np.diff(ages), np.inf)
        step = np.exp(-m) / (1 + rate)  # what a year within an age group leaves of the value
        if (step[..., -1] >= 1).any():
            raise InputError(
                f"at rate={rate} the value is unbounded; the last age's rate is too low"
            )
        with np.errstate(invalid="ignore"):
            payments = np.where(step == 1, widths, (1 - step**widths) / (1 - step))
        in_advance = np.sum(alive * payments / (1 + rate) ** (ages - ages[0]), axis=-1)
        return in_advance if due else in_advance - 1

    return _valued(rates, age, cohort, f"{_kind(cohort)}annuity at {label(age)}", value)


def _kind(cohort: bool) -> str:
    return "cohort " if cohort else ""


def _rates(source: Curves | pd.Series | Forecast) -> xr.DataArray:
    if isinstance(source, Forecast):
        if source.mean.name == "count":
            raise InputError(
                f"this forecast is of counts; forecast without {Option('exposures')} to get rates"
            )
        table = source.mean if source.draws is None else source.draws
    elif isinstance(source, xr.DataArray) and "grid" in source.dims:
        table = source
    elif not isinstance(source, Table | Mapping) and np.ndim(source) == 1:
        table = as_array(one_series(pd.DataFrame([pd.Series(source)] * 2, [0, 1]))).isel(
            time=0, drop=True
        )
    else:
        table = as_array(as_table(source))
    domain = Domain.spanning(*axes_of(table))
    check_one_axis(domain, "life tables")
    check_ordered(domain, "a life table needs ages as its grid, and these columns are names")
    table = table.reset_coords(drop=True).transpose(..., "grid").sortby("grid")
    _check_per_person(table)
    return table


def _check_per_person(table: xr.DataArray) -> None:
    """Refuse rates per 1,000, or counts. At the oldest ages, and by chance, true ones exceed 1."""
    typical = table.median("sample", skipna=False) if "sample" in table.dims else table
    values = typical.to_numpy().reshape(-1, table.sizes["grid"])
    ages = table["grid"].to_numpy()
    younger = ages < _OLDEST
    too_high = values[:, younger] > 1 if younger.any() else values > _MOST_RATE
    is_wrong = too_high.mean(axis=1) > _MOST_TOO_HIGH
    if is_wrong.any():
        row = is_wrong.argmax()
        column = too_high[row].argmax()
        raise InputError(
            f"{values[row, column]:g} at age {label(ages[column])} cannot be a death rate per "
            "person; divide rates per 1,000 by 1,000, and deaths by their exposures"
        )


def _checked(table: xr.DataArray) -> xr.DataArray:
    values = table.to_numpy().reshape(-1, table.sizes["grid"])
    ages = table["grid"].to_numpy()
    for wrong, problem in (
        (values < 0, "is negative; give rates, not their logs"),
        (~np.isfinite(values), "is missing; fill gaps first, as fit.smooth()['mean'] does"),
        ((values == 0) & (ages == ages[-1]), "is zero, and the last age is open; smooth it first"),
    ):
        if wrong.any():
            raise InputError(f"a rate at age {label(ages[wrong.any(axis=0)][0])} {problem}")
    return table


def _valued(
    source: Curves | pd.Series | Forecast, age: float, cohort: bool, name: str, measure: Measure
) -> Derived | xr.DataArray:
    table = _rates(source)
    check_choice("age", age, table.indexes["grid"])

    def of(rates: xr.DataArray) -> xr.DataArray:
        values = measure(rates.to_numpy(), rates["grid"].to_numpy())
        return rates.isel(grid=0, drop=True).copy(data=values).rename(name)

    own_ages = table["grid"].to_numpy()
    table = _closed(table).sel(grid=slice(age, None))
    values = of(_checked(_diagonals(table, int(np.sum(own_ages >= age))) if cohort else table))
    if "sample" not in values.dims:
        return values
    if cohort or not isinstance(source, Forecast):
        return Derived(values)
    past = _closed(_rates(source.history).reindex(grid=own_ages)).reindex(grid=table["grid"])
    usable = past.notnull().all("grid") & (past.isel(grid=-1, drop=True) > 0)
    history = of(past.where(usable, 1.0)).where(usable).dropna("time", how="all")
    return Derived(values, history if usable.any() else None)


def _closed(table: xr.DataArray) -> xr.DataArray:
    """The table, extended if it stops early and its last age does not include all above it."""
    ages = table["grid"].to_numpy()
    latest = ages >= ages[-1] - SPAN
    if (
        ages[-1] >= _CUT_OFF
        or latest.sum() < 3
        or axes_of(table)[-1].headers(ages)[-1].endswith("+")
    ):
        return table
    rates = table.to_numpy()[..., latest]
    expected = expit(kannisto_log_odds(rates[..., :-1], ages[latest][:-1], ages[-1:]))
    if pd.Series((rates[..., -1:] / expected).ravel()).median() > _OPEN_RATE:
        return table
    if ages[-1] < _TOO_YOUNG:
        warn(
            f"the rates stop at age {ages[-1]:g}, and their extension to older ages may be out by "
            "years of life; include older ages if you can"
        )
    step = ages[-1] - ages[-2]
    later = np.arange(ages[-1] + step, _LAST_AGE + step / 2, step)
    extended = table.reindex(grid=np.r_[ages, later])
    extended[..., len(ages) :] = expit(kannisto_log_odds(rates, ages[latest], later))
    return extended


def _diagonals(table: xr.DataArray, n_ages: int) -> xr.DataArray:
    """The rates that those of the first age in each year will meet.

    The table must reach the year of the first `n_ages`. Any others may take its last year's rates.
    """
    ages = table["grid"].to_numpy()
    years = times_of(table) if "time" in table.dims else np.zeros(1)
    years = clock(years).astype("M8[Y]").astype(int) if is_dated(years) else years
    if len(years) < n_ages:
        raise InputError(
            f"a cohort aged {label(ages[0])} needs {n_ages} years of rates to reach the last "
            f"age, and there are {len(years)}; forecast that far"
        )
    if len(np.unique(np.r_[np.diff(ages), np.diff(years)])) > 1:
        raise InputError("cohort=True needs ages and years in equal steps")
    table = table.transpose(..., "time", "grid")
    columns = np.arange(len(ages))
    rows = np.minimum(np.arange(len(years) - n_ages + 1)[:, None] + columns, len(years) - 1)
    return table.isel(time=slice(len(rows))).copy(data=table.to_numpy()[..., rows, columns])


def _columns(m: np.ndarray, ages: np.ndarray, sex: str | None) -> dict[str, np.ndarray]:
    q, a, each = _within_each_age(m, ages, sex)
    alive = _RADIX * _surviving(q)
    left = each.copy()
    for j in reversed(range(len(ages) - 1)):
        left[..., j] += (1 - q[..., j]) * left[..., j + 1]
    table = m, q, a, alive, alive * q, alive * each, alive * left, left
    return dict(zip(["mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"], table, strict=True))


def _within_each_age(m: np.ndarray, ages: np.ndarray, sex: str | None) -> tuple[np.ndarray, ...]:
    """The chance of dying; and the years lived there by one who dies, and by one who enters."""
    check_choice("sex", sex, [None, *_INFANTS])
    n = np.append(np.diff(ages), 0)  # the last age is open
    a = np.full(m.shape, 0.5)
    hazard = np.clip(n[n != 1] * m[..., n != 1], 1e-4, 50)
    a[..., n != 1] = n[n != 1] * (1 / hazard - 1 / np.expm1(hazard))
    if ages[0] == 0 and n[0] == 1:
        a[..., 0] = np.mean([_infant(m[..., 0], own) for own in _INFANTS if sex in (None, own)], 0)
    q = np.minimum(n * m / (1 + (n - a) * m), 1)
    q[..., -1], a[..., -1] = 1, 1 / m[..., -1]
    return q, a, n + (a - n) * q


def _surviving(q: np.ndarray) -> np.ndarray:
    """The share that reaches each age."""
    return np.concatenate([np.ones_like(q[..., :1]), np.cumprod(1 - q[..., :-1], axis=-1)], axis=-1)


def _infant(m: np.ndarray, sex: str) -> np.ndarray:
    ends, intercepts, slopes = _INFANTS[sex]
    line = np.searchsorted(ends, m, "right")
    return np.take(intercepts, line) + np.take(slopes, line) * m
