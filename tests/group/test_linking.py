"""Paths that are drawn apart, and then linked, against a joint Gaussian that is known."""

from itertools import product

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import bayes_fdfm as bf
from bayes_fdfm.prediction import linking
from bayes_fdfm.prediction.paths import recent_errors, rolling_paths
from tests.tables import QUICK

SHAPES = np.array([np.ones(6), np.linspace(-1, 1, 6)])
SIZES = np.array([1.0, 0.5])
N_PATHS, N_STEPS = 4000, 5


def curves_from(shocks, rng):
    return (shocks * SIZES) @ SHAPES + 0.1 * rng.standard_normal((*shocks.shape[:-1], 6))


def walks(rng):
    return curves_from(rng.standard_normal((N_PATHS, N_STEPS, 2)).cumsum(axis=1), rng)


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


def test_each_shape_gets_the_correlation_of_its_errors(rng):
    """With this many errors, that of five steps' sum has a standard error of about 0.02."""
    true = np.array([0.8, -0.6])
    first = rng.standard_normal((4000, 2))
    second = true * first + np.sqrt(1 - true**2) * rng.standard_normal((4000, 2))
    a, b = (linking.linked(walks(rng), curves_from(x, rng), 1) for x in (first, second))
    for (k, shape), step in product(enumerate(SHAPES), [0, -1]):
        assert abs(correlation(a[:, step] @ shape, b[:, step] @ shape) - true[k]) < 0.05


def test_a_series_keeps_its_own_law(rng):
    draws = np.exp(0.3 * walks(rng))
    moved = linking.linked(draws, curves_from(rng.standard_normal((200, 2)), rng), 1)
    assert_array_equal(np.sort(moved, axis=0), np.sort(draws, axis=0))
    before, after = (np.corrcoef(np.log(x).reshape(N_PATHS, -1).T) for x in (draws, moved))
    assert_allclose(after, before, atol=0.01)


def test_an_error_that_reaches_another_series_a_step_later(rng):
    first = rng.standard_normal((365, 2))
    errors = [curves_from(x, rng) for x in (first, np.roll(first, 1, axis=0))]
    a, b = (np.diff(linking.linked(walks(rng), x, 1).mean(axis=2), prepend=0) for x in errors)
    assert correlation(a[:, 0], b[:, 1]) > 0.9
    assert abs(correlation(a[:, 0], b[:, 0])) < 0.15


def test_series_that_were_never_seen_together_stay_independent(rng):
    errors = curves_from(rng.standard_normal((200, 2)), rng)
    early, late = errors.copy(), errors.copy()
    early[100:] = late[:100] = np.nan
    scores = linking.past_scores({"early": early, "late": late})
    a, b = (linking.linked(walks(rng), x, 1)[:, 0, 0] for x in scores.values())
    assert abs(correlation(a, b)) < 0.05


def test_fixed_and_absent_cells_stay_so_and_so_do_paths_without_errors(rng):
    draws = walks(rng)
    draws[:, 0] = 7.0
    draws[:, 2, 3] = np.nan
    moved = linking.linked(draws, curves_from(rng.standard_normal((50, 2)), rng), 1)
    assert_array_equal(np.sort(moved, axis=0), np.sort(draws, axis=0))
    assert_array_equal(linking.linked(draws, np.zeros((50, 6)), 1), draws)


def test_recent_errors_are_those_of_one_step_forecasts(truth):
    batch = (
        bf.FDFM(2, noise=bf.Noise(persistent=True)).fit(truth["curves"], **QUICK).batch.thinned(1)
    )
    futures = [slice(t, t + 1) for t in range(2, 80)]
    paths = rolling_paths(batch, futures, [None] * len(futures), 2, np.random.default_rng(0))
    forecasts = [pair.mean(axis=0)[0] for pair in paths]  # exact, as the pair is antithetic
    assert_allclose(recent_errors(batch, 365).values, truth["curves"][2:] - forecasts, atol=1e-8)
