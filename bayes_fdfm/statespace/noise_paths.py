"""Noise in the cells that were not seen, given the residuals in those that were."""

import numpy as np

from bayes_fdfm.statespace.compiler import jit


@jit
def bridge(
    residuals: np.ndarray, phi: np.ndarray, share: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Fill the NaNs of (draw, chain, cell) unit-variance noise by filtering and sampling back.

    Along the last axis, `share` (draw) of the variance is Markov with correlation `phi` from each
    cell to the next, and the rest is white. `normals` is (*shape, 2).
    """
    n_draws, n_chains, length = residuals.shape
    out, mean, variance = residuals.copy(), np.empty(length), np.empty(length)
    for s in range(n_draws):
        white = 1 - share[s]
        for c in range(n_chains):
            a, v = 0.0, share[s]
            for j in range(length):
                if not np.isnan(residuals[s, c, j]):
                    a, v = a + v / (v + white) * (residuals[s, c, j] - a), v * white / (v + white)
                mean[j], variance[j] = a, v
                a, v = phi[s, c, j] * a, phi[s, c, j] ** 2 * (v - share[s]) + share[s]
            state = 0.0
            for j in range(length - 1, -1, -1):
                f = phi[s, c, j] if j < length - 1 else 0.0
                gain = f * variance[j] / (f * f * (variance[j] - share[s]) + share[s])
                sd = np.sqrt(max(variance[j] * (1 - gain * f), 0.0))
                state = mean[j] + gain * (state - f * mean[j]) + sd * normals[s, c, j, 0]
                if np.isnan(residuals[s, c, j]):
                    out[s, c, j] = state + np.sqrt(white) * normals[s, c, j, 1]
    return out
