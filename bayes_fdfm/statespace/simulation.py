"""The simulation smoother of Durbin & Koopman (2002). Letters as in `kalman`."""

import numpy as np

from bayes_fdfm.statespace import kalman
from bayes_fdfm.statespace.linalg import add, helper, jit, root
from bayes_fdfm.statespace.tiles import rounded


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
    matrices = kalman.arrange(Z, T, Q, P1)
    H, start, past = matrices[0], np.zeros(rounded(d)), n - h
    gains = kalman.filter_covariances(matrices, pattern, regime, q)
    g = kalman.collapse(y, Z, pattern, len(start))
    start = kalman.filter_means(g[:past], matrices, pattern, regime, gains, start)[0][past]

    pattern, regime = pattern[past:], regime[past:]
    step, P, M, logdet = gains
    gains = step[past:], P, M, logdet
    root_H, root_Q, root_P = _roots(H, pattern), _roots(Q, regime), root(P[step[past]])
    states, surprise = np.zeros((paths, h, d)), np.zeros((h, len(start)))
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
        a, u = kalman.filter_means(surprise, matrices, pattern, regime, gains, start)
        add(x, 1.0, kalman.smooth_means(a, u, matrices, regime, gains)[0])
    return states
