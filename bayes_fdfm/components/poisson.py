"""Counts as Gaussian observations of their log rates (Durbin & Koopman 1997).

Near a log rate η with expected count μ, the Poisson term of a count D is that of a value
η + (D - μ) / μ with the known variance 1 / μ. So a zero needs no special case. Those values and
variances are moved until η is what the model itself makes of them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import gammaln, roots_hermitenorm

from bayes_fdfm.components.observations import Gaussian, Scores
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.data.counts import drawn
from bayes_fdfm.data.table import Table
from bayes_fdfm.data.transforms import Transform, transformed
from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option

_BORROWED = 3.0  # events, in a first guess at a rate
_NODES, _WEIGHTS = roots_hermitenorm(7)
_WEIGHTS /= _WEIGHTS.sum()


@dataclass(frozen=True, repr=False)
class Poisson(Gaussian):
    """Counts that are Poisson about their exposures times the rates. A scenario's are exact."""

    is_linearised = True

    def transform_name(self, requested: str | None) -> str:
        if requested not in (None, "log"):
            raise InputError(
                f"{Option('exposures')} models the log of the rates; drop "
                f"{Option('transform', requested)}"
            )
        return "log"

    def refuses(self, table: Table, name: str | None) -> np.ndarray:
        return np.zeros(table.values.shape, bool)

    def on_scale(self, setting: Setting, name: str | None, transform: Transform) -> Setting:
        counts = _counts(setting.table)
        if not np.nansum(counts):
            raise InputError("all the counts are zero, so there is nothing to forecast")
        exact = transformed(setting.curves.where(np.isnan(counts)), "log")
        guess = _guess(counts, _exposures(setting.table))
        return _linearised(replace(setting, curves=exact), guess, 0.0)

    def relinearised(
        self, setting: Setting, residuals: np.ndarray, noise_sd: np.ndarray
    ) -> tuple[Setting, float]:
        variances = _variances(setting)
        shrinkage = variances / (noise_sd**2 + variances)
        centre = setting.curves.to_numpy() - shrinkage * residuals
        lift = noise_sd**2 * shrinkage / 2
        log_mean = self.denoised(setting)
        move = np.clip(centre + lift - log_mean, -1, 1)
        return _linearised(setting, log_mean + move, lift), np.nanmax(np.abs(move), initial=0)

    def denoised(self, setting: Setting) -> np.ndarray:
        inverse = _variances(setting) * _exposures(setting.table)
        return -np.log(inverse, where=inverse > 0, out=-setting.curves.to_numpy())

    def log_jacobians(self, setting: Setting, transform: Transform) -> np.ndarray:
        """A count's probability becomes a density for each unit of the rate."""
        is_counted = _variances(setting) > 0
        return np.log(_exposures(setting.table), where=is_counted, out=-setting.curves.to_numpy())

    def log_corrections(self, setting: Setting, scores: Scores) -> np.ndarray:
        """Each Poisson term over the Gaussian one, averaged over the posterior of its log rate."""
        is_counted = _variances(setting) > 0
        counts = _counts(setting.table)[is_counted]
        variances = _variances(setting)[is_counted]
        slopes, curvatures = (table[is_counted] for table in scores())
        sd = np.sqrt(variances * (1 - variances * curvatures).clip(0))
        errors = variances * slopes + sd * _NODES[:, None]  # each value less its log rate
        at_values = np.log(_exposures(setting.table)[is_counted]) + setting.curves.data[is_counted]
        log_means = at_values - errors
        poisson = counts * log_means - np.exp(log_means) - gammaln(counts + 1)
        normal = -0.5 * (errors**2 / variances + np.log(2 * np.pi * variances))
        ratios = poisson - normal
        highest = ratios.max(axis=0)
        corrections = np.zeros(is_counted.shape)
        corrections[is_counted] = highest + np.log(_WEIGHTS @ np.exp(ratios - highest))
        return corrections

    def outcomes(
        self, paths: np.ndarray, table: Table, transform: Transform, rng: np.random.Generator
    ) -> np.ndarray:
        return observed_rates(paths, table, rng)


def observed_rates(paths: np.ndarray, table: Table, rng: np.random.Generator) -> np.ndarray:
    """Paths of this table, with Poisson noise in any cells that have exposures."""
    sizes = table.exposures
    if sizes is None:
        return paths
    return np.where(np.isnan(sizes), paths, drawn(paths, sizes, rng) / sizes)


def _exposures(table: Table) -> np.ndarray:
    if table.exposures is None:
        raise InputError(f"Poisson counts need {Option('exposures')}")
    return table.exposures


def _counts(table: Table) -> np.ndarray:
    return table.values * _exposures(table)


def _variances(setting: Setting) -> np.ndarray:
    assert setting.variances is not None  # `on_scale` has set them
    return setting.variances


def _linearised(setting: Setting, log_mean: np.ndarray, lift: np.ndarray | float) -> Setting:
    """`log_mean` is the log of each rate's mean, which exceeds the mean of its log by `lift`."""
    counts = _counts(setting.table)
    expected = _exposures(setting.table) * np.exp(log_mean)
    counted = ~np.isnan(counts)
    values = np.where(counted, log_mean - lift + counts / expected - 1, setting.curves)
    variances = np.where(counted, 1 / expected, 0.0)
    return replace(setting, curves=setting.curves.copy(data=values), variances=variances)


def _guess(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Log rates, each leaning on its position's and its time's, as if by a few more events."""
    sizes = np.where(np.isnan(counts), 0.0, sizes)
    counts = np.nan_to_num(counts)
    totals = np.array([counts.sum(axis=0), sizes.sum(axis=0)])
    near = gaussian_filter1d(totals, 3.0, axis=1) + 1e-3 * totals.mean(axis=1, keepdims=True)
    usual = (totals[0] + _BORROWED) / (totals[1] + _BORROWED * near[1] / near[0])
    level = (counts.sum(axis=1) + _BORROWED) / (sizes @ usual + _BORROWED)
    return np.log((counts + _BORROWED) / (sizes + _BORROWED / np.outer(level, usual)))
