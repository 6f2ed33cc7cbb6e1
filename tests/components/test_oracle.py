"""Every component against the dense joint Gaussian."""

import json

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

import bayes_fdfm as bf
from bayes_fdfm import defaults
from bayes_fdfm.prediction import paths
from bayes_fdfm.prediction.pointwise import given_the_past, given_the_rest
from tests.oracle import MODELS, SPARSE, Dense, batch_of, case, forward

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
SOME = ["default", "varying noise", "effects", "cohorts", "interpolated, long state"]
some_models = pytest.mark.parametrize("model", [MODELS[name] for name in SOME], ids=SOME)


@every_model
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), missing=st.sampled_from([0.25, 0.5, 0]))
def test_likelihood_and_pointwise_terms(model, seed, missing):
    check_densities(model, *case(model, seed, missing=missing))


@some_models
def test_likelihood_and_pointwise_terms_of_a_sparse_table(model):
    curves, draw = case(model, 0, **SPARSE)
    system, _ = batch_of(model, curves, draw).assembly.system(draw)
    assert system.y.shape[1] == curves.count("grid").max() < 10
    check_densities(model, curves, draw)


def check_densities(model, curves, draw):
    dense, batch = Dense(model, curves, draw), batch_of(model, curves, draw)
    assert_allclose(
        batch.assembly.log_likelihood(draw), dense.log_density(jacobian=False), rtol=1e-8
    )
    so_far = [dense.log_density(dense.time <= t) for t in range(len(curves))]
    assert_allclose(given_the_past(batch)[0].cumsum(), so_far, rtol=1e-8, atol=1e-9)
    rows = np.unique(dense.time[dense.seen])
    left_out = [so_far[-1] - dense.log_density(dense.time != t) for t in rows]
    assert_allclose(given_the_rest(batch)[0, rows], left_out, rtol=0, atol=1e-7)


@every_model
def test_gradient(model):
    check_gradient(model, *case(model, 3))


@some_models
def test_gradient_on_a_sparse_table(model):
    check_gradient(model, *case(model, 0, **SPARSE))


def check_gradient(model, curves, draw):
    symbols = {name: pt.tensor(name, shape=(None,) * value.ndim) for name, value in draw.items()}
    assembly = batch_of(model, curves, draw).assembly.converted(
        lambda _, x: pt.constant(np.array(x))
    )
    gradients = pytensor.grad(
        assembly.log_likelihood(symbols), list(symbols.values()), disconnected_inputs="ignore"
    )
    function = pytensor.function(
        list(symbols.values()), gradients, mode=pytensor.Mode("py", None), on_unused_input="ignore"
    )
    rng = np.random.default_rng(0)
    for (name, value), gradient in zip(draw.items(), function(**draw), strict=True):
        # A rule of fourth order allows a step that the dense density's rounding does not disturb.
        step = 3e-4 * rng.standard_normal(value.shape) * (value != 0)
        heights = [
            Dense(model, curves, draw | {name: value + k * step}).log_density()
            for k in (-2, -1, 1, 2)
        ]
        expected = np.dot([1, -8, 8, -1], heights) / 12
        assert_allclose(np.vdot(gradient, step), expected, rtol=1e-5, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "sqrt"])  # its inverse clips
def test_paths_have_the_law_of_the_unseen_cells(name):
    """Gaps and a three-step forecast at once, against the dense conditional."""
    model, n_paths, rng = MODELS[name], 20_000, np.random.default_rng(0)
    curves, draw = case(model, 5)
    curves[-3:] = np.nan
    batch, (mean, covariance) = batch_of(model, curves, draw), Dense(model, curves, draw).unseen()
    for rows in (slice(0, 14), slice(11, 14), slice(5, 7)):
        factors = paths.factor_paths(batch, paths.support(batch, rows).start, n_paths, rng)
        drawn = paths.curve_paths(batch, factors, rows, None, True, rng)
        gaps, chosen = np.isnan(curves.values), np.zeros(curves.shape, bool)
        chosen[rows] = True
        assert_allclose(drawn[7][~gaps[rows]], curves.values[rows][~gaps[rows]])
        drawn, kept = forward(model, curves)(drawn[:, gaps[rows]]), chosen[gaps]
        sd = np.sqrt(np.diag(covariance)[kept])
        assert_allclose(drawn.mean(axis=0), mean[kept], atol=1e-8)  # exact, for antithetic paths
        error = (np.cov(drawn.T) - covariance[np.ix_(kept, kept)]) / np.outer(sd, sd)
        assert np.all(np.abs(error) < 5 * np.sqrt(4 / n_paths))


def test_likelihood_matches_statsmodels_dynamic_factor():
    model = MODELS["AR(2)"]
    curves, draw = case(model, 1, n=60)
    peer = DynamicFactor(
        curves.values - draw["mean_curve"], 3, 2, error_cov_type="scalar", tolerance=0
    )
    transition = np.hstack([np.diag(lag) for lag in draw["ar"].T])
    scaled = draw["loadings"].T * draw["innovation_sd"]
    expected = peer.loglike(np.r_[scaled.ravel(), draw["noise_sd"] ** 2, transition.ravel()])
    assert_allclose(
        batch_of(model, curves, draw).assembly.log_likelihood(draw), expected, rtol=1e-8
    )


def test_nelson_siegel_gives_the_published_likelihood(real_data):
    published = json.loads((real_data / "published/statespacer_dns_mle.json").read_text())
    curves = bf.read_curves(real_data / "fed_cmt_monthly_1982_2022.csv", start=1985, end=2000)
    model = defaults.plain(bf.FDFM(3, bf.NelsonSiegel(), bf.VAR(1), mean=bf.FactorMeans()))
    loadings = model.loadings.shapes({"decay": published["lambda"]}, curves["grid"].values, 3)
    sd = np.sqrt(np.diag(published["Q"]))
    draw = {
        "loadings": loadings,
        "mean_curve": published["mu"] @ loadings,
        "ar": np.array(published["Phi"])[:, None],
        "innovation_sd": sd,
        "innovation_mix": np.linalg.cholesky(published["Q"]) / sd[:, None],
        "noise_sd": np.sqrt(published["sigma2"]),
    }
    assert given_the_past(batch_of(model, curves, draw)).sum() == pytest.approx(1345.1193, abs=5e-5)
