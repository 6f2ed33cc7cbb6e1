"""Fixed loadings with smoothly changing dynamics (Eichler & Motta 2016)."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d

from bayes_fdfm.classical.autoregression import Autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster, complete, principal_axes, root_weights
from bayes_fdfm.classical.smooth_factors import noise_variances, smooth
from bayes_fdfm.errors import InputError, check_choice, check_positive, warn
from bayes_fdfm.table.table import Table

_ROUNDS = 200
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class TimeVaryingFactors(Forecaster):
    """Factors that follow ``f_t = A(t) f_{t-1} + N(0, V(t))``, estimated by local linear fits.

    Parameters
    ----------
    n_factors : int
    method : {"two_step", "em"}
        Treat principal component scores as the factors; or go on from there by EM on the local
        likelihood, which removes the bias that noise in those scores causes.
    bandwidth : float
        The half-width of the Epanechnikov kernel, as a share of the sample.

    ``details`` has ``A`` and ``V`` (time, factor, factor). Forecasts hold A at its last value.
    """

    n_factors: int = 1
    method: str = "two_step"
    bandwidth: float = 0.2

    def _fit(self, curves: Table) -> Fitted:
        check_choice("method", self.method, ["two_step", "em"])
        check_positive("bandwidth", self.bandwidth)
        values = complete(curves)
        weights = root_weights(curves)
        n, _ = values.shape
        K = self.n_factors
        mean = values.mean(axis=0)
        x = (values - mean) * weights
        axes = principal_axes(x, K)
        if self.bandwidth * n < 2 * K + 3:
            raise InputError(f"a bandwidth of {self.bandwidth} spans too few of the {n} curves")
        factors = x @ axes.T
        pairs = np.hstack([factors, np.roll(factors, 1, axis=0)])
        A, V = self._local(pairs[:, :, None] * pairs[:, None, :])
        noise = noise_variances(x - factors @ axes, x)
        for _ in range(_ROUNDS if self.method == "em" else 0):
            pairs, spread = smooth(x, axes, noise, A, V, np.cov(factors.T).reshape(K, K))
            moments = spread + pairs[:, :, None] * pairs[:, None, :]
            factors = pairs[:, :K]
            previous = A
            A, V = self._local(moments)
            axes = np.linalg.solve(moments[:, :K, :K].sum(axis=0), factors.T @ x)
            doubt = np.sum(axes * (spread[:, :K, :K].mean(axis=0) @ axes), axis=0)
            noise = noise_variances(x - factors @ axes, x) + doubt
            if np.abs(A - previous).max() < _TOLERANCE:
                break
        else:
            if self.method == "em":
                warn(f"the local-likelihood EM had not converged after {_ROUNDS} iterations")
        dynamics = Autoregression(factors, A[-1].T, np.empty((0, K)), factors[:0])
        loadings = axes / weights

        def predict(steps: int) -> np.ndarray:
            return mean + dynamics.extend(steps) @ loadings

        return Fitted(curves, predict, loadings, factors, {"A": A, "V": V})

    def _local(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A(t) and V(t) from the (n, 2K, 2K) second moments of (f_t, f_{t-1})."""
        n = len(moments)
        K = self.n_factors
        moments = moments * (np.arange(n) > 0)[:, None, None]  # the first time has no predecessor
        u = np.arange(-n + 1, n) / (self.bandwidth * n)
        u = u[np.abs(u) < 1]
        S0, S1, S2 = (correlate1d(moments, (1 - u**2) * u**j, 0, mode="constant") for j in range(3))
        gram = np.block([[S0[:, K:, K:], S1[:, K:, K:]], [S1[:, K:, K:], S2[:, K:, K:]]])
        cross = np.concatenate([S0[:, :K, K:], S1[:, :K, K:]], axis=2)
        line = cross @ np.linalg.pinv(gram, hermitian=True)
        mass = correlate1d(1.0 * (np.arange(n) > 0), 1 - u**2, mode="constant")
        return line[..., :K], (S0[:, :K, :K] - line @ cross.swapaxes(1, 2)) / mass[:, None, None]
