import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal, norm
from statsmodels.tsa.arima_process import arma_pacf

from bayes_fdfm.components.stationarity import ar_from_partial, var_from_free
from bayes_fdfm.inference.charts import loading_chart, mean_chart, regression_chart

K, J = 3, 6
seeds = st.integers(0, 10**6)


def loading_inputs(rng, r):
    axes = np.linalg.qr(rng.standard_normal((J, r)))[0].T.copy()
    x = rng.standard_normal(K * J + r * (r + 1) // 2)
    return (
        x,
        rng.uniform(0.1, 2, (K, J)),
        axes,
        rng.uniform(1, 2, r),
        rng.uniform(0, 9, (K, J)),
        0.2,
    )


def mean_inputs(rng):
    x, G, average, level = (rng.standard_normal(shape) for shape in (J + K, (K, J), J, K))
    D, information, precision = (rng.uniform(0.1, 3, size) for size in (J, K, J))
    return x, D, G, information, average, precision, level


def check_adjoint(kernel, inputs, rng):
    outputs = kernel(*inputs)
    weights = [rng.standard_normal(outputs[0].shape), rng.standard_normal()]
    weights += [np.zeros_like(kept) for kept in outputs[2:]]
    shared = outputs if kernel.shares_outputs else []
    for i, gradient in enumerate(kernel.adjoint(*inputs, *shared, *weights)):
        step = 1e-6 * rng.standard_normal(gradient.shape)
        up, down = (kernel(*inputs[:i], inputs[i] + s, *inputs[i + 1 :]) for s in (step, -step))
        change = sum(np.vdot(w, a - b) for w, a, b in zip(weights, up, down, strict=True)) / 2
        assert_allclose(np.vdot(gradient, step), change, rtol=1e-5, atol=1e-11)


@given(seeds, st.integers(0, K))
def test_loading_chart(seed, r):
    rng = np.random.default_rng(seed)
    inputs = loading_inputs(rng, r)
    W, _ = loading_chart.CHART(*inputs)
    assert_allclose(np.tril(W @ W.T, -1), 0, atol=1e-10)
    back = loading_chart.coordinates(W, *inputs[1:])
    assert_allclose(loading_chart.CHART(back, *inputs[1:])[0], W, atol=1e-9)
    check_adjoint(loading_chart.CHART, inputs, rng)


@given(seeds)
def test_without_data_the_prior_is_standard_normal_in_the_chart(seed):
    x, D, axes, radius, precision, step = loading_inputs(np.random.default_rng(seed), 0)
    W, jacobian = loading_chart.CHART(x, D, axes, radius, 0 * precision, step)
    expected = -0.5 * (x @ x + len(x) * np.log(2 * np.pi))
    assert_allclose(loading_chart.DENSITY(W, D)[0] + jacobian, expected)


@given(seeds)
def test_mean_chart(seed):
    rng = np.random.default_rng(seed)
    x, *rest = inputs = mean_inputs(rng)
    theta, log_jacobian = mean_chart.CHART(*inputs)
    shortest = mean_chart.coordinates(theta, *rest)
    assert_allclose(mean_chart.CHART(shortest, *rest)[0], theta, atol=1e-9)
    slope = np.array([mean_chart.CHART(x + e, *rest)[0] - theta for e in np.eye(len(x))])
    spare = -0.5 * (np.sum((x - shortest) ** 2) + K * np.log(2 * np.pi))
    assert_allclose(log_jacobian, 0.5 * np.linalg.slogdet(slope.T @ slope)[1] + spare)
    check_adjoint(mean_chart.CHART, inputs, rng)


@given(seeds, st.sampled_from([1, 2, 4]))
def test_a_regressions_posterior_is_standard_normal_in_its_chart(seed, block_size):
    rng = np.random.default_rng(seed)
    seen = rng.standard_normal((J, J - 2))  # two directions are left to the prior
    columns = rng.standard_normal((4 // block_size, block_size, 5))
    G = seen @ seen.T
    E = columns @ columns.transpose(0, 2, 1)
    D = rng.uniform(0.1, 2, (4, J))
    b = rng.standard_normal((4, J))
    x = rng.standard_normal(4 * J)
    c, log_jacobian, _ = regression_chart.CHART(x, D, G, b, E)

    covariance = np.linalg.inv(np.kron(block_diag(*E), G) + np.diag(1 / D.ravel()))
    posterior = multivariate_normal(covariance @ b.ravel(), covariance)
    assert_allclose(posterior.logpdf(c.ravel()) + log_jacobian, norm.logpdf(x).sum())
    assert_allclose(regression_chart.coordinates(c, D, G, b, E), x, atol=1e-9)
    check_adjoint(regression_chart.CHART, (x, D, G, b, E), rng)


def test_partial_autocorrelations_are_statsmodels():
    partial = np.array([0.8, -0.5, 0.3, 0.6])
    assert_allclose(arma_pacf(np.r_[1, -ar_from_partial(partial, 4)], [1], 5)[1:], partial)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_every_var_is_stationary_and_a_diagonal_one_is_independent(order):
    rng = np.random.default_rng(order)
    lags = np.concatenate(var_from_free(list(2 * rng.standard_normal((order, 200, K, K)))), axis=2)
    below = np.broadcast_to(np.eye(K * order)[: K * (order - 1)], (200, K * (order - 1), K * order))
    assert np.abs(np.linalg.eigvals(np.concatenate([lags, below], axis=1))).max() < 1
    own = rng.standard_normal((K, order))
    expected = ar_from_partial(own / np.hypot(1, own), order)
    for lag, matrix in enumerate(var_from_free([np.diag(a)[None] for a in own.T])):
        assert_allclose(matrix[0], np.diag(expected[:, lag]), atol=1e-12)
