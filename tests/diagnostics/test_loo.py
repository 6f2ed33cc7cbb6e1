from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import bayes_fdfm as bf
from bayes_fdfm import compat, defaults
from bayes_fdfm.diagnostics.loo import refitted_terms
from bayes_fdfm.prediction.pointwise import REST, given_the_past
from bayes_fdfm.read.door import as_table
from tests.oracle import Dense, monthly

TOTAL, _, POINTWISE = compat.LOO_FIELDS
SHORT = {"draws": 200, "chains": 1, "tune": 150, "random_seed": 0, "progressbar": False}
# The chains are short, to save time, and would be reported.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(chains|effective draws|diverged|LOO is unreliable|fell short of convergence)"
)


def test_idata_holds_the_left_out_density_of_each_curve_that_is_not_empty(fit):
    terms = fit.idata.log_likelihood["curves"]
    assert terms.dims == ("chain", "draw", "time")
    assert list(terms["time"]) == [t for t in range(80) if t != 30]
    dense = Dense(fit.model, fit.curves, {k: v.values[1, 7] for k, v in fit.parameters.items()})
    expected = dense.log_density() - dense.log_density(dense.time != 40)
    assert_allclose(terms.sel(time=40)[1, 7], expected, atol=1e-7)
    assert getattr(fit.loo(), TOTAL) == pytest.approx(getattr(az.loo(fit.idata), TOTAL))


def test_psis_weights_favour_high_ratios():
    ratios = np.linspace(0, 1, 500)
    assert_allclose(compat.smoothed_weights(ratios)[0], ratios - logsumexp(ratios), atol=0.02)


def with_short_refits(fit):
    return replace(fit, sampling=replace(fit.sampling, draws=600, chains=1, tune=150))


@pytest.mark.slow
def test_psis_agrees_with_real_refits(fit):
    rng, pointwise = np.random.default_rng(0), getattr(fit.loo(), POINTWISE)
    for row in (0, 17, 29):
        weights = np.exp(-fit.left_out[:, row])
        error = weights.std() / weights.mean() * np.sqrt(2 / len(weights) + 2 / 600)
        (term,) = refitted_terms(
            fit, REST, np.array([row]), with_short_refits(fit).sampling, 1, rng
        )
        assert term == pytest.approx(float(pointwise[row]), abs=4 * error)


def test_an_outlier_is_named_by_date_and_can_be_refitted():
    curves = monthly(bf.simulate(40, 6, 1, random_seed=0)["curves"])
    curves[12, 3] += 8
    fit = defaults.plain(bf.FDFM(1, screen=False)).fit(curves, **SHORT)
    with pytest.warns(bf.FitWarning, match="2002-01-31"):
        rough = fit.loo(refit=False)
    exact = fit.loo(refit=True, random_seed=0)
    assert getattr(exact, POINTWISE)[12] < getattr(rough, POINTWISE)[12] - 10
    default, compared = fit.loo(), bf.compare({"": fit}).table.loc[""]
    gap = getattr(rough, TOTAL) - getattr(exact, TOTAL)
    for elpd in (getattr(default, TOTAL), compared["elpd"]):
        assert abs(elpd - getattr(exact, TOTAL)) < gap / 2
    assert max(default.pareto_k.max(), compared["pareto_k"]) <= default.good_k
    assert getattr(exact, TOTAL) == pytest.approx(float(getattr(exact, POINTWISE).sum()))


@pytest.fixture(scope="module")
def flexible():
    """Few curves, each of which says much about the loadings."""
    curves = bf.simulate(24, 40, 3, noise_sd=0.05, random_seed=0)["curves"]
    return bf.FDFM(3, bf.Unsmoothed()).fit(curves, 400, sampler="quick", random_seed=0)


@pytest.mark.filterwarnings("ignore:This quick fit")  # of a model that is meant to be too flexible
def test_many_flagged_curves_are_put_down_to_the_model(flexible):
    with pytest.warns(bf.FitWarning, match="the cause is a model that is very flexible"):
        flexible.loo(refit=False)
    said = repr(flexible.diagnose())
    assert "seldom an error in the data" in said and "for errors" not in said


@pytest.mark.filterwarnings("ignore:(This quick fit|.* of LOO's .* refit)")  # likewise
def test_many_flagged_curves_share_ten_refits_that_never_saw_them(flexible, monkeypatch):
    hidden, refit = [], bf.FDFM.refit

    def recording(model, curves, *others):
        hidden.append(np.flatnonzero(~curves.has_values))
        return refit(model, curves, *others)

    rough = flexible.loo(refit=False)
    flagged = np.flatnonzero(rough.pareto_k > rough.good_k)
    monkeypatch.setattr(bf.FDFM, "refit", recording)
    folded = flexible.loo()
    assert len(hidden) == 10 < len(flagged)
    assert sorted(np.concatenate(hidden)) == list(flagged)
    assert getattr(folded, TOTAL) < getattr(rough, TOTAL)


def test_leave_future_out_agrees_with_a_real_refit(fit):
    result = with_short_refits(fit).lfo(76, random_seed=0)
    assert result["refit"][0] and not result["refit"].all()
    refit = fit.model.fit(fit.curves[:78], **SHORT | {"draws": 1000})
    terms = given_the_past(refit.batch.on(fit.table))[:, 78]
    assert float(result["pointwise"].sel(time=78)) == pytest.approx(
        logsumexp(terms, b=1e-3), abs=0.2
    )


def test_scales_compare_through_the_jacobian_and_other_data_are_refused(truth):
    curves = np.exp(truth["curves"] / 3)
    fits = {name: bf.FDFM(2, transform=name).fit(curves, **SHORT) for name in (None, "log")}
    assert bf.compare(fits).best == "log"
    with pytest.raises(bf.InputError, match="different data"):
        bf.compare({"a": fits["log"], "b": replace(fits["log"], fitted=as_table(curves * 2))})
