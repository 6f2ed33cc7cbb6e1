"""Noise that is both correlated and persistent. The dense oracle checks its arithmetic."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import bayes_fdfm as bf

NOISE = bf.Noise(correlated=True, persistent=True)
GRID = np.arange(20.0)
TRUTH = {"noise_ar": 0.6, "noise_share": 0.7, "noise_range": 2.0, "noise_sd": 0.3}


@pytest.fixture(scope="module")
def curves():
    rng = np.random.default_rng(0)
    correlation = 0.7 * np.exp(-abs(GRID - GRID[:, None]) / 2) + 0.3 * np.eye(20)
    shocks = rng.multivariate_normal(np.zeros(20), correlation, 150)
    noise = 0.3 * lfilter([0.8], [1, -0.6], shocks, axis=0)
    factor = lfilter([1], [1, -0.8], rng.standard_normal(150))
    table = xr.DataArray(
        np.outer(factor, 1 + GRID / 19) + noise, {"time": range(150), "grid": GRID}
    )
    return table.where(rng.random(table.shape) > 0.01)


@pytest.fixture(scope="module", params=["nutpie", "quick"])
def fit(request, curves):
    options = {"chains": 2, "tune": 200, "random_seed": 0, "progressbar": False}
    return bf.FDFM(1, noise=NOISE).fit(curves, 700, sampler=request.param, **options)


@pytest.mark.parametrize("name", TRUTH)
def test_both_samplers_recover_it_with_gaps(fit, name):
    draws = fit.parameters[name]
    assert abs(draws.mean() - TRUTH[name]) < 4 * draws.std() < 4 * 0.4 * TRUTH[name]


def test_a_new_position_moves_with_its_neighbours(fit):
    paths = fit.forecast(1, [3, 3.01, 8], n_paths=2000, random_seed=0).draws[:, 0].values
    near, far = (np.std(paths[:, 0] - paths[:, i]) for i in (1, 2))
    uncorrelated = 0.3 * np.sqrt(0.3 * (1 + 0.8**2))  # known in the past only at position 3
    assert near == pytest.approx(uncorrelated, rel=0.25) and far > 1.5 * near


def test_the_diagnosis_recommends_both_options(curves):
    said = repr(
        bf.FDFM(1, noise=bf.Noise()).fit(curves, 200, sampler="quick", random_seed=0).diagnose()
    )
    assert "persistent=True" in said and "correlated=True" in said


def test_too_many_gaps_are_refused_before_fitting():
    table = np.random.default_rng(0).standard_normal((30, 100))
    table[:10, 20:] = np.nan
    with pytest.raises(bf.InputError, match="160 gaps between them"):
        bf.FDFM(1, noise=NOISE).fit(table)
