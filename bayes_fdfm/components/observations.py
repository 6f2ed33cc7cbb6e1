"""How the values that are observed come about from the curves: plainly, as counts or in bounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import gammaln, roots_hermitenorm

from bayes_fdfm.components.base import Component
from bayes_fdfm.components.pooling import Differences, Ratios
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.errors import InputError
from bayes_fdfm.remedies import Option
from bayes_fdfm.scales import normal_scores, ranges
from bayes_fdfm.scales.normal_scores import NormalScores, Peers
from bayes_fdfm.scales.ranges import Bounds
from bayes_fdfm.scales.transforms import TRANSFORMS, Transform, fit_transform, transformed
from bayes_fdfm.table.constants import Constants
from bayes_fdfm.table.domain import Domain
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.wording import refuse_cells

# Gives two (time, grid) arrays: the slope of the Gaussian log density in each value, and its
# curvature, both with their signs reversed.
Scores = Callable[[], tuple[np.ndarray, np.ndarray]]

_BORROWED = 3.0  # events, in a first guess at a rate
_WORTH_OF_A_FORECAST = 400.0  # events: next year's rate is known to about 5%
_NODES, _WEIGHTS = roots_hermitenorm(7)
_WEIGHTS /= _WEIGHTS.sum()


@dataclass(frozen=True, repr=False)
class Gaussian(Component):
    """The plain observation model, and the base of the others: a transform, and then the noise.

    Another one presents its values to the filter as Gaussian ones with known variances, which add
    to the noise's. The tails of the errors, in `tails`, go with any of them.
    """

    # Whether those values and variances depend on the parameters; see `relinearised`.
    is_linearised: ClassVar[bool] = False
    # Whether the values have a sampling error of their own, beside the noise.
    has_sampling_error: ClassVar[bool] = False

    def pooling(self, scale: str | None) -> Differences | Ratios:
        """How several such series make a common curve, and depart from it on this scale."""
        return Differences(scale)

    def sampling_sds(self, table: Table, in_logs: bool) -> np.ndarray:
        """(time, cell): roughly how far sampling error alone moves each value, or its log."""
        return np.zeros(table.shape)

    def transform_name(self, requested: str | None) -> str | None:
        """The transform that the model works under, given the one that the user asked for."""
        return requested

    def transform(
        self,
        name: str | None,
        fitted: Table,
        constants: Constants,
        times: np.ndarray,
        wanted: Domain | None = None,
    ) -> Transform:
        """The named transform, for the cells at these times, on the grid or at other positions."""
        return fit_transform(name, fitted, constants, wanted)

    def refuses(self, table: Table, name: str | None) -> np.ndarray:
        """(time, grid): the values that the transform of this name cannot take."""
        return TRANSFORMS[name].refuses(table.values)

    def about_refused(self, name: str | None) -> tuple[str, str]:
        """Words for an error: the range that refused values lie outside, and a remedy."""
        return f"the range of the {name} transform", f"{Option('transform', 'asinh')}, or with none"

    def on_scale(self, setting: Setting, name: str | None, transform: Transform) -> Setting:
        """The setting on the model's scale, from one in the user's units."""
        curves = transformed(setting.curves, name, transform)
        return replace(setting, curves=curves, variances=self.variances(setting.table))

    def variances(self, table: Table) -> np.ndarray | None:
        """(time, grid): the known sampling variances on the model's scale, if there are any."""
        return None

    def relinearised(
        self, setting: Setting, residuals: np.ndarray, noise_sd: np.ndarray
    ) -> tuple[Setting, float]:
        """The setting linearised again, given what a fit leaves of it; and how far it moved."""
        return setting, 0.0

    def denoised(self, setting: Setting) -> np.ndarray:
        """The values for a method that cannot weigh them, as EM cannot."""
        return setting.curves.values

    def log_jacobians(self, setting: Setting, transform: Transform) -> np.ndarray:
        """(time, grid): what turns each value's Gaussian log density into that of the user's."""
        return transform.log_slope(setting.table.values)

    def log_corrections(self, setting: Setting, scores: Scores) -> np.ndarray | float:
        """(time, grid): what turns the same densities into exact ones, for one draw."""
        return 0.0

    def outcomes(
        self, paths: np.ndarray, table: Table, transform: Transform, rng: np.random.Generator
    ) -> np.ndarray:
        """Paths (path, time, grid) of this table, with the sampling error that would be seen."""
        variances = self.variances(table)
        if variances is None:
            return paths
        return transform.inverse(rng.normal(transform.forward(paths), np.sqrt(variances)))


