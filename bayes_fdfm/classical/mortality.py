"""Lee-Carter and Cairns-Blake-Dowd, the classical models of death rates.

Their period indexes are random walks with drift. The bands allow for future shocks and for the
error in the drift, and the point forecast is the central path.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bayes_fdfm.classical.base import Fitted, Forecaster, complete, principal_axes
from bayes_fdfm.errors import check_count, warn
from bayes_fdfm.read.counts import as_rates, exposures_of
from bayes_fdfm.read.door import as_one_series
from bayes_fdfm.remedies import Option
from bayes_fdfm.table.aliases import Curves
from bayes_fdfm.table.geometry import check_one_axis, check_ordered
from bayes_fdfm.table.table import Table

_ROUNDS = 2000
_TOLERANCE = 1e-9
_MOST_LOG_RATE = 20.0  # only a fit that did not converge comes near it
_RIDGE = 1e-8  # keeps an age with no deaths, or a year with no data, from dividing by zero


@dataclass(frozen=True)
class LeeCarter(Forecaster):
    """One principal component whose score is a random walk with drift.

    Give it log rates, or set ``transform="log"``. The score is not refitted to total deaths.
    """

    def _fit(self, curves: Table) -> Fitted:
        values = complete(curves)
        mean = values.mean(axis=0)
        loadings = principal_axes(values - mean, 1)
        index = (values - mean) @ loadings.T
        drift = (index[-1] - index[0]) / (len(index) - 1)

        def predict(steps: int) -> np.ndarray:
            return mean + (index[-1] + drift * np.arange(1, steps + 1)[:, None]) @ loadings

        return Fitted(curves, predict, loadings, index)


@dataclass(frozen=True)
class PoissonLeeCarter:
    """log rate = a(age) + b(age) k(time), by Poisson likelihood (Brouhns, Denuit & Vermunt 2002).

    b sums to 1 and k to 0. ``details`` has ``a``.
    """

    def fit(self, curves: Curves, *, exposures: Curves | None = None) -> Fitted:
        """Estimate from deaths and exposures."""
        rates, deaths, sizes = _counts(curves, exposures)
        a = np.log((deaths.sum(axis=0) + _RIDGE) / (sizes.sum(axis=0) + _RIDGE))
        b = np.full(len(a), 1 / len(a))
        k = np.zeros(len(deaths))

        def newton(slope: np.ndarray, axis: int) -> np.ndarray:
            expected = sizes * np.exp(a + np.outer(k, b))
            step = np.sum((deaths - expected) * slope, axis) / (
                np.sum(expected * slope**2, axis) + _RIDGE
            )
            return step / np.maximum(1, np.abs(step) * np.abs(slope).max())

        for _ in range(_ROUNDS):
            before = sizes * np.exp(a + np.outer(k, b))
            k = k + newton(b, 1)
            b = b + newton(k[:, None], 0)
            a = a + newton(np.ones(1), 0)
            if (
                np.sum(np.abs(sizes * np.exp(a + np.outer(k, b)) - before))
                < _TOLERANCE * deaths.sum()
            ):
                break
        else:
            warn("Poisson Lee-Carter had not converged; some ages have too few deaths for it")
        a, b, k = a + k.mean() * b, b / b.sum(), (k - k.mean()) * b.sum()
        return _walking(
            rates,
            b[None],
            k[:, None],
            lambda index: np.exp((a + index).clip(max=_MOST_LOG_RATE)),
            {"a": a},
        )


@dataclass(frozen=True)
class CairnsBlakeDowd:
    """logit q = k₁(time) + k₂(time) (age - mean age), of Cairns, Blake & Dowd (2006).

    It suits ages from about 55. Deaths are binomial on the exposure plus half of them, and
    forecasts are turned back into central rates.
    """

    def fit(self, curves: Curves, *, exposures: Curves | None = None) -> Fitted:
        """Estimate from deaths and exposures."""
        rates, deaths, sizes = _counts(curves, exposures)
        ages = rates.domain.grid
        lives = np.maximum(sizes + deaths / 2, deaths)
        shapes = np.array([np.ones(len(ages)), ages - ages.mean()])
        k = np.zeros((len(deaths), 2))
        for _ in range(_ROUNDS):
            q = expit(k @ shapes)
            information = (shapes * (lives * q * (1 - q))[:, None]) @ shapes.T + _RIDGE * np.eye(2)
            step = np.linalg.solve(information, ((deaths - lives * q) @ shapes.T)[..., None])[
                ..., 0
            ]
            k += step
            if np.abs(step).max() < _TOLERANCE:
                break
        else:
            warn("Cairns-Blake-Dowd had not converged; some years have too few deaths for it")
        return _walking(rates, shapes, k, lambda index: 1 / (1 / expit(index) - 0.5), {})


def _counts(curves: Curves, exposures: Curves | None) -> tuple[Table, np.ndarray, np.ndarray]:
    """The rates; and deaths and exposures, which are zero in a gap."""
    rates = as_rates(as_one_series(curves), exposures)
    problem = f"this model needs deaths by age, with {Option('exposures')}"
    check_one_axis(rates.domain, "models of mortality")
    check_ordered(rates.domain, problem)
    sizes = np.where(~rates.observed, 0.0, exposures_of(rates, problem))
    check_count("the number of curves with values", int(rates.has_values.sum()), 4)
    return rates, np.nan_to_num(rates.values * sizes), sizes


def _walking(
    rates: Table,
    loadings: np.ndarray,
    k: np.ndarray,
    link: Callable[[np.ndarray], np.ndarray],
    details: dict[str, np.ndarray],
) -> Fitted:
    seen = np.flatnonzero(rates.has_values)
    span = seen[-1] - seen[0]
    gaps = np.diff(seen)[:, None]
    late = len(k) - 1 - seen[-1]
    last = k[seen[-1]]
    drift = (k[seen[-1]] - k[seen[0]]) / span
    shocks = (np.diff(k[seen], axis=0) - gaps * drift) / np.sqrt(gaps)
    covariance = shocks.T @ shocks / (len(shocks) - 1)

    def predict(steps: int) -> np.ndarray:
        return link((last + drift * (late + np.arange(1, steps + 1))[:, None]) @ loadings)

    def simulate(steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
        normals = rng.multivariate_normal(0 * drift, covariance, (count, 1 + late + steps))
        moves = drift + normals[:, :1] / np.sqrt(span) + normals[:, 1:]
        return link((last + moves.cumsum(axis=1)[:, late:]) @ loadings)

    return Fitted(rates, predict, loadings, k, details, simulate)
