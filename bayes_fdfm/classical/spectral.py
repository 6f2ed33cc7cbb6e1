"""Principal components of the spectral density, and ones that change over time.

They are of the centred values as they stand, so standardise a panel whose units differ.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from bayes_fdfm.classical import autoregression
from bayes_fdfm.classical.base import Fitted, Forecaster, complete
from bayes_fdfm.errors import InputError, check_count
from bayes_fdfm.table.labelled import as_array, labelled
from bayes_fdfm.table.table import Table

_PLACES = 60  # times at which evolving components are computed; between them they are blended


class _Spectrum:
    """The lag-window estimate of the spectral density, and its leading eigenvectors.

    `weights` taper the times, which makes the estimate local and keeps it positive.
    """

    def __init__(self, x: np.ndarray, n_factors: int, lags: int, weights: np.ndarray) -> None:
        x = (x.T * np.sqrt(weights / weights.sum())).T
        self.steps = np.arange(-lags, lags + 1)
        ahead = [x[k:].T @ x[: len(x) - k] for k in range(lags + 1)]
        self.covariances = np.array([*(c.T for c in ahead[:0:-1]), *ahead])
        self.frequencies = np.arange(lags + 1) / len(self.steps)
        self.waves = np.exp(-2j * np.pi * np.outer(self.frequencies, self.steps))
        bartlett = 1 - np.abs(self.steps) / (lags + 1)
        sizes, axes = np.linalg.eigh(np.tensordot(self.waves * bartlett, self.covariances, 1))
        self.sizes = sizes[:, ::-1].clip(0)
        self.axes = axes[..., ::-1][..., :n_factors]

    def in_time(self, gains: np.ndarray) -> np.ndarray:
        """(lag, m, m): the inverse transform of the leading components with these gains."""
        by_frequency = (self.axes * gains[:, None]) @ self.axes.conj().mT
        both_signs = np.where(self.frequencies > 0, 2, 1) / len(self.steps)
        return np.tensordot(self.waves.conj().T * both_signs, by_frequency, 1).real

    def common(self, x: np.ndarray) -> np.ndarray:
        """The two-sided projection on the components; near the ends it has fewer terms."""
        lags = self.steps[-1]
        filters = self.in_time(np.ones(self.axes.shape[::2]))
        padded = np.pad(x, ((lags, lags), (0, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, len(self.steps), axis=0)
        return np.tensordot(windows, filters[::-1], ((1, 2), (2, 0)))


@dataclass(frozen=True)
class DynamicPrincipalComponents(Forecaster):
    """Brillinger's components, with the one-sided forecast of Forni and others (2005).

    ``details`` has the ``common`` part, with the mean; and the ``shares`` of the variance at each
    frequency, in cycles a step, for each component. The ``factors`` are the combinations.

    Parameters
    ----------
    n_factors : int
        The number of common shocks.
    lags : int, optional
        Of the Bartlett window; by default √n. With 0 this is ordinary PCA. Forecasts that far ahead
        use the common part's autocovariances, and later ones are the mean.
    n_static : int, optional
        How many combinations of the last curve the forecast uses; by default three for each shock.
    """

    n_factors: int = 1
    lags: int | None = None
    n_static: int | None = None

    def _fit(self, curves: Table) -> Fitted:
        values = complete(curves)
        n, m = values.shape
        mean = values.mean(axis=0)
        q = self.n_factors
        lags = int(np.sqrt(n)) if self.lags is None else check_count("lags", self.lags, 0, n // 2)
        x = values - mean
        spectrum = _Spectrum(x, check_count("n_factors", q, 1, min(n, m)), lags, np.ones(n))
        common = spectrum.in_time(spectrum.sizes[:, :q])[lags:]
        whole = spectrum.covariances[lags]
        if not whole.any():
            raise InputError("the data are constant over time")
        count = min(q * min(3, 1 + lags), m) if self.n_static is None else self.n_static
        noise = np.diag(np.diag(whole - common[0]).clip(1e-9 * np.trace(whole) / m))
        Z = eigh(common[0], noise)[1][:, ::-1][:, : check_count("n_static", count, 1, m)]
        regression = np.linalg.pinv(Z.T @ whole @ Z, hermitian=True) @ Z.T
        ahead = np.vstack([x[-1] @ Z @ regression @ common.mT, np.zeros(m)])

        def predict(steps: int) -> np.ndarray:
            return mean + ahead[np.arange(1, steps + 1).clip(max=lags + 1)]

        shares = pd.DataFrame(
            spectrum.sizes[:, :q] / spectrum.sizes.sum(axis=1, keepdims=True),
            pd.Index(spectrum.frequencies, name="frequency"),
            pd.RangeIndex(1, q + 1, name="component"),
        )
        details = {
            "common": as_array(curves.with_values(mean + spectrum.common(x))),
            "shares": shares,
        }
        return Fitted(curves, predict, regression @ common[0], x @ Z, details)


@dataclass(frozen=True)
class EvolutionaryPrincipalComponents(Forecaster):
    """Components of a covariance, or a spectral density, that is local in time (Eichler & Motta).

    ``details`` has the ``common`` part, with the mean; and ``loadings`` (time, factor, grid), which
    for dynamic components are those at frequency zero. Static ones forecast by a VAR of their
    scores with the last loadings; dynamic ones by the one-sided forecast from the last window.

    Parameters
    ----------
    n_factors : int
    bandwidth : float
        The half-width of the Epanechnikov kernel, as a share of the sample. With ``np.inf`` nothing
        changes over time.
    lags : int
        With 0 the components are static, and otherwise dynamic.
    """

    n_factors: int = 1
    bandwidth: float = 0.15
    lags: int = 0

    def _fit(self, curves: Table) -> Fitted:
        values = complete(curves)
        K = self.n_factors
        n = len(values)
        mean = values.mean(axis=0)
        lags = check_count("lags", self.lags, 0)
        reach = self.bandwidth * n
        x = values - mean
        if not min(reach, n) >= 2 * (check_count("n_factors", K, 1, min(x.shape)) + lags) + 3:
            raise InputError(f"a bandwidth of {self.bandwidth} spans too few of the {n} curves")
        times = np.arange(n)
        common = np.zeros_like(x)
        places = np.linspace(0, n - 1, min(n, max(_PLACES, int(4 * n / reach))))
        loadings = np.zeros((n, K, x.shape[1]))
        previous = None
        for place, own in zip(places, np.eye(len(places)), strict=True):
            local = _Spectrum(x, K, lags, (1 - ((times - place) / reach) ** 2).clip(0))
            axes = previous = _turned(local.axes[0], previous)
            share = np.interp(times, places, own)[:, None]
            common += share * local.common(x)
            loadings += share[..., None] * axes.T
        factors = np.einsum("tkj,tj->tk", loadings, x)
        coords = {"time": curves.times, "factor": 1 + np.arange(K)}
        details = {
            "common": as_array(curves.with_values(mean + common)),
            "loadings": labelled(loadings, curves.domain, coords, curves.name),
        }
        if lags:
            window = curves.with_values(values)[-int(min(reach, n)) :]
            last = DynamicPrincipalComponents(K, lags).fit(window)
            return replace(last, loadings=loadings[-1], factors=factors, details=details)
        dynamics = autoregression.vector(factors, 1)
        return Fitted(
            curves,
            lambda h: mean + dynamics.extend(h) @ loadings[-1],
            loadings[-1],
            factors,
            details,
        )


def _turned(axes: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
    """Real axes of the same space, as near as can be to the previous ones."""
    peaks = axes[np.abs(axes).argmax(axis=0), range(axes.shape[1])]
    axes = (axes * np.abs(peaks) / peaks).real
    if previous is None:
        return axes
    left, _, right = np.linalg.svd(axes.T @ previous)
    return axes @ left @ right
