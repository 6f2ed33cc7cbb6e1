import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import bayes_fdfm as bf
from tests.oracle import monthly


def test_forecast_is_joint_seeded_and_widens(fit):
    forecast = fit.forecast(6, random_seed=0)
    assert forecast.draws.dims == ("sample", "time", "grid")
    assert forecast.draws.equals(fit.forecast(6, random_seed=0).draws)
    assert list(forecast.mean["time"]) == list(range(80, 86))
    assert np.corrcoef(forecast.draws[:, 0, 0], forecast.draws[:, 1, 0])[0, 1] > 0.4
    assert (forecast.draws[:, -1].std("sample") > forecast.draws[:, 0].std("sample")).all()
    assert list(forecast.to_frame()) == ["time", "grid", "mean", "lower", "upper"]


@pytest.mark.parametrize(
    ("kind", "over"), [(False, []), (True, ["grid"]), ("path", ["time", "grid"])]
)
def test_bands_hold_their_share_of_fresh_paths(em, kind, over):
    band, fresh = em.forecast(3, random_seed=0).band(0.8, kind), em.forecast(3, random_seed=1).draws
    inside = ((band["lower"] <= fresh) & (fresh <= band["upper"])).all(over)
    assert float(inside.mean()) == pytest.approx(0.8, abs=0.03)


def test_noise_adds_its_own_variance(em):
    noisy, smooth = (em.forecast(1, noise=noise, random_seed=0).draws for noise in (True, False))
    assert float((noisy - smooth).std()) == pytest.approx(float(em.estimates["noise_sd"]), rel=0.02)


def test_any_positions_follow_the_natural_spline(em):
    own = em.forecast(2).mean
    expected = CubicSpline(own["grid"], own, axis=1, bc_type="natural")([0.73, 0.05])
    assert_allclose(em.forecast(2, [0.73, 0.05]).mean, expected, atol=1e-8)
    with pytest.warns(bf.FitWarning, match="outside the observed range"):
        beyond = em.forecast(1, [1.0, 1.5, 2.0]).mean
    assert_allclose(np.diff(beyond, 2), 0, atol=1e-8)


def test_smooth_covers_the_truth_and_is_less_sure_in_a_gap(fit, truth):
    smooth = fit.smooth(random_seed=0)
    inside = (smooth["lower"] <= truth["smooth"]) & (truth["smooth"] <= smooth["upper"])
    assert 0.83 < inside.mean() < 0.97
    assert (smooth["sd"][30] > 3 * smooth["sd"][29]).all()
    assert fit.smooth([0.5])["mean"].shape == (80, 1)


def test_an_unobserved_column_is_reconstructed(truth):
    held_out = truth["smooth"][:, 4]
    em = bf.FDFM(2).fit_em(truth["curves"].drop_isel(grid=4))
    error = em.smooth([float(held_out["grid"])])["mean"][:, 0] - held_out
    assert np.median(abs(error)) < 0.1


def test_transforms_come_back_draw_by_draw(truth):
    plain = bf.FDFM(2).fit_em(truth["curves"] + 9).forecast(2, random_seed=0).draws
    for name, inverse in (("log", np.exp), ("sqrt", lambda y: y**2 - 0.25)):
        em = bf.FDFM(2, transform=name).fit_em(inverse(truth["curves"] + 9))
        assert_allclose(em.forecast(2, random_seed=0).draws, inverse(plain), rtol=1e-6)


def test_future_regressors_are_asked_for_by_name(truth):
    curves = monthly(truth["curves"])
    heat = pd.Series(
        np.cos(np.arange(82)), pd.date_range("2001-01-31", periods=82, freq="ME"), name="heat"
    )
    curves = curves + 5 * np.outer(heat[:80], truth["loadings"][0])
    em = bf.FDFM(2, mean=bf.MeanCurve(regressors=["heat"])).fit_em(curves, regressors=heat)
    with pytest.raises(bf.InputError, match="'heat' for 2 steps"):
        em.forecast(2)
    dated, higher = (
        em.forecast(2, regressors=heat),
        em.forecast(2, regressors={"heat": heat.values[80:] + 1}),
    )
    assert_allclose((higher.mean - dated.mean)[0], 5 * truth["loadings"][0], atol=0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 0},
        {"horizon": 10**6},
        {"horizon": 2, "grid": [np.nan]},
        {"horizon": 2, "n_paths": 10**9},
    ],
)
def test_impossible_forecasts_are_refused(em, options):
    with pytest.raises(bf.InputError):
        em.forecast(**options)
