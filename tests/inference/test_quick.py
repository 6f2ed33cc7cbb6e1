import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import digamma

import bayes_fdfm as bf
from bayes_fdfm.inference import quick
from bayes_fdfm.inference.options import Sampling
from bayes_fdfm.prediction import paths
from bayes_fdfm.read.door import as_table
from tests.oracle import MODELS, Dense, batch_of, case

QUICK = {"sampler": "quick", "random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def fast(truth):
    return bf.FDFM(2).fit(truth["curves"], **QUICK)


def test_a_gaussian_is_found_exactly_and_a_skewed_mean_beyond_its_mode():
    rng = np.random.default_rng(0)
    root = rng.standard_normal((20, 20))
    precision, mode = root @ root.T + 2 * np.eye(20), np.arange(20.0)

    def gaussian(x):
        return -0.5 * (x - mode) @ precision @ (x - mode), precision @ (mode - x)

    found = quick.fit(gaussian, np.zeros(20), None, rng)
    assert_allclose(found.mean, mode, atol=1e-3)
    assert_allclose(found.root.T @ found.root @ precision, np.eye(20), atol=1e-5)
    log_gamma = quick.fit(
        lambda x: (np.sum(3 * x - np.exp(x)), 3 - np.exp(x)), np.ones(9), None, rng
    )
    assert log_gamma.mean.mean() == pytest.approx(digamma(3), abs=0.04)  # the mode is 0.18 higher


def test_a_mean_far_from_the_mode_is_reached():
    """For the log of an exponential, the nearest Gaussian has mean -1/2, and the mode is 0."""
    rng = np.random.default_rng(0)
    found = quick.fit(lambda x: (np.sum(x - np.exp(x)), 1 - np.exp(x)), np.ones(9), None, rng)
    assert found.mean.mean() == pytest.approx(-0.5, abs=0.1)


def test_the_mean_settles_where_the_mode_understates_the_curvature():
    """The first coordinate has mean 0. Its curvature is 1 at the mode, and about 7 on average."""

    def target(x):
        first, rest = x[0], x[1:]
        curvature = 1 + 6 * np.mean(rest**2)
        gradient = np.append(-curvature * first, -rest * (1 + 6 * first**2 / len(rest)))
        return -(curvature * first**2 + rest @ rest) / 2, gradient

    guess = quick.Gaussian(np.eye(1, 600)[0], np.eye(600))
    assert abs(quick.refine(target, guess, np.random.default_rng(0)).mean[0]) < 0.02


def test_quick_forecasts_are_those_of_nuts(fit, fast):
    exact, rough = (f.forecast(6, n_paths=12000, random_seed=0).draws for f in (fit, fast))
    a, b = (draws.quantile([0.05, 0.5, 0.95], "sample").values for draws in (exact, rough))
    assert_allclose((b[2] - b[0]) / (a[2] - a[0]), 1, atol=0.1)
    assert (abs(b[1] - a[1]) / exact.std("sample")).mean() < 0.1


def test_a_quick_fit_says_so_and_shows_no_r_hat(fast, tmp_path):
    fast.save(tmp_path / "fit.nc")
    for shown in (fast, bf.load(tmp_path / "fit.nc")):
        assert "quick" in repr(shown) and "approximate" in repr(shown.diagnose())
        assert "R-hat" not in repr(shown.diagnose()) and "r_hat" not in shown.summary()
    assert "rhat" not in bf.compare({"a": fast, "b": fast}).table


def test_a_poor_approximation_warns(truth, monkeypatch):
    def too_wide(target, guess, rng, rounds):
        return guess._replace(root=3 * guess.root)

    monkeypatch.setattr(quick, "refine", too_wide)
    with pytest.warns(bf.FitWarning, match="poor approximation"):
        assert not bf.FDFM(2).fit(truth["curves"], **QUICK).convergence.ok


def test_quick_fits_choose_the_number_of_factors(truth):
    assert bf.compare_factors(truth["curves"], [1, 2, 3], **QUICK).best == 2


@pytest.mark.parametrize("name", ["default", "random walks", "persistent noise"])
def test_a_refit_from_the_last_agrees_with_a_fresh_one(name):
    curves, model = bf.simulate(110, 8, random_seed=1)["curves"], MODELS[name]
    options = Sampling(sampler="quick")
    earlier = model.refit(as_table(curves[:90]), options, 0, None)
    warm, cold = (
        model.refit(as_table(curves[20:]), options, 0, last).batch.draws for last in (earlier, None)
    )
    for key in ("noise_sd", "innovation_sd", "mean_curve"):
        gap = np.median(warm[key], axis=0) - np.median(cold[key], axis=0)
        assert np.all(abs(gap) < 0.5 * cold[key].std(axis=0)), key


@pytest.mark.parametrize("name", ["VAR(2)", "persistent noise", "correlated noise", "one ARIMA"])
def test_one_pass_gives_each_origin_its_dense_conditional(name):
    model, futures = MODELS[name], [slice(6, 9), slice(9, 11), slice(12, 14)]
    curves, draw = case(model, 2)
    made = paths.rolling_paths(
        batch_of(model, curves, draw),
        futures,
        [None] * len(futures),
        20000,
        np.random.default_rng(0),
    )
    for rows, drawn in zip(futures, made, strict=True):
        known = curves[: rows.stop].copy()
        known[rows] = np.nan
        mean, covariance = Dense(model, known, draw).unseen()
        drawn = drawn.reshape(len(drawn), -1)
        assert_allclose(drawn.mean(axis=0), mean[-drawn.shape[1] :], atol=1e-8)
        assert_allclose(drawn.var(axis=0), np.diag(covariance)[-drawn.shape[1] :], rtol=0.07)


def test_a_backtest_keeps_the_origins_before_an_unusable_curve():
    curves = np.exp(bf.simulate(46, 6, random_seed=0)["curves"] / 5)
    curves[43, 2] = -1
    with pytest.warns(bf.FitWarning, match="first at 43"):
        result = bf.backtest(curves, {"log": MODELS["log"]}, 40, **QUICK)
    assert list(result.failures["origin"]) == [43, 44]
