"""The oldest ages of a table of death rates, and years of a pandemic."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import bayes_fdfm as bf
from bayes_fdfm.examine.shocks import Pace, passing_shocks

QUICK = {"sampler": "quick", "draws": 200, "random_seed": 0, "progressbar": False}
WALKS = bf.AR(0, integrated=True, drift=True)
MODEL = bf.FDFM(3, bf.FixedSpline(), WALKS, transform="log", closed_above=100, passing_shocks=True)
AGES = np.arange(60, 111, 5)


@pytest.fixture(scope="module")
def rates():
    """Logistic in age and falling, but wild above 100."""
    rng = np.random.default_rng(0)
    level = np.cumsum(rng.normal(-0.01, 0.01, 40))[:, None]
    noise = rng.normal(0, np.where(AGES > 100, 1.0, 0.01), (40, len(AGES)))
    values = expit(level + 0.11 * (AGES - 100)) * np.exp(noise)
    values[3, -1] = 0
    return bf.read_curves(pd.DataFrame(values, np.arange(1980, 2020), AGES))


@pytest.fixture(scope="module")
def fitted(rates):
    with warnings.catch_warnings(action="error", category=bf.FitWarning):
        return MODEL.fit(rates, **QUICK)


def test_closed_ages_lie_on_the_logistic_line_through_the_ten_years_before(fitted):
    ages = [80, 85, 90, 95, 100, 105, 110]
    odds = logit(
        fitted.forecast(30, noise=False, random_seed=0).draws.sel(grid=ages)[:50, -1].values
    )
    slope, intercept = np.polyfit(ages[2:5], odds[:, 2:5].T, 1)
    assert_allclose(odds[:, 5:], intercept[:, None] + np.outer(slope, ages[5:]))
    assert_allclose(slope, 0.11, atol=0.02)
    alone = fitted.forecast(30, grid=[110], noise=False, random_seed=0).draws[:50, -1, 0]
    assert_allclose(logit(alone), odds[:, -1])


def test_closed_ages_scatter_as_the_observed_ones_did(rates):
    odds = logit(rates.values[:, 8:9]) + 0.11 * np.array([5, 10])
    odds += np.random.default_rng(2).normal(0, [0.1, 0.4], odds.shape)
    scattered = rates.copy(data=np.hstack([rates[:, :9], expit(odds)]))
    made = logit(MODEL.fit(scattered, **QUICK).forecast(1, random_seed=0).draws[:, 0, -2:])
    assert_allclose(made.std("sample"), [0.1, 0.4], rtol=0.4)  # 2.5 standard errors


def test_closed_ages_are_not_fitted(fitted, rates):
    other = MODEL.fit(rates.where(rates["grid"] <= 100, 0.5), **QUICK)
    xr.testing.assert_allclose(other.parameters, fitted.parameters)


def test_only_rates_per_person_are_closed(rates):
    made = MODEL.fit(
        1000 * rates.copy(data=rates.values[:, np.minimum(range(11), 8)]), **QUICK
    ).forecast(1, random_seed=0)
    assert made.median[0, -1] > 100


def test_two_years_of_a_pandemic_leave_the_forecast_as_it_was(fitted, rates, tmp_path):
    later = rates[-2:].assign_coords(time=[2020, 2021]) * 1.2
    expected = fitted.forecast(21, random_seed=0).median[-1]
    fitted.save(tmp_path / "fit.nc")
    with pytest.warns(bf.FitWarning, match="2020, 2021 lie far off the trend"):
        updated = bf.load(tmp_path / "fit.nc").update(later)
    with pytest.warns(bf.FitWarning, match="2020, 2021 lie far off the trend"):
        refitted = MODEL.fit(updated.curves, **QUICK)
    for fit in (updated, refitted):
        assert_allclose(fit.forecast(19, random_seed=0).median[-1], expected, rtol=0.02)
    misled = replace(MODEL, passing_shocks=False).fit(updated.curves, **QUICK)
    assert misled.forecast(19, random_seed=0).median[-1, 0] > 1.15 * expected[0]
    with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # about Pareto k
        table = bf.compare({"omits": refitted, "misled": misled}).table
    assert table["elpd_diff"]["omits"] == 0 < table["elpd_diff"]["misled"]


def test_a_scenario_is_never_a_passing_shock(fitted, rates):
    made = fitted.forecast(2, given=1.2 * rates.values[-1:], random_seed=0)
    assert made.median[1, 0] > 1.1 * rates[-1, 0]


def test_a_change_that_lasts_is_taken_in_after_three_curves():
    values = np.random.default_rng(1).normal(0, 1, (40, 1)).cumsum(axis=0) + np.zeros(3)
    pace = Pace.of(values)
    assert not passing_shocks(values, pace).any()
    values[20:] += 15
    assert list(np.flatnonzero(passing_shocks(values[:22], pace))) == [20, 21]
    assert not passing_shocks(values[:23], pace).any() and not passing_shocks(values, pace).any()
    values[22] -= 8  # it fades, as a pandemic does
    values[23:] -= 15
    assert list(np.flatnonzero(passing_shocks(values, pace))) == [20, 21, 22]


@pytest.mark.slow
def test_the_ready_model_on_us_men(real_data):
    rates = bf.read_curves(real_data / "us_mortality_male.csv", start=1970)
    model, years = bf.FDFM.preset("mortality"), []
    for last in (2019, 2021):
        with warnings.catch_warnings(action="ignore", category=bf.FitWarning):  # of the shock
            made = model.fit(rates.sel(time=slice(None, last)), **QUICK).forecast(50, random_seed=0)
        assert made.quantile(0.95).max() < 2
        band = bf.actuarial.life_expectancy(made, 0).band().isel(time=-1)
        assert band["upper"] - band["lower"] < 15  # it rose by 9 years in the fifty that are fitted
        years.append(float(bf.actuarial.life_expectancy(made, 65).mean.sel(time=2040)))
    assert abs(years[1] - years[0]) < 0.5
