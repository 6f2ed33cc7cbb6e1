"""Futures, bonds and options, which are quoted at other maturities each day."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_fdfm as bf
from bayes_fdfm.cli import main
from bayes_fdfm.read.door import as_table
from bayes_fdfm.table import limits
from bayes_fdfm.table.wording import describe

QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
MODEL = bf.FDFM(1, dynamics=bf.AR(integrated=1), noise=bf.Noise(persistent=True))
DATES = pd.bdate_range("2020-01-06", periods=300)


def quotes(n_dates=60, per_date=8, digits=3):
    """A level that wanders, and a hump at five years that comes and goes slowly."""
    rng = np.random.default_rng(0)
    bins = np.arange(per_date) + rng.uniform(0.05, 0.95, (n_dates, per_date))
    years = (10 * bins / per_date).round(digits)
    level, hump = rng.normal(0, [[[0.1]], [[0.02]]], (2, n_dates, 1)).cumsum(axis=1)
    prices = 20 + level + years / 5 + hump * np.exp(-(((years - 5) / 3) ** 2))
    prices += rng.normal(0, 0.001, years.shape)
    dates = DATES[:n_dates].repeat(per_date)
    return pd.DataFrame({"date": dates, "years": years.ravel(), "price": prices.ravel()})


def read(table, position="years"):
    return bf.read_curves(table, position=position, value="price")


def on(table, day):
    return table[table["date"] == DATES[day]]


@pytest.fixture(scope="module")
def table():
    return quotes()


@pytest.fixture(scope="module")
def fit(table):
    return MODEL.fit(read(table[table["date"] < DATES[59]]), **QUICK)


def test_positions_move_only_if_each_curve_has_few_of_them(table, truth):
    assert as_table(read(table)).domain.moves
    assert not as_table(truth["curves"]).domain.moves


def test_the_curves_are_described_by_their_quotes_and_not_their_gaps(table):
    assert re.search(
        r"from [\d.]+ years to .* a typical curve has 8 of", describe(as_table(read(table)))
    )


def test_the_filter_has_a_column_for_each_quote_and_remembers_one_curve(fit):
    system, _ = fit.batch.assembly.system(next(iter(fit.batch)))
    assert fit.curves.sizes["grid"] > 400
    assert system.y.shape == (59, 8)
    assert len(system.P1) <= 3


def test_a_forecast_starts_from_the_last_quotes(fit, table):
    last = on(table, 58)
    made = fit.forecast(1, grid=last["years"], random_seed=0).mean[0]
    white = bf.FDFM(1, dynamics=MODEL.dynamics).fit(fit.curves, **QUICK)
    smoothed = white.forecast(1, grid=last["years"], random_seed=0).mean[0]
    ours, theirs = (np.ptp(x.values - last["price"].values) for x in (made, smoothed))
    assert ours < theirs / 3


def test_an_update_takes_new_positions_and_is_saved(fit, table, tmp_path):
    new = on(table, 59)
    assert not set(new["years"]) <= set(fit.curves["grid"].values)
    updated = fit.update(new)
    assert_array_equal(updated.curves[-1].dropna("grid"), new["price"])
    assert_array_equal(updated.curves[:-1].sel(grid=fit.curves["grid"]), fit.curves)
    made = updated.forecast(1, grid=new["years"], random_seed=0)
    assert_allclose(made.mean[0], new["price"], atol=0.03)
    updated.save(tmp_path / "fit.nc")
    again = bf.load(tmp_path / "fit.nc").forecast(1, grid=new["years"], random_seed=0)
    assert_array_equal(again.draws, made.draws)


def test_the_news_in_new_positions_is_the_change_that_an_update_makes(fit, table):
    news = fit.news(on(table, 59))
    old, new = (x.forecast(h).mean[-1] for x, h in [(fit, 2), (fit.update(on(table, 59)), 1)])
    assert news.impact.sizes["observation"] == 8
    assert_allclose(news.change[-1].sel(grid=old["grid"]), new - old, atol=0.01)


def test_the_naive_rival_is_the_last_curve_interpolated(table):
    old, new = on(table, 58), on(table, 59)
    result = bf.backtest(read(table), {"walk": bf.classical.RandomWalk()}, 59, progressbar=False)
    expected = abs(new["price"] - np.interp(new["years"], old["years"], old["price"])).mean()
    assert_allclose(result.table()["mae"], expected, rtol=1e-9)


def test_noise_cannot_be_interpolated_and_correlated(table):
    noise = bf.Noise(persistent=True, interpolated=True, correlated=True)
    with pytest.raises(bf.InputError, match="correlated or persistent, but not both"):
        bf.FDFM(1, noise=noise).fit(read(table), **QUICK)


def test_too_many_positions_are_rounded_with_a_note_and_so_are_later_ones():
    table = quotes(300, 20, digits=9)
    with pytest.warns(bf.FitWarning, match=r"5,980 positions are too many .* rounded to 1,000"):
        curves = read(table[:-20])
    assert curves.sizes["grid"] == limits.MOVING_POINTS
    first = curves[0].dropna("grid")
    assert_allclose(first["grid"], on(table, 0)["years"], atol=0.02)
    assert_array_equal(first, on(table, 0)["price"])

    with pytest.warns(bf.FitWarning, match="new positions were rounded to the fit's"):
        updated = bf.FDFM(1).fit_em(curves).update(table[-20:])
    assert_array_equal(updated.curves[-1].dropna("grid"), on(table, 299)["price"])


def test_a_surface_whose_maturities_move(table):
    strikes = pd.DataFrame({"strike": [0.9, 1.0, 1.1]})
    options = table.merge(strikes, how="cross").eval("price = price + (strike - 1) * years")
    fit = MODEL.fit(read(options[:-24], ["years", "strike"]), **QUICK)
    new = options[-24:]
    grid = {"years": new["years"].unique()}
    made = fit.update(new).forecast(1, grid=grid, random_seed=0).mean
    assert made.dims == ("time", "years", "strike")
    assert_allclose(made.values.ravel(), new["price"], atol=0.03)


@pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
@pytest.mark.slow
def test_the_command_chooses_a_model_and_takes_the_next_days_file(table, tmp_path):
    table[:-8].to_csv(tmp_path / "past.csv", index=False)
    table[-8:].to_csv(tmp_path / "today.csv", index=False)
    out = ["--out", str(tmp_path), "--quiet"]
    assert main(["forecast", str(tmp_path / "past.csv"), "--quick", "--draws", "50", *out]) == 0
    assert (
        main(["forecast", str(tmp_path / "today.csv"), "--fit", str(tmp_path / "fit.nc"), *out])
        == 0
    )
    made = pd.read_csv(tmp_path / "forecast.csv").query("time == time.min()").set_index("grid")
    assert_allclose(made["mean"][table["years"][-8:]], table["price"][-8:], atol=0.15)
