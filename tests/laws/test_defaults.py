"""The default model suits the data, and what is said of a fit is true."""

import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import bayes_fdfm as bf
from bayes_fdfm.defaults import plain
from bayes_fdfm.words import sentences
from tests import tables
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")


def held(forecast, real, level=0.9):
    lower, upper = (limit.to_numpy() for limit in forecast.band(level).values())
    return np.mean((lower <= np.asarray(real)) & (np.asarray(real) <= upper))


def test_death_rates_get_a_logarithm_and_a_trend_and_the_fit_says_so(capsys):
    rates = tables.death_rates()
    fit = bf.FDFM().fit(rates[:45], **QUICK | {"progressbar": True})
    assert "drift=True" in (said := capsys.readouterr().err) and "transform='log'" in said
    made = fit.forecast(15, random_seed=0)
    assert made.draws.min() > 0 and held(made, rates[45:]) > 0.7


def test_rates_with_zeros_keep_above_zero():
    rates = tables.death_rates()
    observed = rates.copy(data=np.random.default_rng(0).poisson(2000 * rates) / 2000)
    assert bf.FDFM().fit(observed, **QUICK).forecast(20, random_seed=0).draws.min() >= 0


@pytest.mark.parametrize("n_days", [21, 84])
def test_the_weekend_is_forecast(n_days):
    table = tables.demand(n_days + 7, weekend=0.65)
    median = bf.FDFM().fit(table[:-7], **QUICK).forecast(7, random_seed=0).median
    assert abs(median / table[-7:] - 1).mean() < 0.06


@pytest.mark.parametrize("slope", [3, -1.2])
def test_a_steady_trend_goes_on(slope):
    table = tables.demand(100) + slope * np.arange(100)[:, None]
    assert held(bf.FDFM().fit(table[:70], **QUICK).forecast(30, random_seed=0), table[70:]) > 0.7


def test_a_trend_goes_on_beside_hours_that_are_always_zero():
    table = tables.demand(110) * np.linspace(1, 4, 110)[:, None]
    table[:, :2] = 0
    made = bf.FDFM().fit(table[:100], **QUICK).forecast(10, random_seed=0)
    assert_allclose(made.median[:, 2:].mean(), table[100:, 2:].mean(), rtol=0.07)
    assert made.draws.min() >= 0 and made.mean[:, :2].max() < 0.001 * table.max()


def test_a_level_that_moves_with_the_seasons_is_kept_for_weeks():
    table = tables.demand(300) + 15 * np.sin(np.arange(300) / 27)[:, None]
    fit = bf.FDFM().fit(table, **QUICK)
    assert fit.model.dynamics.slow_level
    assert not bf.FDFM().fit(tables.demand(300), **QUICK).model.dynamics.slow_level
    assert fit.forecast(10, random_seed=0).median[-1].mean() < table.mean() - 5


def test_a_part_that_is_named_is_never_changed():
    table = tables.demand(weekend=0.6) * np.exp(0.02 * np.arange(90))[:, None]
    for model in (plain(bf.FDFM()), bf.FDFM.preset("hays2011")):
        assert model.fit(table, **QUICK).model == model
    chosen = bf.FDFM(dynamics=bf.AR(), transform=None).fit(table, **QUICK).model
    assert (chosen.dynamics, chosen.transform, chosen.mean.season) == (bf.AR(), None, "weekday")


def test_a_models_file_keeps_what_was_left_out_and_what_was_named():
    for model in (bf.FDFM(), plain(bf.FDFM()), replace(bf.FDFM(), transform=None)):
        assert bf.FDFM.parse(model.to_toml()) == model
    assert bf.FDFM.parse("n_factors = 2\n[noise]") == bf.FDFM(2, noise=bf.Noise())


def test_the_search_gives_the_same_bounds_under_any_name():
    search = bf.Auto(max_seconds=0.01)
    for name in ("crop yield", "output"):
        assert search.select(tables.sunshine().rename(name), progressbar=False).model.bounds == (
            0,
            None,
        )


def test_regressors_that_come_with_the_curves_and_are_not_used_are_named():
    with pytest.warns(bf.FitWarning, match="does not use 'temperature'"):
        bf.FDFM(1).fit_em(tables.heated())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("n_days", "n_quotes"), [(30, 5), (45, 4)])
