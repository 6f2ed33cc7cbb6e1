import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR, AutoReg

import bayes_fdfm as bf
from bayes_fdfm import classical, defaults
from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.survey import survey
from bayes_fdfm.read.door import as_table

TRUTH = bf.simulate(400, 30, 2, ar=[0.8, 0.6], random_seed=0)
CURVES = TRUTH["curves"]
FORECASTERS = [
    classical.SVD(3),
    classical.SmoothFactors(3),
    classical.FunctionalPCA(),
    classical.FunctionalPCA(2, lasso=True),
    classical.CumulativeAutocovariance(),
    classical.CumulativeAutocovariance(2, n_lags=2),
    classical.LongRunFactors(2),
    classical.TimeVaryingFactors(2, bandwidth=3.0),
    classical.PrincipalComponents(),
    classical.TwoStepKalman(2),
    classical.DiffusionIndex(2),
]


@pytest.mark.parametrize("forecaster", FORECASTERS, ids=repr)
def test_each_forecast_is_close_to_the_true_conditional_mean(forecaster):
    last = (
        int(abs(TRUTH["factors"][300:, 0]).argmax("time")) + 300
    )  # where there is most to foresee
    best = (TRUTH["ar"].values[:, 0] * TRUTH["factors"].values[last]) @ TRUTH["loadings"].values
    forecast = forecaster.fit(CURVES[: last + 1]).forecast(2)
    assert np.linalg.norm(forecast.mean[0] - TRUTH["mean_curve"] - best) < 0.3 * np.linalg.norm(
        best
    )
    assert list(forecast.mean["time"]) == [last + 1, last + 2]


def test_autoregressions_match_statsmodels():
    series = TRUTH["factors"].values
    assert_allclose(
        autoregression.vector(series, 2).extend(3),
        VAR(series).fit(2, trend="n").forecast(series, 3),
    )
    assert_allclose(
        autoregression.separate(series, 2).extend(3)[:, 1],
        AutoReg(series[:, 1], 2).fit().forecast(3),
    )


def test_baselines():
    table = np.array([[1, 8], [2, 6], [5, 4], [4, np.nan]])
    assert_allclose(classical.RandomWalk().fit(table).forecast(1).mean, [[4, 4]])
    assert_allclose(classical.RandomWalk(drift=True).fit(table).forecast(2).mean, [[5, 0], [6, -2]])
    assert_allclose(classical.Mean(season=2).fit(table).forecast(2).mean, [[3, 6], [3, 6]])
    rates = np.exp(-np.outer(np.arange(6), [0.1, 0.3]))
    assert_allclose(classical.LeeCarter(transform="log").fit(rates[:4]).forecast(2).mean, rates[4:])


def test_a_method_that_fills_gaps_says_so():
    with pytest.warns(bf.FitWarning, match="filled by linear interpolation"):
        classical.SVD(2).fit(CURVES.where(CURVES["time"] != 9))


def test_integrals_do_not_depend_on_where_the_grid_is_dense():
    fine = bf.simulate(200, 201, 2, noise_sd=0, random_seed=0)["curves"]
    uneven = fine.isel(grid=[*range(60), *range(60, 201, 4)])
    even, other = (abs(classical.FunctionalPCA(2).fit(curves).factors) for curves in (fine, uneven))
    assert_allclose(other, even, atol=0.02 * even.max())


def test_each_criterion_finds_the_true_sizes():
    assert classical.bai_ng(bf.simulate(200, 100, 3, random_seed=0)["curves"])["ic2"].idxmin() == 3
    assert classical.information_criteria(CURVES)["bic"].idxmin() == (2, 1)
    assert len(classical.LongRunFactors().fit(CURVES).loadings) == 2
    pvalues = classical.bootstrap_factor_test(CURVES, 3, random_seed=0)
    assert list(pvalues[:3] < 0.01) == [True, True, False]
    sizes = abs(classical.lagged_eigenvalues(CURVES).loc[1])
    assert sizes[2] > 50 * sizes[3]
    second_order = bf.simulate(400, 5, 2, ar=[[0.5, 0.3], [0.2, -0.4]], random_seed=0)["factors"]
    assert classical.order_criteria(second_order)["bic"].idxmin() == 2
    assert Profile(as_table(CURVES)).model(
        survey(as_table(CURVES), random_seed=0).n_factors
    ) == defaults.plain(bf.FDFM(2))


