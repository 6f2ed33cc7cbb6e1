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

Every state vector and matrix here is padded with zeros, as `tiles` needs.
"""

import numpy as np

from bayes_fdfm.statespace.compiler import helper, inline, jit
from bayes_fdfm.statespace.linalg import ONE, ZERO, add, add_dots, add_product, add_rows, transposed
from bayes_fdfm.statespace.tiles import (
    add_moved,
    add_unfiltered,
    identity,
    invert_observed,
    list_entries,
    padded,
    put,
    put_filtered,
    put_row,
    put_sum,
    rounded,
    symmetrise,
)

SAME = 1e-12  # covariances this close, relative to their diagonal, share a record
_SAME_BITS = 12  # a double's last bits, which together are worth about that much
_PATIENCE = 50

# H for each pattern; T, T′ and Q for each regime; P1; and q.
Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]
# The filter's records: step (n,), then P, M and log det(I + P H) for each record.
Gains = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@helper
def run_end(index: np.ndarray, start: int) -> int:
    """The end, exclusive, of the run of equal entries that begins at `start`."""
    end = start + 1
    while end < len(index) and index[end] == index[start]:
        end += 1
    return end


@helper
def add_by_run(
    out: np.ndarray, scale: float, A: np.ndarray, B: np.ndarray, index: np.ndarray
) -> None:
    """Add scale times the outer product of A[t] and B[t] to ``out[index[t]]``, for each time."""
    t = ZERO
    while t < len(index):
        end = run_end(index, t)
        add_product(out[index[t]], scale, A[t:end], B[t:end], ONE, ZERO)
        t = end


@helper
def information(Z: np.ndarray, width: int) -> np.ndarray:
    """H for each pattern, and last a zero for times that are unseen, padded to this width."""
    H = np.zeros((len(Z) + 1, width, width))
    for p in range(len(Z)):
        add_product(H[p], 1.0, Z[p], Z[p], ZERO, ONE)
    return H


@jit
def arrange(Z: np.ndarray, T: np.ndarray, Q: np.ndarray, P1: np.ndarray) -> Matrices:
    """A system's matrices as the recursions take them."""
    d = rounded(len(P1))
    turned, first = np.zeros((len(T), d, d)), np.zeros((d, d))
    for k in range(len(T)):
        add(turned[k], 1.0, transposed(T[k]))
    add(first, 1.0, P1)
    return information(Z, d), padded(T), turned, padded(Q), first, Z.shape[1]


@jit
def collapse(y: np.ndarray, Z: np.ndarray, pattern: np.ndarray, width: int) -> np.ndarray:
    """g for each time, padded to this width."""
    g, t = np.zeros((len(y), width)), ZERO
    while t < len(y):
        end = run_end(pattern, t)
        add_product(g[t:end], 1.0, y[t:end], Z[pattern[t]], ZERO, ONE)
        t = end
    return g


