from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_fdfm as bf
from bayes_fdfm.auto.portfolio import variants_of
from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.auto.relevance import relevant_regressors
from bayes_fdfm.read.door import as_table
from tests import tables


def models_for(curves, bounds="auto", **fixed):
    profile = Profile(as_table(curves), bounds=bounds)
    return [variant.model for variant in variants_of(profile.kind, profile, fixed, {})]


@pytest.fixture(scope="module")
def rates():
    """Death rates that fall steadily, and then rise by a fifth in the last two years."""
    rng, years, ages = np.random.default_rng(0), np.arange(1990, 2022), np.arange(40, 105, 5)
    trend = np.cumsum(rng.normal(-0.02, 0.01, len(years))) + 0.2 * (years > 2019)
    logs = -10.5 + 0.095 * ages + trend[:, None] + rng.normal(0, 0.01, (len(years), len(ages)))
    return bf.read_curves(pd.DataFrame(np.exp(logs), years, ages))


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (tables.climate, "annual_cycle"),
        (lambda: tables.prices() - 60 * (tables.calls() < 130), "electricity_price"),
        (tables.calls, "intraday_counts"),
        (lambda: tables.demand(weekend=0.8), "intraday_load"),
        (lambda: tables.demand(weekend=0.8)[:30], "general"),
        (tables.death_rates, "mortality"),
        (tables.birth_rates, "fertility"),
        (tables.yields, "yield_curve"),
        (tables.panel, "general"),
    ],
)
def test_the_kind_is_read_from_the_values(make, kind):
    assert Profile(as_table(make().rename("anything"))).kind == kind


def test_a_pandemic_moves_no_member_of_the_pool(rates):
    before = bf.Auto().fit(rates[:-2], **tables.QUICK).forecast(10, random_seed=0)
    with pytest.warns(bf.FitWarning, match="passing shock"):
        after = bf.Auto().fit(rates, **tables.QUICK).forecast(8, random_seed=0)
    np.testing.assert_allclose(after.median[-1], before.median[-1], rtol=0.03)


def test_rates_have_a_pace_that_wanders_and_a_steady_one(rates):
    knotted, single = models_for(rates)
    assert knotted.dynamics.varying_drift and not single.dynamics.varying_drift
    assert single.dynamics.drift and single.n_factors == 1


@pytest.mark.parametrize(("n_dark", "is_persistent"), [(0, True), (60, False)])
def test_noise_does_not_persist_across_a_dark_season(n_dark, is_persistent):
    values = np.random.default_rng(1).uniform(size=(200, 6))
    values[:, 0] = 0  # night, which never ends
    values[50 : 50 + n_dark, 1] = 0
    curves = bf.read_curves(
        pd.Series(values.ravel(), pd.date_range("2024", periods=1200, freq="4h"))
    )
    model = models_for(curves, (0.0, 1.0))[0]
    assert (model.bounds, model.noise.persistent) == ((0, 1), is_persistent)
    assert models_for(curves, (0.0, 1.0), noise=bf.Noise(persistent=True))[0].noise.persistent


@pytest.mark.parametrize("dynamics", [bf.VAR(cointegration=1), bf.AR((1, 2, 1))], ids=repr)
def test_every_variant_has_the_dynamics_that_the_user_fixes(dynamics, rates):
    for curves in (rates, bf.simulate(120, 8, 3, random_seed=0)["curves"]):
        models = models_for(curves, **bf.Auto(dynamics=dynamics).fixed)
        assert {model.dynamics for model in models} == {dynamics}


def test_a_variant_without_a_transform_keeps_the_floor_of_those_with_one():
    plain = [model for model in models_for(tables.demand() ** 8) if model.transform is None]
    assert [model.bounds for model in plain] == [(0, None)]


def test_several_series_get_enough_factors_to_move_apart():
    series = {name: bf.simulate(60, 6, 1, random_seed=i)["curves"] for i, name in enumerate("abcd")}
    assert min(model.n_factors for model in models_for(series)) == 6
    assert {model.n_factors for model in models_for(series, n_factors=2)} == {2}


def test_curves_that_wander_get_no_variant_that_returns_to_an_average(rng):
    values = rng.standard_t(3, (1000, 1)).cumsum(axis=0) + rng.normal(0, 0.1, (1000, 5))
    factors, autoregression = models_for(values)
    assert factors.dynamics.integrated and factors.dynamics.heavy_tails and autoregression.momentum
    assert factors.transform is autoregression.transform is None


def test_noise_runs_on_only_where_a_day_starts_from_the_last_ones_end():
    weekly = np.where(tables.days(90).day_of_week > 4, 0.8, 1)[:, None]
    assert models_for(tables.running() * weekly)[0].noise.runs_on
    assert not models_for(tables.demand() * weekly)[0].noise.runs_on


@pytest.mark.parametrize(("rank", "least"), [(2, 2), (9, 6)])
def test_a_surface_gets_the_factors_that_stand_out_up_to_six(rank, least):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, rank)) @ rng.normal(size=(rank, 42))
    values += rng.normal(0, 0.01, values.shape)
    coords = {"time": range(200), "a": range(6), "b": range(7)}
    assert (
        Profile(as_table(xr.DataArray(values.reshape(200, 6, 7), coords)), None).least_factors
        == least
    )


def test_a_weekly_regressor_is_seen_beside_a_far_stronger_one_and_noise_seldom_is(rng):
    days, shape = pd.date_range("2020-01-01", periods=400), (400, 6)
    weekend = (days.day_of_week > 4)[:, None]
    load, wind = rng.normal(0, 0.3, (400, 1)) - 3 * weekend, rng.normal(0, 5, (400, 1))
    values = load - wind + rng.normal(0, 0.5, shape)
    kept = Counter()
    for _ in range(30):
        known = pd.DataFrame(
            np.c_[load, wind, rng.normal(size=400)], days, ["load", "wind", "luck"]
        )
        kept.update(relevant_regressors(Profile(as_table(pd.DataFrame(values, days), known))))
    assert kept["load"] == kept["wind"] == 30 and kept["luck"] <= 6


@pytest.mark.parametrize("oldest", [49, 51])
def test_birth_rates_that_near_or_reach_zero_keep_their_scale_and_their_floor(oldest):
    rng, years, ages = np.random.default_rng(0), np.arange(1975, 2020), np.arange(15, oldest)
    level = 0.3 * np.cos(years / 9) + rng.normal(0, 0.02, len(years))
    expected = 0.15 * np.exp(level[:, None] - ((ages - 27) / 7.5) ** 2)
    rates = pd.DataFrame(rng.poisson(1e5 * expected) / 1e5, years, ages)
    fit = bf.Auto().fit(rates, **tables.QUICK)
    assert fit.forecast(10, random_seed=0).draws.min() >= 0
    assert fit.scales == ["sqrt", "sqrt"]


def test_a_month_is_enough_to_keep_a_modest_regressor():
    rng, days, kept = np.random.default_rng(0), pd.date_range("2021-01-01", periods=30), 0
    for _ in range(20):
        heat = rng.normal(size=30)
        values = (0.5 * heat + rng.normal(size=30))[:, None] + 0.3 * rng.normal(size=(30, 8))
        table = as_table(pd.DataFrame(values, days), {"heat": pd.Series(heat, days)})
        kept += relevant_regressors(Profile(table)) == ("heat",)
    assert kept >= 17