def test_no_p_value_is_rounded_to_zero():
    verdicts = survey(as_table(CURVES), random_seed=0).answers["verdict"]
    assert verdicts["test that the curves are independent"] == "no (p < 0.001)"


def test_algorithm_2_separates_integrated_from_stationary_factors():
    factors = TRUTH["factors"].values * [1, 0.3]
    factors[:, 0] = factors[:, 0].cumsum()
    curves = factors @ TRUTH["loadings"].values + (CURVES - TRUTH["smooth"]).values
    fitted = classical.LongRunFactors(integrated=True).fit(curves)
    assert (fitted.details["n_integrated"], len(fitted.loadings)) == (1, 2)
    for found, true in zip(fitted.loadings, TRUTH["loadings"].values, strict=True):
        assert abs(found @ true) > 0.97 * np.linalg.norm(found)


@pytest.mark.parametrize(
    ("test", "null", "alternative"),
    [(classical.independence_test, 0.0, 0.4), (classical.stationarity_test, 0.5, 1.0)],
)
@pytest.mark.slow
def test_tests_hold_their_size_and_have_power(test, null, alternative):
    rng = np.random.default_rng(0)

    def rejected(ar, count):
        tables = lfilter(
            [1], [1, -ar], rng.standard_normal((count, 200, 10)).cumsum(axis=2), axis=1
        )
        return np.mean([test(table).pvalue < 0.05 for table in tables])

    assert 0.02 < rejected(null, 400) < 0.085  # three standard errors about 0.05
    assert rejected(alternative, 50) > 0.6


def test_time_varying_estimators_recover_a_known_path_and_em_undoes_the_noise():
    rng, n = np.random.default_rng(0), 3000
    path, factor = 0.8 * np.cos(np.pi * np.arange(n) / n), rng.standard_normal(n)
    for t in range(1, n):
        factor[t] += path[t] * factor[t - 1]
    errors = {}
    for method, noise in (("two_step", 0.1), ("two_step", 2.0), ("em", 2.0)):
        curves = factor[:, None] + noise * rng.standard_normal((n, 6))
        found = classical.TimeVaryingFactors(1, method).fit(curves).details["A"][:, 0, 0]
        errors[method, noise] = np.sqrt(np.mean((found - path) ** 2))
    assert errors["two_step", 0.1] < 0.06
    assert errors["em", 2.0] < 0.08 < errors["two_step", 2.0]


def test_em_components_fill_gaps_and_months_within_quarters():
    panel = pd.DataFrame(
        CURVES.values[:399], columns=[f"{name} {name}" for name in "abcdefghijklmnopqrstuvwxyzäöüß"]
    )
    given = panel.mask(np.random.default_rng(0).random(panel.shape) < 0.1)
    given["a a"] = panel["a a"].rolling(3).mean().where(panel.index % 3 == 2)
    completed = (
        classical.PrincipalComponents(2, quarterly=["a a"]).fit(given).details["completed"].values
    )
    assert np.sqrt(np.mean((completed - panel.values)[given.isna()] ** 2)) < 0.25
    assert_allclose(completed[:, 0].reshape(-1, 3).mean(axis=1), given["a a"].dropna())


@pytest.mark.slow
def test_independence_holds_its_size_when_the_noise_has_many_directions():
    tables = np.random.default_rng(0).standard_normal((400, 100, 40))
    assert 0.02 < np.mean([classical.independence_test(x).pvalue < 0.05 for x in tables]) < 0.085
