"""Noise in the cells that were not seen, given the residuals in those that were."""

import numpy as np

from bayes_fdfm.statespace.compiler import jit


@jit
def bridge(
    residuals: np.ndarray,
    phi: np.ndarray,
    smooth: np.ndarray,
    whites: np.ndarray,
    normals: np.ndarray,
) -> np.ndarray:
    """Fill the NaNs of (draw, chain, cell) noise by filtering and sampling back.

    Along the last axis it is a Markov chain, with the slope `phi` from each cell to the next and
    the variance `smooth` (draw, cell); plus white noise, whose variances are `whites` (draw).
    `normals` is (*shape, 2).
    """
    n_draws, n_chains, length = residuals.shape
    out, mean, variance = residuals.copy(), np.empty(length), np.empty(length)
    predicted = np.empty(length)  # the next cell's variance
    for s in range(n_draws):
        white = whites[s]
        for c in range(n_chains):
            a, v = 0.0, smooth[s, 0]
            for j in range(length):
                if not np.isnan(residuals[s, c, j]):
                    a, v = a + v / (v + white) * (residuals[s, c, j] - a), v * white / (v + white)
                mean[j], variance[j] = a, v
                a = phi[s, c, j] * a
                v = phi[s, c, j] ** 2 * (v - smooth[s, j]) + smooth[s, min(j + 1, length - 1)]
                predicted[j] = v
            state = 0.0
            for j in range(length - 1, -1, -1):
                f = phi[s, c, j] if j < length - 1 else 0.0
                gain = f * variance[j] / predicted[j] if f else 0.0
                sd = np.sqrt(max(variance[j] * (1 - gain * f), 0.0))
                state = mean[j] + gain * (state - f * mean[j]) + sd * normals[s, c, j, 0]
                if np.isnan(residuals[s, c, j]):
                    out[s, c, j] = state + np.sqrt(white) * normals[s, c, j, 1]
    return out
