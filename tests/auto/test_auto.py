import re
from concurrent.futures import ThreadPoolExecutor

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import bayes_fdfm as bf
from tests import tables

QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}


@pytest.mark.parametrize("kind", ["white noise", "random walk"])
@pytest.mark.slow
def test_plain_data_are_forecast_nearly_as_well_as_they_can_be(kind):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 8))
    x = x if kind == "white noise" else np.outer(x[:, 0].cumsum(), np.linspace(1, 2, 8))
    crps = bf.backtest(x, {"": bf.Auto()}, 200, refit_every=100, **QUICK).table()["crps"].item()
    errors, sd = (
        (x[200:], 1.0)
        if kind == "white noise"
        else (np.diff(x[199:], axis=0), np.linspace(1, 2, 8))
    )
    z = errors / sd
    ideal = np.mean(sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5))
    assert crps < 1.03 * ideal


@pytest.fixture(scope="module")
def daily():
    """A weekday effect, a regressor that matters, and a level that multiplies."""
    rng, days = np.random.default_rng(1), pd.date_range("2024-01-01", periods=110)
    heat, shape = rng.standard_normal(110), np.linspace(0.5, 1.5, 6)
    logs = np.outer(
        0.5 * heat - 1.0 * (days.day_of_week > 4) + 0.1 * rng.standard_normal(110), shape
    )
    return pd.DataFrame(np.exp(logs + 0.05 * rng.standard_normal((110, 6))), days), pd.DataFrame(
        {"heat": heat}, days
    )


def test_it_finds_the_transform_and_season_and_uses_only_a_regressor_that_helps(daily):
    curves, known = daily
    known = known.assign(luck=np.random.default_rng(0).standard_normal(len(known)))
    chosen = bf.Auto(n_factors=1).select(curves, known, progressbar=False)
    model = chosen.model
    assert (model.transform, model.mean.cycles, chosen.regressors) == (
        "log",
        ("weekday",),
        ("heat",),
    )
    assert {m.n_factors for m in chosen.table["model"]} == {1}
    assert "logarithm" in chosen.explain()
    assert bf.FDFM.parse(model.to_toml()) == model
    kept = bf.Auto(keep_regressors=True).fit(curves, regressors=known, **QUICK)
    assert {tuple(fit.regressor_names) for fit in kept.members} == {("heat", "luck")}


@pytest.fixture
def var_fails(monkeypatch):
    set_up = bf.model.set_up

    def failing(model, *arguments, **options):
        return 1 / 0 if isinstance(model.dynamics, bf.VAR) else set_up(model, *arguments, **options)

    monkeypatch.setattr(bf.model, "set_up", failing)


@pytest.mark.usefixtures("var_fails")
def test_failures_are_listed_and_an_executor_changes_nothing():
    alone = bf.Auto().select(tables.demand(), progressbar=False)
    with ThreadPoolExecutor(2) as pool:
        shared = bf.Auto().select(tables.demand(), executor=pool, progressbar=False)
    pd.testing.assert_frame_equal(alone.table, shared.table)
    assert re.search("factors that .* each other.* skipped: division by zero", alone.explain())
    assert len(alone.ensemble.members) == len(alone.table) - 1


@pytest.mark.usefixtures("var_fails")
def test_if_no_factor_model_of_the_kind_can_be_fitted_a_general_one_leads():
    with pytest.warns(bf.FitWarning, match="leaves out the variant .* division by zero"):
        fit = bf.Auto().fit(tables.demand(weekend=0.8), **QUICK)
    assert type(fit.model.dynamics) is bf.AR


def test_an_executor_changes_no_path(truth):
    with ThreadPoolExecutor(2) as pool:
        fits = [bf.Auto().fit(truth["curves"], executor=x, **QUICK) for x in (None, pool)]
    assert_allclose(*(fit.forecast(1, random_seed=0).draws for fit in fits))


def test_a_cap_on_the_time(truth):
    chosen = bf.Auto(max_seconds=1e-3).select(truth["curves"], progressbar=False)
    assert len(chosen.table) == 1 and "time ran out" in chosen.explain()
    assert len(bf.Auto(max_seconds=1e-3).fit(truth["curves"], **QUICK).members) == 1