def test_few_quotes_at_moving_positions_are_not_overfitted(n_days, n_quotes, seed):
    """The terms are rounded, so a few recur by chance."""
    rng = np.random.default_rng(seed)
    level = np.cumsum(rng.standard_normal(n_days))
    days = np.repeat(np.arange(n_days), n_quotes)
    terms = rng.uniform(0, 10, len(days)).round(3)
    prices = level[days] + 4 * np.sqrt(terms) + 0.2 * rng.standard_normal(len(days))
    long = pd.DataFrame({"day": days, "term": terms, "price": prices})
    fit = bf.FDFM().fit(bf.read_curves(long, time="day", position="term", value="price"), **QUICK)
    made = fit.forecast(1, [2, 5, 8], random_seed=0)
    assert_allclose(made.draws.std("sample"), 1, rtol=0.4)
    assert held(made, level[-1] + 4 * np.sqrt([2, 5, 8])) == 1


def test_a_morning_sharpens_the_afternoon():
    table = tables.demand(200, 24)
    fit = plain(bf.FDFM(3, transform="log")).fit(table[:160], **QUICK)
    errors, coverage = [], []
    for t in range(160, 200, 2):
        given = table[t : t + 1].where(table["grid"] < 6)
        made = [
            fit.forecast(1, n_paths=200, random_seed=t),
            fit.forecast(1, given=given, n_paths=200, random_seed=t),
            fit.update(given).nowcast(n_paths=200, random_seed=t),
        ]
        errors.append([abs(each.median[0, 6:] - table[t, 6:]).mean() for each in made])
        coverage.append([(held(each, table[t]) - 0.25) / 0.75 for each in made[1:]])
        fit = fit.update(table[t : t + 2])
    without, *with_morning = np.mean(errors, axis=0)
    assert max(with_morning) < 0.9 * without
    assert np.mean(coverage, axis=0).min() > 0.8


@pytest.mark.parametrize("end", ["2009-09-30", "2011-10-31"], ids=["calm", "after a hurricane"])
def test_a_morning_of_real_load_does_no_harm(real_data, end):
    path = real_data / "energy/gefcom2014_load.csv"
    load = bf.read_curves(path, value="load", regressors=["temperature"], end=end)[-400:]
    fit = bf.FDFM.preset("intraday_load").fit(load[:360], **QUICK)
    errors = []
    for t in range(360, 400, 2):
        parts = (load[t : t + 1].where(load["grid"] < 60 * hour) for hour in (0, 9))
        made = (fit.update(part).nowcast(n_paths=100, random_seed=t) for part in parts)
        errors.append([abs(each.median[0, 13:] - load[t, 13:]).mean() for each in made])
        fit = fit.update(load[t : t + 2])
    without, with_morning = np.mean(errors, axis=0)
    assert with_morning < 1.05 * without


def test_a_band_holds_thousands_of_values_at_once():
    fit = bf.FDFM(2).fit(tables.demand(120, 30), **QUICK)
    lower, upper = fit.forecast(150, random_seed=0).band(0.8, "path").values()
    fresh = fit.forecast(150, random_seed=1).draws
    assert 0.74 < ((lower <= fresh) & (fresh <= upper)).all(["time", "grid"]).mean() < 0.86


@pytest.mark.parametrize("transform", ["asinh", "log"])
def test_no_single_path_sets_the_mean(transform):
    jumps = np.random.default_rng(0).standard_t(1.5, (90, 1)).clip(-12, 12)
    table = tables.demand() * np.exp(0.25 * jumps)
    model = bf.FDFM(1, dynamics=bf.AR(heavy_tails=True), transform=transform, screen=False)
    made = model.fit(table, **QUICK).forecast(40, random_seed=0)
    lower, upper = made.band(0.98).values()
    assert (abs(made.mean - made.median) < 0.15 * (upper - lower)).all()


def test_the_shares_of_variation_are_those_of_the_parts_that_made_the_table():
    heated = tables.heated(140)
    weekend = 12.0 * (heated["time"].dt.dayofweek > 4)
    mean = bf.MeanCurve(season="weekday", regressors=True)
    fit = bf.FDFM(2, mean=mean, transform=None).fit(heated + weekend, **QUICK)
    heat = 3 * heated["temperature"]
    parts = np.array([x.var("time").mean() for x in (weekend, heat, heated - heat)])
    shares = fit.variance_shares(random_seed=0)["share"][["weekday", "regressor temperature"]]
    assert_allclose(shares, parts[:2] / parts.sum(), atol=0.04)


