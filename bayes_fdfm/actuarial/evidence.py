"""What a reviewer asks of a basis: how it fits the deaths, and how it would have forecast."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import pdtrik, xlogy

from bayes_fdfm.actuarial.basis import check_fit, smoothed_rates
from bayes_fdfm.actuarial.values import Value, annuity, life_expectancy
from bayes_fdfm.errors import InputError, check_choice, check_count, check_level, suppress_warnings
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.read.counts import exposures_of
from bayes_fdfm.remedies import Option
from bayes_fdfm.results.fitted import Fitted
from bayes_fdfm.table.aliases import Seed
from bayes_fdfm.table.labelled import labelled
from bayes_fdfm.table.several import apart

_QUICK = Sampling(draws=50, sampler="quick", progressbar=False)
_PATHS, _YEARS, _PENSION_AGE = 1000, 10, 65


def experience(fit: Fitted) -> xr.Dataset:
    """The ``actual`` and ``expected`` deaths, and their deviance ``residual``, by time and age.

    The expected ones are from the factors and any cohort effects. So the residuals hold whatever
    lasts at a single age, and in a large population they vary by more than Poisson chance.
    """
    rates = smoothed_rates(fit)
    table = fit.table
    sizes = exposures_of(table, f"deaths are known only to a fit with {Option('exposures')}")
    exposures = labelled(
        np.where(table.observed, sizes, np.nan), table.domain, {"time": table.times}
    )
    actual, expected = fit.curves.reset_coords(drop=True) * exposures, rates * exposures
    deviance = 2 * (xlogy(actual, actual / expected) - actual + expected)
    residual = np.sign(actual - expected) * deviance.clip(0) ** 0.5
    return xr.Dataset({"actual": actual, "expected": expected, "residual": residual}).drop_attrs(
        deep=False
    )


def actual_over_expected(
    deaths: Fitted | xr.Dataset, by: str = "age", *, level: float = 0.9
) -> pd.DataFrame:
    """The ``actual`` and ``expected`` deaths by "age" or "year", of a fit or of its `experience`.

    Their ``ratio`` lies from ``lower`` to ``upper`` with this chance, if only Poisson chance acts.
    """
    check_choice("by", by, ["age", "year"])
    deaths = deaths if isinstance(deaths, xr.Dataset) else experience(deaths)
    sums = deaths[["actual", "expected"]].sum("time" if by == "age" else "grid", min_count=1)
    table = sums.to_dataframe(list(sums["actual"].dims)).dropna()
    tail, expected = (1 - check_level(level)) / 2, table["expected"]
    table["ratio"] = table["actual"] / expected
    table["lower"], table["upper"] = (
        np.ceil(pdtrik(p, expected)) / expected for p in (tail, 1 - tail)
    )
    return table.rename_axis(index=lambda name: {"grid": "age", "time": "year"}.get(name, name))


def backtest(
    fit: Fitted,
    years: int | None = None,
    age: float | None = None,
    rate: float = 0.02,
    *,
    level: float = 0.9,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """The period life expectancy and annuity of the latest years, as forecast without them.

    The fit's models get a quick fit to the earlier years. The rows are by ``measure`` and ``year``,
    and the columns are the ``outcome``, the median ``forecast``, its ``lower`` and ``upper``
    limits, and whether those ``held``. The bands include Poisson chance.

    Parameters
    ----------
    fit : any fit of death rates
    years : int, optional
        How many are held out: by default ten, or a quarter of the shortest series.
    age, rate : float
        As in `annuity`. The age is by default the first from 65.
    level : float
    random_seed : int or Generator, optional
    """
    check_fit(fit)
    table, rng = fit.table.to_last_value(), np.random.default_rng(random_seed)
    ages = np.unique(table.domain.grid)
    age = ages[min(int(np.searchsorted(ages, _PENSION_AGE)), len(ages) - 1)] if age is None else age
    shortest = min(map(len, apart(table).values()))
    years = max(min(_YEARS, shortest // 4), 1) if years is None else years
    later = table[-check_count("years", years, 1, shortest - 2) :]
    with suppress_warnings():  # the fit has given them
        earlier = fit.refitted(table[:-years], _QUICK, rng)
        if earlier.unfitted:
            raise InputError(
                f"without the last {years} years: {next(iter(earlier.unfitted.values()))}"
            )
        paths = earlier.as_observed(later, _PATHS, rng)
    # Where the outcome is not known, both sides take the forecast. So they do at the open last age
    # if no one died there, which would make life endless.
    centre = paths.mean(axis=0)
    is_last = later.domain.grid == later.domain.grid.max()
    both = np.where(later.observed, np.concatenate([later.values[None], paths]), centre)
    both = np.where(is_last & (both == 0), centre, both)
    rates = labelled(both, later.domain, {"sample": None, "time": later.times})
    found = {}
    for name, value in {
        "life expectancy": life_expectancy(rates, age),
        "annuity": annuity(rates, age, rate),
    }.items():
        outcome, made = value.draws[0], Value(value.draws[1:])
        columns = xr.Dataset({"outcome": outcome, "forecast": made.median, **made.band(level)})
        columns["held"] = (columns["lower"] <= outcome) & (outcome <= columns["upper"])
        found[name] = columns.reset_coords(drop=True).to_dataframe(list(outcome.dims))
    result = pd.concat(found, names=["measure"]).rename_axis(index={"time": "year"})
    result.attrs["age"] = age
    return result
