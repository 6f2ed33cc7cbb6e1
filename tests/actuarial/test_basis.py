"""A book beside its nation, a long-term rate, the best estimate, its stress and its evidence."""

from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm import actuarial
from bayes_fdfm.cli import main
from bayes_fdfm.read.counts import with_next_exposures
from bayes_fdfm.results.fitted import Request
from tests.pictures import drawn_words
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
AGES, YEARS = np.arange(70.0, 101), np.arange(1990, 2020)
WALK = bf.FDFM(
    2,
    bf.FixedSpline(),
    bf.AR(0, integrated=True, drift=True),
    bf.Noise(persistent=True),
    bf.MeanCurve(cohort=True),
    transform="log",
    closed_above=95,
)
RATIO = 0.7
FITS = ["one", "pool", "group", "common", "book"]


@cache
def counts():
    """The deaths and exposures of a nation, and of eight years of a book aged 75 to 90."""
    rng = np.random.default_rng(0)
    logs = -10.5 + 0.1 * AGES + np.cumsum(rng.normal(-0.025, 0.012, (len(YEARS), 1)), axis=0)
    rates = xr.DataArray(
        np.exp(logs + rng.normal(0, 0.01, logs.shape)), {"time": YEARS, "grid": AGES}
    )
    sizes = {"nation": 0 * rates + 1e5 * np.exp(-0.1 * (AGES - 70))}
    sizes["book"] = sizes["nation"][-8:, 5:21] / 40
    expected = {"nation": rates * sizes["nation"], "book": RATIO * rates * sizes["book"]}
    return {k: x.copy(data=1.0 * rng.poisson(x)) for k, x in expected.items()}, sizes


@cache
def fitted(name):
    deaths, sizes = counts()
    if name == "book":
        return fitted("common")["book"]
    if name == "common":
        return bf.Group(WALK, common=True).fit(deaths, exposures=sizes, **QUICK)
    if name == "group":
        both = {"a": deaths["nation"], "b": deaths["nation"][5:]}
        return bf.Group(WALK).fit(both, exposures=sizes["nation"], **QUICK)
    model = WALK if name == "one" else bf.Ensemble([WALK], windows=[None, 15])
    return model.fit(deaths["nation"], exposures=sizes["nation"], **QUICK)


def by_cell(table, like):
    return table.to_numpy().reshape(like.shape)


def test_a_book_gets_its_ratio_at_every_age_with_doubt_about_its_level():
    paths = fitted("common").forecast(10, random_seed=0).draws
    ratios = paths.sel(series="book") / paths.sel(series="nation")
    assert_allclose(ratios.median("sample"), RATIO, rtol=0.08)
    spread, n_deaths = np.log(ratios[:, 0]).std("sample"), float(counts()[0]["book"].sum())
    assert 0.9 < spread.sel(grid=82) * np.sqrt(n_deaths) < 2
    assert spread.sel(grid=70) > spread.sel(grid=75) > spread.sel(grid=82)


def test_a_book_s_fit_has_the_methods_of_any_other(tmp_path):
    book, sizes = fitted("book"), counts()[1]["book"][-1:].assign_coords(time=[2020])
    deaths = (1.3 * book.forecast(1, random_seed=0).mean * sizes).round()
    updated, news = book.update(deaths, exposures=sizes), book.news(deaths, exposures=sizes)
    before, after = (
        actuarial.best_estimate(x, h, of="rates").loc[2021] for x, h in [(book, 2), (updated, 1)]
    )
    assert_allclose(news.change[0, :25], np.log(after / before)[:25], atol=0.004)
    assert_allclose(
        news.impact.sum("observation"), news.change, rtol=0.02
    )  # as counts are approximated
    assert news.change.mean() > 0.02
    updated.save(tmp_path / "book.nc")
    again = bf.load(tmp_path / "book.nc")
    assert_allclose(*(x.forecast(2, [72, 80.5], random_seed=0).draws for x in (again, updated)))
    assert again.nowcast().mean.shape == (1, len(AGES))
    assert "departure of 'book'" in repr(book.diagnose())
    assert book.forecast(1, exposures=sizes).mean.count() == sizes.size
    assert "noise_sd" in book.summary().index


