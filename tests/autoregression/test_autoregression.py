from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.signal import lfilter

import bayes_fdfm as bf
from bayes_fdfm.autoregression import regression
from bayes_fdfm.autoregression.memory import Memory
from bayes_fdfm.autoregression.process import Ahead, Recursion
from bayes_fdfm.autoregression.regression import CurvePrior
from bayes_fdfm.autoregression.shocks import Shocks
from bayes_fdfm.read.door import as_table
from tests import tables

PHI, HOURS = 0.9, 12


def running(n_days, seed=0):
    """An AR(1) in the series' own time, cut into days."""
    shocks = np.random.default_rng(seed).standard_normal(n_days * HOURS)
    values = lfilter([1], [1, -PHI], shocks).reshape(n_days, HOURS)
    return bf.read_curves(pd.DataFrame(values, pd.date_range("2020-01-01", periods=n_days)))


@pytest.fixture(scope="module")
def fit():
    return bf.FunctionalAR().fit(running(900)[:600])


def test_the_memory_holds_the_lags_and_averages_that_pandas_gives(rng):
    table = pd.DataFrame(rng.standard_normal((80, 4)))
    start = pd.DataFrame([table[:28].mean()] * 7)

    def average(rows, half_life):
        return pd.concat([start[:1], rows]).ewm(halflife=half_life, adjust=False).mean().iloc[-1]

    memory, past = Memory(7), table[:79]
    baseline, own, _ = memory.predictors(memory.states(table.to_numpy(), 80)[:, -1])
    expected = [
        past.iloc[-1],
        past.iloc[-2],
        *(average(past, h) for h in (3, 40, 365)),
        past.iloc[-7],
    ]
    assert_allclose(baseline, average(past, 10))
    assert_allclose(own[:6] + baseline, expected)
    weekdays = [average(past[79 % 7 :: 7], 6), average(past[78 % 7 : -1 : 7], 6)]
    assert_allclose(own[6:] + average(past, 40).to_numpy(), weekdays)


def test_the_regression_is_the_dense_posterior_and_its_errors_those_of_refits(rng, monkeypatch):
    m, n, priors = 5, 30, [CurvePrior("a", 0.5, 3), CurvePrior("b", 0.2, 4, 1.0)]
    X, z = rng.standard_normal((m, n, 2)), rng.standard_normal((m, n))
    z[2, 7] = np.nan
    monkeypatch.setattr(regression, "_ROUNDS", 1)
    monkeypatch.setattr(regression, "_SETTLED", 0)
    monkeypatch.setattr(regression, "_weights", lambda errors, _: 1.0 * ~np.isnan(errors))
    found = regression.regress(X, z, priors, np.ones(n))

    waves = np.cos(np.pi * np.outer(np.arange(m) + 0.5, range(4)) / m) * [1, *[np.sqrt(2)] * 3]
    design = np.dstack([X[..., :1] * waves[:, None, :3], X[..., 1:] * waves[:, None]])
    design, y = design * ~np.isnan(z)[..., None], np.nan_to_num(z)
    variances = np.r_[0.25 / np.arange(1, 4) ** 1.6, 0.04 / np.arange(1, 5)]
    dispersion = np.sum(np.einsum("mtp,mt->tp", design, y) ** 2, axis=0) / np.sum(design**2, (0, 1))

    def means(days):
        rows = design[:, days].reshape(-1, 7)
        return np.linalg.solve(
            rows.T @ rows + np.diag(dispersion / variances), rows.T @ y[:, days].ravel()
        )

    sizes = means(np.arange(n))
    assert_allclose(found.coefficients, np.c_[waves[:, :3] @ sizes[:3], waves @ sizes[3:]])
    refits = [z[:, t] - design[:, t] @ means(np.arange(n) != t) for t in range(n)]
    assert_allclose(found.errors, refits, atol=1e-6)


@pytest.fixture
def ahead(rng):
    memory, steps, m = Memory(None), 4, 5
    state = rng.standard_normal((6, m))
    n_predictors = sum(len(x) for x in memory.predictors(state)[1:])
    recursion = Recursion(memory, rng.normal(0, 0.1, (m, n_predictors)), 0.9)
    effects, sizes = rng.standard_normal((steps, 1, m)), rng.uniform(0.5, 2, (steps, m))
    errors = rng.standard_normal((200, m)).cumsum(axis=1)
    return Ahead(recursion, 0, state, effects, sizes, Shocks(errors))


def test_a_scenario_has_the_moments_of_the_dense_conditional(ahead, rng):
    steps, m = ahead.sizes.shape
    units = np.eye(steps * m).reshape(-1, steps, m).swapaxes(0, 1) * ahead.sizes[:, None]
    mean = ahead.recursion.run(ahead.state, ahead.effects).ravel()
    moved = ahead.recursion.run(ahead.state, ahead.effects + units)
    root = moved.swapaxes(0, 1).reshape(steps * m, -1) - mean
    covariance = root.T @ block_diag(*[ahead.shocks.covariance] * steps) @ root
    given = np.full((steps, m), np.nan)
    given[0, :2], given[2, 3] = [1, -1], 4
    seen = ~np.isnan(given.ravel())
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen])
    assert_allclose(ahead.mean(given).ravel(), mean + (given.ravel() - mean)[seen] @ gain)
    assert_allclose(ahead.slopes(given, 1)[:, 0], gain[:, -m:])
    paths = ahead.drawn(given, 40_000, rng).swapaxes(0, 1).reshape(40_000, -1)
    left = covariance - covariance[:, seen] @ gain
    assert_allclose(np.cov(paths.T), left, atol=0.03 * left.max())


