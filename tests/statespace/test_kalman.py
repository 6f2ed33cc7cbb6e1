import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from bayes_fdfm.statespace import stacked
from bayes_fdfm.statespace.likelihood import value_and_gradient
from bayes_fdfm.statespace.system import System
from bayes_fdfm.statespace.transition import distinct_rows


def random_system(seed, n, varying, missing):
    """With a singular Q, and states that are not observed."""
    rng = np.random.default_rng(seed)
    m, q = rng.integers(2, 7), rng.integers(1, 7)
    d, count = q + rng.integers(0, 5), n if varying else 1
    T, R = rng.standard_normal((count, d, d)), rng.standard_normal((count, d, q))
    T *= 0.9 / np.linalg.norm(T, 2, axis=(1, 2))[:, None, None]
    seen = rng.random((n, m)) >= missing
    seen[rng.integers(1, n) :: 37] = False
    masks, pattern = distinct_rows(seen)
    Z, first = masks[:, None] * rng.standard_normal((q, m)), rng.standard_normal((d, d))
    y, regime = seen * rng.standard_normal((n, m)), np.arange(n) % count
    return System(y, Z, T, R @ R.swapaxes(1, 2), first @ first.T, pattern, regime), seen


def statsmodels_result(system, seen):
    (n, m), d = seen.shape, len(system.P1)
    model = KalmanSmoother(m, d, tolerance=0)
    model.bind(np.where(seen, system.y, np.nan))
    design = np.zeros((m, d, n))
    design[:, : system.Z.shape[1]] = system.Z[system.pattern].T
    model["design"], model["obs_cov"], model["selection"] = design, np.eye(m), np.eye(d)
    model["transition"] = system.T[system.regime].transpose(1, 2, 0)
    model["state_cov"] = system.Q[system.regime].transpose(1, 2, 0)
    model.initialize_known(np.zeros(d), system.P1)
    return model.smooth()


systems = st.builds(
    random_system,
    st.integers(0, 10**6),
    st.sampled_from([4, 30, 200]),
    st.booleans(),
    st.sampled_from([0, 0.4]),
)


def sparse_system(seed):
    """Large enough that products skip their zeros: most states only shift, and few are seen."""
    system, seen = random_system(seed, 30, False, 0.4)
    rng, q = np.random.default_rng(seed), system.Z.shape[1]
    d = rng.integers(16, 41)
    T, Q = np.eye(d, k=-q), np.zeros((d, d))
    T[:q] = 0.3 * rng.standard_normal((q, d)) * (rng.random((q, d)) < 0.1)
    Q[:q, :q] = system.Q[0, :q, :q]
    return system._replace(T=T[None], Q=Q[None], P1=np.eye(d)), seen


@given(systems | st.builds(sparse_system, st.integers(0, 10**6)))
def test_likelihood_and_smoother_match_statsmodels(case):
    system, seen = case
    expected, constant = statsmodels_result(system, seen), 0.5 * np.log(2 * np.pi) * seen.sum(1)
    assert_allclose(system.log_likelihood() - constant.sum(), expected.llf, rtol=1e-9)
    assert_allclose(-0.5 * sum(system.one_step()) - constant, expected.llf_obs, atol=1e-8)
    mean, V, record = system.smooth()
    assert_allclose(mean, expected.smoothed_state.T, atol=1e-8)
    assert_allclose(V[record], expected.smoothed_state_cov.T, atol=1e-8)


@given(systems)
def test_gradient_matches_finite_differences(case):
    system, rng = case[0], np.random.default_rng(0)
    for name, gradient in zip(system._fields, value_and_gradient(*system)[1:], strict=False):
        step = 1e-6 * rng.standard_normal(gradient.shape)
        step = step + step.swapaxes(-1, -2) if name in ("Q", "P1") else step
        up, down = (system._replace(**{name: getattr(system, name) + s}) for s in (step, -step))
        change = (up.log_likelihood() - down.log_likelihood()) / 2
        assert_allclose(np.vdot(gradient, step), change, rtol=1e-5, atol=1e-10)


@given(systems, st.integers(1, 4))
def test_simulation_smoother_has_the_smoothed_moments(case, h):
    """It is affine in its normals, so unit vectors give its covariance without Monte Carlo."""
    system, seen = case
    expected, width = statsmodels_result(system, seen), len(system.P1) + system.Z.shape[1]
    normals = np.vstack([np.zeros(h * width), np.eye(h * width)]).reshape(-1, h, width)
    centre, *others = system.draw(normals)
    moves = np.array(others) - centre
    assert_allclose(centre, expected.smoothed_state.T[-h:], atol=1e-8)
    covariance = np.einsum("sti,stj->tij", moves, moves)
    assert_allclose(covariance, expected.smoothed_state_cov.T[-h:], atol=1e-7)


def test_covariances_are_shared_after_each_holiday():
    system, _ = random_system(1, 2000, False, 0)
    assert len(system.filter()[0][1]) < 300


@pytest.mark.parametrize(
    ("function", "reference"),
    [
        (stacked.inverse, np.linalg.inv),
        (lambda A: stacked.product(A, A), lambda A: A @ A),
        (stacked.widened_root, lambda A: np.linalg.cholesky(np.eye(5) + A @ A.swapaxes(1, 2))),
    ],
)
def test_stacked_algebra_and_its_adjoints(function, reference):
    A, weights, step = np.random.default_rng(0).standard_normal((3, 2, 5, 5))
    assert_allclose(function(A), reference(A), atol=1e-10)
    x = pt.dtensor3()
    gradient = pytensor.grad((function(x) * weights).sum(), x).eval({x: A}, mode="FAST_COMPILE")
    change = np.vdot(weights, reference(A + 1e-7 * step) - reference(A - 1e-7 * step)) / 2e-7
    assert_allclose(np.vdot(gradient, step), change, rtol=1e-5)
