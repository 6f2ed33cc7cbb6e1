import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import bayes_fdfm as bf
from bayes_fdfm import defaults

SHORT = {"draws": 150, "chains": 1, "tune": 150, "random_seed": 0, "progressbar": False}


def test_a_right_model_passes_its_checks(fit):
    assert not [finding for finding in fit.diagnose().findings if finding.topic != "data"]
    assert "converged" in repr(fit.diagnose())
    pit = fit.pit().values[:, 4]
    assert stats.kstest(pit[~np.isnan(pit)], "uniform").pvalue > 0.01
    assert abs(fit.residual_autocorrelation(3, random_seed=0)).max() < 0.12
    assert fit.predictive_check(random_seed=0)["share_above"].between(0.005, 0.995).all()
    assert (fit.summary()["r_hat"] < 1.02).all()


def test_the_prior_is_wider_than_the_posterior(fit):
    prior, posterior = (
        fit.predictive_check(source, draws=40, random_seed=0) for source in ("prior", "posterior")
    )
    assert (
        ((prior["upper"] - prior["lower"]) > (posterior["upper"] - posterior["lower"]))
        .iloc[[0, 2, 4]]
        .all()
    )


def test_variance_shares_match_the_truth(fit, truth):
    parts = np.r_[truth["factors"].var("time") / 10, 0.2**2]
    shares = fit.variance_shares(random_seed=0)
    assert_allclose(shares["share"], parts / parts.sum(), atol=0.02)
    assert (shares["lower"] < shares["upper"]).all()


def test_em_lies_inside_the_posterior_interval(fit):
    table = fit.compare_em(bootstrap=10, level=0.99, random_seed=0)
    assert {"ar[1, 1]", "smoothing[2]", "noise_sd"} <= set(table.index)
    dynamics = table[~table.index.str.startswith("smoothing")]
    assert dynamics["em"].between(dynamics["lower"], dynamics["upper"]).all()
    assert (table["em_lower"] < table["em_upper"]).all()


def test_a_factor_too_many_is_called_unneeded_and_samples_well():
    curves = bf.simulate(80, 10, 1, random_seed=1)["curves"]
    diagnosis = (
        bf.FDFM(2).fit(curves, 1500, 2, tune=300, random_seed=0, progressbar=False).diagnose()
    )
    assert "Factor 2 is not needed" in repr(diagnosis)
    assert diagnosis.convergence.ok


@pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")  # the chains are short
def test_each_misfit_gets_its_remedy():
    rng, truth = np.random.default_rng(0), bf.simulate(200, 14, 1, random_seed=0)
    noise = lfilter([1], [1, -0.7], rng.standard_normal((200, 14)), axis=0)
    noise = lfilter([1], [1, -0.5], noise, axis=1) * np.where(np.arange(14) == 9, 0.4, 0.1)
    shocks = rng.standard_normal(200) * np.repeat([1, 8, 1, 8], 50)
    curves = np.outer(lfilter([1], [1, -1.2, 0.7], shocks), truth["loadings"]) + noise
    text = repr(defaults.plain(bf.FDFM(1)).fit(curves, **SHORT).diagnose())
    for remedy in (
        "persistent=True",
        "smooth along the curve",
        "correlated=True",
        "varying=True",
        "AR order",
        "heavy_tails=True",
    ):
        assert remedy in text
