"""Counts with exposures, against exact Poisson calculations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import bayes_fdfm as bf
from bayes_fdfm.prediction.pointwise import given_the_past, given_the_rest
from tests.oracle import Dense, batch_of, case

QUICK = {"sampler": "quick", "draws": 200, "random_seed": 0}
WALKS = bf.FDFM(2, bf.FixedSpline(), bf.AR(0, integrated=True, drift=True), mean=bf.FactorMeans())


@pytest.fixture(scope="module")
def small():
    """Eighteen years at six ages, and exposures for three more. About a fifth are zeros."""
    rng, ages, years = np.random.default_rng(0), np.arange(60.0, 66), np.arange(2000, 2021)
    ends = np.cumsum(rng.normal(-0.02, 0.08, (21, 2)), axis=0) + np.array([-6.5, -3])
    logs = ends @ WALKS.loadings.shapes({}, ages, 2) + rng.normal(0, 0.1, (21, 6))
    exposures = pd.DataFrame(rng.uniform(400, 600, (21, 6)), years, ages)
    return pd.DataFrame(rng.poisson(exposures * np.exp(logs)), years, ages)[:18], exposures


@pytest.fixture(scope="module")
def counted(small):
    with pytest.warns(bf.FitWarning, match="poor approximation"):  # few deaths skew the posterior
        return WALKS.fit(small[0], exposures=small[1], **QUICK | {"draws": 4000})


def test_the_likelihood_is_the_poisson_one_by_importance_sampling():
    model, rng = bf.FDFM(2, transform="log"), np.random.default_rng(0)
    curves, draw = case(model, 0, n=4, m=3, missing=0)
    draw |= {"loadings": draw["loadings"] / 8, "noise_sd": np.array(0.2)}
    dense = Dense(model, curves, draw)
    logs = rng.multivariate_normal(dense.mean, dense.covariance, 400_000)
    counts = rng.poisson(4 * np.exp(logs[0]))
    exact = logsumexp(stats.poisson.logpmf(counts, 4 * np.exp(logs)).sum(1)) - np.log(len(logs))
    rates = curves.copy(data=counts.reshape(4, 3) / 4).assign_coords(exposures=4 + 0 * curves)
    assert given_the_past(batch_of(model, rates, draw)).sum() - 12 * np.log(4) == pytest.approx(
        exact, abs=0.1
    )


@pytest.mark.parametrize("persistent", [False, True])
def test_left_out_terms_are_ratios_of_likelihoods(persistent):
    """Leaving out the last curve changes no link between the others."""
    model = bf.FDFM(2, noise=bf.Noise(persistent=persistent), transform="log")
    curves, draw = case(model, 1, missing=0)
    batch = batch_of(model, curves.assign_coords(exposures=20 + 0 * curves), draw)
    assert_allclose(given_the_rest(batch)[0, -1], given_the_past(batch)[0, -1])


def test_huge_exposures_give_the_model_of_the_rates():
    model = bf.FDFM(2, noise=bf.Noise(persistent=True, varying=True), transform="log")
    curves, draw = case(model, 2)
    batches = (
        batch_of(model, x, draw) for x in (curves, curves.assign_coords(exposures=1e7 + 0 * curves))
    )
    assert_allclose(*map(given_the_rest, batches), atol=1e-3)


def test_rates_far_below_one_event_are_not_held_up_by_the_first_guess():
    rng = np.random.default_rng(0)
    mean, loading = np.linspace(-9, -3, 6), np.linspace(4, 0.8, 6)
    factor = rng.standard_normal(200)
    factor = (factor - factor.mean()) / factor.std()
    logs = mean + np.outer(factor, loading) + 0.1 * rng.standard_normal((200, 6))
    exposures = np.full(logs.shape, 1000.0)
    counts = rng.poisson(exposures * np.exp(logs))  # two thirds are zero at the first position
    fit = bf.FDFM(1).fit(counts, 200, sampler="quick", exposures=exposures, random_seed=0)
    found = fit.parameters.mean(["chain", "draw"])
    assert_allclose(found["mean_curve"], mean, atol=0.3)
    assert_allclose((found["loadings"] * found["innovation_sd"])[0], loading, rtol=0.06)


@pytest.mark.slow
def test_heavy_tails_do_not_turn_poisson_scatter_into_noise(real_data):
    """At each age, these deaths vary over the years by about as much as Poisson counts would."""
    deaths, exposures = (
        bf.read_curves(real_data / f"mortality/iceland_female_{kind}.csv")[:-5]
        for kind in ("deaths", "exposures")
    )
    assert np.median(deaths.var("time")[:60] / deaths.mean("time")[:60]) < 1.1
    with pytest.warns(bf.FitWarning):  # of cells with no exposure, and of so few curves
        fit = bf.FDFM.preset("mortality").fit(deaths, exposures=exposures, **QUICK)
    assert fit.parameters["noise_sd"].median(["chain", "draw"])[:60].max() < 0.15


def test_counts_in_and_rates_or_counts_out(small, counted, tmp_path):
    deaths, exposures = small
    assert_allclose(counted.curves, deaths / exposures[:18])
    counted.save(tmp_path / "fit.nc")
    rates, counts = (
        bf.load(tmp_path / "fit.nc").forecast(3, exposures=e, random_seed=0)
        for e in (None, exposures)
    )
    assert_allclose(rates.mean, counted.forecast(3, random_seed=0).mean)
    assert (counts.draws % 1 == 0).all()
    expected = rates.draws * exposures.values[18:]
    scatter = (counts.draws - expected) ** 2
    assert_allclose(scatter.mean("sample"), expected.mean("sample"), rtol=0.15)


def test_an_update_weighs_a_year_by_its_exposure(small, counted):
    plain, moves = counted.forecast(2, random_seed=0).median[1], []
    for size in (5.0, 5e4):
        exposures = pd.DataFrame(size, [2018], small[0].columns)
        updated = counted.update(1.3 * plain.values * exposures, exposures=exposures)
        moves.append(float((updated.forecast(1, random_seed=0).median / plain).mean()))
    assert abs(moves[0] - 1) < 0.05 and moves[1] > 1.15


def test_an_update_refuses_rates_given_as_counts(small, counted):
    rates = counted.forecast(1, random_seed=0).median
    with pytest.raises(bf.InputError, match="are rates, not counts"):
        counted.update(rates, exposures=pd.DataFrame(5e4, [2018], small[0].columns))


def test_scenarios_news_and_checks_take_counts(small, counted):
    assert (counted.forecast(2, given={65: [0.03]}).draws[:, 0, -1] == 0.03).all()
    news = counted.news(small[0][-1:].set_axis([2018]), exposures=small[1])
    assert_allclose(news.impact.sum("observation"), news.change, atol=1e-9)
    assert 0.7 < counted.residuals().std() < 1.2
    misfits = [found for found in counted.diagnose().findings if found.topic == "model"]
    assert all("Pareto k" in found.message for found in misfits)  # there are only 18 curves


def test_a_backtest_scores_rates_with_their_poisson_noise(small):
    models = {"ours": WALKS, "rival": bf.classical.CairnsBlakeDowd()}
    with pytest.warns(bf.FitWarning, match="poor approximations"):
        result = bf.backtest(small[0], models, 14, exposures=small[1], progressbar=False, **QUICK)
    assert (result.forecasts["lower"].isel(grid=0) == 0).all() and result.failures.empty
    assert (result.table()["coverage"] > 0.8).all()


def test_a_cell_without_exposure_is_a_gap(small):
    deaths, exposures = small[0], small[1].copy()
    exposures.iloc[3, -1] = 0
    with pytest.warns(bf.FitWarning, match="1 count with no exposure.* 2003, position 65"):
        fit = bf.classical.CairnsBlakeDowd().fit(deaths, exposures=exposures)
    assert fit.curves.isnull().sum() == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d, e: (d - 1, e), "is negative"),
        (lambda d, e: (d, -e), "cannot be an exposure"),
        (lambda d, e: (d, e[2:]), "no row for 2000, 2001"),
        (lambda d, e: (d, e.iloc[:, 1:]), "no position 60"),
        (lambda d, e: (0 * d, e), "all the counts are zero"),
    ],
)
def test_tables_that_cannot_be_used(small, change, message):
    deaths, exposures = change(*small)
    with pytest.raises(bf.InputError, match=message):
        WALKS.fit(deaths, exposures=exposures)


def test_misuse_is_named(small, counted, fit):
    deaths, exposures = small
    for call, message in [
        (lambda: counted.update(np.ones(6)), "need exposures="),
        (lambda: counted.forecast(4, exposures=exposures), "no row for 2021"),
        (lambda: fit.forecast(1, exposures=np.ones((1, 10))), "only a fit made with"),
        (lambda: bf.FDFM(transform="sqrt").fit(deaths, exposures=exposures), "drop transform"),
        (lambda: bf.FDFM(mean=bf.MeanCurve(cohort=True)).fit(deaths[::2]), "equal steps"),
        (lambda: bf.MeanCurve(cohort=True, cohort_fading=(95, 50)), "two rising ages"),
        (lambda: bf.MeanCurve(cohort=True, cohort_fading=90), "two rising ages"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            call()
