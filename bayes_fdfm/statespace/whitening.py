"""Kernels that turn curves and loadings into observations y and designs Z with unit noise.

x (n, m) are the curves, F (K, m) the loadings, and sd and rho (m) the noise's marginal scale and
AR coefficient. Times with the same gaps share a pattern. By pattern and cell, phi is the share of
the cell's last value that lasts, and gain is 1 / the sd of what is new, or 0 in a gap.

``lag[p, j]`` is -1 for a gap, 0 for a cell whose noise is independent of the
past, and otherwise the time since column j was last seen; the factors of that time are in
block ``block[p, j]`` of the state. `total` is the log Jacobian of each pattern.
"""

import numpy as np

from bayes_fdfm.statespace.compiler import helper, jit
from bayes_fdfm.statespace.kernel import Kernel


@jit
def tables(sd: np.ndarray, rho: np.ndarray, lag: np.ndarray) -> tuple[np.ndarray, ...]:
    """phi, gain and total."""
    phi, gain, total = np.zeros(lag.shape), np.zeros(lag.shape), np.zeros(len(lag))
    for j in range(len(sd)):
        last, f, g, log_g = -1, 0.0, 0.0, 0.0
        for p in range(len(lag)):
            if lag[p, j] >= 0:
                if lag[p, j] != last:
                    last, f = lag[p, j], rho[j] ** lag[p, j] if lag[p, j] else 0.0
                    g = 1 / (sd[j] * np.sqrt(1 - f * f))
                    log_g = np.log(g)
                phi[p, j], gain[p, j] = f, g
                total[p] += log_g
    return phi, gain, total


