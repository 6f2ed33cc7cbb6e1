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
from typing import Any, NamedTuple

import numpy as np

from bayes_fdfm.statespace import kalman
from bayes_fdfm.statespace.compiler import helper, jit
from bayes_fdfm.statespace.kernel import Kernel
from bayes_fdfm.statespace.linalg import (
    ONE,
    ZERO,
    add,
    add_product,
    invert,
    mul,
    mul_t,
    t_mul,
    transposed,
)
from bayes_fdfm.statespace.tiles import put_row, rounded

LEAST_SCORE = -3.0  # a curve that repeats the last one must not collapse the scale


class Inputs(NamedTuple):
    """The arguments of both kernels: arrays, or tensors."""

    y: Any
    Z: Any
    T: Any
    Q: Any
    P1: Any
    phi: Any
    gain: Any
    tails: Any
    inverse_limit: Any
    pattern: Any
    regime: Any
    dof: Any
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
def _records(
    H: np.ndarray, gains: kalman.Gains, pattern: np.ndarray, K: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each record's first time, its filtered covariance F, and S⁻¹."""
    step, P, M, _ = gains
    when, F, precision = np.empty(len(P), np.int64), np.zeros(P.shape), np.zeros((len(P), K, K))
    for t in range(len(step) - 1, -1, -1):
        when[step[t]] = t
    for s in range(len(P)):
        add_product(F[s], 1.0, M[s], P[s], ZERO, ZERO)
        own = H[pattern[when[s]]][:K]
        add(precision[s], 1.0, own)
        add_product(precision[s], 1.0, mul(own, P[s]), own, ZERO, ONE)
        for i in range(K):
            precision[s, i, i] = precision[s, i, i] * (1 + 1e-13) + 1e-100
        invert(precision[s])
    return when, F, precision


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
) -> tuple[np.ndarray, ...]:
    """By time: the log density less its 2π constant, h, ψ, e, what was put back, a, and D."""
    (n, m), q, d = y.shape, Z.shape[1], rounded(len(P1))
    H, _, turned, _, _, _ = matrices = kalman.arrange(Z, T, Q, P1)
    step, _, _, logdet = gains = kalman.filter_covariances(matrices, pattern, regime)
    _, F, precision = _records(H, gains, pattern, K)
    terms, h, psi, D = np.empty(n), np.zeros((n + 1, 2)), np.empty(n), np.empty((n, 2))
    e, discounted, a = np.empty((n, m)), np.zeros((n + 1, m)), np.zeros((n + 1, d))
    v, shift, zero = np.zeros(d), np.empty(d), np.zeros(d)
    for t in range(n):
        s, p, whole, own, surprise = step[t], pattern[t], 0.0, 0.0, 0.0
        for j in range(m):
            e[t, j] = y[t, j] + gain[p, j] * phi[p, j] * discounted[t, j]
        add_product(e[t : t + 1], -1.0, a[t, :q].reshape((1, q)), Z[p], ZERO, ZERO)
        v.fill(0.0)
        add_product(v.reshape((1, d)), 1.0, e[t : t + 1], Z[p], ZERO, ONE)
        put_row(shift, zero, 1.0, v, F[s], q, d)
        for j in range(m):
            whole += e[t, j] ** 2
        for i in range(q):
            whole -= v[i] * shift[i]
        for i in range(K):
            for j in range(K):
                own += v[i] * precision[s, i, j] * v[j]
        D[t, 0] = own if dof[t, 1] else whole
        D[t, 1], terms[t] = whole - D[t, 0], -0.5 * logdet[s]
        for i in range(2):
            k, x = dof[t, i], max(D[t, i], 0.0) * np.exp(-h[t, i])
            if i >= len(tails):
                terms[t] -= 0.5 * D[t, i]
                continue
            nu, h[t + 1, i] = tails[i, 0], tails[i, 2] * h[t, i]
            if k:
                terms[t] += math.lgamma((nu + k) / 2) - math.lgamma(nu / 2)
                terms[t] -= 0.5 * (k * (np.log(nu / 2) + h[t, i]) + (nu + k) * np.log1p(x / nu))
                h[t + 1, i] += tails[i, 1] * _score(x, k, nu)
                surprise += x / k
        psi[t] = 1 / np.sqrt(1 + (inverse_limit * surprise) ** 2)
        for j in range(m):
            discounted[t + 1, j] = (
                (1 - psi[t]) * e[t, j] / gain[p, j] if gain[p, j] else discounted[t, j]
            )
        kalman.advance(a[t + 1], a[t], psi[t], v, F[s], turned[regime[t]], q, shift, zero)
    return terms, h, psi, e, discounted, a, D


