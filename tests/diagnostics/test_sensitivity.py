"""Priors: what they expect, and how far a posterior leans on them."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_fdfm as bf
from bayes_fdfm import compat
from bayes_fdfm.diagnostics.sensitivity import Moments
from tests import tables
from tests.oracle import Dense
from tests.tables import QUICK

NUTS = {"draws": 1500, "chains": 2, "random_seed": 0, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_fdfm.FitWarning")


def pinned(power=1.0):
    """All its priors raised to a power. The noise is 0.2, which is far below what they expect."""
    wider = power**-0.5
    sizes = {"roughness_prior": bf.Prior("LogNormal", mu=-1.0, sigma=wider), "size_sd": wider}
    return bf.FDFM(
        1,
        bf.Spline(**sizes),
        bf.AR(ar_prior=bf.Prior("Beta", alpha=2 * power, beta=2 * power)),
        bf.Noise(sd_prior=bf.Prior("LogNormal", mu=np.log(0.6), sigma=0.1 * wider)),
        bf.MeanCurve(**sizes),
        transform=None,
        center=0.0,
        scale=1.0,
    )


@pytest.fixture(scope="module")
def curves():
    return bf.simulate(40, 5, 1, random_seed=0)["curves"]


def test_the_moves_of_a_conjugate_normal():
    """The prior is N(2, 1), and the likelihood N(0, 1/3)."""
    draws = stats.norm(0.5, 0.5).ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    moves = Moments.of_draws(draws).moves(-0.5 * (draws - 2) ** 2)[:, 0] / np.log(2)
    assert_allclose(moves, [2 * 3 / 16 / 0.5, -1 / 8], rtol=0.01)


def test_the_shifts_are_those_of_real_refits_and_a_tight_wrong_prior_is_flagged(curves):
    weaker, fit, stronger = (pinned(2**x).fit(curves, **NUTS) for x in (-0.5, 0, 0.5))

    def distance(draws):
        low, middle, high = map(draws, (weaker, fit, stronger))
        shift = (high.mean(axis=0) - low.mean(axis=0)) / middle.std(axis=0)
        return np.sqrt(np.mean(shift**2 + np.log(high.std(axis=0) / low.std(axis=0)) ** 2))

    table = fit.sensitivity()
    expected = distance(lambda x: np.log(x.batch.draws["noise_sd"]))
    assert table.loc["noise_sd", "prior"] == pytest.approx(expected, rel=0.25)
    expected = distance(lambda x: x.forecast(1, n_paths=90_000, random_seed=0).draws.to_numpy())
    assert table.loc["forecast", "prior"] == pytest.approx(expected, rel=0.25)
    assert table.loc["noise_sd", "diagnosis"] == "the prior and the data disagree"


def test_the_default_priors_are_not_flagged(fit):
    table = fit.sensitivity()
    assert list(table.index) == ["forecast", *fit.parameters]
    assert list(table.columns) == ["prior", "likelihood", "diagnosis"]
    assert not table["diagnosis"].any()
    assert table.loc["noise_sd", "likelihood"] > 0.25 > 2 * table.loc["noise_sd", "prior"]


def test_a_diagnosis_names_the_prior_that_a_long_band_rests_on(fit):
    fixed = bf.Prior("LogNormal", mu=-1.0, sigma=0.05)
    dynamics = bf.AR(0, integrated=True, varying_drift=True, drift_step_prior=fixed)
    found = bf.FDFM(1, dynamics=dynamics).fit(tables.death_rates(), **QUICK).diagnose().findings
    (message,) = (x.message for x in found if x.topic == "prior")
    assert "comes through drift_step" in message
    assert all(x.topic != "prior" for x in fit.diagnose().findings)


def test_the_log_priors_are_scipys_and_the_likelihood_is_the_dense_one(curves, tmp_path):
    pinned().fit(curves, **QUICK).save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc")
    idata = fit.prior_idata(400, random_seed=0)
    log_prior, prior = (compat.group(idata, name) for name in ("log_prior", "prior"))
    law = stats.norm(np.log(0.6), 0.1)
    assert_allclose(log_prior["noise_size"], law.logpdf(np.log(fit.parameters["noise_sd"] - 1e-4)))
    assert stats.kstest(np.log(prior["noise_sd"]).to_numpy().ravel(), law.cdf).pvalue > 0.001
    dense = Dense(fit.model, curves, {k: x.values[0, 3] for k, x in fit.parameters.items()})
    assert_allclose(compat.group(idata, "log_likelihood")["curves"][0, 3], dense.log_density())
    with pytest.raises(bf.InputError, match="fit it again"):
        replace(fit, sample_stats=fit.sample_stats.drop_vars("log_prior")).sensitivity()


def test_arviz_scales_and_plots_the_prior(curves):
    gappy = curves.where(curves["time"] != 7).where(curves < curves.max())
    idata = pinned().fit(gappy, **QUICK).prior_idata(20, random_seed=0)
    if compat.ARVIZ_1:
        scaled = az.psense(idata, var_names=["noise_sd", "ar"])
        az.plot_prior_posterior(idata, var_names=["noise_sd"])
        az.plot_ppc_dist(idata, group="prior_predictive", num_samples=5)
    else:
        scaled = az.psens(idata, var_names=["noise_sd", "ar"])
        az.plot_dist_comparison(idata, var_names=["noise_sd"])
        az.plot_ppc(idata, group="prior", num_pp_samples=5)
    assert scaled["noise_sd"] > 0.05 and scaled["noise_sd"] > scaled["ar"].max()


@pytest.mark.parametrize("name", ["yield_curve", "general"])
def test_prior_yields_are_of_the_size_of_real_ones(diebold_li, name):
    fit = bf.FDFM.preset(name).fit(diebold_li, **QUICK)
    lower, upper = fit.prior_curves(random_seed=0).quantile([0.1, 0.9])
    assert -10 < lower < diebold_li.min() and diebold_li.max() < upper < 25
