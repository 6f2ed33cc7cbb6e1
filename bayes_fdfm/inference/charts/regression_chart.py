"""Coordinates for rows of regression coefficients (n, J), whose prior is N(0, diag(D)).

The rows fall into blocks of equal size. The log-likelihood of one block's coefficients c, laid end
to end, is taken to be b′c − c′(E ⊗ G)c / 2. Their posterior is then Gaussian, with precision
H = E ⊗ G + diag(1 / D) = L L′, and the coordinates x are standard normal under it:
c = H⁻¹ b + L′⁻¹ x. E and G may be singular. So there is no funnel between D and c, even where the
data pin some combinations of the coefficients and leave others to the prior.
"""

import numpy as np

from bayes_fdfm.statespace.compiler import helper, jit
from bayes_fdfm.statespace.kernel import Kernel
from bayes_fdfm.statespace.linalg import dot, mul_t


@helper
def _factorise(L: np.ndarray, D: np.ndarray, E: np.ndarray, G: np.ndarray) -> None:
    """Fill in the lower triangle of L for one block. Only the symmetric part of G counts."""
    J = len(G)
    for i in range(len(L)):
        row, shape = divmod(i, J)
        for other_row in range(row + 1):
            for j in range(shape + 1 if other_row == row else J):
                L[i, other_row * J + j] = 0.5 * E[row, other_row] * (G[shape, j] + G[j, shape])
        L[i, i] += 1 / D[row, shape]
    for k in range(len(L)):
        L[k, k] = np.sqrt(L[k, k] - dot(L[k, :k], L[k]))
        scale = 1 / L[k, k]
        for i in range(k + 1, len(L)):
            L[i, k] = (L[i, k] - dot(L[k, :k], L[i])) * scale


@helper
def _solve(L: np.ndarray, b: np.ndarray) -> np.ndarray:
    """L⁻¹ b."""
    x = np.empty(len(L))
    for i in range(len(L)):
        x[i] = (b[i] - dot(x[:i], L[i])) / L[i, i]
    return x


@helper
def _solve_transposed(L: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x with L′⁻¹ x."""
    for i in range(len(L) - 1, -1, -1):
        x[i] /= L[i, i]
        known = x[i]
        for j in range(i):
            x[j] -= L[i, j] * known


@helper
def _inverse_transposed(L: np.ndarray) -> np.ndarray:
    """L′⁻¹, which is upper triangular."""
    U = np.zeros(L.shape)
    for i in range(len(L)):
        scale = 1 / L[i, i]
        U[i, i] = scale
        for j in range(i):
            U[j, i] = -scale * dot(U[j, j:i], L[i, j:i])
    return U


@jit
def regression_chart(
    x: np.ndarray, D: np.ndarray, G: np.ndarray, b: np.ndarray, E: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """The rows at the coordinates x, the log Jacobian, and each block's L, as E has each one's."""
    n_blocks, n_rows, _ = E.shape
    size = n_rows * len(G)
    c = np.empty((n_blocks, size))
    L = np.zeros((n_blocks, size, size))
    total = 0.0
    for i in range(n_blocks):
        _factorise(L[i], D[i * n_rows :], E[i], G)
        centre = _solve(L[i], b.reshape(c.shape)[i])
        for j in range(size):
            c[i, j] = centre[j] + x[i * size + j]
            total -= np.log(L[i, j, j])
        _solve_transposed(L[i], c[i])
    return c.reshape(D.shape), total, L


@jit
def regression_chart_adjoint(
    x: np.ndarray,
    D: np.ndarray,
    G: np.ndarray,
    b: np.ndarray,
    E: np.ndarray,
    _c: np.ndarray,
    _total: float,
    L: np.ndarray,
    dc: np.ndarray,
    d_total: float,
    _dL: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    n_blocks, n_rows, _ = E.shape
    J = len(G)
    size = n_rows * J
    dx = np.empty(len(x))
    dD = np.empty(D.shape)
    dG = np.zeros((J, J))
    db = np.empty((n_blocks, size))
    for i in range(n_blocks):
        d_own = _solve(L[i], dc.reshape(db.shape)[i])
        for j in range(size):
            dx[i * size + j] = db[i, j] = d_own[j]
        _solve_transposed(L[i], db[i])
        centre = _solve(L[i], b.reshape(db.shape)[i])
        dH = _precision_cotangent(L[i], centre, x[i * size :], d_own, db[i], d_total)
        for k in range(size):
            row, shape = divmod(k, J)
            dD[i * n_rows + row, shape] = -dH[k, k] / D[i * n_rows + row, shape] ** 2
            for other_row in range(n_rows):
                for j in range(J):
                    dG[shape, j] += E[i, row, other_row] * dH[k, other_row * J + j]
    for j in range(J):
        for k in range(j):
            dG[j, k] = dG[k, j] = 0.5 * (dG[j, k] + dG[k, j])
    return dx, dD, dG, db.reshape(D.shape)


@helper
def _precision_cotangent(
    L: np.ndarray, centre: np.ndarray, x: np.ndarray, dx: np.ndarray, db: np.ndarray, d_total: float
) -> np.ndarray:
    """The cotangent of H, through the centre L⁻¹ b, the Cholesky factor and the determinant.

    It is U W U′ for U = L′⁻¹. W is minus the sum of ``centre dx′``, the lower triangle of ``x dx′``
    with half its diagonal, and ``d_total I / 2``. So running sums give U W′, with no product.
    """
    U = _inverse_transposed(L)
    half = np.empty(L.shape)
    for i in range(len(L)):
        earlier = 0.0
        for j in range(len(L)):
            term = dx[j] * U[i, j]
            half[i, j] = -centre[j] * db[i] - x[j] * (earlier + term / 2) - d_total * U[i, j] / 2
            earlier += term
    return mul_t(U, half)


CHART = Kernel(regression_chart, (2, 0, 3), 4, regression_chart_adjoint, shares_outputs=True)


def coordinates(
    c: np.ndarray, D: np.ndarray, G: np.ndarray, b: np.ndarray, E: np.ndarray
) -> np.ndarray:
    """The inverse of the chart."""
    origin, _, L = regression_chart(np.zeros(c.size), D, G, b, E)
    return ((c - origin).reshape(len(E), 1, -1) @ L).ravel()
