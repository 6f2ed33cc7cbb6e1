"""The filter with heavy-tailed errors whose scales react to the data. Letters as in `kalman`.

The gains are the Gaussian filter's, so they settle as its do. Each one-step error e_t has two
independent parts: the surprise v_t = Z_t e_t in the first K states, with covariance S_t, and the
rest. Part i has ``dof[t, i]`` dimensions and a squared distance D. Under tails (ν, α, φ) it is a
Student t whose log squared scale moves by its own score (Harvey 2013):

    x = D exp(-h_t)        h_{t+1} = φ h_t + α (x - k)(ν + k + 2) / (k (ν + x))        k = dof[t, i]

A part without a row in `tails` stays Gaussian. Each error has the robust weight
ψ_t = 1 / √(1 + (inverse_limit Σ x / k)²). The rest of it is kept from the states, and from the next
value of its column: y took out a share ``phi`` of that column's last value, so the same share of
the rest is put back.

Each step is a density of y_t given the past, so their product is an exact likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_fdfm.statespace import kalman
from bayes_fdfm.statespace.compiler import helper, inline, jit
from bayes_fdfm.statespace.kernel import Array, Kernel
from bayes_fdfm.statespace.linalg import (
    ONE,
    ZERO,
    add,
    add_dots,
    add_product,
    add_rows,
    dot,
    invert,
    leading,
)
from bayes_fdfm.statespace.tiles import (
    add_moved,
    add_unfiltered,
    identity,
    list_entries,
    put,
    put_filtered,
    put_row,
    put_sum,
    put_t,
    rounded,
    symmetrise,
)

# `kalman.Gains`; then each record's first time, its filtered covariance F, and S⁻¹.
Records = tuple[np.ndarray, ...]

LEAST_SCORE = -3.0  # a curve that repeats the last one must not collapse the scale
# Where gains settle slowly, the gradient stops following them when a step changes them this little.
# Any gains give a proper likelihood, and these change its logarithm by a hundredth or less.
_SETTLED = 1e-5


class Inputs(NamedTuple):
    """The arguments that both kernels start with: arrays, or tensors."""

    y: Array
    Z: Array
    T: Array
    Q: Array
    P1: Array
    phi: Array
    gain: Array
    tails: Array
    inverse_limit: Array
    pattern: Array
    regime: Array
    dof: Array
    n_factors: int


class Outputs(NamedTuple):
    """The results of `run_filter`."""

    terms: np.ndarray
    h: np.ndarray
    psi: np.ndarray
    errors: np.ndarray
    discounted: np.ndarray
    a: np.ndarray
    D: np.ndarray
    last_P: np.ndarray


@helper
def _score(x: float, k: float, nu: float) -> float:
    return max((x - k) * (nu + k + 2) / (k * (nu + x)), LEAST_SCORE)


@helper
def _digamma(x: float) -> float:
    total = 0.0
    while x < 10:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + np.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@helper
def _constants(tails: np.ndarray, dof: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of the t density's constant and its slope in ν, by time and part."""
    logs, slopes = np.zeros(dof.shape), np.zeros(dof.shape)
    for i in range(len(tails)):
        nu, k, log, slope = tails[i, 0], 0.0, 0.0, 0.0
        for t in range(len(dof)):
            if dof[t, i] != k:
                k = dof[t, i]
                log = math.lgamma((nu + k) / 2) - math.lgamma(nu / 2) - k * np.log(nu / 2) / 2
                slope = (_digamma((nu + k) / 2) - _digamma(nu / 2) - k / nu) / 2
            logs[t, i], slopes[t, i] = log, slope
    return logs, slopes


@helper
def _records(
    matrices: kalman.Matrices, pattern: np.ndarray, regime: np.ndarray, K: int, settled: float
) -> Records:
    H, q = matrices[0], matrices[5]
    step, P, M, logdet = kalman.filter_covariances(matrices, pattern, regime, settled)
    when = np.empty(len(P), np.int64)
    for t in range(len(step) - 1, -1, -1):
        when[step[t]] = t
    F, precision, zero = np.empty(P.shape), np.zeros((len(P), K, K)), np.zeros(P.shape[1:])
    HP, S = np.empty(zero.shape), np.empty(zero.shape)
    for s in range(len(P)):
        put_filtered(F[s], M[s], P[s], q, zero)
        own = H[pattern[when[s]]]
        put(HP, zero, 1.0, own, P[s], K, q, q)
        put(S, own, 1.0, HP, own, K, q, K)
        add(precision[s], 1.0, S)
        for i in range(K):
            precision[s, i, i] = precision[s, i, i] * (1 + 1e-13) + 1e-100
        invert(precision[s])
    return step, P, M, logdet, when, F, precision


