"""Coordinates for the mean curve's coefficients θ (J), whose prior is N(0, diag(D)).

The data pin θ tightly across the loadings G (K, J), but along them only as well as they pin each
factor's long-run level c, which is poorly when the factor is persistent. So the coordinates are
(z, ζ): c is ζ standardised by its approximate posterior, and θ is z standardised by its
approximate posterior given c. The K spare directions get the density they would have if (z, ζ)
were standard normal, which leaves the law of θ exact.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_fdfm.statespace.compiler import jit
from bayes_fdfm.statespace.kernel import Kernel
from bayes_fdfm.statespace.linalg import LOG_2PI, invert, mul, mul_t


class MeanFrame(NamedTuple):
    """What the pilot fit says about θ."""

    average: np.ndarray  # (J,) the average curve
    precision: np.ndarray  # (J,) of that average, from the noise alone
    level: np.ndarray  # (K,) where the factors put the mean, relative to the average


@jit
def _parts(
    x: np.ndarray,
    D: np.ndarray,
    G: np.ndarray,
    information: np.ndarray,
    average: np.ndarray,
    p: np.ndarray,
    level: np.ndarray,
) -> tuple[Any, ...]:
    """θ, the log Jacobian; c's covariance, sds and mean; θ's target; V, (I + V V′)⁻¹, ν."""
    K, J = G.shape
    covariance, pull, sd = np.zeros((K, K)), np.empty(K), np.empty(K)
    for k in range(K):
        covariance[k, k], pull[k] = information[k], information[k] * level[k]
        for j in range(J):
            e = p[j] / (1 + D[j] * p[j])
            pull[k] -= e * G[k, j] * average[j]
            for i in range(K):
                covariance[k, i] += e * G[k, j] * G[i, j]
        sd[k] = 1 / np.sqrt(covariance[k, k])
    invert(covariance)
    centre, target = np.zeros(K), average.copy()
    V, y, nu, theta = np.empty((K, J)), np.empty(K), np.zeros(K), np.empty(J)
    for k in range(K):
        for i in range(K):
            centre[k] += covariance[k, i] * pull[i]
        y[k] = x[J + k]
        for j in range(J):
            target[j] += G[k, j] * (centre[k] + sd[k] * x[J + k])
            V[k, j] = p[j] * G[k, j] * sd[k] / np.sqrt(p[j] + 1 / D[j])
            y[k] -= V[k, j] * x[j]
    inverse = mul_t(V, V)
    for k in range(K):
        inverse[k, k] += 1.0
    total = 0.5 * (invert(inverse) - K * LOG_2PI)
    for k in range(K):
        for i in range(K):
            nu[k] += inverse[k, i] * y[i]
        total -= 0.5 * nu[k] * y[k]
    for j in range(J):
        s2 = 1 / (p[j] + 1 / D[j])
        theta[j] = s2 * p[j] * target[j] + np.sqrt(s2) * x[j]
        total += 0.5 * np.log(s2)
    return theta, total, covariance, sd, centre, target, V, inverse, nu


@jit
def mean_chart(
    x: np.ndarray,
    D: np.ndarray,
    G: np.ndarray,
    information: np.ndarray,
    average: np.ndarray,
    p: np.ndarray,
    level: np.ndarray,
) -> tuple[np.ndarray, float]:
    """θ at the coordinates x, and the log Jacobian. `information` is the data's about c."""
    parts = _parts(x, D, G, information, average, p, level)
    return parts[0], parts[1]


@jit
def mean_chart_adjoint(
    x: np.ndarray,
    D: np.ndarray,
    G: np.ndarray,
    information: np.ndarray,
    average: np.ndarray,
    p: np.ndarray,
    level: np.ndarray,
    d_theta: np.ndarray,
    d_total: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    K, J = G.shape
    parts = _parts(x, D, G, information, average, p, level)
    _, _, covariance, sd, centre, target, V, inverse, nu = parts
    dx, dD, dG, d_information = np.empty(J + K), np.empty(J), np.empty((K, J)), np.empty(K)
    dV, s2, e, d_scale = mul(inverse, V), np.empty(J), np.empty(J), np.zeros(J)
    for j in range(J):
        s2[j], e[j], spare = 1 / (p[j] + 1 / D[j]), p[j] / (1 + D[j] * p[j]), 0.0
        for k in range(K):
            spare += nu[k] * V[k, j]
        for k in range(K):
            dV[k, j] = d_total * (dV[k, j] + nu[k] * (spare + x[j]))
            d_scale[j] += dV[k, j] * V[k, j]
        s = np.sqrt(s2[j])
        dx[j] = s * d_theta[j] + d_total * spare
        d_log_s = d_theta[j] * (2 * s2[j] * p[j] * target[j] + s * x[j]) + d_total + d_scale[j]
        dD[j] = 0.5 * d_log_s * s2[j] / D[j] ** 2
    d_pull, d_diagonal = np.zeros(K), np.empty(K)
    for k in range(K):
        dc, d_log_sd = 0.0, 0.0
        for j in range(J):
            dc += G[k, j] * s2[j] * p[j] * d_theta[j]
            d_log_sd += dV[k, j] * V[k, j]
        dx[J + k] = sd[k] * dc - d_total * nu[k]
        d_diagonal[k] = -0.5 * (d_log_sd + dc * sd[k] * x[J + k]) * sd[k] ** 2
        for i in range(K):
            d_pull[i] += covariance[i, k] * dc
    for k in range(K):
        d_information[k] = d_diagonal[k] + d_pull[k] * (level[k] - centre[k])
    for j in range(J):
        expected, pulled = average[j], 0.0
        for k in range(K):
            expected += G[k, j] * centre[k]
            pulled += G[k, j] * d_pull[k]
        dD[j] += e[j] ** 2 * pulled * expected
        for k in range(K):
            dG[k, j] = (centre[k] + sd[k] * x[J + k]) * s2[j] * p[j] * d_theta[j]
            dG[k, j] += dV[k, j] * p[j] * sd[k] * np.sqrt(s2[j])
            dG[k, j] += e[j] * (
                2 * d_diagonal[k] * G[k, j] - d_pull[k] * expected - pulled * centre[k]
            )
            dD[j] -= e[j] ** 2 * d_diagonal[k] * G[k, j] ** 2
    return dx, dD, dG, d_information


CHART = Kernel(mean_chart, (1, 0), 4, mean_chart_adjoint)


def coordinates(theta: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
    """The inverse of the chart: the shortest x that gives θ."""
    D, G, _, _, p, _ = inputs
    origin, *_, V, inverse, _ = _parts(np.zeros(sum(G.shape)), *inputs)
    standard = (theta - origin) * np.sqrt(p + 1 / D)
    zeta = inverse @ V @ standard
    return np.concatenate([standard - zeta @ V, zeta])
