"""What can be read off some curves without a fit: their scale, seasons, memory and noise."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayes_fdfm.components.observations import observations_of, own_scale
from bayes_fdfm.examine.principal import principal_scores, standardised
from bayes_fdfm.scales.transforms import TRANSFORMS, suggest, transformed
from bayes_fdfm.table.calendar import seasons
from bayes_fdfm.table.geometry import lag_correlation
from bayes_fdfm.table.table import Table
from bayes_fdfm.table.zones import clock, is_dated

_LEADING = 3  # components, in which to look for seasons and spikes
_EARLIEST_YEAR = 1500  # times above it are taken as years
_DAYS_IN_A_MONTH_TO_A_QUARTER = (27, 93)
_CLEAR_SEASON = 4  # the variance that it explains, over what chance would
_SURE = 1e-4  # a p-value, for a season in too few curves to reach that ratio
_LEAST_CURVES = 12  # to judge memory, trends and spikes
_CLEAR_TREND = 3.0  # standard errors
_WANDERS = 8.0  # n (1 - ρ) is below this for 85% of random walks
UNIT_ROOT = 0.9  # a lag-1 autocorrelation
_LASTING_NOISE = 0.15  # another
_LONG_LAGS, _LEAST_FOR_LONG_MEMORY = range(7, 14), 100  # in curves
_LONG_MEMORY = 0.15  # by which the autocorrelations at those lags pass an AR(1)'s
_UNEVEN_NOISE = 3.0  # the ratio of the noise's sd at noisy positions to that at quiet ones


def steps_in_a_week(curves: Table) -> int | None:
    """5, 6 or 7 if there is a curve for each day, and else None."""
    times = curves.times
    if not is_dated(times) or np.median(np.diff(clock(times).astype("M8[D]")).astype(int)) != 1:
        return None
    return pd.DatetimeIndex(clock(times)).day_of_week.nunique()


def is_constant(curves: Table) -> bool:
    """Whether two or more curves have the same value at each position, and not by chance."""
    table = curves.frame()
    is_repeated = table.count().min() > 1 and (table.nunique() == 1).all()
    return bool(is_repeated and not observations_of(curves).has_sampling_error)


class Traits:
    """The calendar, the scale, the memory and the seasons of two or more curves.

    Parameters
    ----------
    curves : Table
    transform : str or None
        The scale on which to look at them; by default the one that suits them.
    """

    def __init__(self, curves: Table, transform: str | None = "auto") -> None:
        self.curves = curves
        self.own_scale = own_scale(curves)
        self.has_sampling_error = observations_of(curves).has_sampling_error
        self.week = steps_in_a_week(curves)
        self.transform = self._suitable_transform() if transform == "auto" else transform

    def _suitable_transform(self) -> str | None:
        name = self.own_scale or suggest(self.curves)
        # Curves that wander drift far from their past average, on which asinh is centred.
        return None if name == "asinh" and Traits(self.curves, None).n_wandering else name

    @cached_property
    def days(self) -> float:
        """The typical time between curves; zero if they are merely numbered."""
        times = self.curves.times
        if is_dated(times):
            return float(np.median(np.diff(clock(times).astype("M8[D]")).astype(int)))
        return 365.0 if times[0] > _EARLIEST_YEAR else 0.0

    @cached_property
    def scores(self) -> np.ndarray:
        """The principal components' scores."""
        return principal_scores(self._standardised)

    @cached_property
    def _standardised(self) -> np.ndarray:
        curves = self.curves.with_gaps(TRANSFORMS[self.own_scale].refuses(self.curves.values))
        return standardised(transformed(curves, self.transform))

    @cached_property
    def seasonless(self) -> np.ndarray:
        """The standardised curves, less the average of each phase of any season."""
        table = pd.DataFrame(self._standardised)
        phases = table.groupby(seasons(self.curves.times, self.season))
        return (table - phases.transform("mean")).to_numpy()

    @cached_property
    def _seasonless_scores(self) -> np.ndarray:
        return principal_scores(self.seasonless) if self.season else self.scores

    @cached_property
    def memory(self) -> float:
        """The first component's lag-1 autocorrelation."""
        return lag_correlation(self.scores[:, 0], 1)

    @cached_property
    def has_drift(self) -> bool:
        """Whether the first component's average change is two standard errors from zero."""
        changes = np.diff(self.scores[:, 0])
        return bool(abs(changes.mean()) > 2 * changes.std() / np.sqrt(len(changes)))

    @cached_property
    def has_steady_trend(self) -> bool:
        """Whether the first component clearly trends.

        It is judged by changes over several steps, in which noise about the trend cancels.
        """
        level = self._seasonless_scores[:, 0]
        if len(level) < _LEAST_CURVES:
            return False
        span = round(np.sqrt(len(level)) / 2)
        changes = level[span:] - level[:-span]
        return bool(abs(changes.mean()) > _CLEAR_TREND * changes.std() * np.sqrt(span / len(level)))

    @cached_property
    def n_wandering(self) -> int:
        """How many of the leading components trend, or show no return to their average."""
        scores = self._seasonless_scores[:, :_LEADING]
        least = max(UNIT_ROOT, 1 - _WANDERS / len(scores))
        wanders = [len(x) >= _LEAST_CURVES and lag_correlation(x, 1) > least for x in scores.T]
        wanders[0] |= self.has_steady_trend
        return [*wanders, False].index(False)

    @cached_property
    def has_spikes(self) -> bool:
        """Whether the kurtosis of a leading component's changes is three standard errors high."""
        return self.has_spikes_among(_LEADING)

    def has_spikes_among(self, n_factors: int, errors: float = 3.0) -> bool:
        """`has_spikes` for so many components, and so many standard errors."""
        changes = pd.DataFrame(self.scores[:, :n_factors]).diff()
        return bool(changes.kurt().max() > errors * np.sqrt(24 / len(changes)))

    @cached_property
    def season(self) -> str | None:
        """The weekday or the month, if it clearly tells the leading components' changes."""
        shortest, longest = _DAYS_IN_A_MONTH_TO_A_QUARTER
        name = "weekday" if self.week else "month" if shortest < self.days < longest else None
        changes = pd.DataFrame(self.scores[:, :_LEADING]).diff()
        groups = changes.groupby(seasons(self.curves.times, name))
        n, k = len(changes), groups.ngroups
        if name is None or n < 2 * k:
            return None
        explained = min((groups.transform("mean").var() / changes.var()).max(), 1 - 1e-9)
        chance = fdtrc(k - 1, n - k - 1, explained / (1 - explained) * (n - k - 1) / max(k - 1, 1))
        return name if explained > _CLEAR_SEASON * k / n or chance < _SURE else None

    def has_slow_level(self, n_factors: int) -> bool:
        """Whether a component's memory is clearly longer than its lag-1 autocorrelation implies."""
        scores = self._seasonless_scores[:, :n_factors]
        if len(scores) < _LEAST_FOR_LONG_MEMORY:
            return False
        excess = [
            np.mean([lag_correlation(x, lag) - lag_correlation(x, 1) ** lag for lag in _LONG_LAGS])
            for x in scores.T
        ]
        return bool(max(excess) > max(_LONG_MEMORY, 3 / np.sqrt(len(scores))))

    def has_lasting_noise(self, n_factors: int) -> bool:
        """Whether what so many components miss lasts from one curve to the next."""
        table = pd.DataFrame(self._residuals(n_factors))
        residuals = (table / table.std()).to_numpy()
        chance = 4 / np.sqrt(np.isfinite(residuals).sum() or 1)
        return bool(lag_correlation(residuals, 1) > max(_LASTING_NOISE, chance))

    def has_uneven_noise(self, n_factors: int) -> bool:
        """Whether what so many components miss is far larger at some positions than at others."""
        residuals = pd.DataFrame(self._residuals(n_factors))
        sizes = residuals.std()[residuals.count() >= _LEAST_CURVES]
        return bool(sizes.quantile(0.9) > _UNEVEN_NOISE * sizes.quantile(0.25))

    def _residuals(self, n_factors: int) -> np.ndarray:
        """(time, grid), with NaN in the gaps; and throughout, if nothing but rounding is left."""
        x = self.seasonless
        scores = self._seasonless_scores[:, :n_factors]
        residuals = x - scores @ np.linalg.lstsq(scores, x)[0]
        is_exact = residuals.std() <= 1e-9 * x.std()
        return np.where(np.isnan(self.curves.values) | is_exact, np.nan, residuals)
