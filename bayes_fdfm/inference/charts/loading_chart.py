"""The prior of the scaled loadings w_k = σ_k f_k, and coordinates in which NUTS finds them easy.

W (K, J) holds coefficients in a Demmler-Reinsch basis. Row k is Gaussian with diagonal variance
D_k, given that it is orthogonal to the rows before it. Densities are taken with respect to the
measure Π δ(W_<k w_k) dw_k.

The coordinates x hold J numbers z_k for each factor, then r (r + 1) / 2 polar coordinates for the
first r factors, those whose direction the data determine. With s² = 1 / (data precision + 1 / D),
w_k is the draw ``centre + s z_k`` conditioned on linear constraints: it is orthogonal to earlier
rows, and if k < r, its part inside the pilot's span is given by its polar coordinates. The
components of z_k that the constraints override get a standard normal density of their own. So z is
close to standard normal whether the data or the prior dominates, and a factor that the data do not
need has no direction to fall off from.
"""

from typing import NamedTuple

import numpy as np

from bayes_fdfm.statespace.compiler import helper, jit
from bayes_fdfm.statespace.kernel import Kernel
from bayes_fdfm.statespace.linalg import LOG_2PI, add, invert, mul, mul_t


class LoadingFrame(NamedTuple):
    """What the pilot fit says about W."""

    axes: np.ndarray  # (r, J) orthonormal directions of the well-determined factors
    radius: np.ndarray  # (r,) their lengths
    precision: np.ndarray  # (K, J) the data's, for unit length if k < r
    step: float  # the size of a unit step in a polar coordinate


