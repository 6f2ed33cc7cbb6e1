import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm import actuarial

AGES = np.arange(60.0, 101)
GOMPERTZ = pd.Series(0.008 * np.exp(0.1 * (AGES - 60)), AGES)


def improving(years):
    return xr.DataArray(
        np.outer(0.98 ** np.arange(years), GOMPERTZ),
        {"time": 2020 + np.arange(years), "grid": AGES},
    )


def test_published_life_tables(real_data):
    tables = pd.read_csv(real_data / "mortality/published_us_life_tables.csv", index_col="age")
    for (sex, _), table in tables.groupby(["sex", "year"]):
        ours = actuarial.life_table(table["mx"], sex=sex)
        assert_allclose(ours["ex"][:91], table["ex"][:91], atol=0.02)
        assert_allclose(ours["ax"][0], table["ax"][0], atol=0.005)


def test_a_constant_rate_in_any_age_groups():
    for ages in ([1, 2, 3, 4], [1, 5, 10, 30]):
        rates = pd.Series(0.04, ages)
        assert_allclose(actuarial.life_table(rates)["ex"], 25)
        step = np.exp(-0.04) / 1.03
        assert_allclose(actuarial.annuity(rates, 1, 0.03), step / (1 - step), rtol=1e-4)


def test_an_annuity_is_the_sum_of_its_payments():
    m = GOMPERTZ.loc[65:].to_numpy()
    survival = np.r_[(2 - m[:-1]) / (2 + m[:-1]), np.full(200, np.exp(-m[-1]))].cumprod()
    expected = np.sum(survival / 1.02 ** np.arange(1, 1 + len(survival)))
    assert_allclose(actuarial.annuity(GOMPERTZ), expected)
    assert_allclose(actuarial.annuity(GOMPERTZ, due=True), expected + 1)


def test_a_cohort_meets_each_years_rates():
    table = improving(40)
    cohort = actuarial.life_expectancy(table, 65, cohort=True)
    assert list(cohort["time"]) == [2020, 2021, 2022, 2023, 2024]
    diagonal = pd.Series(
        [float(table.sel(time=2021 + k, grid=65 + k)) for k in range(36)], AGES[5:]
    )
    assert_allclose(cohort[1], actuarial.life_expectancy(diagonal, 65))
    assert (cohort > actuarial.life_expectancy(table, 65)[:5] + 1).all()


def test_a_forecast_is_valued_path_by_path():
    draws = improving(3) * xr.DataArray([0.9, 1.0, 1.1], dims="sample")
    forecast = bf.Forecast(draws.mean("sample"), draws.transpose("sample", ...), improving(2))
    lives = actuarial.life_expectancy(forecast, 65)
    assert_allclose(lives.draws[2], actuarial.life_expectancy(1.1 * improving(3), 65))
    assert_allclose(lives.history, lives.median[:2])
    assert (lives.band()["lower"] < lives.median).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: actuarial.life_table(np.log(GOMPERTZ)), "not their logs"),
        (lambda: actuarial.life_table(GOMPERTZ.mask(AGES == 70)), "age 70 is missing"),
        (lambda: actuarial.life_table(GOMPERTZ * (AGES < 100)), "last age is open"),
        (lambda: actuarial.life_expectancy(GOMPERTZ, 30), "unknown age 30"),
        (lambda: actuarial.life_expectancy(improving(10), 65, cohort=True), "needs 36 years"),
        (lambda: actuarial.annuity(GOMPERTZ, rate=2), "a yearly fraction"),
    ],
)
def test_errors(call, message):
    with pytest.raises(bf.InputError, match=message):
        call()
