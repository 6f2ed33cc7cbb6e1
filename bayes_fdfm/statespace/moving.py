"""Whitening for curves whose positions move, with a column for each value that a curve has.

Letters are as in `whitening`, but every time is a pattern of its own, and x holds only the values.
The i-th of pattern p is at position ``column[p, i]``, and ``lag[p, i]`` is -1 past the last one.
The last curve's noise is interpolated there: it is the sum of ``share[p, i]`` times the
standardised noise of that curve's values ``near[p, i]``. That curve's factors are in block
``block[p]`` of the state.

`inverse_sd` (m) is 1 over the noise's scale, by which F has already been multiplied.
"""

import numpy as np

from bayes_fdfm.statespace.compiler import inline, jit
from bayes_fdfm.statespace.kernel import Kernel


@inline
def _persistence(rho: float, lag: int) -> tuple[float, float, float]:
    """phi; 1 over the sd of what is new in standard noise; and the slope of phi in rho."""
    if lag == 0:
        return 0.0, 1.0, 0.0
    phi = rho**lag
    return phi, 1 / np.sqrt(1 - phi * phi), lag * rho ** (lag - 1)


@jit
def whiten_moving(
    x: np.ndarray,
    mean: np.ndarray,
    F: np.ndarray,
    inverse_sd: np.ndarray,
    rho: np.ndarray,
    pattern: np.ndarray,
    column: np.ndarray,
    lag: np.ndarray,
    block: np.ndarray,
    near: np.ndarray,
    share: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """y, Z and total. Only the patterns that some row has are filled in."""
    K, (n_patterns, width, n_near) = len(F), near.shape
    y, total = np.zeros((len(x), width)), np.zeros(n_patterns)
    Z = np.zeros((n_patterns, (1 + block.max()) * K, width))
    for t, p in enumerate(pattern):
        total[p], Z[p] = 0.0, 0.0
        for i in range(width):
            if lag[p, i] < 0:
                break
            j = column[p, i]
            phi, gain, _ = _persistence(rho[j], lag[p, i])
            total[p] += np.log(gain * inverse_sd[j])
            y[t, i] = gain * inverse_sd[j] * (x[t, i] - mean[j])
            for k in range(K):
                Z[p, k, i] = gain * F[k, j]
            for q in range(n_near if lag[p, i] else 0):
                s, v = max(t - lag[p, i], 0), near[p, i, q]
                c = column[p - lag[p, i], v]
                weight = gain * phi * share[p, i, q]
                y[t, i] -= weight * inverse_sd[c] * (x[s, v] - mean[c])
                for k in range(K):
                    Z[p, block[p] * K + k, i] -= weight * F[k, c]
    return y, Z, total


@jit
def whiten_moving_adjoint(
    x: np.ndarray,
    mean: np.ndarray,
    F: np.ndarray,
    inverse_sd: np.ndarray,
    rho: np.ndarray,
    pattern: np.ndarray,
    column: np.ndarray,
    lag: np.ndarray,
    block: np.ndarray,
    near: np.ndarray,
    share: np.ndarray,
    dy: np.ndarray,
    dZ: np.ndarray,
    d_total: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The adjoint of `whiten_moving`. No two rows may have the same pattern."""
    (K, m), (_, width, n_near) = F.shape, near.shape
    dx, dF = np.zeros(x.shape), np.zeros((K, m))
    d_mean, d_inverse, d_rho = np.zeros(m), np.zeros(m), np.zeros(m)
    for t, p in enumerate(pattern):
        for i in range(width):
            if lag[p, i] < 0:
                break
            j = column[p, i]
            phi, gain, slope = _persistence(rho[j], lag[p, i])
            d_inverse[j] += d_total[p] / inverse_sd[j]
            d_phi = d_total[p] * phi * gain**2
            # The value's own term, and then those of the last curve's.
            for q in range(-1, n_near if lag[p, i] else 0):
                s, v, c, first, weight, d_weight = t, i, j, 0, gain, phi * gain**3
                if q >= 0:
                    s, v = max(t - lag[p, i], 0), near[p, i, q]
                    c = column[p - lag[p, i], v]
                    first = block[p] * K
                    weight, d_weight = -gain * phi * share[p, i, q], -(gain**3) * share[p, i, q]
                centred = x[s, v] - mean[c]
                dx[s, v] += weight * inverse_sd[c] * dy[t, i]
                d_mean[c] -= weight * inverse_sd[c] * dy[t, i]
                d_inverse[c] += weight * centred * dy[t, i]
                d_phi += d_weight * inverse_sd[c] * centred * dy[t, i]
                for k in range(K):
                    dF[k, c] += weight * dZ[p, first + k, i]
                    d_phi += d_weight * F[k, c] * dZ[p, first + k, i]
            d_rho[j] += d_phi * slope
    return dx, d_mean, dF, d_inverse, d_rho


WHITEN = Kernel(whiten_moving, (2, 3, 1), 5, whiten_moving_adjoint)
