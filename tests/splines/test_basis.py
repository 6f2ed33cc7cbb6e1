import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.interpolate import CubicSpline, make_smoothing_spline

from bayes_fdfm.splines import basis, gcv

GRID = np.array([1.0, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360])
CURVES = np.random.default_rng(0).standard_normal((2, len(GRID)))


def penalty_ratio(made):
    first, second = (CURVES @ made.values.T) ** 2 @ made.roughness
    return first / second


@pytest.mark.parametrize("period", [None, 400.0])
def test_spline_is_scipys_and_penalises_its_curvature(period):
    made = basis.cubic_spline(GRID, 40, period)
    knots = GRID if period is None else np.append(GRID, GRID[0] + period)
    values = CURVES if period is None else np.column_stack([CURVES, CURVES[:, 0]])
    splines = [CubicSpline(knots, v, bc_type="periodic" if period else "natural") for v in values]
    between = np.linspace(1, 900 if period else 360, 50)
    assert_allclose(made.values @ made.values.T, np.eye(len(GRID)), atol=1e-9)
    assert_allclose(made.interpolate(CURVES, between), [s(between) for s in splines], atol=1e-7)
    bends = [quad(lambda u, s=s: s(u, 2) ** 2, *knots[[0, -1]], points=knots)[0] for s in splines]
    assert_allclose(penalty_ratio(made), bends[0] / bends[1], rtol=1e-7)


def test_spline_is_linear_beyond_its_ends():
    far = basis.cubic_spline(GRID, 40).interpolate(CURVES[0], np.array([360.0, 400, 440]))
    slope = CubicSpline(GRID, CURVES[0], bc_type="natural")(360, 1)
    assert_allclose(np.diff(far), 40 * slope)


def test_random_walk_steps_have_variance_in_proportion_to_their_length():
    width = np.diff(GRID)
    first = np.sum(np.diff(CURVES) ** 2 / width, axis=1)
    second = np.sum(np.diff(np.diff(CURVES) / width) ** 2 / (width[1:] + width[:-1]), axis=1)
    assert_allclose(penalty_ratio(basis.random_walk(GRID, 40, 1)), first[0] / first[1])
    assert_allclose(penalty_ratio(basis.random_walk(GRID, 40, 2)), second[0] / second[1])


@pytest.mark.parametrize("even", [True, False])
def test_gcv_matches_a_search_over_scipys_smoothing_splines(even):
    rng, grid = np.random.default_rng(1), np.linspace(0, 1, 30)
    y, weights = np.sin(6 * grid) + 0.4 * rng.standard_normal((5, 30)), np.full(30, 5.0)
    if not even:  # a point without data, as a gap makes
        weights[7], y[:, 7] = 0, 0
    x, seen = grid[weights > 0], y[:, weights > 0]

    def criterion(log_penalty):
        hat = make_smoothing_spline(x, np.eye(len(x)), lam=np.exp(log_penalty))(x)
        return np.mean((seen - hat @ seen.mean(axis=0)) ** 2) / (1 - np.trace(hat) / seen.size) ** 2

    best = np.exp(min(np.linspace(-14, 0, 500), key=criterion))
    made = basis.cubic_spline(grid, 40)
    coefficients, _ = gcv.smooth(made, weights, y.sum(axis=0), np.sum(y**2), seen.size)
    expected = make_smoothing_spline(x, seen.mean(axis=0), lam=best)(grid)
    assert_allclose(coefficients @ made.values, expected, atol=2e-3)