def test_nelson_siegel_factors_are_those_of_least_squares():
    table = tables.yields()
    fit = bf.FDFM(3, bf.NelsonSiegel(0.06)).fit(table, **QUICK)
    x = 0.06 * table["grid"].to_numpy()
    shapes = np.column_stack([1 + 0 * x, -np.expm1(-x) / x, -np.expm1(-x) / x - np.exp(-x)])
    expected = np.linalg.lstsq(shapes, table.to_numpy().T)[0].T
    assert_allclose(
        fit.factors(random_seed=0)["mean"].mean("time"), expected.mean(axis=0), atol=0.2
    )
    level = fit.forecast(1, random_seed=0).factors.mean("sample")[0, 0]
    assert level == pytest.approx(expected[-1, 0], abs=0.4)


@pytest.mark.parametrize(("n_days", "has_year"), [(60, False), (380, True)])
def test_a_description_has_the_year_only_if_it_was_fitted(n_days, has_year):
    fit = bf.FDFM(1, mean=bf.MeanCurve(season=("weekday", "year"))).fit_em(tables.demand(n_days))
    assert ("the year" in " ".join(sentences(fit.model, fit.batch.assembly.setting))) == has_year


@pytest.mark.parametrize("last", [84, 95])
def test_a_life_table_that_stops_early_is_closed(last):
    ages = np.arange(60, 111)
    years = np.arange(2000, 2060)
    whole = pd.DataFrame(expit(0.1 * (ages - 103) - 0.004 * (years[:, None] - 2000)), years, ages)
    for measure in (bf.actuarial.life_expectancy, bf.actuarial.annuity):
        for cohort in (False, True):
            short, full = (measure(x, 80, cohort=cohort)[:20] for x in (whole.loc[:, :last], whole))
            assert_allclose(short, full, rtol=1e-6)
    table = bf.actuarial.life_table(whole.loc[:, :last])
    assert_allclose(table["ex"], bf.actuarial.life_table(whole)["ex"][:, : last - 59], rtol=1e-6)
    assert_allclose(table["Lx"].sum("grid"), table["Tx"][:, 0])


def test_a_life_table_without_old_ages_is_called_unsure():
    with pytest.warns(bf.FitWarning, match="stop at age 70"):
        bf.actuarial.life_expectancy(tables.death_rates(oldest=70), 65)


def test_a_last_age_that_includes_all_above_it_is_left_open():
    rates = pd.Series(expit(0.1 * (np.arange(60, 86) - 103)), np.arange(60, 86))
    rates[85] = 0.22
    assert bf.actuarial.life_expectancy(rates, 85) == pytest.approx(1 / 0.22)


def test_exposures_in_place_of_deaths_are_refused():
    people = 0 * tables.death_rates() + 50_000
    deaths = (people * tables.death_rates()).round()
    with pytest.raises(bf.InputError, match="give the deaths as the curves"):
        bf.FDFM().fit(people, exposures=deaths, **QUICK)


def test_sun_at_night_is_an_impossible_scenario():
    fit = bf.FDFM(1, bounds=(0, None)).fit_em(tables.sunshine())
    scenario = fit.forecast(1, given={9: [4.0]}, n_paths=10).scenario
    assert scenario.probability == 0 and "impossible" in str(scenario)
    assert fit.forecast(1, given={9: [0.0]}, n_paths=10).scenario.probability > 0.9


def test_columns_before_the_first_with_values_are_called_extrapolated():
    table = tables.demand()
    fit = bf.FDFM(2).fit_em(table.where(table["grid"] > 2))
    with pytest.warns(bf.FitWarning, match="outside the observed range 3 to 9"):
        fit.forecast(1)
    with warnings.catch_warnings(action="error"):
        fit.forecast(1, [4, 5.5])


def test_news_needs_little_more_memory_than_its_result():
    table = tables.demand(130, 100)
    fit = bf.FDFM(2, noise=bf.Noise(persistent=True)).fit(table[:80], **QUICK)
    fit.news(table[80:81])
    tracemalloc.start()
    news = fit.news(table[80:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * news.impact.nbytes