def test_it_carries_the_last_reading_into_the_next_day_and_its_bands_hold(fit):
    curves = running(900)
    later, futures = as_table(curves[600:]), [slice(t, t + 1) for t in range(300)]
    paths = np.array(list(fit.rolling(later, futures, 400, np.random.default_rng(0))))[:, :, 0]
    lower, median, upper = np.quantile(paths, [0.05, 0.5, 0.95], axis=1)
    ideal = np.outer(curves[599:-1, -1], PHI ** np.arange(1, HOURS + 1))
    ours, best = (np.abs(later.values - x).mean(axis=0) for x in (median, ideal))
    assert ours[0] < 1.1 * best[0] and ours.mean() < 1.03 * best.mean()
    assert abs(np.mean((lower <= later.values) & (later.values <= upper)) - 0.9) < 0.025


def test_a_morning_is_continued_from_its_last_reading(fit):
    morning = running(900)[600:601].where(lambda x: x["grid"] < 5)
    made = fit.update(morning).nowcast(random_seed=0)
    assert_allclose(made.mean[0, 5], PHI * morning[0, 4], atol=0.3)
    assert_allclose(made.draws[:, 0, 5].std(), 1, rtol=0.25)


def test_rolling_forecasts_are_those_of_updates_which_learn_on(fit):
    later = running(900)[600:660]
    updated = fit.update(later[:-1])
    assert len(updated.fitted) == 640
    (rolled,) = fit.rolling(as_table(later), [slice(59, 60)], 100, np.random.default_rng(0))
    assert_allclose(rolled, updated.forecast(1, n_paths=100, random_seed=0).draws)


def test_news_adds_up_to_the_change_in_the_forecast(fit):
    new = running(900)[600:602]
    fit = replace(fit, regression=fit.regression._replace(damping=1.0))
    news = fit.news(new, 2)
    assert_allclose(news.previous, fit.forecast(4, random_seed=0).mean[2:], atol=1e-8)
    assert_allclose(news.updated, fit.update(new).forecast(2, random_seed=0).mean, atol=1e-8)
    assert_allclose(news.impact.sum("observation"), news.updated - news.previous, atol=1e-8)


def test_damping_is_the_least_that_holds_the_variance_of_distant_paths(rng):
    memory, errors = Memory(None), rng.standard_normal((4000, 4))
    coefficients = np.zeros((4, 21))
    coefficients[:, 0] = 1.3  # each curve leaves the average by more than the last did
    explosive = Recursion(memory, coefficients)
    damped = replace(explosive, damping=explosive.damping_for(errors, 20.0))
    paths = damped.run(np.zeros((6, 4)), rng.standard_normal((300, 1000, 4)))
    assert 20 < paths[-1].var() < 33
    assert Recursion(memory, 0 * coefficients).damping_for(errors, 20.0) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_to_few_curves_does_not_explode(seed):
    curves = running(14, seed)
    made = bf.FunctionalAR().fit(curves).forecast(500, n_paths=100, random_seed=0)
    assert made.draws[:, -1].std() < 2.5 * curves.std()


def test_it_refuses_what_it_cannot_take(fit):
    with pytest.raises(bf.InputError, match="one series of curves"):
        bf.FunctionalAR().fit({"a": running(20), "b": running(20, 1)})
    with pytest.raises(bf.InputError, match="needs 12 curves"):
        bf.FunctionalAR().fit(running(10))
    with pytest.raises(bf.InputError, match="no smooth curves"):
        fit.forecast(1, noise=False)


def test_an_earlier_origin_is_forecast_from_its_own_last_reading(fit):
    made = fit.forecast(2, origin=fit.curves["time"].values[-30], random_seed=0)
    assert_allclose(made.mean[0, 0], PHI * fit.curves[-30, -1], atol=0.4)


def test_a_position_with_few_values_keeps_with_its_neighbours():
    curves = tables.demand(300, weekend=0.8)
    curves[:-3, 4] = np.nan
    lower, upper = bf.FunctionalAR().fit(curves).forecast(30, random_seed=0).band().values()
    assert_allclose(lower[-1, 4], lower[-1, 5], rtol=0.1)
    assert_allclose(upper[-1, 4], upper[-1, 5], rtol=0.1)


def test_momentum_carries_on_each_positions_own_pace_as_the_truth_does(rng):
    changes = lfilter([1], [1, -0.7], rng.standard_normal((400, 8)), axis=0)
    levels = 100 + changes.cumsum(axis=0)
    fit = bf.FunctionalAR(transform=None, bounds=None, momentum=True).fit(levels)
    made, sums = fit.forecast(5, n_paths=4000, random_seed=0), np.cumsum(0.7 ** np.arange(6))
    sds = np.sqrt(np.cumsum(sums[:-1] ** 2))[:, None]
    misses = (made.mean - levels[-1] - np.outer(sums[1:] - 1, changes[-1])) / sds
    assert (misses**2).mean() < 2 * 9 / 400  # twice what nine estimated coefficients should cost
    assert_allclose(made.draws.std("sample").mean("grid"), sds[:, 0], rtol=0.15)
    distant = fit.forecast(600, n_paths=100, random_seed=0).median
    assert_allclose(distant[-1], distant[200], atol=0.1)
