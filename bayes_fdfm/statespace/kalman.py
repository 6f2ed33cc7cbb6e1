"""The collapsed Kalman filter and smoother.

    y_t = Z_t′ α_t[:q] + N(0, I)       α_{t+1} = T_t α_t + N(0, Q_t)       α_1 ~ N(0, P1)

y (n, m) holds the observations, Z (patterns, q, m) the designs and T, Q (regimes, d, d) the
transitions. Time t uses ``Z[pattern[t]]`` and ``T[regime[t]]``. A missing cell is a zero in y and a
zero column of Z. Each y_t enters only through g_t = Z_t y_t and H_t = Z_t Z_t′ (Jungbacker &
Koopman 2015), so a step costs O(d³) whatever m is, and H_t may be singular.

a_t, P_t are the predicted mean and covariance, M_t = (I + P_t H_t)⁻¹, and the filtered covariance
is M_t P_t. r_t, N_t are the backward quantities of Durbin & Koopman (2012); α̂_t, V_t are the
smoothed mean and covariance.

Covariances do not depend on y and soon repeat, either from one step to the next or after each
holiday. Each distinct one is computed once, as a *record*; ``step[t]`` names the record of time t.
"""

import math

import numpy as np

from bayes_fdfm.statespace.linalg import ZERO, add, helper, invert, jit, mul, mul_t, t_mul

SAME = 1e-12  # covariances this close, relative to their diagonal, share a record

# The filter's records: step (n,), then P, M and log det(I + P H) for each record.
Gains = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@helper
def run_end(index: np.ndarray, start: int) -> int:
    """Where the run of equal entries that begins at `start` ends."""
    end = start + 1
    while end < len(index) and index[end] == index[start]:
        end += 1
    return end


@jit
def information(Z: np.ndarray) -> np.ndarray:
    """H for each pattern."""
    H = np.zeros((len(Z), Z.shape[1], Z.shape[1]))
    for p in range(len(Z)):
        add(H[p], 1.0, mul_t(Z[p], Z[p]))
    return H


