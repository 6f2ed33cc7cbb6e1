"""Past-only regressors, ensembles and archives, on every kind of fit."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from tests import tables
from tests.tables import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")
MEAN = bf.MeanCurve(regressors=True, nonlinear=True, lingering=True)
MODEL = bf.FDFM(1, dynamics=bf.AR(), noise=bf.Noise(persistent=True), mean=MEAN, transform=None)
AUTOREGRESSION = bf.FunctionalAR(MEAN, None)
POOL = bf.Ensemble([MODEL, AUTOREGRESSION])
ONE = {"model": MODEL, "autoregression": AUTOREGRESSION, "pool": POOL}
SEVERAL = {
    "several in one": MODEL,
    "group of pools": bf.Group(POOL),
    "common curve": bf.Group(MODEL, common=True),
}
every_fit = pytest.mark.parametrize("name", ONE | SEVERAL)
N = 150


@cache
def data(name="model"):
    """The curves, and the temperature that they all share."""
    curves = tables.heated(N + 100)
    degrees, curves = curves["temperature"].reset_coords(drop=True), curves.reset_coords(drop=True)
    if name in SEVERAL:
        other = tables.demand(N + 100, seed=5, size=40.0) + 2 * degrees
        curves = xr.concat([curves, other], pd.Index(["a", "b"], name="series", dtype=object))
    return curves, degrees


@cache
def fitted(name):
    curves, degrees = data(name)
    options = {"regressors": {"temperature": degrees}, "past_only": ["temperature"], **QUICK}
    return (ONE | SEVERAL)[name].fit(curves.isel(time=slice(N)), **options)


def ensemble(*shifts):
    """Members for the next two days, whose afternoons lie so far from the truth."""
    is_late = xr.DataArray([np.arange(10) > 3, np.ones(10)], dims=["time", "grid"])
    return data()[1][N : N + 2] + is_late * xr.DataArray(list(shifts), dims="member")


def width(forecast):
    band = forecast.band(0.9)
    return (band["upper"] - band["lower"]).mean([x for x in band.dims if x != "time"]).values


def archive(sd=1.0):
    """Issues at noon for the next two days, whose errors are twice as large on the second."""
    degrees, rng = data()[1], np.random.default_rng(0)
    issues = [
        (degrees[t : t + 2] + sd * rng.standard_normal() * np.array([[1], [2]]))
        .to_dataframe("temperature")
        .assign(issued=degrees.indexes["time"][t] - pd.Timedelta(hours=12))
        for t in range(1, len(degrees) - 1)
    ]
    return pd.concat(issues).reset_index()


@every_fit
def test_what_is_given_is_used_and_the_rest_is_drawn(name):
    fit, future = fitted(name), data()[1][N : N + 2]
    known = fit.forecast(2, regressors={"temperature": future}, random_seed=0)
    with pytest.warns(bf.FitWarning, match="has no forecast at 2021-07-30"):
        half = fit.forecast(2, regressors={"temperature": future[:1]}, random_seed=0)
    with warnings.catch_warnings(action="error"):
        unknown = fit.forecast(2, random_seed=0)
    assert_allclose(width(half)[0], width(known)[0], rtol=0.1)
    assert (width(unknown) > 1.5 * width(known)).all()
    assert width(half)[1] > 1.5 * width(known)[1]
    assert "drawn from the past" in repr(unknown)
    assert "as exact" in repr(known)


@every_fit
def test_bands_hold_when_the_regressor_is_not_known(name):
    curves, degrees = data(name)
    options = {"regressors": {"temperature": degrees}, "past_only": "temperature", **QUICK}
    models = {"ours": (ONE | SEVERAL)[name]}
    result = bf.backtest(curves, models, N, [1, 3], refit_every=100, n_origins=60, **options)
    assert result.table()["coverage"].between(0.8, 0.97).all()
    assert "did not know 'temperature'" in repr(result)


@pytest.mark.parametrize("situation", ["tomorrow", "the rest of today", "a scenario"])
@pytest.mark.parametrize("name", [*ONE, "several in one"])
def test_members_give_the_distribution_of_pooling_a_forecast_for_each(name, situation):
    fit, members = fitted(name), ensemble(-3, 0, 4)
    morning = data(name)[0].isel(time=[N]).where(lambda x: x["grid"] < 4)
    options = {"horizon": 2, "random_seed": 0} | (
        {"given": morning} if situation == "a scenario" else {}
    )
    if situation == "the rest of today":
        fit = fit.update(morning, regressors={"temperature": members})
        options |= {"horizon": 1, "from_last_reading": True}
    made = fit.forecast(regressors={"temperature": members}, n_paths=1200, **options)
    taken = made.regressors["temperature"].draws.values.reshape(1200, -1)[:, -1]
    for member in members.transpose("member", ...):
        own = made.draws.isel(sample=taken == member.values[-1, -1])
        alone = fit.forecast(regressors={"temperature": member}, n_paths=1200, **options).draws
        assert own.sizes["sample"] == 400
        sd = alone.std("sample").where(lambda x: x > 1e-6)  # in the cells that are free
        assert float((abs(own.mean("sample") - alone.mean("sample")) / sd).max()) < 0.2
        assert 0.85 < float((own.std("sample") / sd).mean()) < 1.15


@pytest.mark.parametrize("model", [bf.FDFM(1, mean=MEAN, transform="log"), AUTOREGRESSION])
def test_a_member_s_effect_is_exactly_that_of_its_own_forecast(model):
    curves, degrees = data()
    known = {"temperature": degrees, "wind": degrees.isel(grid=0, drop=True) ** 2}
    fit = (
        model.em_form().fit_em(curves[:N], regressors=known)
        if model != AUTOREGRESSION
        else model.fit(curves[:N], regressors=known)
    )
    members = {
        "temperature": ensemble(-3, 2),
        "wind": known["wind"][N : N + 2] * xr.DataArray([1, 1.3], dims="member"),
    }
    made = fit.forecast(2, regressors=members, n_paths=8, random_seed=0).draws
    for i in range(2):
        own = {name: x.isel(member=i) for name, x in members.items()}
        alone = fit.forecast(2, regressors=own, n_paths=8, random_seed=0).draws
        assert_allclose(made[2 * i : 2 * i + 2], alone[2 * i : 2 * i + 2], rtol=1e-7)


@pytest.mark.parametrize("name", SEVERAL)
def test_a_path_has_the_same_member_in_every_series(name):
    made = fitted(name).forecast(2, regressors={"temperature": ensemble(-7, 7)}, random_seed=0)
    is_hot = made.regressors["temperature"].draws[:, 0, -1, -1] > data()[1][N + 1, -1]
    last = made.draws[:, :, -1].mean("grid")
    assert ((last > last.mean("sample")) == is_hot.drop_vars(is_hot.coords)).mean() > 0.995


def test_series_with_their_own_regressors_draw_them_together():
    curves, degrees = data("group of pools")
    own = xr.concat(
        [degrees, 1.1 * degrees + 0.5 * tables.demand(len(degrees), size=10.0)], curves["series"]
    )
    options = {"regressors": {"temperature": own}, "past_only": ["temperature"], **QUICK}
    made = bf.Group(MODEL).fit(curves, **options).forecast(1, random_seed=0)
    assert np.corrcoef(made.regressors["temperature"].draws[:, :, 0, 5].T)[0, 1] > 0.8
    assert np.corrcoef(made.draws[:, :, 0, 5].T)[0, 1] > 0.6


@every_fit
def test_a_missed_feed_stops_nothing_and_saving_commutes(name, tmp_path):
    fit, (curves, degrees) = fitted(name), data(name)
    new = curves.isel(time=slice(N, N + 2))
    with pytest.warns(bf.FitWarning, match="has no reading at 2021-07-29"):
        missed = fit.update(new)
    fed = fit.update(new, regressors={"temperature": degrees})
    assert width(missed.forecast(1, random_seed=0)) > width(fed.forecast(1, random_seed=0))
    missed.save(tmp_path / "fit.nc")
    late = bf.load(tmp_path / "fit.nc").update(new, regressors={"temperature": degrees})
    assert_allclose(*(x.forecast(2, random_seed=0).draws for x in (late, fed)), rtol=1e-7)
    assert fit.update(new.where(new["grid"] < 4).isel(time=[0])).nowcast().draws.notnull().all()


@pytest.mark.parametrize("name", ONE)
def test_an_earlier_origin_does_not_see_what_was_measured_later(name):
    curves, degrees = data()
    fits = [
        fitted(name).update(curves[N : N + 2], regressors={"temperature": degrees[N:] + x})
        for x in (0, 2)
    ]
    origin = curves.indexes["time"][N - 1]
    first, second = (x.forecast(2, origin=origin, random_seed=0) for x in fits)
    assert_allclose(*(x.regressors["temperature"].draws for x in (first, second)), rtol=1e-9)
    if name == "model":  # an autoregression's coefficients have learned from the later curves
        assert_allclose(first.draws, second.draws, rtol=1e-9)


def test_news_and_a_regressor_with_one_value_a_curve():
    curves, degrees = data()
    daily = degrees.mean("grid").to_pandas().rename("temperature")
    fit = MODEL.fit(curves[:N], regressors=daily, past_only="temperature", **QUICK)
    drawn = fit.forecast(3, random_seed=0).regressors["temperature"].draws
    assert drawn.dims == ("sample", "time")
    assert 0.7 < drawn[:, -1].std() / daily.std() < 1.3
    news = fit.news(curves[N : N + 1], regressors=daily[: N + 1])
    assert_allclose(news.impact.sum("observation"), news.change, atol=1e-6)


@pytest.mark.parametrize("name", ["pool", "group of pools"])
def test_a_backtest_with_an_archive_holds_and_sees_no_later_issue(name):
    (curves, degrees), issues = data(name), archive()
    origin = curves.indexes["time"][-30]
    is_later = issues["issued"] >= origin + pd.Timedelta(days=1)
    changed = issues.assign(temperature=issues["temperature"] + 2 * is_later)
    options = {"regressors": {"temperature": degrees}, "refit_every": 100, **QUICK}
    models = {"ours": (ONE | SEVERAL)[name]}
    first, second = (
        bf.backtest(curves, models, N, [1, 2], archive=x, **options) for x in (issues, changed)
    )
    assert first.table()["coverage"].between(0.83, 0.96).all()
    assert "as forecast at the time" in repr(first)
    for field in ("mean", "lower", "upper"):
        gaps = abs(first.forecasts[field] - second.forecasts[field]).sel(horizon=1)
        assert gaps.sel(origin=slice(origin)).max() < 1e-8
        assert gaps.sel(origin=origin + pd.Timedelta(days=1)).min() > 1


def test_a_forecast_has_the_errors_of_the_archive_at_its_own_age(tmp_path):
    (curves, degrees), issues = data(), archive()
    today = curves.indexes["time"][N]
    older, latest = (
        issues[issues["issued"] < today - pd.Timedelta(days=1)],
        issues[issues["issued"] < today],
    )
    fit = AUTOREGRESSION.fit(curves[:N], regressors={"temperature": degrees}, archive=older)
    with pytest.warns(bf.FitWarning, match="latest forecast of 'temperature' is missing"):
        stale = fit.forecast(1, random_seed=0).regressors["temperature"]
    fit.update(curves[N - 1 : N], archive=latest).save(tmp_path / "fit.nc")
    fresh = bf.load(tmp_path / "fit.nc").forecast(2, random_seed=0).regressors["temperature"]
    assert_allclose(fresh.mean.values.ravel(), latest["temperature"][-20:], atol=1e-9)
    assert_allclose(fresh.draws.std("sample").mean("grid"), [1, 2], rtol=0.15)
    assert_allclose(stale.draws.std("sample"), 2, rtol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"past_only": ["rain"]}, "rain"),
        ({"archive": pd.DataFrame({"time": ["2021-03-01"], "temperature": [1]})}, "'issued'"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(bf.InputError, match=message):
        MODEL.fit(data()[0], regressors={"temperature": data()[1]}, **options)


def test_rain_is_drawn_about_as_wet_and_as_often_as_it_falls():
    curves, _ = data()
    rain = curves.copy(data=(tables.moves(len(curves), np.linspace(0, 1, 10), 3) - 1).clip(0))
    fit = AUTOREGRESSION.fit(curves, regressors={"rain": rain}, past_only="rain")
    drawn = fit.forecast(6, random_seed=0).regressors["rain"].draws[:, 3:]
    assert float(drawn.mean()) == pytest.approx(float(rain.mean()), rel=0.35)
    assert float((drawn == 0).mean()) == pytest.approx(float((rain == 0).mean()), abs=0.06)
    assert (drawn.max("grid") == 0).mean() > (rain.max("grid") == 0).mean() / 2  # dry days


def test_a_stale_file_and_an_empty_member_are_named():
    with pytest.warns(bf.FitWarning, match="check its dates"):
        fitted("model").forecast(1, regressors={"temperature": data()[1][:20]})
    with pytest.warns(bf.FitWarning, match="left out 1 member"):
        made = fitted("model").forecast(2, regressors={"temperature": ensemble(0, np.nan, 0.1)})
    assert made.regressors["temperature"].draws.std("sample").max() < 0.06


def test_one_false_reading_among_the_members_is_refused():
    members = ensemble(*np.linspace(-1, 1, 50))
    members[0, 3, 7] = -999
    with pytest.raises(bf.InputError, match="-999"):
        fitted("model").forecast(2, regressors={"temperature": members})