@dataclass(frozen=True, repr=False)
class Poisson(Gaussian):
    """Counts that are Poisson about their exposures times the rates. A scenario's are exact.

    The filter sees them as Gaussian observations of their log rates (Durbin & Koopman 1997). Near a
    log rate η with expected count μ, the Poisson term of a count D is that of a value η + (D - μ) /
    μ with the known variance 1 / μ. So a zero needs no special case. Those values and variances are
    moved until η is what the model itself makes of them.
    """

    is_linearised = True

    has_sampling_error = True

    def pooling(self, scale: str | None) -> Ratios:
        return Ratios()

    def sampling_sds(self, table: Table, in_logs: bool) -> np.ndarray:
        sizes = _exposures(table)
        typical = np.nansum(table.values * sizes, axis=0) / np.nansum(sizes, axis=0).clip(1e-300)
        sds = np.sqrt(typical * sizes + 1) / sizes
        return sds / np.where(typical > 0, typical, np.nan) if in_logs else sds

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
        exact = transformed(setting.curves.with_gaps(~np.isnan(counts)), "log")
        guess = _guess(counts, _exposures(setting.table))
        return _linearised(replace(setting, curves=exact), guess, 0.0)

    def relinearised(
        self, setting: Setting, residuals: np.ndarray, noise_sd: np.ndarray
    ) -> tuple[Setting, float]:
        variances = _variances(setting)
        shrinkage = variances / (noise_sd**2 + variances)
        centre = setting.curves.values - shrinkage * residuals
        lift = noise_sd**2 * shrinkage / 2
        log_mean = self.denoised(setting)
        move = np.clip(centre + lift - log_mean, -1, 1)
        return _linearised(setting, log_mean + move, lift), np.nanmax(np.abs(move), initial=0)

    def denoised(self, setting: Setting) -> np.ndarray:
        inverse = _variances(setting) * _exposures(setting.table)
        return -np.log(inverse, where=inverse > 0, out=-setting.curves.values)

    def log_jacobians(self, setting: Setting, transform: Transform) -> np.ndarray:
        """A count's probability becomes a density for each unit of the rate."""
        is_counted = _variances(setting) > 0
        return np.log(_exposures(setting.table), where=is_counted, out=-setting.curves.values)

    def log_corrections(self, setting: Setting, scores: Scores) -> np.ndarray:
        """Each Poisson term over the Gaussian one, averaged over the posterior of its log rate."""
        is_counted = _variances(setting) > 0
        counts = _counts(setting.table)[is_counted]
        variances = _variances(setting)[is_counted]
        slopes, curvatures = (table[is_counted] for table in scores())
        sd = np.sqrt(variances * (1 - variances * curvatures).clip(0))
        errors = variances * slopes + sd * _NODES[:, None]  # each value less its log rate
        at_values = (
            np.log(_exposures(setting.table)[is_counted]) + setting.curves.values[is_counted]
        )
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


def log_surprises(values: np.ndarray, expected: Table) -> np.ndarray:
    """How far (..., cell) values lie from a table's one row of them, as a model of logs sees it.

    For counts, it gives the expected table's Gaussian form the slope that the Poisson term has at a
    rate between the two, where the posterior will be.
    """
    ratios = values / expected.values[0]
    if expected.exposures is None:
        return np.nan_to_num(np.log(ratios))
    means = _counts(expected)[0]
    between = (ratios * means + _WORTH_OF_A_FORECAST) / (means + _WORTH_OF_A_FORECAST)
    return np.nan_to_num(np.log(between) + ratios - between)


def observed_rates(paths: np.ndarray, table: Table, rng: np.random.Generator) -> np.ndarray:
    """Paths of this table, with Poisson noise in any cells that have exposures."""
    sizes = table.exposures
    if sizes is None:
        return paths
    return np.where(np.isnan(sizes), paths, drawn_counts(paths, sizes, rng) / sizes)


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
    values = np.where(counted, log_mean - lift + counts / expected - 1, setting.curves.values)
    variances = np.where(counted, 1 / expected, 0.0)
    return replace(setting, curves=setting.curves.with_values(values), variances=variances)