@jit
def collapse(y: np.ndarray, Z: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """g for each time."""
    g, t = np.zeros((len(y), Z.shape[1])), ZERO
    while t < len(y):
        end = run_end(pattern, t)
        add(g[t:end], 1.0, mul_t(y[t:end], Z[pattern[t]]))
        t = end
    return g


@helper
def _recall(table: np.ndarray, keys: np.ndarray, stored: np.ndarray, new: int, key: int) -> int:
    """An earlier record with this key whose matrix equals ``stored[new]``, or else `new`.

    `table` is a hash table from the rounded trace to one more than the last such record.
    """
    d = stored.shape[1]
    trace = 0.0
    for i in range(d):
        trace += stored[new, i, i]
    if not math.isfinite(trace):
        return new
    slot = (int(math.frexp(trace)[0] / SAME) + 7919 * key) % len(table)
    old = table[slot] - 1
    same = old >= 0 and keys[old] == key
    for i in range(d if same else 0):
        for j in range(i + 1):
            gap = stored[new, i, j] - stored[old, i, j]
            same &= gap * gap <= SAME * SAME * abs(stored[new, i, i] * stored[new, j, j])
    if same:
        return old
    table[slot], keys[new] = new + 1, key
    return new


@helper
def _store(target: np.ndarray, A: np.ndarray) -> None:
    """Copy the symmetric part of A, so that rounding errors cannot build up."""
    for i in range(len(A)):
        for j in range(len(A)):
            target[i, j] = 0.5 * (A[i, j] + A[j, i])


@jit
def filter_covariances(
    H: np.ndarray,
    pattern: np.ndarray,
    T: np.ndarray,
    Q: np.ndarray,
    regime: np.ndarray,
    P1: np.ndarray,
) -> Gains:
    """The forward pass over covariances."""
    n, d, q = len(pattern), len(P1), H.shape[1]
    P, M, following = np.empty((n, d, d)), np.empty((n, d, d)), np.empty((n, d, d))
    step, keys, table = np.empty(n, np.int64), np.empty(n, np.int64), np.zeros(2 * n + 1, np.int64)
    logdet, new = np.empty(n), ZERO
    for t in range(n):
        key = pattern[t] * len(T) + regime[t]
        if t > 1 and step[t - 1] == step[t - 2] and keys[step[t - 1]] == key:
            step[t] = step[t - 1]
            continue
        _store(P[new], following[step[t - 1]] if t else P1)
        step[t] = _recall(table, keys, P, new, key)
        if step[t] != new:
            continue
        # I + P H is block triangular, with an identity for the states that are not observed.
        observed, U = np.zeros((d, q)), np.zeros((q, q))
        add(observed, 1.0, P[new])
        PH = mul(observed, H[pattern[t]])
        add(U, 1.0, PH)
        for i in range(q):
            U[i, i] += 1.0
        logdet[new] = invert(U)
        lower = mul(PH, U)
        for i in range(d):
            for j in range(d):
                if j >= q:
                    M[new, i, j] = i == j
                else:
                    M[new, i, j] = U[i, j] if i < q else -lower[i, j]
        predicted = mul_t(mul(T[regime[t]], mul(M[new], P[new])), T[regime[t]])
        add(predicted, 1.0, Q[regime[t]])
        _store(following[new], predicted)
        new += 1
    return step, P[:new], M[:new], logdet[:new]


@jit
def filter_means(
    g: np.ndarray,
    H: np.ndarray,
    pattern: np.ndarray,
    T: np.ndarray,
    regime: np.ndarray,
    gains: Gains,
    a1: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Predicted means a (n + 1, d), and u (n, q) with filtered mean a_t + P_t[:, :q] u_t."""
    (n, q), d = g.shape, len(a1)
    step, P, M, _ = gains
    a, u, work = np.empty((n + 1, d)), np.empty((n, q)), np.empty(d)
    for i in range(d):
        a[0, i] = a1[i]
    for t in range(n):
        s, p, k = step[t], pattern[t], regime[t]
        for i in range(q):
            total = g[t, i]
            for j in range(q):
                total -= H[p, i, j] * a[t, j]
            work[i] = total
        for i in range(q):
            total = 0.0
            for j in range(q):
                total += M[s, j, i] * work[j]
            u[t, i] = total
        for i in range(d):
            total = a[t, i]
            for j in range(q):
                total += P[s, i, j] * u[t, j]
            work[i] = total
        for i in range(d):
            total = 0.0
            for j in range(d):
                total += T[k, i, j] * work[j]
            a[t + 1, i] = total
    return a, u


@jit
def smooth_means(
    a: np.ndarray, u: np.ndarray, T: np.ndarray, regime: np.ndarray, gains: Gains
) -> tuple[np.ndarray, np.ndarray]:
    """Smoothed means α̂ (n, d), and r (n + 1, d) with α̂_t = a_t + P_t r[t]."""
    (n, q), d = u.shape, a.shape[1]
    step, P, M, _ = gains
    alpha, r, work = np.empty((n, d)), np.zeros((n + 1, d)), np.empty(d)
    for t in range(n - 1, -1, -1):
        s, k = step[t], regime[t]
        for i in range(d):
            total = 0.0
            for j in range(d):
                total += T[k, j, i] * r[t + 1, j]
            work[i] = total
        for i in range(d):
            total = u[t, i] if i < q else 0.0
            for j in range(d):
                total += M[s, j, i] * work[j]
            r[t, i] = total
        for i in range(d):
            total = a[t, i]
            for j in range(d):
                total += P[s, i, j] * r[t, j]
            alpha[t, i] = total
    return alpha, r


@jit
def smooth_covariances(
    H: np.ndarray, pattern: np.ndarray, T: np.ndarray, regime: np.ndarray, gains: Gains
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The backward pass: each time's record; the records of V_t, N_t and N_t T_t P_t|t; N_0."""
    n, d = len(pattern), T.shape[1]
    step, P, M, _ = gains
    V, N, cross = np.empty((n, d, d)), np.empty((n, d, d)), np.empty((n, d, d))
    earlier, nothing = np.empty((n, d, d)), np.zeros((d, d))
    back, keys, table = np.empty(n, np.int64), np.empty(n, np.int64), np.zeros(2 * n + 1, np.int64)
    new = ZERO
    for t in range(n - 1, -1, -1):
        s = step[t]
        if t < n - 2 and back[t + 1] == back[t + 2] and step[t + 1] == s:
            back[t] = back[t + 1]
            continue
        _store(N[new], earlier[back[t + 1]] if t < n - 1 else nothing)
        back[t] = _recall(table, keys, N, new, s)
        if back[t] != new:
            continue
        L = mul(T[regime[t]], M[s])
        NL, filtered = mul(N[new], L), mul(M[s], P[s])
        cross[new].fill(0.0)
        add(cross[new], 1.0, mul(NL, P[s]))
        add(filtered, -1.0, t_mul(mul(L, P[s]), cross[new]))
        _store(V[new], filtered)
        padded = nothing.copy()
        add(padded, 1.0, H[pattern[t]])
        total = t_mul(L, NL)
        add(total, 1.0, mul(padded, M[s]))
        _store(earlier[new], total)
        new += 1
    return back, V[:new], N[:new], cross[:new], earlier[back[0]]