@jit
def run_filter(
    y: np.ndarray,
    Z: np.ndarray,
    T: np.ndarray,
    Q: np.ndarray,
    P1: np.ndarray,
    phi: np.ndarray,
    gain: np.ndarray,
    tails: np.ndarray,
    inverse_limit: float,
    pattern: np.ndarray,
    regime: np.ndarray,
    dof: np.ndarray,
    K: int,
    h1: np.ndarray,
    discounted1: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Run the robust filter.

    It returns, by time, the log density less its 2π constant, h, ψ, e, what was put back, a, and D;
    then the last time's P. `h1` and `discounted1` are the first values of h and of what was put
    back, or empty for zeros.
    """
    matrices = kalman.arrange(Z, T, Q, P1)
    records = _records(matrices, pattern, regime, K, kalman.SAME)
    start = h1, discounted1
    terms, h, psi, e, discounted, a, D, _, _ = _forward(
        y, Z, matrices[2], records, phi, gain, tails, inverse_limit, pattern, regime, dof, start
    )
    step, P = records[:2]
    return terms, h, psi, e, discounted, a, D, P[step[-1]].copy()


@jit
def _forward(
    y: np.ndarray,
    Z: np.ndarray,
    turned: np.ndarray,
    records: Records,
    phi: np.ndarray,
    gain: np.ndarray,
    tails: np.ndarray,
    inverse_limit: float,
    pattern: np.ndarray,
    regime: np.ndarray,
    dof: np.ndarray,
    start: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, ...]:
    """`run_filter`'s results by time; then v, and the shift F v that it makes at full weight."""
    step, _, _, logdet, _, F, precision = records
    (n, m), q, d, K = y.shape, Z.shape[1], F.shape[1], precision.shape[1]
    terms, h, psi, D = np.empty(n), np.zeros((n + 1, 2)), np.empty(n), np.empty((n, 2))
    e, discounted, a = np.empty((n, m)), np.zeros((n + 1, m)), np.zeros((n + 1, d))
    v, shift, work, zero = np.zeros((n, d)), np.empty((n, d)), np.empty(d), np.zeros(d)
    constants, _ = _constants(tails, dof)
    n_discounted = m if inverse_limit else 0  # with no limit, every weight is 1
    for i, value in enumerate(start[0]):
        h[0, i] = value
    for j, value in enumerate(start[1]):
        discounted[0, j] = value
    for t in range(n):
        s, p, own, surprise = step[t], pattern[t], 0.0, 0.0
        for j in range(m):
            e[t, j] = y[t, j] + gain[p, j] * phi[p, j] * discounted[t, j]
        add_rows(e[t], -1.0, a[t], Z[p])
        add_dots(v[t], 1.0, Z[p], e[t])
        put_row(shift[t], zero, 1.0, v[t], F[s], q, d)
        whole = dot(e[t], e[t]) - dot(v[t], shift[t])
        for i in range(K):
            for j in range(K):
                own += v[t, i] * precision[s, i, j] * v[t, j]
        D[t, 0] = own if dof[t, 1] else whole
        D[t, 1], terms[t] = whole - D[t, 0], -0.5 * logdet[s]
        for i in range(2):
            if i >= len(tails):
                terms[t] -= 0.5 * D[t, i]
                continue
            k, x = dof[t, i], max(D[t, i], 0.0) * np.exp(-h[t, i])
            nu, h[t + 1, i] = tails[i, 0], tails[i, 2] * h[t, i]
            if k:
                terms[t] += constants[t, i] - 0.5 * (k * h[t, i] + (nu + k) * np.log1p(x / nu))
                h[t + 1, i] += tails[i, 1] * _score(x, k, nu)
                surprise += x / k
        psi[t] = 1 / np.sqrt(1 + (inverse_limit * surprise) ** 2)
        for j in range(n_discounted):
            discounted[t + 1, j] = (
                (1 - psi[t]) * e[t, j] / gain[p, j] if gain[p, j] else discounted[t, j]
            )
        put_sum(work, a[t], psi[t], shift[t])
        put_row(a[t + 1], zero, 1.0, work, turned[regime[t]], d, d)
    return terms, h, psi, e, discounted, a, D, v, shift


@inline
def _scales_back(
    D: np.ndarray,
    h: np.ndarray,
    dof: np.ndarray,
    tails: np.ndarray,
    inverse_limit: float,
    d_psi: float,
    dh: np.ndarray,
    dD: np.ndarray,
    d_tails: np.ndarray,
) -> float:
    """One time's step back through the scales. `d_psi` is ψ³ times ψ's cotangent; `dh` moves from
    the next time's cotangent to this one's. Returns its share of `inverse_limit`'s cotangent."""
    surprise = 0.0
    for i in range(len(tails)):
        surprise += max(D[i], 0.0) * np.exp(-h[i]) / dof[i] if dof[i] else 0.0
    dD[1] = -0.5
    for i in range(len(tails)):
        nu, k, x, later = tails[i, 0], dof[i], max(D[i], 0.0) * np.exp(-h[i]), dh[i]
        d_tails[i, 2] += later * h[i]
        dh[i], dD[i] = later * tails[i, 2], 0.0
        if k:
            score = _score(x, k, nu)
            d_score = later * tails[i, 1] if score > LEAST_SCORE else 0.0
            dx = (nu + k) / (nu + x) * (d_score * (nu + k + 2) / (k * (nu + x)) - 0.5)
            dx -= d_psi * inverse_limit**2 * surprise / k
            d_nu = (nu + k) * x / (nu * (nu + x)) - np.log1p(x / nu)
            d_tails[i, 0] += 0.5 * d_nu + d_score * ((x - k) / k - score) / (nu + x)
            d_tails[i, 1] += later * score
            dh[i] -= 0.5 * k + dx * x
            dD[i] = dx * np.exp(-h[i])
    return -d_psi * inverse_limit * surprise**2


@jit
def value_and_gradient(
    y: np.ndarray,
    Z: np.ndarray,
    T: np.ndarray,
    Q: np.ndarray,
    P1: np.ndarray,
    phi: np.ndarray,
    gain: np.ndarray,
    tails: np.ndarray,
    inverse_limit: float,
    pattern: np.ndarray,
    regime: np.ndarray,
    dof: np.ndarray,
    K: int,
) -> tuple[float | np.ndarray, ...]:
    """The sum of `run_filter`'s log densities, and its gradients by running it backward."""
    (n, m), q, d = y.shape, Z.shape[1], rounded(len(P1))
    _, padded_T, turned, _, _, _ = matrices = kalman.arrange(Z, T, Q, P1)
    step, _, _, _, _, F, precision = records = _records(matrices, pattern, regime, K, _SETTLED)
    start = np.zeros(0), np.zeros(0)
    terms, h, psi, e, discounted, a, D, v, shift = _forward(
        y, Z, turned, records, phi, gain, tails, inverse_limit, pattern, regime, dof, start
    )
    dy, d_phi, d_gain = np.zeros((n, m)), np.zeros(phi.shape), np.zeros(phi.shape)
    da, filtered, d_discounted = np.zeros((n + 1, d)), np.empty((n, d)), np.zeros(m)
    dv, d_shift, zero = np.zeros((n, d)), np.empty((n, d)), np.zeros(d)
    d_tails, dh, dD = np.zeros(tails.shape), np.zeros(2), np.zeros(2)
    w, dw = np.zeros((n, K)), np.empty((n, K))  # S⁻¹ v; and S has the cotangent Σ dw w′
    _, slopes = _constants(tails, dof)
    total, d_inverse_limit = 0.0, 0.0
    n_discounted = m if inverse_limit else 0
    for t in range(n - 1, -1, -1):
        s, p = step[t], pattern[t]
        total += terms[t]
        put_row(da[t], zero, 1.0, da[t + 1], padded_T[regime[t]], d, d)
        put_sum(filtered[t], a[t], psi[t], shift[t])
        d_psi = dot(da[t], shift[t])
        for j in range(n_discounted):
            if gain[p, j]:
                d_psi -= d_discounted[j] * e[t, j] / gain[p, j]
                d_gain[p, j] -= d_discounted[j] * discounted[t + 1, j] / gain[p, j]
                dy[t, j], d_discounted[j] = d_discounted[j] * (1 - psi[t]) / gain[p, j], 0.0
        d_psi *= psi[t] ** 3
        d_inverse_limit += _scales_back(
            D[t], h[t], dof[t], tails, inverse_limit, d_psi, dh, dD, d_tails
        )
        for i in range(len(tails)):
            d_tails[i, 0] += slopes[t, i]
        d_whole = dD[1] if dof[t, 1] else dD[0]
        for i in range(d):
            d_shift[t, i] = psi[t] * da[t, i] - d_whole * v[t, i]
        put_row(dv[t], zero, 1.0, d_shift[t], F[s], d, q)
        for i in range(q):
            dv[t, i] -= d_whole * shift[t, i]
        add_dots(w[t], 1.0, precision[s], v[t])
        for i in range(K):
            dw[t, i] = (d_whole - dD[0]) * w[t, i]
            dv[t, i] -= 2 * dw[t, i]
        for j in range(m):
            dy[t, j] += 2 * d_whole * e[t, j]
        add_rows(dy[t], 1.0, dv[t], Z[p])
        add_dots(da[t], -1.0, Z[p], dy[t])
        for j in range(n_discounted):
            d_discounted[j] += dy[t, j] * gain[p, j] * phi[p, j]
            d_phi[p, j] += dy[t, j] * gain[p, j] * discounted[t, j]
            d_gain[p, j] += dy[t, j] * phi[p, j] * discounted[t, j]

    dZ, dF, dS = np.zeros(Z.shape), np.zeros(F.shape), np.zeros(precision.shape)
    whole_dT = np.zeros(padded_T.shape)
    kalman.add_by_run(dZ, 1.0, leading(dv, q), e, pattern)
    kalman.add_by_run(dZ, -1.0, leading(a, q), dy, pattern)
    kalman.add_by_run(dF, 1.0, leading(v, q), d_shift, step)
    kalman.add_by_run(dS, 1.0, dw, w, step)
    kalman.add_by_run(whole_dT, 1.0, da[1:], filtered, regime)
    dT, dQ, dP1 = np.zeros(T.shape), np.zeros(Q.shape), np.zeros(P1.shape)
    _covariances_back(Z, matrices, records, pattern, regime, dF, dS, dZ, whole_dT, dQ, dP1)
    for k in range(len(T)):
        add(dT[k], 1.0, whole_dT[k])
    return total, dy, dZ, dT, dQ, dP1, d_phi, d_gain, d_tails, d_inverse_limit


@helper
def _covariances_back(
    Z: np.ndarray,
    matrices: kalman.Matrices,
    records: Records,
    pattern: np.ndarray,
    regime: np.ndarray,
    dF: np.ndarray,
    dS: np.ndarray,
    dZ: np.ndarray,
    dT: np.ndarray,
    dQ: np.ndarray,
    dP1: np.ndarray,
) -> None:
    """Add what the cotangents of F, S and the log determinants give to dZ, dT, dQ and dP1."""
    H, T, _, Q, _, q = matrices
    step, P, M, _, when, F, _ = records
    d, K = P.shape[1], dS.shape[1]
    count = np.zeros(len(P))
    for s in step:
        count[s] += 1.0
    dP = np.zeros((len(P) + 1, d, d))  # of the covariance that follows each record; last, of P1
    dH, whole_dQ = np.zeros((len(Z), d, d)), np.zeros(Q.shape)
    zero, one, both, work = np.zeros((d, d)), identity(d), np.empty((d, d)), np.empty((d, d))
    entries, padded_dS = list_entries(T), np.zeros((d, d))
    for s in range(len(P) - 1, -1, -1):  # a record is made from an earlier one
        p, k = pattern[when[s]], regime[when[s]]
        put_sum(whole_dQ[k], whole_dQ[k], 1.0, dP[s])
        add_moved(dF[s], T[k], entries, ONE, dP[s], work)
        put(dT[k], dT[k], 2.0, work, F[s], d, d, d)
        symmetrise(both, dF[s], zero, one)

        put(work, zero, 1.0, F[s], both, q, d, d)
        put(dH[p], dH[p], -1.0, work, F[s], q, d, q)
        put_sum(dH[p], dH[p], -0.5 * count[s], F[s])
        earlier = dP[step[when[s] - 1] if when[s] else len(P)]
        add_unfiltered(earlier, M[s], both, q, work, zero)
        put(earlier, earlier, -0.5 * count[s], H[p], M[s], q, q, q)

        for i in range(K):
            for j in range(K):
                padded_dS[i, j] = dS[s, i, j]
        put(work, zero, 1.0, padded_dS, H[p], K, K, q)
        put_t(earlier, earlier, 1.0, H[p], work, q, K, q)
        put(dH[p], dH[p], 2.0, work, P[s], K, q, q)
        add(dH[p], 1.0, dS[s])
    add(dP1, 1.0, dP[len(P)])
    for k in range(len(Q)):
        add(dQ[k], 1.0, whole_dQ[k])
    for p in range(len(Z)):
        own = leading(dH[p][:q], q)
        add_product(dZ[p], 1.0, own, Z[p], ZERO, ZERO)
        add_product(dZ[p], 1.0, own, Z[p], ONE, ZERO)


FILTER = Kernel(run_filter, (1, 2, 1, 2, 2, 2, 2, 2))
LOG_LIKELIHOOD = Kernel(value_and_gradient, (0, 2, 3, 3, 3, 2, 2, 2, 2, 0), 9)
