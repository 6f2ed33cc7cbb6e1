"""Scenarios, origins, responses and news, against the dense Gaussian and statsmodels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

import bayes_fdfm as bf
from bayes_fdfm.components.tails import without
from bayes_fdfm.prediction.moments import by_draw
from bayes_fdfm.prediction.news import decompose
from bayes_fdfm.read.door import as_table
from tests.oracle import HEAVY, MODELS, Dense, case, estimate, monthly

every_model = pytest.mark.parametrize("name", [name for name in MODELS if name != "sqrt"])
# The made-up curves are unlike the fitted ones, or many, so a refit would be asked for.
pytestmark = pytest.mark.filterwarnings("ignore:a refit is due")


def known_to(curves, n):
    return curves.where(curves["time"] < n)


def unseen(dense, shape):
    """The conditional mean of every cell, and the covariance of all of them."""
    mean, covariance = np.nan_to_num(dense.values), np.zeros_like(dense.covariance)
    mean[~dense.seen], covariance[np.ix_(~dense.seen, ~dense.seen)] = dense.unseen()
    return mean.reshape(shape), covariance


@every_model
def test_a_scenario_from_an_earlier_origin_is_the_dense_conditional(name):
    model, n_paths = MODELS[name], 20_000
    curves, draw = case(model, 6)
    given = np.full((3, 5), np.nan)
    given[0, 1], given[2, 1], given[2, 4] = 0.4, 0.7, 0.55
    forecast = estimate(model, curves, draw).forecast(
        3, given=given, origin=10, n_paths=n_paths, random_seed=0
    )
    table = known_to(curves, 11)
    table[11:] = given
    plain = Dense(model, known_to(curves, 11), draw, curves, seen_in=table)
    dense, free = Dense(model, table, draw, curves), np.isnan(given).ravel()
    mean, covariance = unseen(dense, table.shape)
    drawn, covariance = (
        forecast.draws.values.reshape(n_paths, -1),
        covariance[-15:, -15:][np.ix_(free, free)],
    )
    assert (drawn[:, ~free] == given.ravel()[~free]).all()
    drawn, sd = dense.forward(drawn[:, free]), np.sqrt(np.diag(covariance))
    assert_allclose(drawn.mean(axis=0), mean[11:].ravel()[free], atol=1e-7)
    assert np.all(abs(np.cov(drawn.T) - covariance) / np.outer(sd, sd) < 5 * np.sqrt(4 / n_paths))

    mean, covariance = unseen(plain, table.shape)
    gap = (dense.values - mean.ravel())[-15:][~free]
    square = gap @ np.linalg.solve(covariance[-15:, -15:][np.ix_(~free, ~free)], gap)
    assert_allclose(forecast.scenario[1:], [square**0.5, stats.chi2.sf(square, 3)], rtol=1e-6)


def test_every_form_of_a_scenario_and_every_mistake(truth):
    curves = monthly(np.exp(truth["curves"] / 5)).assign_coords(grid=np.arange(1.0, 11))
    em, dates = (
        bf.FDFM(2, transform="log").fit_em(curves),
        pd.date_range("2007-09-30", periods=2, freq="ME"),
    )
    table = pd.DataFrame({3: [2.0, 2.5]}, dates)
    first, *others = (
        em.forecast(3, given=given, random_seed=0)
        for given in (
            table,
            table[3],
            {3: [2, 2.5]},
            xr.DataArray(table),
            table.set_axis(dates.to_period("M")),
        )
    )
    assert all(other.draws.equals(first.draws) for other in others)
    assert "fixes 2 values" in repr(first)
    for given, message in (
        ({3.5: [2.0]}, "off the grid"),
        (table.shift(-1, "ME"), "2007-08-31 is in the past"),
        (table.shift(2, "ME"), "raise the horizon"),
        (-table, "needs positive values"),
        (table * np.nan, "no values"),
        ([1.0, 2], "all 10 columns"),
    ):
        with pytest.raises(bf.InputError, match=message):
            em.forecast(3, given=given)
    with pytest.raises(bf.InputError, match="origin must be a time from 2001-01-31"):
        em.forecast(1, origin="2030-01-31")


@every_model
def test_variance_shares_add_up_to_the_dense_variance(name):
    model = MODELS[name]
    (curves, one), two = case(model, 7), case(model, 8)[1]
    fit = estimate(model, curves, one, two)
    batch = fit.batch.on(as_table(known_to(curves, 11)))
    means, parts = by_draw(batch, slice(11, 14))
    moments = [
        unseen(Dense(model, known_to(curves, 11), d, curves), curves.shape) for d in (one, two)
    ]
    assert_allclose(means, [mean[11:] for mean, _ in moments], atol=1e-8)
    assert_allclose(parts.sum(axis=1).reshape(2, -1), [np.diag(c)[-15:] for _, c in moments])
    if not model.mean.regressors:  # whose future it would take at their averages
        known = replace(fit, table=as_table(curves[:11]))
        shares = known.variance_decomposition(3)
        assert shares.dims == ("source", "step", "grid") and shares.min() >= 0
        between = np.var([mean[11:] for mean, _ in moments], axis=0)
        within = np.mean([np.diag(c)[-15:] for _, c in moments], 0).reshape(3, 5)
        assert_allclose(shares.sel(source="parameters"), between / (between + within), atol=1e-8)


@every_model
def test_each_impact_is_the_dense_weight_times_the_surprise(name):
    model = MODELS[name]
    curves, draw = case(model, 9)
    fit, old, new = estimate(model, curves, draw), known_to(curves, 9), known_to(curves, 12)
    old[4, 1:3] = np.nan
    whole = as_table(new)
    news = bf.News.of(decompose(fit.batch.on(whole), old.values, slice(12, 14)), whole, None)
    before, after = (Dense(model, table, draw, curves) for table in (old, new))
    mean, arrived = unseen(before, curves.shape)[0], after.seen & ~before.seen
    covariance = unseen(Dense(model, old, draw, curves, seen_in=new), curves.shape)[1]
    weights = np.linalg.solve(covariance[np.ix_(arrived, arrived)], covariance[arrived][:, -10:])
    expected = (after.values - mean.ravel())[arrived][:, None] * weights
    assert_allclose(news.impact.values.reshape(-1, 10), expected, atol=1e-7)
    if not model.noise.interpolated:  # which new positions change, even with no surprise
        assert_allclose(news.impact.sum("observation"), news.change, atol=1e-8)


@pytest.mark.parametrize("model", HEAVY.values(), ids=HEAVY)
def test_all_of_it_works_with_heavy_tails(model):
    curves, draw = case(model, 1)
    fit = estimate(model, curves, draw)
    news = fit.news(np.full((2, 5), 3.0), 2)
    assert_allclose(news.impact.sum("observation"), news.change, atol=1e-8)
    # With scales that do not react, a Student t has df / (df - 2) times the normal's variance.
    steady = draw | {name: 0 * x for name, x in draw.items() if name.endswith("_reaction")}
    heavy, normal = (
        estimate(model, curves, each).variance_decomposition(2)
        for each in (steady, without(steady))
    )
    shock, noise = (df / (df - 2) for df in (draw["shock_df"], draw.get("noise_df", 1e12)))
    assert_allclose(heavy[0] / heavy[2], shock / noise * normal[0] / normal[2])
    position = float(curves["grid"][0])
    assert (fit.forecast(2, given={position: [40.0]}).draws[:, 0, 0] == 40).all()


def test_responses_and_news_match_statsmodels():
    model = MODELS["VAR(2)"]
    curves, draw = case(model, 2, n=60, missing=0.1)
    sd, table = draw["innovation_sd"], curves.to_pandas() - draw["mean_curve"]
    transition = (draw["ar"] * sd / sd[:, None, None]).reshape(2, -1)
    values = np.r_[(draw["loadings"].T * sd).ravel(), draw["noise_sd"] ** 2, transition.ravel()]
    table = table.set_axis(pd.period_range("2000", periods=60, freq="M")).rename(columns=str)
    old, new = (
        DynamicFactor(table[:n], 2, 2, error_cov_type="scalar", tolerance=0).smooth(
            values, cov_type="none"
        )
        for n in (58, 60)
    )
    fit = estimate(model, curves[:58], draw)
    ours = fit.impulse_response(6)["mean"]
    for k in range(2):
        assert_allclose(ours[k], old.impulse_responses(6, k), atol=1e-8)
    theirs = new.news(old, start=60, end=62, comparison_type="previous")
    news = fit.news(curves[58:], 3)
    impacts = theirs.weights.values * theirs.news.values[:, None]
    assert_allclose(news.impact.values.reshape(len(impacts), -1), impacts, atol=1e-8)
    assert_allclose(news.by("position").sum("position"), news.by("curve").sum("curve"))


def test_news_with_a_correction_and_regressors_is_the_change_in_the_forecast():
    model = MODELS["effects"]
    curves, draw = case(model, 0, missing=0)
    fit, heat = estimate(model, curves[:11], draw), {"heat": curves["heat"].to_pandas()[1:]}
    new = curves[9:12].reset_coords(drop=True).copy()
    new[0, 2] += 1
    with pytest.raises(bf.InputError, match="revise=True"):
        fit.update(new, regressors=heat)
    revised = fit.update(new, regressors=heat, revise=True)
    assert revised.curves[9, 2] == new[0, 2] and revised.fitted_curves.equals(curves[:11])
    change = revised.forecast(2, regressors=heat).mean - fit.forecast(3, regressors=heat).mean
    news = fit.news(new, 2, regressors=heat, revise=True)
    assert_allclose(news.impact.sum("observation"), change, atol=1e-8)
    assert news.surprise[0] == pytest.approx(1)


def test_quantiles_factors_and_derived_quantities(em):
    forecast = em.forecast(3, noise=False, random_seed=0)
    assert forecast.quantile([0.01, 0.99]).dims == ("quantile", "time", "grid")
    assert_allclose(forecast.median, np.median(forecast.draws, axis=0))
    rebuilt = (
        em.estimates["mean_curve"].values
        + forecast.factors.values @ em.estimates["loadings"].values
    )
    assert_allclose(rebuilt, forecast.draws)
    spread = forecast.apply(lambda x: x.sel(grid=1.0) - x.sel(grid=0.0))
    paths = forecast.draws.values[..., -1] - forecast.draws.values[..., 0]
    assert_allclose(spread.band(0.8)["upper"], np.quantile(paths, 0.9, axis=0))
    inverted = forecast.apply(lambda x: x.sel(grid=1.0) < x.sel(grid=0.0))
    assert_allclose(inverted.mean, np.mean(paths < 0, axis=0))
    with pytest.raises(bf.InputError, match="keeps the dim 'sample'"):
        forecast.apply(lambda x: x.max())