@helper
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
            d_nu = _digamma((nu + k) / 2) - _digamma(nu / 2) - np.log1p(x / nu) + (x - k) / (nu + x)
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
    terms, h, psi, e, discounted, a, D = run_filter(
        y, Z, T, Q, P1, phi, gain, tails, inverse_limit, pattern, regime, dof, K
    )
    (n, m), q, d = y.shape, Z.shape[1], rounded(len(P1))
    H, padded_T, _, _, _, _ = matrices = kalman.arrange(Z, T, Q, P1)
    step, P, M, _ = gains = kalman.filter_covariances(matrices, pattern, regime)
    when, F, precision = _records(H, gains, pattern, K)
    dy, dZ, d_phi, d_gain = (
        np.zeros((n, m)),
        np.zeros(Z.shape),
        np.zeros(phi.shape),
        np.zeros(phi.shape),
    )
    dF, dS, count = np.zeros(P.shape), np.zeros(precision.shape), np.zeros(len(P))
    da, filtered, d_discounted = np.zeros((n + 1, d)), np.empty((n, d)), np.zeros(m)
    v, dv, shift, d_shift, zero = np.zeros(d), np.zeros(d), np.empty(d), np.empty(d), np.zeros(d)
    d_tails, dh, dD, w = np.zeros(tails.shape), np.zeros(2), np.zeros(2), np.empty(K)
    total, d_inverse_limit = 0.0, 0.0
    for t in range(n - 1, -1, -1):
        s, p, d_psi, error, de = step[t], pattern[t], 0.0, e[t : t + 1], dy[t : t + 1]
        total, count[s] = total + terms[t], count[s] + 1
        v.fill(0.0)
        add_product(v.reshape((1, d)), 1.0, error, Z[p], ZERO, ONE)
        put_row(shift, zero, 1.0, v, F[s], q, d)
        put_row(da[t], zero, 1.0, da[t + 1], padded_T[regime[t]], d, d)
        for i in range(d):
            filtered[t, i], d_psi = a[t, i] + psi[t] * shift[i], d_psi + da[t, i] * shift[i]
        for j in range(m):
            if gain[p, j]:
                d_psi -= d_discounted[j] * e[t, j] / gain[p, j]
                d_gain[p, j] -= d_discounted[j] * discounted[t + 1, j] / gain[p, j]
                dy[t, j], d_discounted[j] = d_discounted[j] * (1 - psi[t]) / gain[p, j], 0.0
        d_psi *= psi[t] ** 3
        d_inverse_limit += _scales_back(
            D[t], h[t], dof[t], tails, inverse_limit, d_psi, dh, dD, d_tails
        )
        d_whole = dD[1] if dof[t, 1] else dD[0]
        for i in range(d):
            d_shift[i] = psi[t] * da[t, i] - d_whole * v[i]
        add_product(dF[s], 1.0, v[:q].reshape((1, q)), d_shift.reshape((1, d)), ONE, ZERO)
        put_row(dv, zero, 1.0, d_shift, F[s], d, q)
        for i in range(q):
            dv[i] -= d_whole * shift[i]
        w.fill(0.0)
        add_product(w.reshape((1, K)), 1.0, v[:K].reshape((1, K)), precision[s], ZERO, ZERO)
        add_product(dS[s], d_whole - dD[0], w.reshape((1, K)), w.reshape((1, K)), ONE, ZERO)
        for i in range(K):
            dv[i] += 2 * (dD[0] - d_whole) * w[i]
        add(de, 2 * d_whole, error)
        add_product(de, 1.0, dv[:q].reshape((1, q)), Z[p], ZERO, ZERO)
        add_product(dZ[p], 1.0, dv[:q].reshape((1, q)), error, ONE, ZERO)
        add_product(dZ[p], -1.0, a[t, :q].reshape((1, q)), de, ONE, ZERO)
        add_product(da[t : t + 1], -1.0, de, Z[p], ZERO, ONE)
        for j in range(m):
            d_discounted[j] += dy[t, j] * gain[p, j] * phi[p, j]
            d_phi[p, j] += dy[t, j] * gain[p, j] * discounted[t, j]
            d_gain[p, j] += dy[t, j] * phi[p, j] * discounted[t, j]

    whole_dT, d_next, t = np.zeros(padded_T.shape), np.zeros(P.shape), ZERO
    while t < n:
        end = kalman.run_end(regime, t)
        add_product(whole_dT[regime[t]], 1.0, da[t + 1 : end + 1], filtered[t:end], ONE, ZERO)
        t = end
    dT, dQ, dP1 = np.zeros(T.shape), np.zeros(Q.shape), np.zeros(P1.shape)
    for s in range(len(P) - 1, -1, -1):  # a record is made from an earlier one
        p, k, both = pattern[when[s]], regime[when[s]], np.zeros((d, d))
        moved = mul(d_next[s], padded_T[k])
        add(dQ[k], 1.0, d_next[s])
        add_product(whole_dT[k], 2.0, moved, F[s], ZERO, ZERO)
        add_product(dF[s], 1.0, padded_T[k], moved, ONE, ZERO)
        add(both, 0.5, dF[s])
        add(both, 0.5, transposed(dF[s]))
        dP, pulled = (
            d_next[step[when[s] - 1]] if when[s] else np.zeros((d, d)),
            mul(dS[s], H[p][:K]),
        )
        add_product(dP, 1.0, M[s], mul(both, M[s]), ONE, ZERO)
        add_product(dP, -0.5 * count[s], H[p], M[s], ZERO, ZERO)
        add_product(dP, 1.0, H[p][:K], pulled, ONE, ZERO)
        add(dP1, 0.0 if when[s] else 1.0, dP)
        dH, crossed = np.zeros((q, q)), mul(pulled, P[s])
        add(dH, -1.0, mul_t(mul(F[s][:q], both), F[s][:q]))
        add(dH, -0.5 * count[s], F[s])
        add(dH, 1.0, dS[s])
        add(dH, 1.0, crossed)
        add(dH, 1.0, transposed(crossed))
        add(dZ[p], 2.0, t_mul(dH, Z[p]))
    for k in range(len(T)):
        add(dT[k], 1.0, whole_dT[k])
    return total, dy, dZ, dT, dQ, dP1, d_phi, d_gain, d_tails, d_inverse_limit


FILTER = Kernel(run_filter, (1, 2, 1, 2, 2, 2, 2))
LOG_LIKELIHOOD = Kernel(value_and_gradient, (0, 2, 3, 3, 3, 2, 2, 2, 2, 0), 9)
