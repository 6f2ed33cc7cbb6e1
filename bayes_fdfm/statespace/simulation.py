"""The simulation smoother of Durbin & Koopman (2002). Letters as in `kalman`."""

import numpy as np

from bayes_fdfm.statespace import kalman
from bayes_fdfm.statespace.compiler import helper, jit
from bayes_fdfm.statespace.linalg import add, root


@helper
def _roots(A: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The root of ``A[i]`` for each i that is used."""
    roots = np.zeros((len(used), A.shape[1], A.shape[2]))
    for t, i in enumerate(used):
        add(roots[t], 1.0, roots[t - 1] if t and i == used[t - 1] else root(A[i]))
    return roots


@jit
def draw_states(
    g: np.ndarray,
    matrices: kalman.Matrices,
    pattern: np.ndarray,
    regime: np.ndarray,
    gains: kalman.Gains,
    a1: np.ndarray,
    normals: np.ndarray,
) -> np.ndarray:
    """Joint draws (paths, n, d) of the states given the data, the first state's mean being a1.

    `normals` (paths, n, d + q) are standard normal. The result is affine in them, and zeros give
    the smoothed mean.
    """
    H, T, _, Q, P1, q = matrices
    paths, n, d = len(normals), len(g), normals.shape[2] - q
    root_H, root_Q, root_P = _roots(H, pattern), _roots(Q, regime[:-1]), root(P1)
    states, surprise = np.zeros((paths, n, d)), np.zeros(g.shape)
    for path in range(paths):
        x, z = states[path], normals[path]
        for t in range(n):
            for i in range(d):
                total = 0.0
                for j in range(d):
                    if t == 0:
                        total += root_P[i, j] * z[t, j]
                    else:
                        total += (
                            T[regime[t - 1], i, j] * x[t - 1, j] + root_Q[t - 1, i, j] * z[t, j]
                        )
                x[t, i] = total
            for i in range(q):
                surprise[t, i] = g[t, i]
                for j in range(q):
                    surprise[t, i] -= H[pattern[t], i, j] * x[t, j] + root_H[t, i, j] * z[t, d + j]
        a, u = kalman.filter_means(surprise, matrices, pattern, regime, gains, a1)
        add(x, 1.0, kalman.smooth_means(a, u, matrices, regime, gains)[0])
    return states
