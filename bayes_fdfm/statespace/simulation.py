"""The simulation smoother of Durbin & Koopman (2002). Letters as in `kalman`."""

import numpy as np

from bayes_fdfm.statespace import kalman
from bayes_fdfm.statespace.linalg import add, helper, jit, root


@helper
def _roots(A: np.ndarray, used: np.ndarray) -> np.ndarray:
    roots, done = np.zeros(A.shape), np.zeros(len(A), np.int64)
    for i in used:
        if not done[i]:
            add(roots[i], 1.0, root(A[i]))
            done[i] = 1
    return roots


@jit
def draw_states(
    y: np.ndarray,
    Z: np.ndarray,
    T: np.ndarray,
    Q: np.ndarray,
    P1: np.ndarray,
    pattern: np.ndarray,
    regime: np.ndarray,
    normals: np.ndarray,
) -> np.ndarray:
    """Joint draws (paths, h, d) of the last h states given all of y.

    `normals` (paths, h, d + q) are standard normal. The result is affine in them, and zeros give
    the smoothed mean. Times before the last h are filtered once and never simulated.
    """
    n, d, q = len(y), len(P1), Z.shape[1]
    paths, h, _ = normals.shape
    H, g = kalman.information(Z), kalman.collapse(y, Z, pattern)
    gains = kalman.filter_covariances(H, pattern, T, Q, regime, P1)
    past = n - h
    start = kalman.filter_means(g[:past], H, pattern, T, regime, gains, np.zeros(d))[0][past]

    pattern, regime = pattern[past:], regime[past:]
    step, P, M, logdet = gains
    gains = step[past:], P, M, logdet
    root_H, root_Q, root_P = _roots(H, pattern), _roots(Q, regime), root(P[step[past]])
    states, surprise = np.zeros((paths, h, d)), np.empty((h, q))
    for path in range(paths):
        x, z = states[path], normals[path]
        for t in range(h):
            for i in range(d):
                for j in range(d):
                    if t == 0:
                        x[t, i] += root_P[i, j] * z[t, j]
                    else:
                        k = regime[t - 1]
                        x[t, i] += T[k, i, j] * x[t - 1, j] + root_Q[k, i, j] * z[t, j]
            for i in range(q):
                surprise[t, i] = g[past + t, i]
                for j in range(q):
                    p = pattern[t]
                    surprise[t, i] -= H[p, i, j] * x[t, j] + root_H[p, i, j] * z[t, d + j]
        a, u = kalman.filter_means(surprise, H, pattern, T, regime, gains, start)
        add(x, 1.0, kalman.smooth_means(a, u, T, regime, gains)[0])
    return states
