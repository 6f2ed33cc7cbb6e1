"""The weights of the best mixture of several predictions (Yao et al. 2018)."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax


def stacking_weights(log_densities: np.ndarray) -> np.ndarray:
    """The weights that maximise the summed log of the mixture, from (case, model) log densities."""
    # Only the ratios within a case matter, and on a long curve the densities themselves overflow.
    densities = softmax(log_densities, axis=1)
    count = log_densities.shape[1]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = densities @ weights
        return weights.sum() - np.log(mixed).mean(), 1 - (densities.T / mixed).mean(axis=1)

    # At the least of this loss the weights sum to 1, with no constraint to say so.
    options = {"ftol": 1e-14, "gtol": 1e-9}
    start = np.full(count, 1 / count)
    bounds = [(1e-12, None)] * count
    weights = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options).x
    return weights / weights.sum()
