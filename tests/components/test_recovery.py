"""Each component recovers a known truth."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import bayes_fdfm as bf

GRID = np.array([1.0, 3, 6, 12, 24, 36, 60, 84, 120, 180])
SHAPES = np.linalg.qr(np.vander(np.sqrt(GRID), 2, increasing=True))[0].T


def autoregress(matrix, shocks):
    series = shocks.copy()
    for t in range(1, len(series)):
        series[t] += np.dot(matrix[t] if np.ndim(matrix) == 3 else matrix, series[t - 1])
    return series


def fitted(model, values, grid=GRID, draws=1000, **options):
    curves = xr.DataArray(values, {"time": range(len(values)), "grid": grid})
    curves = curves.where(np.random.default_rng(0).random(curves.shape) > 0.004)
    return model.fit(curves, draws, 2, tune=300, random_seed=0, progressbar=False, **options)


def signs(fit):
    return np.sign(np.sum(fit.loadings()["mean"].values * SHAPES, axis=1))


def assert_recovered(draws, truth, within):
    """The truth lies within four posterior sds, and those are small enough for that to count."""
    mean, sd = draws.mean(["chain", "draw"]).values, draws.std(["chain", "draw"]).values
    assert np.all(np.abs(mean - truth) <= 4 * sd), (mean, sd)
    assert np.all(sd < within), sd


def test_default_model(fit, truth):
    sign = np.sign((fit.loadings()["mean"] * truth["loadings"]).sum("grid"))
    assert_recovered(fit.parameters["loadings"] * sign, truth["loadings"].values, 0.06)
    for name, within in (("ar", 0.13), ("innovation_sd", 0.3), ("noise_sd", 0.01)):
        assert_recovered(fit.parameters[name], truth[name].values, within)


@pytest.mark.slow
def test_var():
    rng, matrix = np.random.default_rng(1), np.array([[0.6, 0.8], [0.0, 0.4]])
    factors = autoregress(matrix, rng.standard_normal((150, 2)) * [3, 1])
    values = factors @ SHAPES + 0.2 * rng.standard_normal((150, 10))
    fit = fitted(bf.FDFM.preset("annual_cycle"), values, draws=2000)
    expected = matrix * np.outer(signs(fit), signs(fit))
    assert_recovered(fit.parameters["ar"], expected[:, None], 0.3)


@pytest.mark.slow
def test_autoregressive_changes_with_persistent_noise():
    rng, ar = np.random.default_rng(1), np.array([[0.5], [-0.2]])
    changes = autoregress(np.diag(ar[:, 0]), rng.standard_normal((150, 2)) * [3, 1])
    factors = changes.cumsum(axis=0)
    noise = 0.2 * autoregress(0.6, 0.8 * rng.standard_normal((150, 10)))
    fit = fitted(replace(bf.FDFM.preset("yield_curve"), n_factors=2), factors @ SHAPES + noise)
    assert_recovered(fit.parameters["ar"], ar, 0.1)
    assert_recovered(fit.parameters["noise_ar"], 0.6, 0.04)


@pytest.mark.slow
def test_fixed_spline_with_correlated_random_walks():
    rng, ages, knots = np.random.default_rng(6), np.arange(37.0), np.array([0, 4, 16, 36])
    sd, drift = np.array([0.06, 0.04, 0.03, 0.02]), np.array([-0.04, -0.03, -0.01, 0])
    mix = np.linalg.cholesky(0.6 ** abs(np.arange(4) - np.arange(4)[:, None]))
    factors = np.cumsum(drift + rng.standard_normal((120, 4)) @ mix.T * sd, axis=0)
    spline = CubicSpline(np.sqrt(knots), np.eye(4), bc_type="natural")
    logs = factors @ spline(np.sqrt(ages)).T + 0.01 * rng.standard_normal((120, 37))
    walks, noise = bf.AR(0, integrated=True, drift=True), bf.Noise(varying=True, persistent=True)
    model = bf.FDFM(4, bf.FixedSpline(0.5, crowd_mean=True), walks, noise, transform="log")
    fit = fitted(model, np.exp(logs - 4), ages)
    assert_allclose(fit.loadings([0.25, 9, 30.5])["mean"], spline(np.sqrt([0.25, 9, 30.5])).T)
    assert_recovered(fit.parameters["drift"], drift, 0.007)
    assert_recovered(fit.parameters["innovation_sd"], sd, 0.005)
    assert_recovered(fit.parameters["innovation_mix"][:, :, 1:], mix[1:], 0.1)


@pytest.mark.parametrize("power", [0.1, 0.5, 1])
@pytest.mark.parametrize("n_factors", [2, 5, 9])
def test_fixed_knots_are_distinct_grid_points_from_end_to_end(power, n_factors):
    shapes = bf.FixedSpline(power).shapes({}, GRID, n_factors)
    knots = np.abs(shapes - 1).argmin(axis=1)
    assert_allclose(shapes[:, knots], np.eye(n_factors), atol=1e-6)
    assert (knots[0], knots[-1]) == (0, len(GRID) - 1)


@pytest.mark.slow
def test_drift_and_varying_noise_under_a_log_with_random_walk_loadings():
    rng, sd = np.random.default_rng(2), np.geomspace(0.015, 0.005, 10)
    changes = autoregress(np.diag([0.3, 0.6]), rng.standard_normal((120, 2)) * [0.2, 0.1])
    factors = np.column_stack([np.cumsum(changes[:, 0] - 0.15), changes[:, 1]])
    dynamics, noise = bf.AR(1, integrated=1, drift=True), bf.Noise(varying=True, persistent=True)
    model = bf.FDFM(2, bf.GaussianRandomWalk(), dynamics, noise, transform="log")
    fit = fitted(model, np.exp(factors @ SHAPES + sd * rng.standard_normal((120, 10))))
    assert_recovered(fit.parameters["drift"], [-0.15 * signs(fit)[0], 0], 0.04)
    assert_recovered(fit.parameters["ar"], [[0.3], [0.6]], 0.12)
    assert_recovered(fit.parameters["noise_sd"], sd, 0.002)
    assert_allclose(np.abs(fit.loadings()["mean"]), np.abs(SHAPES), atol=0.03)


@pytest.mark.slow
def test_season_regressor_and_correlated_noise_in_counts():
    rng, n = np.random.default_rng(3), 360
    heat, effects = rng.standard_normal(n), np.array([[2, 0.5], [-3, 0], [1, -0.5], [1.5, 0.7]])
    factors = autoregress(0.5, rng.standard_normal((n, 2)) * [3, 1.5])
    factors += effects[np.arange(n) % 3] + np.outer(heat, effects[3])
    correlation = 0.6 * np.exp(-abs(GRID - GRID[:, None]) / 15) + 0.4 * np.eye(10)
    roots = 20 + factors @ SHAPES + 0.3 * rng.multivariate_normal(np.zeros(10), correlation, n)
    mean = bf.MeanCurve(season=3, regressors=["heat"])
    model = replace(bf.FDFM.preset("intraday_counts"), n_factors=2, mean=mean)
    fit = fitted(model, roots**2 - 0.25, regressors={"heat": heat})
    assert_recovered(fit.parameters["effects"], effects * signs(fit), 0.5)
    assert_recovered(fit.parameters["noise_share"], 0.6, 0.08)
    assert_recovered(fit.parameters["noise_range"], 15, 8)


@pytest.mark.slow
def test_nelson_siegel_with_moving_averages_and_changing_dynamics():
    rng, n = np.random.default_rng(4), 240
    ar, sd = np.linspace(0.8, -0.4, n), np.geomspace(0.3, 1.5, n)
    shocks = rng.standard_normal((n, 2)) * sd[:, None]
    shocks[1:] += 0.6 * shocks[:-1].copy()
    factors = np.array([5, -2]) + autoregress(ar[:, None, None] * np.eye(2), shocks)
    loadings = [np.ones(10), (1 - np.exp(-0.06 * GRID)) / (0.06 * GRID)]
    dynamics = bf.AR(1, ma=1, varying_ar=True, varying_scale=True)
    model = bf.FDFM(2, bf.NelsonSiegel(), dynamics, mean=bf.FactorMeans())
    fit = fitted(model, factors @ loadings + 0.05 * rng.standard_normal((n, 10)))
    assert_recovered(fit.parameters["decay"], 0.06, 0.002)
    assert_recovered(fit.parameters["factor_mean"], [5, -2], 0.2)
    assert_recovered(fit.parameters["ma"], 0.6, 0.12)
    for path, expected, within in ((fit.persistence(), ar, 0.2), (fit.volatility(), sd, 0.2)):
        assert np.all(abs(path["mean"] - expected[:, None]) < 4 * path["sd"])
        assert path["sd"].mean() < within
    assert fit.forecast(24, [2.0, 7.0], random_seed=0).draws.notnull().all()


def test_unsmoothed_panel_with_columns_in_different_units():
    rng, units = np.random.default_rng(5), 10.0 ** np.arange(-3, 7)
    weights = rng.standard_normal(10)
    # In a panel, white noise is the same share of every column's spread.
    factor = autoregress(0.7, rng.standard_normal(120))
    values = units * weights * (factor[:, None] + 0.3 * rng.standard_normal((120, 10)))
    fit = fitted(bf.FDFM(1, bf.Unsmoothed()), values, list("abcdefghij"))
    scaled = fit.parameters["loadings"] * fit.parameters["innovation_sd"] / units
    assert_recovered(abs(scaled), abs(weights), 0.15)
    assert_recovered(fit.parameters["ar"], 0.7, 0.1)
    assert list(fit.forecast(1).mean["grid"].values) == list("abcdefghij")
