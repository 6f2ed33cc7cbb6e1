import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from benchmarks.published import HAYS


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize("loadings", [bf.Spline(), bf.GaussianRandomWalk(1), bf.Unsmoothed()])
def test_em_recovers_the_truth_through_gaps(loadings, sequential):
    truth = bf.simulate(1500, 12, 2, ar=[[0.5, 0.3], [-0.4, 0]], missing=0.1, random_seed=0)
    em = bf.FDFM(2, loadings, bf.AR((2, 1))).fit_em(truth["curves"], sequential=sequential)
    found = em.estimates
    assert em.converged
    assert_allclose(found["loadings"].values @ found["loadings"].values.T, np.eye(2), atol=1e-9)
    assert_allclose(abs(found["loadings"]), abs(truth["loadings"]), atol=0.03)
    assert_allclose(found["ar"], truth["ar"], atol=0.08)
    assert_allclose(found["innovation_sd"], truth["innovation_sd"], rtol=0.08)
    assert_allclose(found["noise_sd"], 0.2, rtol=0.03)


@pytest.mark.parametrize("mean", [bf.MeanCurve, bf.FactorMeans])
def test_em_recovers_effects(mean):
    truth, heat = bf.simulate(600, 8, 1, random_seed=1), np.random.default_rng(0).normal(5, 2, 600)
    factor = truth["factors"].values[:, 0] + 10 + 2 * heat + 3 * (-1.0) ** np.arange(600)
    curves = np.outer(factor, truth["loadings"]) + (truth["curves"] - truth["smooth"]).values
    em = bf.FDFM(1, mean=mean(season=2, regressors=["heat"])).fit_em(
        curves, regressors={"heat": heat}
    )
    assert_allclose(em.estimates["effects"][:, 0], [3, -3, 2], atol=0.2)
    assert_allclose(em.estimates["mean_curve"], 20 * truth["loadings"][0], atol=0.7)


def test_em_passes_over_an_extrapolation_that_breaks_down():
    # The spare factor dwindles, and one extrapolation takes its sd to e²⁸.
    truth = bf.simulate(100, 16, 1, noise_sd=0.5, random_seed=9)
    spare = bf.FDFM(2).fit_em(truth["curves"], max_iterations=5000).estimates
    right = bf.FDFM(1).fit_em(truth["curves"]).estimates
    assert_allclose(spare["noise_sd"], right["noise_sd"], rtol=0.02)
    assert_allclose(spare["innovation_sd"][0], right["innovation_sd"][0], rtol=0.02)


def test_em_says_when_it_stopped_early_or_cannot_fit(truth):
    with pytest.warns(bf.FitWarning, match="had not converged"):
        assert not bf.FDFM(3).fit_em(truth["curves"], max_iterations=2).converged
    with pytest.raises(bf.InputError, match=r"VAR\(\): no EM form"):
        bf.FDFM(2, dynamics=bf.VAR()).fit_em(truth["curves"])


def test_bootstrap_intervals_have_the_textbook_width():
    truth = bf.simulate(300, 8, 1, ar=[0.6], random_seed=2)
    replicates = bf.FDFM(1).fit_em(truth["curves"]).bootstrap(150, random_seed=0)
    spread = replicates.parameters.std()
    assert float(spread["ar"]) == pytest.approx(np.sqrt((1 - 0.6**2) / 300), rel=0.25)
    assert float(spread["noise_sd"]) == pytest.approx(0.2 / np.sqrt(2 * 300 * 7), rel=0.25)
    band = replicates.loadings()
    assert (band["lower"] < band["upper"]).all()


@pytest.mark.slow
def test_em_matches_table_7_1_of_the_thesis(diebold_li):
    models = {"em": bf.classical.EM(bf.FDFM.preset("hays2011"))}
    result = bf.backtest(diebold_li, models, 108, [1, 6, 12], progressbar=False)
    assert not result.notes
    assert_allclose(
        result.scores["rmse"].sel(model="em", grid=[3, 12, 36, 60, 120]), HAYS, rtol=0.04
    )