def test_a_backtest_learns_nothing_from_the_curves_that_it_forecasts():
    curves = tables.demand()
    spoilt = curves.copy()
    spoilt[-1] *= 1.3
    ours, other = (
        bf.backtest(x, {"": bf.Auto()}, len(x) - 6, refit_every=6, **QUICK).forecasts["median"]
        for x in (curves, spoilt)
    )
    assert_allclose(ours, other)


def test_reserved_curves_play_no_part_in_the_choice(truth):
    spoilt = truth["curves"].copy()
    spoilt[-10:] *= -3
    ours, other = (
        bf.Auto(n_factors=2).select(curves, reserve=10, progressbar=False)
        for curves in (truth["curves"], spoilt)
    )
    pd.testing.assert_frame_equal(ours.table, other.table)
    assert "the 17 curves before the latest 10" in ours.explain()


def test_every_member_learns_the_holidays():
    rng, days = np.random.default_rng(2), pd.date_range("2023-01-01", "2024-10-02")
    is_holiday = days.isin(
        pd.to_datetime(list(holidays.country_holidays("DE", years=[2023, 2024])))
    )
    level = 10 - 3 * is_holiday + 0.3 * rng.standard_normal(len(days))
    curves = pd.DataFrame(level[:, None] + 0.1 * rng.standard_normal((len(days), 5)), days)
    for fit in bf.Auto(holidays="DE").fit(curves, **QUICK).members:
        assert_allclose(fit.forecast(2, random_seed=0).median.mean("grid"), [7, 10], atol=0.5)


def test_a_steady_trend_goes_on(rng):
    values = (
        0.5 * np.arange(80)[:, None] + rng.standard_normal((80, 1)) + rng.normal(0, 0.2, (80, 6))
    )
    made = bf.Auto().fit(values[:60], horizon=20, **QUICK).forecast(20, random_seed=0)
    assert_allclose(made.mean[-1], 0.5 * 79, atol=3)


def test_too_few_curves():
    with pytest.raises(bf.InputError, match="needs 12 curves"):
        bf.Auto().select(np.eye(6))


@pytest.mark.parametrize("factor", [0, 0.1, 2])
def test_every_member_stays_at_a_new_level(factor):
    curves = tables.demand(140, weekend=0.8)
    with pytest.warns(bf.FitWarning, match="moved to their new level"):
        fit = bf.Auto().fit(curves[:100], **QUICK).update(factor * curves[100:110])
    for member in fit.members:
        misses = member.forecast(28, random_seed=0).median - factor * curves[110:138]
        assert abs(misses).mean() < (0.02 + 0.06 * factor) * curves.mean()


def test_shares_stay_below_one():
    shares = 1 / (1 + (tables.demand(weekend=0.8) / 170) ** -6)
    assert bf.Auto().fit(shares, **QUICK).forecast(30, random_seed=0).draws.max() <= 1


def test_days_that_grow_go_on_growing():
    curves = tables.demand(230, weekend=0.8) * np.exp(0.01 * np.arange(230))[:, None]
    made = bf.Auto().fit(curves[:200], horizon=30, **QUICK).forecast(30, random_seed=0)
    assert_allclose(made.median[-7:].mean(), curves[-7:].mean(), rtol=0.1)


def test_births_with_exposures_do_not_run_away_as_mothers_get_older(rng):
    ages, years = np.arange(15.0, 50), np.arange(1985, 2020)
    shapes = np.exp(-0.5 * ((ages - np.linspace(26, 31, len(years))[:, None]) / 5) ** 2)
    rates = pd.DataFrame(1.6 * shapes / shapes.sum(axis=1, keepdims=True), years, ages)
    births, exposures = rates.map(lambda x: rng.poisson(3e4 * x)), 0 * rates + 3e4
    fit = bf.Auto().fit(births, exposures=exposures, horizon=30, **tables.QUICK)
    total = fit.forecast(30, random_seed=0).draws[:, -1].sum("grid")
    assert total.quantile(0.05) < 1.6 < total.median() * 1.2 < 2.5
