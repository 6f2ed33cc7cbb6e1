"""Bartlett's long-run covariance, with the plug-in bandwidth of Rice & Shang (2017)."""

import numpy as np


def autocovariances(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ_h weights[h - 1] (Γ_h + Γ_h′) over the lags h ≥ 1 of centred rows."""
    total = np.zeros((x.shape[1], x.shape[1]))
    for lag, weight in enumerate(weights[: len(x) - 1], 1):
        total += weight * x[lag:].T @ x[:-lag] / len(x)
    return total + total.T


def bandwidth(x: np.ndarray) -> float:
    """The bandwidth with the least asymptotic mean squared error, from a flat-top pilot."""
    n = len(x)
    lags = np.arange(1, int(2 * n**0.2) + 1)
    flat_top = np.clip(2 - lags / n**0.2, 0, 1)
    pilot = x.T @ x / n + autocovariances(x, flat_top)
    slope = autocovariances(x, flat_top * lags)
    ratio = 3 * np.sum(slope**2) / (np.sum(pilot**2) + np.trace(pilot) ** 2)
    return float(np.clip(np.cbrt(ratio * n), 2, n / 2))


def serial_part(x: np.ndarray, width: float) -> np.ndarray:
    """The long-run covariance less the covariance at lag 0."""
    return autocovariances(x, 1 - np.arange(1, int(width) + 1) / width)