@jit
def tables_adjoint(
    sd: np.ndarray,
    rho: np.ndarray,
    lag: np.ndarray,
    d_phi: np.ndarray,
    d_gain: np.ndarray,
    d_total: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    (phi, gain, _), d_sd, d_rho = tables(sd, rho, lag), np.zeros(len(sd)), np.zeros(len(sd))
    for p in range(len(lag)):
        for j in range(len(sd)):
            if lag[p, j] >= 0:
                d_log_gain, f = gain[p, j] * d_gain[p, j] + d_total[p], phi[p, j]
                d_sd[j] -= d_log_gain / sd[j]
                if lag[p, j] > 0:
                    slope = lag[p, j] * rho[j] ** (lag[p, j] - 1)
                    d_rho[j] += (d_phi[p, j] + d_log_gain * f / (1 - f * f)) * slope
    return d_sd, d_rho


@jit
def whiten(
    x: np.ndarray,
    mean: np.ndarray,
    F: np.ndarray,
    phi: np.ndarray,
    gain: np.ndarray,
    pattern: np.ndarray,
    lag: np.ndarray,
    block: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Remove the mean, the scale, and the noise's AR(1) dependence on the past."""
    (n, m), K, blocks = x.shape, len(F), 1
    for b in block.flat:
        blocks = max(blocks, b + 1)
    y, Z = np.empty((n, m)), np.zeros((len(lag), blocks * K, m))
    for t in range(n):
        p = np.uint64(pattern[t])  # unsigned indices let these loops be vectorised
        for j in range(m):
            y[t, j] = gain[p, j] * (x[t, j] - mean[j])
        for j in range(m if blocks > 1 else 0):
            y[t, j] -= gain[p, j] * phi[p, j] * (x[t - max(lag[p, j], 0), j] - mean[j])
    for i in range(len(lag)):
        for k in range(K):
            for j in range(m):
                Z[i, k, j] = gain[i, j] * F[k, j]
            for j in range(m if blocks > 1 else 0):
                Z[i, block[i, j] * K + k, j] -= gain[i, j] * phi[i, j] * F[k, j]
    return y, Z


@jit
def whiten_adjoint(
    x: np.ndarray,
    mean: np.ndarray,
    F: np.ndarray,
    phi: np.ndarray,
    gain: np.ndarray,
    pattern: np.ndarray,
    lag: np.ndarray,
    block: np.ndarray,
    dy: np.ndarray,
    dZ: np.ndarray,
) -> tuple[np.ndarray, ...]:
    (n, m), K = x.shape, len(F)
    dx, d_mean, dF = np.empty((n, m)), np.zeros(m), np.zeros((K, m))
    lagged = m if dZ.shape[1] > K else 0
    # Sums of the cotangents, times the present value and times the earlier one.
    now, before = np.zeros(lag.shape), np.zeros(lag.shape)
    for t in range(n):
        p = np.uint64(pattern[t])
        for j in range(m):
            dx[t, j] = gain[p, j] * dy[t, j]
        for j in range(m):
            now[p, j] += dy[t, j] * (x[t, j] - mean[j])
        for j in range(lagged):
            s = t - max(lag[p, j], 0)
            dx[s, j] -= gain[p, j] * phi[p, j] * dy[t, j]
            before[p, j] += dy[t, j] * (x[s, j] - mean[j])
    for t in range(n):
        for j in range(m):
            d_mean[j] -= dx[t, j]
    for i in range(len(lag)):
        for k in range(K):
            for j in range(m):
                dF[k, j] += gain[i, j] * dZ[i, k, j]
            for j in range(m):
                now[i, j] += dZ[i, k, j] * F[k, j]
            for j in range(lagged):
                dF[k, j] -= gain[i, j] * phi[i, j] * dZ[i, block[i, j] * K + k, j]
                before[i, j] += dZ[i, block[i, j] * K + k, j] * F[k, j]
        for j in range(lagged):
            now[i, j] -= phi[i, j] * before[i, j]
            before[i, j] *= -gain[i, j]
    return dx, d_mean, dF, before, now


@helper
def _along_variances(
    phi: np.ndarray, smooth: np.ndarray, white: float, seen: np.ndarray
) -> np.ndarray:
    """The variance of the correlated part of each cell, given the cells to its left."""
    v = np.empty(len(seen))
    v[0] = smooth[0]
    for j in range(len(seen) - 1):
        left = v[j] * white / (v[j] + white) if seen[j] >= 0 else v[j]
        v[j + 1] = phi[j] ** 2 * (left - smooth[j]) + smooth[j + 1]
    return v


@helper
def _along_tables(
    phi: np.ndarray, smooth: np.ndarray, white: float, lag: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The filter's gain at each cell and 1 / the sd of its innovation, by pattern."""
    gain, weight = np.zeros(lag.shape), np.zeros(lag.shape)
    for p in range(len(lag)):
        v = _along_variances(phi, smooth, white, lag[p])
        for j in range(len(v)):
            if lag[p, j] >= 0:
                gain[p, j], weight[p, j] = v[j] / (v[j] + white), (v[j] + white) ** -0.5
    return gain, weight


@helper
def _along(
    x: np.ndarray, phi: np.ndarray, gain: np.ndarray, weight: np.ndarray, out: np.ndarray
) -> None:
    predicted = 0.0
    for j in range(len(x)):
        out[j] = weight[j] * (x[j] - predicted)
        predicted = phi[j] * (1 - gain[j]) * predicted + phi[j] * gain[j] * x[j]


@helper
def _along_back(
    x: np.ndarray,
    phi: np.ndarray,
    gain: np.ndarray,
    weight: np.ndarray,
    d_out: np.ndarray,
    dx: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill dx, and add the cotangents of phi, gain and weight to the rows of `sums`."""
    predicted = 0.0
    for j in range(len(x)):
        dx[j] = x[j] - predicted
        predicted = phi[j] * (1 - gain[j]) * predicted + phi[j] * gain[j] * x[j]
    d_next = 0.0
    for j in range(len(x) - 1, -1, -1):
        error = dx[j]
        sums[0, j] += d_next * (x[j] - (1 - gain[j]) * error)
        sums[1, j] += d_next * phi[j] * error
        sums[2, j] += d_out[j] * error
        dx[j] = weight[j] * d_out[j] + d_next * phi[j] * gain[j]
        d_next = d_next * phi[j] * (1 - gain[j]) - weight[j] * d_out[j]


@jit
def decorrelate(
    y: np.ndarray,
    Z: np.ndarray,
    phi: np.ndarray,
    smooth: np.ndarray,
    white: float,
    pattern: np.ndarray,
    lag: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Remove correlation along the curve by a scalar Kalman filter from left to right.

    The noise is a Markov chain, with the variance ``smooth[j]`` at cell j and the slope ``phi[j]``
    from there to the next; plus white noise, whose variance is `white`.
    """
    gain, weight = _along_tables(phi, smooth, white, lag)
    out, design, total = np.empty(y.shape), np.empty(Z.shape), np.zeros(len(Z))
    for p in range(len(Z)):
        for k in range(Z.shape[1]):
            _along(Z[p, k], phi, gain[p], weight[p], design[p, k])
        for value in weight[p]:
            total[p] += np.log(value) if value > 0 else 0.0
    for t, p in enumerate(pattern):
        _along(y[t], phi, gain[p], weight[p], out[t])
    return out, design, total


@jit
def decorrelate_adjoint(
    y: np.ndarray,
    Z: np.ndarray,
    phi: np.ndarray,
    smooth: np.ndarray,
    white: float,
    pattern: np.ndarray,
    lag: np.ndarray,
    d_out: np.ndarray,
    d_design: np.ndarray,
    d_total: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    m = len(phi)
    gain, weight = _along_tables(phi, smooth, white, lag)
    dy, dZ = np.empty(y.shape), np.empty(Z.shape)
    d_phi, d_smooth, d_white = np.zeros(m), np.zeros(m), 0.0
    sums = np.zeros((len(Z), 3, m))
    for t, p in enumerate(pattern):
        _along_back(y[t], phi, gain[p], weight[p], d_out[t], dy[t], sums[p])
    for p in range(len(Z)):
        for k in range(Z.shape[1]):
            _along_back(Z[p, k], phi, gain[p], weight[p], d_design[p, k], dZ[p, k], sums[p])
        v, dv = _along_variances(phi, smooth, white, lag[p]), 0.0
        for j in range(m - 1, -1, -1):
            k, w = gain[p, j], weight[p, j]
            d_phi[j] += sums[p, 0, j] + 2 * dv * phi[j] * (v[j] * (1 - k) - smooth[j])
            d_left = dv * phi[j] ** 2
            d_gain = sums[p, 1, j] - d_left * v[j]
            d_sum = -w * w * (d_gain * k + 0.5 * (sums[p, 2, j] * w + d_total[p]))
            dv = d_left * (1 - k) + d_gain * w * w + d_sum
            d_smooth[j] += dv - d_left
            d_white += d_sum
    return dy, dZ, d_phi, d_smooth, d_white


TABLES = Kernel(tables, (2, 2, 1), 2, tables_adjoint)
WHITEN = Kernel(whiten, (2, 3), 5, whiten_adjoint)
DECORRELATE = Kernel(decorrelate, (2, 3, 1), 5, decorrelate_adjoint)
