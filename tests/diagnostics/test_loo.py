from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import bayes_fdfm as bf
from bayes_fdfm import compat
from bayes_fdfm.diagnostics.loo import refitted_term
from bayes_fdfm.prediction.pointwise import given_the_past
from tests.oracle import Dense, monthly

TOTAL, _, POINTWISE = compat.LOO_FIELDS
SHORT = {"draws": 200, "chains": 1, "tune": 150, "random_seed": 0, "progressbar": False}
# The chains are short, to save time, and would be reported.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(chains|effective draws|diverged|LOO is unreliable)"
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
        assert refitted_term(with_short_refits(fit), row, rng) == pytest.approx(
            float(pointwise[row]), abs=4 * error
        )


def test_an_outlier_is_named_by_date_and_can_be_refitted():
    curves = monthly(bf.simulate(40, 6, 1, random_seed=0)["curves"])
    curves[12, 3] += 8
    fit = bf.FDFM(1).fit(curves, **SHORT)
    with pytest.warns(bf.FitWarning, match="2002-01-31"):
        rough = fit.loo()
    exact = fit.loo(refit=True, random_seed=0)
    assert getattr(exact, POINTWISE)[12] < getattr(rough, POINTWISE)[12] - 10
    assert getattr(exact, TOTAL) == pytest.approx(float(getattr(exact, POINTWISE).sum()))


def test_leave_future_out_agrees_with_a_real_refit(fit):
    result = with_short_refits(fit).lfo(76, random_seed=0)
    assert result["refit"][0] and not result["refit"].all()
    refit = fit.model.fit(fit.curves[:78], **SHORT | {"draws": 1000})
    terms = given_the_past(refit.batch.on(fit.curves))[:, 78]
    assert float(result["pointwise"].sel(time=78)) == pytest.approx(
        logsumexp(terms, b=1e-3), abs=0.2
    )


@pytest.mark.slow
def test_the_true_number_of_factors_is_chosen_whatever_the_executor(truth):
    result = bf.compare_factors(truth["curves"], [3, 1, 2], **SHORT)
    assert result.best == 2 and isinstance(result.best, int)
    assert result.table["weight"].sum() == pytest.approx(1)
    assert result.table.loc[1, "elpd_diff"] > 5 * result.table.loc[1, "diff_se"]
    with ThreadPoolExecutor(2) as pool, pytest.warns(bf.FitWarning, match="still rising at K = 2"):
        assert bf.compare_factors(truth["curves"], [1, 2], executor=pool, **SHORT).best == 2
    assert result.plot().get_xlabel() == "number of factors"


def test_an_executor_changes_no_digit(truth):
    alone = bf.compare_factors(truth["curves"], [3, 1, 2], **SHORT)
    with ThreadPoolExecutor(2) as pool, pytest.warns(bf.FitWarning, match="still rising"):
        fewer = bf.compare_factors(truth["curves"], [1, 2], executor=pool, **SHORT)
    assert fewer.table["elpd"].equals(alone.table["elpd"][:2])


def test_scales_compare_through_the_jacobian_and_other_data_are_refused(truth):
    curves = np.exp(truth["curves"] / 3)
    fits = {name: bf.FDFM(2, transform=name).fit(curves, **SHORT) for name in (None, "log")}
    assert bf.compare(fits).best == "log"
    with pytest.raises(bf.InputError, match="different data"):
        bf.compare({"a": fits["log"], "b": replace(fits["log"], fitted_curves=curves * 2)})
