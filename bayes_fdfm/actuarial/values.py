"""Life expectancies, annuities and the value of a table of lives."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fdfm.actuarial.life_tables import (
    CUT_OFF,
    LAST_AGE,
    as_death_rates,
    closed,
    complete,
    surviving,
    within_each_age,
)
from bayes_fdfm.actuarial.lives import read_lives
from bayes_fdfm.actuarial.payments import Interest, Payments
from bayes_fdfm.errors import InputError, check_choice, check_count, check_level, listing
from bayes_fdfm.prediction import bands
from bayes_fdfm.results.derived import Derived
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.axis import SERIES
from bayes_fdfm.table.calendar import label, years_of
from bayes_fdfm.table.zones import times_of

Rates: TypeAlias = Curves | pd.Series | Forecast | Fitted
Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of (..., age) rates, and the ages


@dataclass(frozen=True, eq=False, repr=False)
class Value(Derived):
    """An actuarial value on each path. Its quantiles and bands carry their simulation errors.

    Those are standard errors, in the coordinates ``error``, or ``lower_error`` and ``upper_error``.
    Four times the paths halve them.
    """

    @property
    def median(self) -> xr.DataArray:
        return bands.quantiles(self.draws, 0.5)

    def quantile(self, q: float | Sequence[float]) -> xr.DataArray:
        return bands.quantiles(self.draws, q).assign_coords(error=bands.errors(self.draws, q))

    def band(self, level: float = 0.9) -> xr.Dataset:
        tail = (1 - check_level(level)) / 2
        sides = {"lower": self.quantile(tail), "upper": self.quantile(1 - tail)}
        return xr.Dataset({k: x.rename(error=f"{k}_error") for k, x in sides.items()})


def life_expectancy(
    rates: Rates, age: float = 0, *, cohort: bool = False, sex: str | None = None, **forecast: Any
) -> Value | xr.DataArray:
    """The years left at this age, by time. From a forecast, it has bands and a plot.

    Parameters
    ----------
    rates : table, Series, Forecast or fit
        As in `life_table`. A fit makes the forecast that is needed.
    age : float
    cohort : bool
        People meet the rates of the years in which they reach each age, so there is a value only
        where the rates run on far enough. By default, each year's own rates hold for life.
    sex : {None, "female", "male"}
    **forecast
        With a fit, the options of its ``forecast``, such as ``improvement`` and ``random_seed``.
        The ``horizon`` is how many years get a value, which by default is only the next.

    Examples
    --------
    With a constant death rate of 0.05, a life lasts twenty years on average:

    >>> import pandas as pd
    >>> rates = pd.Series(0.05, index=range(60, 101))
    >>> round(float(bf.actuarial.life_expectancy(rates, 65)), 1)
    20.0
    """

    def years(m: np.ndarray, ages: np.ndarray) -> np.ndarray:
        q, _, each = within_each_age(m, ages, sex)
        return np.vecdot(surviving(q), each)

    return _valued(rates, age, cohort, "life expectancy", years, forecast)


def annuity(
    rates: Rates,
    age: float = 65,
    rate: Interest = 0.02,
    *,
    cohort: bool = False,
    due: bool = False,
    deferred: int = 0,
    escalation: float = 0.0,
    sex: str | None = None,
    **forecast: Any,
) -> Value | xr.DataArray:
    """The present value of 1 a year for life. The other arguments are as in `life_expectancy`.

    Parameters
    ----------
    rate : float, list, dict or Series
        The yearly interest, such as 0.02. Or a curve of such spot rates: by the term in years, or
        for the terms 1, 2 and so on. It is straight between its terms, and level beyond them.
    due : bool
        Pay at the start of each year. By default it is at the end of each year survived.
    deferred : int
        So many years pass before the first year of payment.
    escalation : float
        The first payment is 1, and each later one is higher by this share.
    """
    value = partial(Payments(rate, due, deferred, escalation).value, sex=sex)
    return _valued(rates, age, cohort, "annuity", value, forecast)


def portfolio(
    rates: Rates,
    lives: pd.DataFrame | str | os.PathLike[str],
    rate: Interest = 0.02,
    *,
    due: bool = False,
    **forecast: Any,
) -> Value | xr.DataArray:
    """The total cohort value of many lives' annuities, at the start of the first year of the rates.

    All the lives share each path. Who dies when, given the rates, is averaged out.

    Parameters
    ----------
    lives : DataFrame or file
        The columns are ``age`` and the yearly ``amount``; and perhaps ``sex``, ``deferred`` and
        ``escalation``. Between two whole ages, the value is interpolated. With rates of several
        series, each life takes that of its sex, or the one that a column ``series`` names.
    rates, rate, due, **forecast
        As in `annuity`.
    """
    is_fit = isinstance(rates, Fitted)
    known = rates.curves if isinstance(rates, Fitted) else as_death_rates(rates)
    lives = read_lives(lives, list(known.indexes.get(SERIES, [])))
    ages = np.sort(known["grid"].to_numpy())
    if len(strange := lives["age"][~lives["age"].between(ages[0], max(ages[-1], LAST_AGE))]):
        raise InputError(f"the rates have no age {listing(map(label, strange.unique()))}")
    if "horizon" in forecast:
        raise InputError("a table of lives is valued once, so it takes no horizon")
    if is_fit or forecast:
        rates = _forecast_by(rates, np.floor(lives["age"].min()), True, forecast)[0]
    table, total = as_death_rates(rates), np.zeros(())
    for series, members in lives.groupby("series"):
        own = table.sel({SERIES: series}, drop=True).dropna("grid", how="all") if series else table
        for (sex, deferred, escalation), alike in members.groupby(
            ["sex", "deferred", "escalation"]
        ):
            terms = Payments(rate, due, int(deferred), escalation)
            total = total + _total(own, alike, partial(terms.value, sex=sex or None))
    values = xr.DataArray(total, dims=["sample"][: total.ndim], name="value of the lives")
    return Value(values) if total.ndim else values


def _total(rates: xr.DataArray, lives: pd.DataFrame, measure: Measure) -> np.ndarray:
    """The value of lives who differ only in their ages and amounts."""
    table, last = closed(rates), float(rates["grid"][-1])
    ages = table["grid"].to_numpy()
    if lives["age"].min() < ages[0]:
        raise InputError(f"the rates have no age {label(lives['age'].min())}")
    total = np.zeros(())
    for age, unit in zip(ages, np.eye(len(ages)), strict=True):
        if amount := np.interp(lives["age"], ages, unit) @ lives["amount"]:
            met = complete(_diagonals(table.sel(grid=slice(age, None)), last, 1))
            total = total + amount * measure(met.to_numpy(), met["grid"].to_numpy())[..., 0]
    return total


def _forecast_by(
    fit: Rates, age: float, cohort: bool, options: dict[str, Any]
) -> tuple[Forecast, int]:
    """The forecast that a value at this age needs, and how many of its years get a value."""
    if not isinstance(fit, Fitted):
        raise InputError(f"only a fit takes {listing(options)}; pass it in place of these rates")
    n_valued = check_count("horizon", options.get("horizon", 1))
    ages = np.unique(fit.table.domain.axes[-1].labels) if cohort else np.zeros(1)
    n_later = years_to_the_end(ages, age) - 1 if cohort and ages.dtype.kind == "f" else 0
    others = {name: x for name, x in options.items() if name != "horizon"}
    return fit.forecast(n_valued + n_later, **others), n_valued


def years_to_the_end(ages: np.ndarray, age: float) -> int:
    """How many curves take a cohort of this age to the last of a table, once that is closed."""
    last = ages[-1] if ages[-1] >= CUT_OFF else LAST_AGE
    return max(round((last - age) / (ages[-1] - ages[-2])), 0) + 1


def _valued(
    source: Rates, age: float, cohort: bool, name: str, measure: Measure, options: dict[str, Any]
) -> Value | xr.DataArray:
    n_valued = None
    if isinstance(source, Fitted) or options:
        source, n_valued = _forecast_by(source, age, cohort, options)
    table = as_death_rates(source)
    check_choice("age", age, table.indexes["grid"])
    name = f"{'cohort ' if cohort else ''}{name} at {label(age)}"

    def of(rates: xr.DataArray) -> xr.DataArray:
        values = measure(rates.to_numpy(), rates["grid"].to_numpy())
        return rates.isel(grid=0, drop=True).copy(data=values).rename(name)

    own_ages = table["grid"].to_numpy()
    table = closed(table).sel(grid=slice(age, None))
    values = of(complete(_diagonals(table, own_ages[-1], n_valued) if cohort else table))
    if "sample" not in values.dims:
        return values
    if cohort or not isinstance(source, Forecast):
        return Value(values)
    past = closed(as_death_rates(source.history).reindex(grid=own_ages)).reindex(grid=table["grid"])
    usable = past.notnull().all("grid") & (past.isel(grid=-1, drop=True) > 0)
    history = of(past.where(usable, 1.0)).where(usable).dropna("time", how="all")
    return Value(values, history if usable.any() else None)


def _diagonals(table: xr.DataArray, last_age: float, most: int | None) -> xr.DataArray:
    """The rates that those of the first age will meet, from each of at `most` so many years.

    The table must reach the year of the `last_age`. Any older ones may take its last year's rates.
    """
    ages = table["grid"].to_numpy()
    years = years_of(times_of(table)) if "time" in table.dims else np.zeros(1)
    if len(years) < (n_ages := max(int(np.sum(ages <= last_age)), 1)) or "time" not in table.dims:
        raise InputError(
            f"a cohort aged {label(ages[0])} needs {n_ages} years of rates to reach the last "
            f"age, and there are {len(years)}; forecast that far, or pass the fit itself"
        )
    if len(np.unique(np.r_[np.diff(ages), np.diff(years)])) > 1:
        raise InputError("cohort=True needs ages and years in equal steps")
    table = table.transpose(..., "time", "grid")
    columns = np.arange(len(ages))
    rows = np.minimum(np.arange(len(years) - n_ages + 1)[:most, None] + columns, len(years) - 1)
    return table.isel(time=slice(len(rows))).copy(data=table.to_numpy()[..., rows, columns])
