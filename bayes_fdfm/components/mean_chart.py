"""Coordinates for the mean curve's coefficients θ (J), whose prior is N(0, diag(D)).

The data pin θ tightly across the loadings G (K, J), but along them only as well as they pin each
factor's long-run level c, which is poorly when the factor is persistent. So the coordinates are
(z, ζ): c is ζ standardised by its approximate posterior, and θ is z standardised by its
approximate posterior given c. The K spare directions get the density they would have if (z, ζ)
were standard normal, which leaves the law of θ exact.
"""

from typing import NamedTuple

import numpy as np

from bayes_fdfm.components.loading_chart import LOG_2PI
from bayes_fdfm.statespace.kernel import Kernel
from bayes_fdfm.statespace.linalg import invert, jit, mul, mul_t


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
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """θ and the log Jacobian; then c's precision and mean, θ's target, V, (I + V V′)⁻¹ and ν."""
    K, J = G.shape
    precision, centre, target = information.copy(), np.empty(K), average.copy()
    V, y, nu, theta = np.empty((K, J)), np.empty(K), np.zeros(K), np.empty(J)
    for k in range(K):
        pull = information[k] * level[k]
        for j in range(J):
            e = p[j] / (1 + D[j] * p[j])
            precision[k] += e * G[k, j] ** 2
            pull -= e * G[k, j] * average[j]
        centre[k], y[k], sd = pull / precision[k], x[J + k], 1 / np.sqrt(precision[k])
        for j in range(J):
            target[j] += G[k, j] * (centre[k] + sd * x[J + k])
            V[k, j] = p[j] * G[k, j] * sd / np.sqrt(p[j] + 1 / D[j])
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
    return theta, total, precision, centre, target, V, inverse, nu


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
    _, _, precision, centre, target, V, inverse, nu = _parts(x, D, G, information, average, p, level)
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
    for k in range(K):
        sd, dc, d_log_sd = 1 / np.sqrt(precision[k]), 0.0, 0.0
        for j in range(J):
            dc += G[k, j] * s2[j] * p[j] * d_theta[j]
            d_log_sd += dV[k, j] * V[k, j]
        dx[J + k] = sd * dc - d_total * nu[k]
        d_pull = dc / precision[k]
        d_precision = -d_pull * centre[k] - 0.5 * (d_log_sd + dc * sd * x[J + k]) / precision[k]
        d_information[k] = d_precision + d_pull * level[k]
        for j in range(J):
            dG[k, j] = (centre[k] + sd * x[J + k]) * s2[j] * p[j] * d_theta[j]
            dG[k, j] += dV[k, j] * p[j] * sd * np.sqrt(s2[j])
            dG[k, j] += e[j] * (2 * d_precision * G[k, j] - d_pull * average[j])
            dD[j] -= e[j] ** 2 * G[k, j] * (d_precision * G[k, j] - d_pull * average[j])
    return dx, dD, dG, d_information


CHART = Kernel(mean_chart, (1, 0), 4, mean_chart_adjoint)


def coordinates(theta: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
    """The inverse of the chart: the shortest x that gives θ."""
    D, G, _, _, p, _ = inputs
    origin, *_, V, inverse, _ = _parts(np.zeros(sum(G.shape)), *inputs)
    standard = (theta - origin) * np.sqrt(p + 1 / D)
    zeta = inverse @ V @ standard
    return np.concatenate([standard - zeta @ V, zeta])