@helper
def _weighted_gram(A: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The inverse and log determinant of M = A diag(weights) A′, and M⁻¹ A."""
    scaled = np.empty(A.shape)
    for i in range(len(A)):
        for j in range(len(weights)):
            scaled[i, j] = A[i, j] * weights[j]
    M = mul_t(scaled, A)
    logdet = invert(M)
    return M, logdet, mul(M, A)


@jit
def orthogonal_normal(W: np.ndarray, D: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The prior's log density, and its gradients."""
    K, J = W.shape
    dW, dD, total = np.zeros((K, J)), np.zeros((K, J)), 0.0
    for k in range(K):
        _, logdet, dual = _weighted_gram(W[:k], D[k])
        total += 0.5 * (logdet + (k - J) * LOG_2PI)
        for j in range(J):
            ratio = W[k, j] / D[k, j]
            total -= 0.5 * (ratio * W[k, j] + np.log(D[k, j]))
            dW[k, j] -= ratio
            dD[k, j] += 0.5 * (ratio * ratio - 1 / D[k, j])
            for i in range(k):
                dW[i, j] += dual[i, j] * D[k, j]
                dD[k, j] += 0.5 * dual[i, j] * W[i, j]
    return total, dW, dD


def draw_orthogonal_normal(D: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A direct draw from the prior."""
    W = rng.standard_normal(D.shape)
    for k, sd in enumerate(np.sqrt(D)):
        blocked = np.linalg.qr((W[:k] * sd).T)[0]
        W[k] = sd * (W[k] - blocked @ (blocked.T @ W[k]))
    return W


@helper
def _turn(A: np.ndarray, h: np.ndarray) -> None:
    """Rotate the rows of A in place by the stereographic angles h[1:], where h[0] = 1."""
    norm = 0.0
    for value in h:
        norm += value * value
    for j in range(A.shape[1]):
        along = 0.0
        for i in range(len(h)):
            along += h[i] * A[i, j]
        for i in range(len(h)):
            A[i, j] -= 2 * h[i] * along / norm
        A[0, j] = -A[0, j]


@helper
def _turn_back(A: np.ndarray, dA: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Carry dA, the cotangent of the turned rows A, back through `_turn`; return that of h."""
    norm, dh = 0.0, np.zeros(len(h))
    for value in h:
        norm += value * value
    for j in range(A.shape[1]):
        dA[0, j], along, pull = -dA[0, j], A[0, j], 0.0
        for i in range(len(h)):
            along -= h[i] * A[i, j] if i else 0.0
            pull += h[i] * dA[i, j]
        for i in range(len(h)):
            dh[i] -= 2 * (dA[i, j] * along + A[i, j] * pull) / norm
            dA[i, j] -= 2 * h[i] * pull / norm
    return dh


@jit
def _sweep(
    x: np.ndarray,
    D: np.ndarray,
    axes: np.ndarray,
    radius: np.ndarray,
    precision: np.ndarray,
    step: float,
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """W and the log Jacobian; then each factor's constraints, centre, s², h and length."""
    (K, J), r = D.shape, len(axes)
    W, A, h, length = np.zeros((K, J)), np.zeros((K, K, J)), np.ones((r, r)), np.ones(K)
    centre, s2, total, at = np.zeros((K, J)), np.empty((K, J)), 0.0, K * J
    for k in range(K):
        add(A[k], 1.0, A[k - 1] if k else axes)
        for j in range(J if k else 0):
            A[k, k - 1, j] = W[k - 1, j]
        if k < r:
            length[k], spread = radius[k] * np.exp(step * x[at]), 0.0
            for i in range(1, r - k):
                h[k, k + i] = step * x[at + i]
                spread += h[k, k + i] ** 2
            _turn(A[k, k:r], h[k, k:])
            # The last term favours one sign of w_k over the other. Its values at the two add up
            # to a constant, so nothing that is free of sign is affected.
            total += (r - k) * np.log(2 * step * length[k]) - (r - k - 1) * np.log1p(spread)
            total -= np.log1p(spread**2)
            at += r - k
        for j in range(J):
            p = precision[k, j] / length[k] ** 2
            s2[k, j] = 1 / (p + 1 / D[k, j])
            centre[k, j] = s2[k, j] * p * length[k] * A[k, k, j]
            W[k, j] = centre[k, j] + np.sqrt(s2[k, j]) * x[k * J + j]
            total += 0.5 * np.log(s2[k, j])
        c = max(k, r)
        inverse, logdet, dual = _weighted_gram(A[k, :c], s2[k])
        y, miss = np.zeros(c), np.zeros(c)
        for i in range(c):
            miss[i] = length[k] if i == k else 0.0
            for j in range(J):
                y[i] += A[k, i, j] * (W[k, j] - centre[k, j])
                miss[i] -= A[k, i, j] * W[k, j]
        total -= 0.5 * (logdet + c * LOG_2PI)
        for i in range(c):
            for j in range(c):
                total -= 0.5 * y[i] * inverse[i, j] * y[j]
            for j in range(J):
                W[k, j] += s2[k, j] * dual[i, j] * miss[i]
    return W, total, A, centre, s2, h, length


@jit
def loading_chart(
    x: np.ndarray,
    D: np.ndarray,
    axes: np.ndarray,
    radius: np.ndarray,
    precision: np.ndarray,
    step: float,
) -> tuple[np.ndarray, float]:
    """W at the coordinates x, and the log Jacobian."""
    swept = _sweep(x, D, axes, radius, precision, step)
    return swept[0], swept[1]


@jit
def loading_chart_adjoint(
    x: np.ndarray,
    D: np.ndarray,
    axes: np.ndarray,
    radius: np.ndarray,
    precision: np.ndarray,
    step: float,
    dW: np.ndarray,
    d_total: float,
) -> tuple[np.ndarray, np.ndarray]:
    (K, J), r = D.shape, len(axes)
    W, _, A, centre, s2, h, length = _sweep(x, D, axes, radius, precision, step)
    dx, dD, dA, at = np.zeros(len(x)), np.empty((K, J)), np.zeros((K, J)), len(x)
    for k in range(K - 1, -1, -1):
        # Row k of dA has gathered what the later factors owe to w_k; now it stands for an axis.
        dw = np.empty(J)
        for j in range(J):
            dw[j], dA[k, j] = dW[k, j] + dA[k, j], 0.0
        c = max(k, r)
        dual = _weighted_gram(A[k, :c], s2[k])[2]
        # w = u + s² A′λ for the free draw u. With M = A s² A′, ν = M⁻¹ A s z and κ = M⁻¹ A s² dw.
        lam, nu, kappa = np.zeros(c), np.zeros(c), np.zeros(c)
        for i in range(c):
            for j in range(J):
                draw = np.sqrt(s2[k, j]) * x[k * J + j]
                lam[i] += dual[i, j] * (W[k, j] - centre[k, j] - draw)
                nu[i] += dual[i, j] * draw
                kappa[i] += dual[i, j] * s2[k, j] * dw[j]
        d_length = kappa[k] if k < r else 0.0
        for j in range(J):
            du, pushed, spare, leverage = dw[j], 0.0, 0.0, 0.0
            for i in range(c):
                du -= kappa[i] * A[k, i, j]
                pushed += lam[i] * A[k, i, j]
                spare += nu[i] * A[k, i, j]
                leverage += dual[i, j] * A[k, i, j]
            z, s, p = x[k * J + j], np.sqrt(s2[k, j]), precision[k, j] / length[k] ** 2
            d_draw = du - d_total * spare
            dx[k * J + j] = s * d_draw
            for i in range(c):
                dA[i, j] += lam[i] * s2[k, j] * du - kappa[i] * W[k, j]
                dA[i, j] += d_total * (nu[i] * (s2[k, j] * spare - s * z) - s2[k, j] * dual[i, j])
            ds2 = du * (pushed + centre[k, j] / s2[k, j]) + 0.5 * d_draw * z / s
            ds2 += 0.5 * d_total * (1 / s2[k, j] - leverage + spare * spare)
            dD[k, j] = ds2 * (s2[k, j] / D[k, j]) ** 2
            if k < r:
                d_length += (2 * ds2 * p * s2[k, j] ** 2 - du * centre[k, j]) / length[k]
                dA[k, j] += du * s2[k, j] * p * length[k]
        if k < r:
            at -= r - k
            dx[at] = step * (d_length * length[k] + d_total * (r - k))
            spread = 0.0
            for i in range(k + 1, r):
                spread += h[k, i] ** 2
            d_spread = -d_total * ((r - k - 1) / (1 + spread) + 2 * spread / (1 + spread**2))
            dh = _turn_back(A[k, k:r], dA[k:r], h[k, k:])
            for i in range(1, r - k):
                dx[at + i] = step * (dh[i] + 2 * h[k, k + i] * d_spread)
    return dx, dD


CHART = Kernel(loading_chart, (2, 0), 2, loading_chart_adjoint)
DENSITY = Kernel(orthogonal_normal, (0, 2, 2), 2)


def coordinates(W: np.ndarray, D: np.ndarray, *frame: np.ndarray) -> np.ndarray:
    """The inverse of the chart, up to the signs of the rows of W."""
    axes, radius, precision, step = (*frame[:3], float(frame[3]))
    (K, J), r = D.shape, len(axes)
    x, at = np.zeros(K * J + r * (r + 1) // 2), K * J
    for k, w in enumerate(W):
        if k < r:
            inside = _sweep(x, D, axes, radius, precision, step)[2][k, k:r] @ w
            w, inside = (w, inside) if inside[0] > 0 else (-w, -inside)
            length = np.linalg.norm(inside)
            x[at] = np.log(length / radius[k]) / step
            x[at + 1 : at + r - k] = inside[1:] / (length + inside[0]) / step
            at += r - k
        _, _, A, centre, s2, _, _ = _sweep(x, D, axes, radius, precision, step)
        z, overridden = (w - centre[k]) / np.sqrt(s2[k]), A[k, : max(k, r)] * np.sqrt(s2[k])
        basis = np.linalg.qr(overridden.T)[0]
        x[k * J : (k + 1) * J] = z - basis @ (basis.T @ z)
    return x