@jit
def centre(
    y: np.ndarray,
    Z: np.ndarray,
    T: np.ndarray,
    pattern: np.ndarray,
    regime: np.ndarray,
    a1: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """y less what a first state of a1 would make of it with no shocks, and that state's path."""
    centred = y.copy()
    path = np.zeros((len(y) + 1, len(a1)))
    for i in range(len(a1)):
        path[0, i] = a1[i]
    for t in range(len(y)):
        add_rows(centred[t], -1.0, path[t], Z[pattern[t]])
        add_dots(path[t + 1], 1.0, T[regime[t]], path[t])
    return centred, path[:-1]


@helper
def _table(n: int) -> np.ndarray:
    """An empty hash table for n records. Its length is a power of two."""
    size = 2
    while size < 2 * n:
        size *= 2
    return np.zeros(size, np.int64)


@inline
def _are_close(stored: np.ndarray, new: int, old: int, tolerance: float) -> bool:
    """Whether two of these covariances are this close, relative to their diagonal."""
    same, i = True, 0
    while same and i < stored.shape[1]:
        for j in range(i + 1):
            gap = stored[new, i, j] - stored[old, i, j]
            same &= gap * gap <= tolerance**2 * abs(stored[new, i, i] * stored[new, j, j])
        i += 1
    return same


@inline
def _recall(table: np.ndarray, keys: np.ndarray, stored: np.ndarray, new: int, key: int) -> int:
    """An earlier record with this key whose matrix equals ``stored[new]``, or else `new`.

    `table` maps the leading bits of the trace to one more than the last such record.
    """
    trace = 0.0
    for i in range(stored.shape[1]):
        trace += stored[new, i, i]
    slot = ((np.float64(trace).view(np.int64) >> _SAME_BITS) + 7919 * key) & (len(table) - 1)
    old = table[slot] - 1
    if old >= 0 and keys[old] == key and _are_close(stored, new, old, SAME):
        return old
    table[slot], keys[new] = new + 1, key
    return new


@jit
def filter_covariances(
    matrices: Matrices, pattern: np.ndarray, regime: np.ndarray, settled: float
) -> Gains:
    """The forward pass over covariances.

    After `_PATIENCE` records, one that a step changes by less than `settled` is kept as it is.
    """
    H, T, _, Q, P1, q = matrices
    n, d = len(pattern), len(P1)
    P, M, following = np.empty((n, d, d)), np.empty((n, d, d)), np.empty((n, d, d))
    zero, one, filtered, moved = np.zeros((d, d)), identity(d), np.empty((d, d)), np.empty((d, d))
    step, keys, table = np.empty(n, np.int64), np.empty(n, np.int64), _table(n)
    logdet, swaps, new = np.empty(n), np.empty(d, np.int64), ZERO
    entries = list_entries(T)
    for t in range(n):
        k = regime[t]
        key = pattern[t] * len(T) + k
        if t > 1 and step[t - 1] == step[t - 2] and keys[step[t - 1]] == key:
            step[t] = step[t - 1]
            continue
        symmetrise(P[new], following[step[t - 1]] if t else P1, zero, one)
        is_slow = new > _PATIENCE and keys[step[t - 1]] == key
        if is_slow and _are_close(P, new, step[t - 1], settled):
            step[t] = step[t - 1]
            continue
        step[t] = _recall(table, keys, P, new, key)
        if step[t] == new:
            put_sum(M[new], zero, 1.0, one)
            put(M[new], one, 1.0, P[new], H[pattern[t]], d, q, q)
            logdet[new] = invert_observed(M[new], q, swaps)
            put_filtered(filtered, M[new], P[new], q, zero)
            put_sum(following[new], zero, 1.0, Q[k])
            add_moved(following[new], T[k], entries, ZERO, filtered, moved)
            new += 1
    return step, P[:new], M[:new], logdet[:new]


@jit
def filter_means(
    g: np.ndarray,
    matrices: Matrices,
    pattern: np.ndarray,
    regime: np.ndarray,
    gains: Gains,
    a1: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Predicted means a (n + 1, d), and u (n, d) with filtered mean a_t + P_t u_t."""
    (n, d), (H, _, turned, _, _, q), (step, P, M, _) = g.shape, matrices, gains
    a, u, work, zero = np.empty((n + 1, d)), np.zeros((n, d)), np.empty(d), np.zeros(d)
    for i in range(d):
        a[0, i] = a1[i]
    for t in range(n):
        put_row(work, g[t], -1.0, a[t], H[pattern[t]], q, q)
        put_row(u[t], zero, 1.0, work, M[step[t]], q, q)
        put_row(work, a[t], 1.0, u[t], P[step[t]], q, d)
        put_row(a[t + 1], zero, 1.0, work, turned[regime[t]], d, d)
    return a, u


@jit
def smooth_means(
    a: np.ndarray, u: np.ndarray, matrices: Matrices, regime: np.ndarray, gains: Gains
) -> tuple[np.ndarray, np.ndarray]:
    """Smoothed means α̂ (n, d), and r (n + 1, d) with α̂_t = a_t + P_t r[t]."""
    (n, d), T, (step, P, M, _) = u.shape, matrices[1], gains
    alpha, r, work = np.empty((n, d)), np.zeros((n + 1, d)), np.empty(d)
    for t in range(n - 1, -1, -1):
        put_row(work, r[n], 1.0, r[t + 1], T[regime[t]], d, d)
        put_row(r[t], u[t], 1.0, work, M[step[t]], d, d)
        put_row(alpha[t], a[t], 1.0, r[t], P[step[t]], d, d)
    return alpha, r


@jit
def smooth_covariances(
    matrices: Matrices, pattern: np.ndarray, regime: np.ndarray, gains: Gains, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The backward pass: each time's record; the records of V_t, N_t and N_t T_t P_t|t; N_0.

    V_t is set only for the first `width` states.
    """
    (H, T, _, _, P1, q), (step, P, M, _) = matrices, gains
    n, d = len(pattern), len(P1)
    V, N, cross = np.empty((n, d, d)), np.empty((n, d, d)), np.empty((n, d, d))
    earlier, zero, F = np.empty((n, d, d)), np.zeros((d, d)), np.empty((d, d))
    back, keys, table = np.empty(n, np.int64), np.empty(n, np.int64), _table(n)
    U, work, one, new = np.empty((d, d)), np.empty((d, d)), identity(d), ZERO
    entries = list_entries(T)
    for t in range(n - 1, -1, -1):
        s = step[t]
        if t < n - 2 and back[t + 1] == back[t + 2] and step[t + 1] == s:
            back[t] = back[t + 1]
            continue
        symmetrise(N[new], earlier[back[t + 1]] if t < n - 1 else zero, zero, one)
        back[t] = _recall(table, keys, N, new, s)
        if back[t] == new:
            put_filtered(F, M[s], P[s], q, zero)
            U.fill(0.0)
            add_moved(U, T[regime[t]], entries, ONE, N[new], work)
            put(cross[new], zero, 1.0, work, F, d, d, d)
            put(work, zero, 1.0, U, F, d, d, width)
            put(V[new], F, -1.0, F, work, width, d, width)
            earlier[new].fill(0.0)
            put(earlier[new], zero, 1.0, H[pattern[t]], M[s], q, q, q)
            add_unfiltered(earlier[new], M[s], U, q, work, zero)
            new += 1
    return back, V[:new], N[:new], cross[:new], earlier[back[0]]
