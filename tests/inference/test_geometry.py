import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

from bayes_fdfm.inference import geometry
from bayes_fdfm.inference.options import Sampling

ROOT = np.random.default_rng(0).standard_normal((6, 6))
PRECISION, MODE = 30 * ROOT @ ROOT.T + 2 * np.eye(6), np.arange(6.0)


def gaussian(x):
    gradient = PRECISION @ (MODE - x)
    return 0.5 * (x - MODE) @ gradient, gradient


def test_the_shape_of_a_gaussian():
    start = np.zeros(6)
    assert_allclose(geometry.find_mode(gaussian, start), MODE, atol=1e-3)
    axes = geometry.axes(gaussian, start)
    assert_allclose(axes @ PRECISION @ axes.T, np.eye(6), atol=1e-7)


def test_a_wide_direction_keeps_its_width_unless_it_is_flat_only_at_the_mode():
    def target(x):
        wide, walled = x
        return -0.5 * (wide / 10) ** 2 - (walled / 3) ** 4, -np.array(
            [wide / 100, 4 * walled**3 / 81]
        )

    wide, walled = np.diag(geometry.axes(target, np.zeros(2)))
    assert_allclose(wide, 10)
    exact = 3 * np.sqrt(gamma(3 / 4) / gamma(1 / 4))
    assert exact / 1.5 < walled < exact * 1.5


def test_chains_are_short_unless_told_otherwise():
    assert Sampling.suiting(2000, draws=None) == Sampling(draws=1000, tune=150, max_depth=5)
    assert Sampling.suiting(2001, draws=None) == Sampling(draws=600, tune=150, max_depth=5)
    assert Sampling.suiting(2001, draws=1000, tune=500) == Sampling(1000, tune=500, max_depth=10)
    assert Sampling.suiting(100, sampler="pymc").tune == 500


@pytest.mark.parametrize("tolerance", [0.0, 0.3])
def test_the_axes_of_many_coordinates_cost_about_one_gradient_for_each_that_is_unusual(tolerance):
    """Some curvatures repeat, which a single sequence of products would see only once."""
    rng = np.random.default_rng(0)
    sizes = np.concatenate(
        [np.geomspace(2, 1e4, 100), np.full(30, 50.0), np.full(20, 0.3), rng.uniform(0.9, 1.1, 450)]
    )
    turn = np.linalg.qr(rng.standard_normal((600, 600)))[0]
    precision, points = turn * sizes @ turn.T, []

    def target(x):
        points.append(x)
        return -x @ precision @ x / 2, -precision @ x

    axes = geometry.axes(target, np.ones(600), tolerance)
    assert_allclose(
        np.linalg.eigvalsh(axes @ precision @ axes), 1, atol=0.75 if tolerance else 1e-3
    )
    assert (len(points) < 250) == bool(tolerance)
