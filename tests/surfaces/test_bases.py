import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_fdfm as bf
from bayes_fdfm.components.loadings import basis_on
from bayes_fdfm.splines.basis import cubic_spline
from bayes_fdfm.splines.product import completed
from bayes_fdfm.table.axis import Axis
from bayes_fdfm.table.domain import Domain

A, B = np.array([0, 1, 3, 4, 7, 8.0]), np.array([-1, 0, 0.5, 2, 3])


def surface(absent=(), second=B):
    whole = Domain.spanning(Axis("a", A), Axis("b", second))
    return whole[np.delete(np.arange(len(whole)), list(absent))]


def penalty(positions):
    """Green and Silverman's matrix of the integrated squared second derivative, to scale."""
    h, n = np.diff(positions), len(positions)
    Q = np.diff(np.diff(np.eye(n), axis=0) / h[:, None], axis=0)
    R = np.diag((h[1:] + h[:-1]) / 3) + np.diag(h[1:-1] / 6, 1) + np.diag(h[1:-1] / 6, -1)
    K = Q.T @ np.linalg.solve(R, Q)
    return K / np.linalg.eigvalsh(K)[2]


@pytest.mark.parametrize("second", [B, A], ids=["oblong", "square"])
def test_on_a_rectangle_both_penalties_are_diagonal(second):
    basis = basis_on(surface(second=second), bf.Spline().basis)
    along = np.kron(penalty(A), np.eye(len(second))), np.kron(np.eye(len(A)), penalty(second))
    for own, matrix in zip(basis.by_axis, along, strict=True):
        assert_allclose(basis.values @ matrix @ basis.values.T, np.diag(own), atol=1e-6)


def test_with_absent_cells_the_roughness_is_that_of_the_smoothest_completion():
    absent = [0, 7, 12, 13]
    domain = surface(absent)
    basis = basis_on(domain, bf.Spline().basis)
    assert_allclose(basis.values @ basis.values.T, np.eye(26), atol=1e-10)
    whole = np.kron(penalty(A), np.eye(5)) + np.kron(np.eye(6), penalty(B))
    seen = np.delete(np.arange(30), absent)
    across = whole[np.ix_(seen, absent)]
    least = whole[np.ix_(seen, seen)] - across @ np.linalg.solve(
        whole[np.ix_(absent, absent)], across.T
    )
    assert_allclose(np.diag(basis.values @ least @ basis.values.T), basis.roughness, 1e-5, 1e-6)
    assert np.sum(basis.roughness == 0) == 4


def test_a_long_basis_keeps_its_smoothest_functions():
    whole, cut = (basis_on(surface(), bf.Spline().basis, most) for most in (30, 9))
    assert_allclose(cut.roughness, whole.roughness[:9], atol=1e-9)


def test_a_hole_in_a_bilinear_surface_is_filled_exactly():
    domain = surface([0, 7, 12, 13])
    exact = 1 + np.outer(A - 2, B + 3)
    sides = [cubic_spline(side, len(side)) for side in (A, B)]
    assert_allclose(completed(exact[domain.places], sides, domain.places), exact, atol=1e-9)


def test_absent_cells_follow_whichever_axis_is_the_smooth_one():
    domain = surface([7, 16])
    rough = np.random.default_rng(0).normal(size=(2, len(A), 1))
    exact = rough[0] + rough[1] * B
    sides = [bf.Spline().basis(side.labels) for side in domain.sides]
    assert_allclose(completed(exact[domain.places], sides, domain.places), exact, atol=1e-3)
    turned = completed(exact[domain.places], sides[::-1], domain.places[::-1])
    assert_allclose(turned, exact.T, atol=1e-3)


def test_linear_interpolation_is_exact_for_a_bilinear_surface_and_level_beyond_it():
    domain = surface()
    values = domain.columns[0] * (domain.columns[1] + 3)
    found = domain.linearly(
        values, Domain(domain.axes, (np.array([0.5, 5, 20]), np.array([0.1, 2.5, -9])))
    )
    assert_allclose(found, [0.5 * 3.1, 5 * 5.5, 8 * 2])
