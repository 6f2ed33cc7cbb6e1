"""Life tables, from death rates or path by path from a forecast.

The conventions are those of the Human Mortality Database's Methods Protocol, version 6. Those who
die within a single year of age live half of it; infants live less, by the formulas of Andreev &
Kingkade (2015); and the last age is open, with its rate holding for ever. In a wider age group the
rate is taken to be constant. A table that was cut off before age 100 is first closed, by extending
its rates to age 110 along Kannisto's logistic curve.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayes_fdfm.errors import InputError, check_choice, warn
from bayes_fdfm.read.curves import one_series
from bayes_fdfm.read.door import as_table
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.forecast import Forecast
from bayes_fdfm.scales.closure import SPAN, kannisto_log_odds
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.calendar import label
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.geometry import check_one_axis, check_ordered
from bayes_fdfm.table.labelled import as_array, axes_of
from bayes_fdfm.table.table import Table

KIND = "best estimate of"  # the attribute of such a table
_RADIX = 100_000.0
_OLDEST, _MOST_RATE = 95, 6.0  # from this age, a few lives can give rates up to this
_TOO_YOUNG, CUT_OFF, LAST_AGE = 80, 100, 110
_OPEN_RATE = 1.25  # over the rate that its age alone would have, from which a last age is open
_MOST_TOO_HIGH = 0.2  # the share of a year's ages whose rates may be too high by chance
# The rates at which each line ends, and each line's intercept and slope.
_INFANTS = {
    "female": ([0.01724, 0.06891], [0.14903, 0.04667, 0.31411], [-2.05527, 3.88089, 0.0]),
    "male": ([0.02300, 0.08307], [0.14929, 0.02832, 0.29915], [-1.99545, 3.26021, 0.0]),
}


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
    table = complete(as_death_rates(rates))
    extended = closed(table)
    whole = _columns(extended.to_numpy(), extended["grid"].to_numpy(), sex)
    columns = {name: x[..., : table.sizes["grid"]] for name, x in whole.items()}
    for name, source in {"ax": "ex", "dx": "lx", "Lx": "Tx"}.items():  # the last row has all above
        columns[name][..., -1] = columns[source][..., -1]
    columns["qx"][..., -1] = 1
    return xr.Dataset({name: (table.dims, x) for name, x in columns.items()}, table.coords)


def as_death_rates(source: Curves | pd.Series | Forecast) -> xr.DataArray:
    """Any source's rates per person, with the ages last and in order."""
    if (kind := getattr(source, "attrs", {}).get(KIND, "rates")) != "rates":
        raise InputError(f"this table has {kind}; for death rates, give best_estimate of='rates'")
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


def complete(table: xr.DataArray) -> xr.DataArray:
    """The rates, or an `InputError` if a life table cannot be made of them."""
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


def closed(table: xr.DataArray) -> xr.DataArray:
    """The table, extended if it stops early and its last age does not include all above it."""
    ages = table["grid"].to_numpy()
    latest = ages >= ages[-1] - SPAN
    if (
        ages[-1] >= CUT_OFF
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
    later = np.arange(ages[-1] + step, LAST_AGE + step / 2, step)
    extended = table.reindex(grid=np.r_[ages, later])
    extended[..., len(ages) :] = expit(kannisto_log_odds(rates, ages[latest], later))
    return extended


def chances_of_dying(rates: xr.DataArray, sex: str | None = None) -> xr.DataArray:
    """q_x from central rates. The last age counts as wide as the one before it, and not as open."""
    ages, m = rates["grid"].to_numpy(), rates.to_numpy()
    wider = np.concatenate([m, np.ones_like(m[..., :1])], axis=-1)
    q, _, _ = within_each_age(wider, np.append(ages, 2 * ages[-1] - ages[-2]), sex)
    return rates.copy(data=q[..., :-1]).rename("qx")


def _columns(m: np.ndarray, ages: np.ndarray, sex: str | None) -> dict[str, np.ndarray]:
    q, a, each = within_each_age(m, ages, sex)
    alive = _RADIX * surviving(q)
    left = each.copy()
    for j in reversed(range(len(ages) - 1)):
        left[..., j] += (1 - q[..., j]) * left[..., j + 1]
    table = m, q, a, alive, alive * q, alive * each, alive * left, left
    return dict(zip(["mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"], table, strict=True))


def within_each_age(m: np.ndarray, ages: np.ndarray, sex: str | None) -> tuple[np.ndarray, ...]:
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


def surviving(q: np.ndarray) -> np.ndarray:
    """The share that reaches each age."""
    return np.concatenate([np.ones_like(q[..., :1]), np.cumprod(1 - q[..., :-1], axis=-1)], axis=-1)


def _infant(m: np.ndarray, sex: str) -> np.ndarray:
    ends, intercepts, slopes = _INFANTS[sex]
    line = np.searchsorted(ends, m, "right")
    return np.take(intercepts, line) + np.take(slopes, line) * m
