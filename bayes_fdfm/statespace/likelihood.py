"""The log-likelihood with its gradient, and its terms time by time. Letters as in `kalman`."""

import numpy as np

from bayes_fdfm.statespace import kalman
from bayes_fdfm.statespace.compiler import helper, jit
from bayes_fdfm.statespace.linalg import (
    ZERO,
    add,
    add_product,
    dot,
    invert,
    leading,
    mul,
    mul_t,
    t_mul,
)
from bayes_fdfm.statespace.tiles import put_sum, rounded


@helper
def _misfit(
    y: np.ndarray, Z: np.ndarray, pattern: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Z_t′ α_t − y_t for each time, and the observed part of the states."""
    observed, misfit, t = leading(states, Z.shape[1]), np.empty(y.shape), ZERO
    data, out = y.ravel(), misfit.ravel()
    for i in range(len(out)):
        out[i] = -data[i]
    while t < len(y):
        end = kalman.run_end(pattern, t)
        add_product(misfit[t:end], 1.0, observed[t:end], Z[pattern[t]], ZERO, ZERO)
        t = end
    return misfit, observed


@helper
def _inner(A: np.ndarray, B: np.ndarray) -> float:
    return dot(A.ravel(), B.ravel())


@jit
def value_and_gradient(
    y: np.ndarray,
    Z: np.ndarray,
    T: np.ndarray,
    Q: np.ndarray,
    P1: np.ndarray,
    pattern: np.ndarray,
    regime: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood less its 2π constant, and its gradients in y, Z, T, Q and P1.

    The quadratic form is summed from the smoothed disturbances. All its terms are positive, so it
    keeps its digits however small the noise is.
    """
    n, q, d = len(y), Z.shape[1], rounded(len(P1))
    _, _, _, padded_Q, _, _ = matrices = kalman.arrange(Z, T, Q, P1)
    gains = kalman.filter_covariances(matrices, pattern, regime, kalman.SAME)
    g = kalman.collapse(y, Z, pattern, d)
    a, u = kalman.filter_means(g, matrices, pattern, regime, gains, np.zeros(d))
    alpha, r = kalman.smooth_means(a, u, matrices, regime, gains)
    back, V, N, cross, N0 = kalman.smooth_covariances(matrices, pattern, regime, gains, q)

    dy, observed = _misfit(y, Z, pattern, alpha)
    dZ, dT, dQ, dP1 = np.zeros(Z.shape), np.zeros(T.shape), np.zeros(Q.shape), np.zeros(P1.shape)
    add(dP1, 0.5, t_mul(r[:1], r[:1]))
    deviance = _inner(dy, dy) + 2 * _inner(dP1, P1)
    add(dP1, -0.5, N0)

    twice_dQ, whole_dT = np.zeros(padded_Q.shape), np.zeros(padded_Q.shape)
    kalman.add_by_run(dZ, -1.0, observed, dy, pattern)
    kalman.add_by_run(twice_dQ, 1.0, r[1:], r[1:], regime)
    kalman.add_by_run(whole_dT, 1.0, r[1:], alpha, regime)
    deviance += _inner(twice_dQ, padded_Q)

    step, _, _, logdet = gains
    count, when = np.zeros(len(V)), np.empty(len(V), np.int64)
    for t in range(n):
        deviance += logdet[step[t]]
        count[back[t]] += 1.0
        when[back[t]] = t
    spread = np.zeros((len(Z), q, q))
    for record in range(len(V)):
        p, k = pattern[when[record]], regime[when[record]]
        add(spread[p], count[record], V[record])
        put_sum(twice_dQ[k], twice_dQ[k], -count[record], N[record])
        put_sum(whole_dT[k], whole_dT[k], -count[record], cross[record])
    for k in range(len(T)):
        add(dQ[k], 0.5, twice_dQ[k])
        add(dT[k], 1.0, whole_dT[k])
    for p in range(len(Z)):
        add_product(dZ[p], -1.0, spread[p], Z[p], ZERO, ZERO)
    return -0.5 * deviance, dy, dZ, dT, dQ, dP1


@jit
def one_step_terms(
    y: np.ndarray,
    Z: np.ndarray,
    T: np.ndarray,
    Q: np.ndarray,
    P1: np.ndarray,
    pattern: np.ndarray,
    regime: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The squared Mahalanobis distance and the log determinant of each y_t given the past."""
    n, q, d, matrices = len(y), Z.shape[1], rounded(len(P1)), kalman.arrange(Z, T, Q, P1)
    step, P, _, logdet = gains = kalman.filter_covariances(matrices, pattern, regime, kalman.SAME)
    g = kalman.collapse(y, Z, pattern, d)
    a, u = kalman.filter_means(g, matrices, pattern, regime, gains, np.zeros(d))
    filtered, distance = np.empty((n, q)), np.zeros(n)
    for t in range(n):
        for i in range(q):
            shift = 0.0
            for j in range(q):
                shift += P[step[t], i, j] * u[t, j]
            filtered[t, i] = a[t, i] + shift
            distance[t] += u[t, i] * shift
    misfit, _ = _misfit(y, Z, pattern, filtered)
    logdets = np.empty(n)
    for t in range(n):
        logdets[t] = logdet[step[t]]
        distance[t] += dot(misfit[t], misfit[t])
    return distance, logdets


@jit
def left_out_terms(
    y: np.ndarray,
    Z: np.ndarray,
    pattern: np.ndarray,
    alpha: np.ndarray,
    V: np.ndarray,
    back: np.ndarray,
) -> np.ndarray:
    """log p(y_t | everything else), less its 2π constant.

    ``alpha[t]`` and ``V[back[t]]`` are the smoothed moments, given all the data, of the states
    that y_t depends on. With e = y_t − Z′α̂, the left-out density has precision I − Z′VZ, and e is
    that precision times its residual (Bürkner, Gabry & Vehtari 2021).
    """
    n, q = len(y), Z.shape[1]
    H, (misfit, _) = kalman.information(Z, q), _misfit(y, Z, pattern, alpha)
    score = kalman.collapse(misfit, Z, pattern, q)
    terms, done = np.empty(n), np.zeros(len(V), np.int64)
    cavity, logdet = np.zeros((len(V), q, q)), np.empty(len(V))
    for t in range(n):
        b, p = back[t], pattern[t]
        if done[b] != p + 1:
            own, A = np.zeros((q, q)), np.zeros((q, q))
            add(own, 1.0, V[b])
            add(A, -1.0, mul_t(own, H[p]))
            for i in range(q):
                A[i, i] += 1.0
            logdet[b], done[b] = invert(A), p + 1
            cavity[b].fill(0.0)
            add(cavity[b], 1.0, mul(A, own))
        total = logdet[b] - dot(misfit[t], misfit[t])
        for i in range(q):
            for j in range(q):
                total -= score[t, i] * cavity[b, i, j] * score[t, j]
        terms[t] = 0.5 * total
    return terms
