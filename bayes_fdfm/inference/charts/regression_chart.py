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
from bayes_fdfm.statespace.linalg import add_dots, add_rows, dot, mul, t_mul


@helper
def _inverse_root(D: np.ndarray, E: np.ndarray, G: np.ndarray) -> np.ndarray:
    """L⁻¹ for one block. Only the symmetric part of G counts."""
    J = len(G)
    size = len(E) * J
    L = np.zeros((size, size))
    inverse = np.zeros((size, size))
    for i in range(size):
        row, shape = divmod(i, J)
        for other_row in range(row + 1):
            for j in range(J):
                L[i, other_row * J + j] = 0.5 * E[row, other_row] * (G[shape, j] + G[j, shape])
        for k in range(i):
            L[i, k] = (L[i, k] - dot(L[i, :k], L[k])) * inverse[k, k]
            for j in range(k + 1):
                inverse[i, j] -= L[i, k] * inverse[k, j]
        inverse[i, i] = 1.0
        scale = 1 / np.sqrt(L[i, i] + 1 / D[row, shape] - dot(L[i, :i], L[i]))
        for j in range(i + 1):
            inverse[i, j] *= scale
    return inverse


@jit
def regression_chart(
    x: np.ndarray, D: np.ndarray, G: np.ndarray, b: np.ndarray, E: np.ndarray
) -> tuple[np.ndarray, float]:
    """The rows at the coordinates x, and the log Jacobian. E has a matrix for each block."""
    n_blocks, n_rows, _ = E.shape
    size = n_rows * len(G)
    c = np.zeros((n_blocks, size))
    total = 0.0
    for i in range(n_blocks):
        inverse = _inverse_root(D[i * n_rows :], E[i], G)
        whitened = x[i * size : (i + 1) * size].copy()
        add_dots(whitened, 1.0, inverse, b.reshape(c.shape)[i])
        add_rows(c[i], 1.0, whitened, inverse)
        for j in range(size):
            total += np.log(inverse[j, j])
    return c.reshape(D.shape), total


@jit
def regression_chart_adjoint(
    x: np.ndarray,
    D: np.ndarray,
    G: np.ndarray,
    b: np.ndarray,
    E: np.ndarray,
    dc: np.ndarray,
    d_total: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    n_blocks, n_rows, _ = E.shape
    J = len(G)
    size = n_rows * J
    dx = np.zeros(len(x))
    dD = np.empty(D.shape)
    dG = np.zeros((J, J))
    db = np.zeros((n_blocks, size))
    for i in range(n_blocks):
        inverse = _inverse_root(D[i * n_rows :], E[i], G)
        own = x[i * size : (i + 1) * size]
        d_own = dx[i * size : (i + 1) * size]
        add_dots(d_own, 1.0, inverse, dc.reshape(db.shape)[i])
        add_rows(db[i], 1.0, d_own, inverse)
        centre = np.zeros(size)
        add_dots(centre, 1.0, inverse, b.reshape(db.shape)[i])
        dH = _precision_cotangent(inverse, centre, own, d_own, d_total)
        for k in range(size):
            row, shape = divmod(k, J)
            dD[i * n_rows + row, shape] = -dH[k, k] / D[i * n_rows + row, shape] ** 2
            for other_row in range(n_rows):
                for j in range(J):
                    half = 0.5 * E[i, row, other_row] * dH[k, other_row * J + j]
                    dG[shape, j] += half
                    dG[j, shape] += half
    return dx, dD, dG, db.reshape(D.shape)


@helper
def _precision_cotangent(
    inverse: np.ndarray, centre: np.ndarray, x: np.ndarray, dx: np.ndarray, d_total: float
) -> np.ndarray:
    """That of H: through the centre L⁻¹ b, the Cholesky factor, and the determinant."""
    size = len(x)
    whitened = np.empty((size, size))
    for j in range(size):
        for k in range(size):
            whitened[j, k] = -centre[j] * dx[k]
        for k in range(j):
            whitened[j, k] -= x[j] * dx[k]
        whitened[j, j] -= 0.5 * (x[j] * dx[j] + d_total)
    return t_mul(inverse, mul(whitened, inverse))


CHART = Kernel(regression_chart, (2, 0), 4, regression_chart_adjoint)


def coordinates(
    c: np.ndarray, D: np.ndarray, G: np.ndarray, b: np.ndarray, E: np.ndarray
) -> np.ndarray:
    """The inverse of the chart."""
    origin = regression_chart(np.zeros(c.size), D, G, b, E)[0]
    H = np.kron(E, (G + G.T) / 2)
    H += np.eye(H.shape[-1]) / D.reshape(len(E), 1, -1)
    return ((c - origin).reshape(len(E), 1, -1) @ np.linalg.cholesky(H)).ravel()