@pytest.mark.parametrize("name", FITS)
def test_a_long_term_rate_takes_over_and_leaves_the_bands_their_width(name):
    fit, assumed = fitted(name), bf.Improvement(0.01, years=10, taper=(80, 100))
    plain, made = (
        fit.forecast(15, improvement=x, n_paths=200, random_seed=0) for x in (None, assumed)
    )
    paces = -np.expm1(np.log(made.draws).mean("sample").diff("time"))
    assert_allclose(
        paces.isel(time=slice(9, None)) - np.interp(AGES, [80, 100], [0.01, 0]), 0, atol=1e-12
    )
    assert_allclose(made.draws.isel(time=0), plain.draws.isel(time=0))
    assert_allclose(*(np.log(x.draws).std("sample") for x in (made, plain)))
    assert "fall by 1% a year" in repr(made)
    table = actuarial.best_estimate(fit, 15, of="improvements", improvement=assumed)
    assert table[75].iloc[-1] == pytest.approx(0.01, abs=2e-4)


@pytest.mark.parametrize("name", FITS)
def test_the_best_estimate_is_the_mean_log_rate_of_many_paths(name):
    fit = fitted(name)
    logs = np.log(fit.forecast(12, n_paths=8000, random_seed=0).draws)
    rates = actuarial.best_estimate(fit, 12, of="rates")
    gaps = (np.log(by_cell(rates, logs[0])) - logs.mean("sample")) / logs.std("sample")
    assert abs(gaps).max() < 0.05
    q = actuarial.best_estimate(fit, 12)
    assert_allclose(q, rates / (1 + rates / 2), rtol=1e-12)
    assert_allclose(
        actuarial.best_estimate(fit, 12, of="improvements")[1:12], -q[:12].pct_change()[1:]
    )
    with pytest.raises(bf.InputError, match="of='rates'"):
        actuarial.annuity(q, 75)


def test_a_stress_has_the_spread_of_real_updates():
    fit, sizes = fitted("one"), counts()[1]["nation"][-1:].assign_coords(time=[2020])
    found = actuarial.one_year_stress(
        fit, lambda x: actuarial.annuity(x, 75, cohort=True), random_seed=0
    )
    real = []
    for deaths in fit.forecast(1, exposures=sizes, n_paths=100, random_seed=1).draws:
        rates = actuarial.best_estimate(fit.update(deaths, exposures=sizes), 26, of="rates")
        real.append(actuarial.annuity(rates, 75, cohort=True)[0])
    assert np.std(real) == pytest.approx(float(found.values.draws.std()), rel=0.3)
    assert np.mean(real) == pytest.approx(float(found.best_estimate), abs=0.1 * np.std(real))
    assert float(found.stressed - found.best_estimate) == pytest.approx(
        2.58 * np.std(real), rel=0.3
    )
    assert 0 < found.error < 0.1 * np.std(real)


@pytest.mark.parametrize("name", ["one", "pool", "group", "common"])
def test_the_vectorised_step_is_the_update_s(name):
    fit, rng = fitted(name), np.random.default_rng(0)
    future = fit.table.extended_to(np.arange(1990, 2026))[-6:]
    revision = fit.revision(with_next_exposures(future, fit.table, None), 3, rng)
    revised, expected = (
        np.log(revision.after(x)) for x in (revision.scenarios, revision.expected[None])
    )
    for values, ours in zip(revision.scenarios, revised, strict=True):
        year = with_next_exposures(future[:1], fit.table, None).with_values(values[None])
        theirs = np.log(fit.given(fit.table.followed_by(year)).central(Request(future[1:])))
        assert abs(ours - theirs).max() < 0.001 + 0.05 * abs(ours - expected).max()


