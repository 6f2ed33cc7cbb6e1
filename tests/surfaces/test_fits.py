import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayes_fdfm as bf
from bayes_fdfm.prediction.pointwise import given_the_rest
from bayes_fdfm.read.door import as_table
from tests.oracle import FOR_SURFACES, MODELS, Dense, batch_of, case, estimate, forward

QUICK = {"sampler": "quick", "draws": 100, "random_seed": 0, "progressbar": False}


def folded(curves):
    """The oracle's seven columns as a surface of two by four, whose third cell is absent."""

    def spread(values):
        return np.insert(values, 2, np.nan, axis=1).reshape(-1, 2, 4)

    coords = {"time": curves["time"], "a": [1.0, 2], "b": [0, 1, 3, 4.0]}
    surfaces = xr.DataArray(spread(curves.values), coords).assign_coords(heat=curves["heat"])
    if "wind" in curves.coords:
        surfaces["wind"] = (surfaces.dims, spread(curves["wind"].values))
    return surfaces


@pytest.mark.parametrize("name", FOR_SURFACES)
def test_likelihood_and_loo_terms_against_the_dense_gaussian(name):
    model = MODELS[name]
    curves, draw = case(model, 4, m=7)
    dense, batch = Dense(model, curves, draw), batch_of(model, as_table(folded(curves)), draw)
    assert_allclose(
        batch.assembly.log_likelihood(draw), dense.log_density(jacobian=False), rtol=1e-8
    )
    rows = np.unique(dense.time[dense.seen])
    left_out = [dense.log_density() - dense.log_density(dense.time != t) for t in rows]
    assert_allclose(given_the_rest(batch)[0, rows], left_out, rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", ["interpolated noise", "interpolated, long state"])
def test_a_surface_whose_positions_move_against_the_dense_gaussian(name):
    model = MODELS[name]
    curves, draw = case(model, 4, m=12, missing=0)
    axes = {"a": [1.0, 2, 4, 7], "b": [0, 1, 3.0]}
    rng = np.random.default_rng(0)
    is_seen = (rng.random((14, 4, 1)) < 0.6) & (rng.random((14, 1, 3)) < 0.7)
    surfaces = xr.DataArray(curves.values.reshape(14, 4, 3), {"time": curves["time"], **axes})
    surfaces = surfaces.where(is_seen)
    cells = {"a": ("grid", np.repeat(axes["a"], 3)), "b": ("grid", np.tile(axes["b"], 4))}
    dense = Dense(model, curves.where(is_seen.reshape(14, 12)).assign_coords(cells), draw)
    batch = batch_of(model, as_table(surfaces), draw)
    assert_allclose(batch.assembly.log_likelihood(draw), dense.log_density(), rtol=1e-8)
    rows = np.unique(dense.time[dense.seen])
    left_out = [dense.log_density() - dense.log_density(dense.time != t) for t in rows]
    assert_allclose(given_the_rest(batch)[0, rows], left_out, rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", ["default", "slow level", "log"])
def test_a_scenario_against_the_dense_gaussian(name):
    model = MODELS[name]
    curves, draw = case(model, 4, m=7)
    fit = estimate(model, as_table(folded(curves)[:-2]), draw)
    made = fit.forecast(2, given={(1, 4): [1.7]}, n_paths=20_000, random_seed=0)
    curves[-2:] = np.nan
    curves[-2, 2] = 1.7
    mean, covariance = Dense(model, curves, draw).unseen()
    drawn = np.delete(made.draws.values.reshape(20_000, 2, 8), 2, axis=2).reshape(20_000, -1)
    drawn = forward(model, curves)(np.delete(drawn, 2, axis=1))
    assert_allclose(drawn.mean(axis=0), mean[-13:], atol=1e-6)
    assert_allclose(drawn.std(axis=0), np.sqrt(np.diag(covariance)[-13:]), rtol=0.03)


def test_results_have_the_users_axes_and_nothing_on_land(fit, sea):
    made = fit.forecast(2, random_seed=0)
    assert made.draws.dims == ("sample", "time", "lon", "lat")
    results = [
        made.mean,
        made.median,
        made.band(simultaneous=True)["upper"],
        fit.smooth(random_seed=0)["mean"],
        fit.loadings()["mean"],
        fit.residuals(),
        fit.impulse_response(1)["mean"][0],
        fit.variance_decomposition(1)[0],
        fit.news(sea[-4:-3]).change,
    ]
    for result in results:
        assert_array_equal(result["lat"], sea["lat"])
        assert_array_equal(result[0].isnull(), sea[0].isnull())
    table = made.to_frame()
    assert list(table) == ["time", "lon", "lat", "mean", "lower", "upper"] and len(table) == 2 * 39


def test_it_is_smooth_between_the_points_and_across_the_island(fit, truth_at):
    points = {"lon": [3.5, 0.4, 7.0], "lat": [2.0, 3.3]}
    smoothed = fit.smooth(points, random_seed=0)["mean"]
    exact = truth_at(**points)[:-4]
    assert_array_equal(smoothed["lon"], points["lon"])
    assert np.sqrt(np.mean((smoothed.values - exact.values) ** 2)) < 0.02  # the noise's sd


def test_a_forecast_at_some_of_the_points_is_that_of_them_all(fit):
    whole = fit.forecast(1, noise=False, random_seed=0).mean
    some = fit.forecast(1, {"lon": [5, 1]}, noise=False, random_seed=0).mean
    assert_allclose(some, whole.sel(lon=[5, 1]), rtol=1e-9)
    with pytest.warns(bf.FitWarning, match="outside the observed range of lat, 0 to 4"):
        fit.forecast(1, {"lat": [5]})
    with pytest.raises(bf.InputError, match="by the name of their axis, 'lon', 'lat'"):
        fit.forecast(1, [1, 2])


def test_each_axis_has_its_own_roughness():
    rng, x = np.random.default_rng(2), np.linspace(0, 1, 9)
    wavy = np.outer(np.sin(9 * x), 1 + x)
    values = rng.normal(size=(60, 1, 1)) * wavy + rng.normal(0, 0.3, (60, 9, 9))
    surfaces = xr.DataArray(values, {"time": range(60), "a": x, "b": x})
    ratios = [
        bf.FDFM(1).fit(own, **QUICK).parameters["loading_anisotropy"].median()
        for own in (surfaces, surfaces.transpose("time", "b", "a"))
    ]
    assert ratios[0] > 10 and ratios[1] < 0.1


def test_every_form_of_an_update_gives_the_same(fit, sea, tmp_path):
    new = sea[-4:-3]
    long = new.to_dataframe().dropna().reset_index()
    long.to_csv(tmp_path / "new.csv", index=False)
    new.to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    forms = [new[0], new.T, new.values, new.values[0], long, *tmp_path.glob("new.*")]
    expected = fit.update(new).curves
    assert_array_equal(expected[-1:], new)
    for form in forms:
        assert_allclose(fit.update(form).curves, expected, rtol=1e-12)
    for form in (new.fillna(1.0), new.fillna(1.0).values):
        with pytest.raises(bf.InputError, match=r"\(3.5, 2\)|lon 3.5, lat 2"):
            fit.update(form)


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bf.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(*(x.forecast(1, random_seed=0).draws for x in (fit, again)))
    assert_array_equal(again.left_out, fit.left_out)


def test_a_slice_is_a_forecast_of_curves(fit):
    made = fit.forecast(2, random_seed=0)
    along = made.sel(lon=5)
    assert along.draws.dims == ("sample", "time", "grid")
    assert_array_equal(along.mean, made.mean.sel(lon=5)[:, ::-1])
    with pytest.raises(bf.InputError, match="lon"):
        made.sel(lon=4)


def test_a_regressor_that_is_a_surface(sea):
    rng = np.random.default_rng(3)
    wind = sea.copy(data=rng.standard_normal(sea.shape))
    model = bf.FDFM(2, mean=bf.MeanCurve(regressors=True))
    fit = model.fit((sea + 0.5 * wind)[:-1], regressors={"wind": wind}, **QUICK)
    calm, windy = (
        fit.forecast(1, {"lon": [0.5]}, regressors={"wind": x}, random_seed=0).mean
        for x in (0 * wind, 0 * wind + 1)
    )
    assert_allclose(windy - calm, 0.5, atol=0.02)


def test_a_backtest_scores_each_cell(sea):
    models = {"ours": bf.FDFM(2), "walk": bf.classical.RandomWalk()}
    result = bf.backtest(sea, models, 80, **QUICK)
    errors = sea.diff("time")[79:]
    walk = result.scores["rmse"].sel(model="walk", horizon=1)
    assert_allclose(walk, np.sqrt((errors**2).mean("time")))
    assert result.table()["n"].tolist() == [390, 390]


@pytest.mark.slow
def test_auto_finds_two_factors(sea):
    chosen = bf.Auto().select(sea, progressbar=False)
    assert chosen.model.n_factors == 2 and not chosen.table["error"].any()
    assert chosen.ensemble.fit(sea, **QUICK).forecast(1).band()["lower"].shape == (1, 9, 5)


@pytest.mark.parametrize(
    "model",
    [
        bf.FDFM(noise=bf.Noise(correlated=True)),
        bf.FDFM(3, bf.NelsonSiegel()),
        bf.FDFM(3, bf.FixedSpline()),
        bf.FDFM(3, bf.Spline(periodic=True)),
        bf.FDFM(mean=bf.MeanCurve(cohort=True)),
        bf.classical.DynamicNelsonSiegel(),
    ],
    ids=lambda model: repr(model)[:60],
)
def test_what_needs_one_axis_is_refused(model, sea):
    with pytest.raises(bf.InputError, match="one axis, and a surface has two"):
        model.fit(sea)


def test_other_refusals(sea):
    with pytest.raises(bf.InputError, match="several series need positions on one axis"):
        bf.Group(bf.FDFM(1)).fit({"a": sea, "b": sea})
    with pytest.raises(bf.InputError, match="cannot be called 'horizon'"):
        bf.FDFM(1).fit(sea.rename(lat="horizon"))
    with pytest.raises(bf.InputError, match="by='lat'"):
        bf.FDFM(1).fit(sea.assign_coords(lat=pd.Index(list("pqrst"))))