def _guess(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Log rates, each leaning on its position's and its time's, as if by a few more events."""
    sizes = np.where(np.isnan(counts), 0.0, sizes)
    counts = np.nan_to_num(counts)
    totals = np.array([counts.sum(axis=0), sizes.sum(axis=0)])
    near = gaussian_filter1d(totals, 3.0, axis=1) + 1e-3 * totals.mean(axis=1, keepdims=True)
    usual = (totals[0] + _BORROWED) / (totals[1] + _BORROWED * near[1] / near[0])
    level = (counts.sum(axis=1) + _BORROWED) / (sizes @ usual + _BORROWED)
    return np.log((counts + _BORROWED) / (sizes + _BORROWED / np.outer(level, usual)))


def drawn_counts(rates: np.ndarray, exposures: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts at these rates; NaN where the exposure is not known."""
    expected = rates * exposures
    return np.where(np.isnan(expected), np.nan, rng.poisson(np.nan_to_num(expected).clip(0, 1e18)))


def observations_of(table: Table) -> Gaussian:
    """The observation model that a table itself implies: Poisson if it has exposures."""
    return Gaussian() if table.exposures is None else Poisson()


def own_scale(table: Table) -> str | None:
    """The scale that a table's observation model requires, which leaves none to be chosen."""
    return observations_of(table).transform_name(None)


@dataclass(frozen=True, repr=False)
class Bounded(Gaussian):
    """The model is of the values' normal scores, if they pile up on a bound and no transform is
    named. Otherwise it is the plain one, and its paths are cut at the bounds."""

    lower: float = -np.inf
    upper: float = np.inf

    def transform(
        self,
        name: str | None,
        fitted: Table,
        constants: Constants,
        times: np.ndarray,
        wanted: Domain | None = None,
    ) -> Transform:
        plain = super().transform(name, fitted, constants, times, wanted)
        table = fitted.with_values(fitted.values.clip(self.lower, self.upper))
        peers = None if name else constants.get("peers", lambda: self._peers(table))
        if peers is None:
            return plain._replace(inverse=lambda y: plain.inverse(y).clip(self.lower, self.upper))
        peers = Peers(*peers)
        knots = normal_scores.knots(table, peers, times)
        if wanted is not None:
            knots = table.domain.linearly(knots, wanted)
        scores = NormalScores(knots.clip(self.lower, self.upper), peers.tie_correlation)
        return plain._replace(
            forward=scores.forward,
            inverse=scores.inverse,
            log_slope=scores.log_slope,
            name="normal score",
        )

    def _peers(self, table: Table) -> Peers | None:
        is_piled = any(ranges.piles_at(table.values, x) for x in (self.lower, self.upper))
        return normal_scores.best_peers(table, (self.lower, self.upper)) if is_piled else None

    def refuses(self, table: Table, name: str | None) -> np.ndarray:
        return super().refuses(table, name) | self._beyond(table.values)

    def about_refused(self, name: str | None) -> tuple[str, str]:
        own = f"the range of the {name} transform or " if name else ""
        return f"{own}the bounds", f"wider {Option('bounds')}"

    def on_scale(self, setting: Setting, name: str | None, transform: Transform) -> Setting:
        if setting.table.exposures is not None:
            raise InputError(
                f"counts with {Option('exposures')} have their own floor; drop {Option('bounds')}"
            )
        refuse_cells(
            setting.curves,
            self._beyond(setting.table.values),
            f"is outside the bounds {self.lower:g} to {self.upper:g}; widen {Option('bounds')}, or "
            "make it a gap",
        )
        return super().on_scale(setting, name, transform)

    def _beyond(self, values: np.ndarray) -> np.ndarray:
        """A meter may read a little past a bound, which counts as on it."""
        span = self.upper - self.lower
        if np.isinf(span):
            bound = self.lower if np.isfinite(self.lower) else self.upper
            span = np.nanmax(np.abs(values - bound), initial=0)
        return (values < self.lower - ranges.SLACK * span) | (
            values > self.upper + ranges.SLACK * span
        )


def limits_of(bounds: Bounds) -> tuple[float, float]:
    """The bounds as numbers, with an infinity for None."""
    lower, upper = bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def checked_bounds(bounds: Any) -> Bounds | None:
    """A pair in which None stands for an infinity; or None, if both are."""
    if bounds is None:
        return None
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
    if not (is_pair and all(isinstance(x, Real | None) for x in bounds)):
        raise InputError(
            f"{Option('bounds')} must be a lower and an upper bound, such as (0, 1) or (0, None), "
            f"not {bounds!r}"
        )
    lower, upper = limits_of(bounds)
    if not lower < upper:
        raise InputError(f"the lower bound must be below the upper one, and they are {bounds!r}")
    pair = (None if np.isinf(lower) else float(lower), None if np.isinf(upper) else float(upper))
    return None if pair == (None, None) else pair
