"""Annuities and tables of lives, against a plain sum over the years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import bayes_fdfm as bf
from bayes_fdfm import actuarial

AGES = np.arange(60, 101)
CURVE = {1: 0.01, 10: 0.03, 60: 0.02}


def rates(n_paths=3):
    logs = -10 + 0.095 * AGES - 0.015 * np.arange(45)[:, None]
    logs = logs + np.random.default_rng(0).normal(0, 0.05, (n_paths, 2, *logs.shape))
    coords = {"series": ["female", "male"], "time": 2020 + np.arange(45), "grid": 1.0 * AGES}
    return xr.DataArray(np.exp(logs), coords, ["sample", *coords])


def plain(table, age, rate=CURVE, due=False, deferred=0, escalation=0.0):
    """Each year's payment in turn, to a life who meets each year's rate at their age."""
    alive, total, payment = 1.0, 0.0, 1.0
    for year in range(400):
        if year >= deferred + (not due):
            total += (
                alive * payment / (1 + np.interp(year, list(rate), list(rate.values()))) ** year
            )
            payment *= 1 + escalation
        m = table[min(year, 100 - age), min(age + year, 100) - 60]
        alive *= 1 - m / (1 + m / 2) if age + year < 100 else np.exp(-m)
    return total


@pytest.mark.parametrize("due", [False, True])
@pytest.mark.parametrize(("deferred", "escalation"), [(0, 0.0), (5, 0.03), (70, -0.01)])
def test_an_annuity_is_the_sum_of_its_payments(due, deferred, escalation):
    table, terms = rates()[:, 0], {"due": due, "deferred": deferred, "escalation": escalation}
    found = actuarial.annuity(table, 65, CURVE, cohort=True, **terms).draws[:, 0]
    assert found.values == pytest.approx([plain(x, 65, **terms) for x in table.values], rel=1e-10)


def test_a_list_of_rates_is_for_the_terms_from_one():
    table = rates()[0, 0]
    found = actuarial.annuity(table, 65, [0.05, 0.01], cohort=True)[0]
    assert found == pytest.approx(plain(table.values, 65, {1: 0.05, 2: 0.01}), rel=1e-10)


def test_a_table_of_lives_is_the_sum_of_theirs_on_each_path(tmp_path):
    lives = pd.DataFrame(
        {
            "Age": [60, 71.25, 100, 71],
            "Sex": [*"FMFM"],
            "Amount": [1000.5, 200, 30, 4],
            "deferred": [5, None, 0, 0],
        }
    )
    lives.to_csv(tmp_path / "lives.csv", sep=";", decimal=",", index=False)
    expected = [
        1000.5 * plain(women, 60, deferred=5)
        + 154 * plain(men, 71)
        + 50 * plain(men, 72)
        + 30 * plain(women, 100)
        for women, men in rates().values
    ]
    for given in (lives, tmp_path / "lives.csv"):
        assert actuarial.portfolio(rates(), given, CURVE).draws.values == pytest.approx(
            expected, rel=1e-10
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": [59, 70]}, "no age 59"),
        ({"amount": [1, None]}, "row 2 of the lives has no amount"),
        ({"sex": ["F", "X"]}, "marked 'X'"),
        ({"escalation": [2.5, 0]}, "escalation is a yearly fraction"),
    ],
)
def test_bad_lives_are_refused(change, message):
    lives = pd.DataFrame({"age": [65, 70], "sex": ["F", "M"], "amount": [1, 1]} | change)
    with pytest.raises(bf.InputError, match=message):
        actuarial.portfolio(rates(), lives)


def test_one_population_s_rates_do_not_value_both_sexes():
    lives = pd.DataFrame({"age": [65, 70], "sex": ["F", "M"], "amount": [1, 1]})
    with pytest.raises(bf.InputError, match="one population"):
        actuarial.portfolio(rates().isel(series=0, drop=True), lives)


def test_a_quantile_s_error_is_that_of_a_normal_sample_s():
    draws = xr.DataArray(
        np.random.default_rng(0).standard_normal((4000, 300)), dims=["sample", "x"]
    )
    value, levels = actuarial.Value(draws), np.array([0.05, 0.995])
    expected = np.sqrt(levels * (1 - levels) / 4000) / norm.pdf(norm.ppf(levels))
    assert value.quantile(levels)["error"].mean("x").values == pytest.approx(expected, rel=0.1)
    assert value.band()["lower_error"].mean() == pytest.approx(expected[0], rel=0.1)
