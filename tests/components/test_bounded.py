"""Values that sit on a limit."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import bayes_fdfm as bf
from bayes_fdfm.prediction.pointwise import given_the_past
from bayes_fdfm.read.door import as_table
from bayes_fdfm.scales import normal_scores, ranges
from bayes_fdfm.scales.normal_scores import NormalScores, Peers
from tests.oracle import Dense, batch_of, case

QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}
SHARES = bf.FDFM(2, bounds=(0, 1))


def weather(n, m, seed):
    """Standard normals that are alike along a curve, and from one day to the next."""
    rng = np.random.default_rng(seed)
    level = np.zeros(n)
    for t in range(1, n):
        level[t] = 0.5 * level[t - 1] + np.sqrt(0.75) * rng.standard_normal()
    return 0.8 * level[:, None] + 0.6 * rng.standard_normal((n, m))


def daily(values):
    return bf.read_curves(pd.DataFrame(values, pd.date_range("2021-01-01", periods=len(values))))


@pytest.fixture(scope="module")
def solar():
    """Three years of two-hourly output, whose days are far longer in summer."""
    season = -np.cos(2 * np.pi * np.arange(1095) / 365.25)[:, None]
    height = 0.35 * season + np.cos(2 * np.pi * (np.arange(12) - 6) / 12)
    return daily((0.9 * height.clip(0) * stats.norm.cdf(1 + weather(1095, 12, 0))).clip(0, 1))


@pytest.fixture(scope="module")
def fitted(solar):
    return SHARES.fit(solar[:730], **QUICK)


def scores_of(curves, bounds=(0, np.inf), batch=None):
    table = as_table(curves)
    peers = Peers(*batch.constants.get("peers", None)) if batch else Peers(1, False)
    knots = normal_scores.knots(table, peers, table.times)
    return NormalScores(knots.clip(*bounds), peers.tie_correlation)


def test_scores_are_standard_normal_and_give_back_the_values():
    rain = daily(np.expm1((weather(1000, 6, 1) - 0.5).clip(0)))
    scores = scores_of(rain)
    z = scores.forward(rain.values)
    assert stats.kstest(z[:, 2], "norm").pvalue > 0.01
    assert_allclose(scores.inverse(z), rain, atol=1e-12)
    wet = rain.values > 0.2
    ranked = stats.norm.ppf((stats.rankdata(rain, axis=0) - 0.5) / len(rain))
    assert_allclose(z[wet & (ranked < 2)], ranked[wet & (ranked < 2)], atol=0.1)
    assert np.array_equal(scores_of(rain).forward(rain.values)[:10], z[:10])


def test_a_standard_normal_score_gives_a_density_and_a_pile_that_add_up_to_one():
    rain = daily(np.expm1((weather(500, 3, 2) - 0.5).clip(0)))
    knots = scores_of(rain).knots[:1, :, :1]
    x = np.linspace(0, knots.max(), 200_001)[:, None]
    scores = NormalScores(knots.repeat(len(x), axis=0), 0.5)
    heights = np.exp(stats.norm.logpdf(scores.forward(x)) + scores.log_slope(x)).ravel()
    assert heights[0] == pytest.approx(float((rain[:, 0] == 0).mean()), abs=0.1)
    assert heights[0] + heights[1:].sum() * x[1, 0] == pytest.approx(1, abs=1e-3)


def test_the_likelihood_is_the_dense_gaussian_of_the_scores():
    plain = bf.FDFM(2, noise=bf.Noise(persistent=True))
    model = replace(plain, bounds=(0.8, None))
    curves, draw = case(plain, 0)
    curves = curves.clip(0.8)
    batch = batch_of(model, curves, draw)
    found = given_the_past(batch).sum()
    scores = scores_of(curves, (0.8, np.inf), batch)
    z = scores.forward(curves.values)
    expected = Dense(plain, curves.copy(data=z), draw).log_density()
    expected += scores.log_slope(curves.values)[~np.isnan(z)].sum()
    assert_allclose(found, expected)


def test_peers_are_those_of_the_season_or_weekday_only_where_that_matters(solar):
    wind = daily((0.3 + 0.3 * weather(1095, 6, 3)).clip(0, 1))
    shop = wind * (wind["time"].dt.dayofweek < 6)
    chosen = [normal_scores.best_peers(as_table(x), (0, 1)) for x in (wind, shop, solar)]
    assert [peers[:2] for peers in chosen[:2]] == [(1, False), (1, True)]
    assert chosen[2].share <= 1 / 8 and not chosen[2].by_weekday


def test_solar_bands_follow_the_season_and_the_hour(solar):
    made = bf.backtest(solar, {"": SHARES}, 730, refit_every=365, **QUICK).forecasts.squeeze()
    assert made["lower"].min() == 0 and made["upper"].max() <= 1
    month = made["origin"].dt.month
    width = (made["upper"] - made["lower"]).groupby(month).mean()
    assert (width.sel(grid=0) == 0).all()
    assert width.sel(grid=3, month=12) == 0 < width.sel(grid=3, month=6)
    held = (made["lower"] <= made["outcome"]) & (made["outcome"] <= made["upper"])
    for season in ([11, 12, 1, 2], [5, 6, 7, 8]):
        assert held[month.isin(season), 5:8].mean() == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize("rate", [0.01, 0.03, 0.1])
def test_rare_counts_keep_their_mean_and_the_spread_of_their_daily_total(rate):
    counts = daily(np.random.default_rng(0).poisson(rate, (400, 24)))
    made = bf.FDFM().fit(counts, **QUICK).forecast(14, random_seed=0)
    assert float(made.mean.mean() / counts.mean()) == pytest.approx(1, abs=0.2)
    assert float(made.draws.sum("grid").std() / counts.sum("grid").std()) == pytest.approx(
        1, abs=0.2
    )


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_ties_are_as_alike_as_the_scores_behind_them(correlation):
    rng = np.random.default_rng(0)
    common, own = rng.standard_normal((1000, 1)), rng.standard_normal((1000, 24))
    rain = daily((np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own - 1).clip(0))
    peers = normal_scores.best_peers(as_table(rain), (0, np.inf))
    assert peers.tie_correlation == pytest.approx(correlation, abs=0.05)


def test_rain_is_forecast_dry_as_often_as_it_is():
    rain = daily(np.expm1((weather(600, 8, 4) - 0.8).clip(0)))
    made = bf.FDFM(1, bounds=(0, None)).fit(rain, **QUICK).forecast(20, random_seed=0).draws[:, 10:]
    assert float((made == 0).mean()) == pytest.approx(float((rain == 0).mean()), abs=0.06)
    assert float(made.mean()) == pytest.approx(float(rain.mean()), rel=0.25)


def test_a_shop_that_closes_on_sundays_has_no_sales_then_and_still_has_loo():
    sales = daily(np.exp(3 + 0.3 * weather(140, 6, 5)))
    sales = sales * (sales["time"].dt.dayofweek < 6).values[:, None]
    fit = bf.FDFM(1, bounds=(0, None)).fit(sales, **QUICK)
    made = fit.forecast(7, random_seed=0).draws
    is_sunday = made["time"].dt.dayofweek == 6
    assert made[:, is_sunday].max() == 0 and made[:, ~is_sunday].quantile(0.01) > 5
    assert fit.left_out.shape[1] == 120 and np.isfinite(fit.left_out).all()


def test_a_bounded_fit_is_saved_updated_and_asked_anything(fitted, solar, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="error", category=bf.FitWarning):
        ours, again = (f.update(solar[730:740]) for f in (fitted, bf.load(tmp_path / "fit.nc")))
    assert again.model == fitted.model and again.model.bounds == SHARES.bounds
    xr.testing.assert_allclose(*(f.forecast(2, random_seed=0).draws for f in (ours, again)))

    between = ours.forecast(1, grid=[0.5, 5.5], random_seed=0).median.values[0]
    around = ours.forecast(1, random_seed=0).median.values[0, 5:7]
    assert between[0] == 0 and between[1] == pytest.approx(around.mean(), rel=0.1)
    dull = ours.forecast(1, given={6: [0.05], 0: [0.0]}, random_seed=0)
    assert dull.median[0, 5] < around[0] and 0 < dull.scenario.probability < 0.1
    assert ours.news(solar[740:741]).transform == "normal score"
    assert ours.smooth(random_seed=0)["lower"].min() == 0


def test_values_past_a_bound(fitted, solar):
    with pytest.raises(
        bf.InputError, match=r"1\.3 at time 2021-01-01, .* outside the bounds 0 to 1"
    ):
        SHARES.fit(solar.where(solar > 0, 1.3), **QUICK)
    slightly = fitted.update(solar[730:731] - 0.002)
    assert slightly.refit_due is None
    with pytest.warns(bf.FitWarning, match="out of the bounds.* wider bounds="):
        far = fitted.update(solar[730:731] + 1)
    assert far.curves.max() > 1 >= far.forecast(1).draws.max()


@pytest.mark.parametrize("transform", [None, "asinh"])
def test_without_a_pile_the_model_is_the_plain_one_and_is_cut(truth, transform):
    lowest = float(truth["curves"].min())
    plain, bounded = (
        bf.FDFM(2, transform=transform, bounds=bounds).fit_em(truth["curves"])
        for bounds in (None, (lowest, None))
    )
    free, cut = (fit.forecast(30, random_seed=0).draws for fit in (plain, bounded))
    assert free.min() < lowest
    assert_allclose(cut, free.clip(lowest))


@pytest.mark.parametrize("bounds", [(0, 1), (0, None), (None, 5.5)])
def test_bounds_have_a_toml_form(bounds):
    assert bf.FDFM.parse(bf.FDFM(bounds=bounds).to_toml()).bounds == bounds


@pytest.mark.parametrize("bounds", [(1, 0), (0, 0), 1, (0, 1, 2), ("0", 1), (0, np.nan)])
def test_wrong_bounds_are_refused(bounds):
    with pytest.raises(bf.InputError, match="bound"):
        bf.FDFM(bounds=bounds)


def test_bounds_are_read_only_from_piles(solar):
    normal = daily(weather(300, 6, 6))
    assert ranges.bounds_of(as_table(solar)) == (0, 1)
    assert ranges.bounds_of(as_table(50 * solar)) == (0, 50)
    assert ranges.bounds_of(as_table(normal.clip(0))) == (0, None)
    assert ranges.bounds_of(as_table((30 + 20 * normal).clip(0, 60))) == (0, 60)
    assert ranges.bounds_of(as_table(normal.clip(0).rename("yield"))) == (0, None)
    for plain in (normal, np.exp(normal), normal.round(), (40 + 5 * normal).round()):
        assert ranges.bounds_of(as_table(plain)) is None


@pytest.mark.slow
def test_auto_reads_the_bounds_and_says_so(solar):
    chosen = bf.Auto(n_factors=2, dynamics=bf.AR(1), noise=bf.Noise()).select(
        solar[:600], progressbar=False
    )
    assert (chosen.model.bounds, chosen.model.transform) == ((0, 1), None)
    assert "no forecast goes below 0 or above 1" in chosen.explain()