def test_a_book_is_stressed_with_its_nation_and_valued_without_a_horizon():
    def measure(rates, **options):
        return actuarial.annuity(rates, 75, cohort=True, **options)

    alone, both = (
        actuarial.one_year_stress(fitted(x), measure, n_scenarios=200, random_seed=0)
        for x in ("book", "common")
    )
    assert_allclose(alone.values.draws, both.values.draws.sel(series="book"))
    by_itself = measure(fitted("book"), random_seed=0).draws
    assert_allclose(by_itself, measure(fitted("book").forecast(26, random_seed=0)).draws)
    lives = pd.DataFrame({"age": [75], "amount": [2]})
    assert_allclose(
        actuarial.portfolio(fitted("book"), lives, random_seed=0).draws, 2 * by_itself[:, 0]
    )


def test_the_evidence_is_that_of_poisson_deaths():
    book, deaths = fitted("book"), counts()[0]["book"]
    found = actuarial.experience(book)
    assert_allclose(found["actual"].dropna("grid"), deaths)
    assert 0.8 < found["residual"].std() < 1.2
    by_age = actuarial.actual_over_expected(book)
    assert by_age["ratio"].between(by_age["lower"], by_age["upper"]).mean() > 0.7
    assert by_age["expected"].sum() == pytest.approx(float(deaths.sum()), rel=0.01)
    assert "by age" in drawn_words(bf.plots.actual_over_expected, by_age)
    table = actuarial.backtest(fitted("one"), random_seed=0)
    outcome = actuarial.life_expectancy(fitted("one").curves[-7:], 70)
    assert_allclose(table.loc["life expectancy", "outcome"], outcome)
    assert table["held"].mean() > 0.7


def test_the_command_hands_over_the_basis(tmp_path, monkeypatch):
    deaths, sizes = counts()
    names = {"nation": "nation", "book": "=1+1"}
    both = {
        names[k]: xr.Dataset({"deaths": deaths[k], "people": sizes[k]}).to_dataframe()
        for k in deaths
    }
    pd.concat(both, names=["who"]).rename_axis(["who", "year", "age"]).to_csv(tmp_path / "data.csv")
    WALK.to_toml(tmp_path / "model.toml")
    monkeypatch.chdir(tmp_path)
    words = (
        "data.csv --by who --value deaths --exposures people --common --model model.toml --out ."
    )
    words += " --quick --draws 40 --improvement 0.015 --convergence 10 --quantiles 0.005 --quiet"
    assert main(["forecast", *words.split()]) == 0
    expected = actuarial.best_estimate(
        bf.load(tmp_path / "fit.nc"), 12, improvement=bf.Improvement(0.015, years=10)
    )
    assert_allclose(pd.read_csv(tmp_path / "best_estimate.csv", index_col=[0, 1]), expected)
    assert_allclose(
        pd.read_excel(tmp_path / "basis.xlsx", "best estimate", index_col=[0, 1]), expected
    )
    cells = openpyxl.load_workbook(tmp_path / "basis.xlsx")["improvements"]["A"]
    assert {x.data_type for x in cells if x.value == "=1+1"} == {"s"}
    assert set(pd.read_csv(tmp_path / "quantiles.csv")["quantile"]) == {0.005, 0.05, 0.95}
    page = (tmp_path / "report.html").read_text()
    for words in (
        "fall by 1.5% a year",
        "Deviance residuals",
        "deaths, by year",
        "past and projected",
        "Annuity, as forecast",
    ):
        assert words in page


def test_an_improvement_is_refused_where_it_has_no_meaning():
    with pytest.raises(bf.InputError, match=r"such as 0\.015"):
        fitted("one").forecast(5, improvement=1.5)
    with pytest.raises(bf.InputError, match="for death rates"):
        bf.FunctionalAR().fit(bf.load_example("electricity")).forecast(2, improvement=0.015)
