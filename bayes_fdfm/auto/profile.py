"""What kind of data some curves are, and what they ask of any model."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.loadings import Loadings, Spline, Unsmoothed
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.components.observations import own_scale
from bayes_fdfm.examine.traits import UNIT_ROOT, Traits
from bayes_fdfm.model import FDFM
from bayes_fdfm.scales.ranges import NEAR_FULL, Bounds, bounds_of, may_turn_negative, piles_at
from bayes_fdfm.scales.transforms import TRANSFORMS, is_safe
from bayes_fdfm.table.geometry import has_fixed_neighbours, has_neighbours, line_of
from bayes_fdfm.table.table import Table

GENERAL = "general"  # the ready model for curves of no particular kind
_MOST_CURVES = 1092  # the latest, from which the kind is read: three years of days
_MOST_FACTORS = 20
_CURVES_FOR_A_FACTOR = 4
_FACTORS_FOR_A_SERIES = 1.5
_FACTORS_FOR_A_SURFACE = 6  # a level, two slopes, two bends and a twist
_ENOUGH_VARIANCE = 0.99  # the share that the factors need not exceed
_STANDS_OUT = 3  # a component's variance over the median one's
_WIDE = 50  # a ratio of values that only a table of rates spans
_MOST_COUNT = 2000  # a median above it is of whole numbers too large to vary as counts do
_LEAST_DAYS = 56  # from which each weekday's whole curve can be learned
_LONG_PAUSE = 28  # curves
_FALLS_TO = 0.25  # of its peak, at the last age of a hump
_RUNS_ON = 0.5  # the least correlation of a curve's last value with the next one's first
_YEARLY = 300  # days between curves, from which they are a year apart
# Lag-1 autocorrelations of the first component.
_SOME_MEMORY, _LONG_MEMORY, _ENDLESS_MEMORY = 0.15, 0.8, 0.98


class Profile(Traits):
    """The traits of the latest of some curves, and the kind of data that they show.

    Parameters
    ----------
    curves : Table
    transform : str or None
        The scale on which to look at them; by default the one that suits them.
    bounds : "auto", None or (lower, upper)
    """

    def __init__(
        self, curves: Table, transform: str | None = "auto", bounds: Bounds | str | None = None
    ) -> None:
        self.whole = curves
        self.reads_bounds = isinstance(bounds, str) and not own_scale(curves)
        self.bounds = bounds_of(curves) if self.reads_bounds else None
        self.bounds = self.bounds if isinstance(bounds, str) else bounds
        super().__init__(curves.to_last_value()[-_MOST_CURVES:], transform)
        # A pile of values on a bound calls for normal scores, which a transform would replace.
        limits = [x for x in self.bounds or () if x is not None]
        is_piled = any(piles_at(curves.values, x) for x in limits)
        if transform == "auto" and (is_piled or not self.is_safe(self.transform)):
            self.transform = None
        self.is_panel = not has_neighbours(curves.domain)
        least, most = np.nanmin(curves.values), np.nanmax(curves.values)
        are_shares = least > 0 and NEAR_FULL <= most < 1 and not may_turn_negative(curves)
        if transform == "auto" and are_shares and not (self.is_panel or is_piled or self.own_scale):
            if self.is_safe("logit"):
                self.transform = "logit"
            elif self.reads_bounds and not self._are_yearly_rates:
                self.transform, self.bounds = None, (0.0, 1.0)

    @cached_property
    def most_factors(self) -> int:
        """The most factors whose loadings these curves can teach."""
        rank = int(np.linalg.matrix_rank(self.scores, rtol=1e-9))
        by_size = len(self.curves.domain) - 1, len(self.curves) // _CURVES_FOR_A_FACTOR
        return max(min(_MOST_FACTORS, rank, *by_size), 1)

    @cached_property
    def kind(self) -> str:
        """The name of the ready model for curves like these."""
        domain = self.curves.domain
        if self.is_panel:
            return GENERAL
        if self._is_a_yearly_hump:
            return "fertility"
        if self._are_yearly_rates:
            return "mortality"
        if self.are_days:
            return self._kind_of_days if len(self.curves) >= _LEAST_DAYS else GENERAL
        is_market = may_turn_negative(self.curves) or domain.moves  # its positions are maturities
        least = _LONG_MEMORY if is_market else _ENDLESS_MEMORY
        if self.n_wandering or self.memory > least:
            return GENERAL if self.has_steady_trend or self.season else "yield_curve"
        is_cycle = self.days > _YEARLY and has_fixed_neighbours(domain) and not self.own_scale
        return "annual_cycle" if is_cycle else GENERAL

    @property
    def are_days(self) -> bool:
        """Whether each curve is a day's course: by its times of day, or by a weekly pattern."""
        is_intraday = self.week and self.curves.domain.axis.units == "minutes after midnight"
        return bool(is_intraday) or self.season == "weekday"

    @property
    def _are_yearly_rates(self) -> bool:
        """Whether these are years of counts with exposures, or of values that span as rates do."""
        if line_of(self.curves.domain) is None or 0 < self.days < _YEARLY:
            return False
        least, most = np.nanmin(self.curves.values), np.nanmax(self.curves.values)
        return bool(self.own_scale or (self.days and least > 0 and most > _WIDE * least))

    @property
    def _is_a_yearly_hump(self) -> bool:
        """Whether these are years of slowly changing rates by age, which peak and fall away."""
        ages = line_of(self.curves.domain)
        if ages is None or self.curves.domain.moves or self.days < _YEARLY:
            return False
        average = self.curves.frame().mean().dropna().to_numpy()
        is_hump = average[0] < average.max() and average[-1] < _FALLS_TO * average.max()
        is_slow = bool(self.n_wandering) or self.memory > _LONG_MEMORY
        are_rates = ages.could_be_ages() and np.nanmin(self.whole.values) >= 0
        return bool(is_hump and is_slow and are_rates)

    @cached_property
    def runs_on(self) -> bool:
        """Whether a curve's start follows the last curve's end more closely than its start."""
        x = self.seasonless
        if line_of(self.curves.domain) is None or self.curves.domain.moves or self.own_scale:
            return False
        starts = pd.Series(x[1:, 0])
        with np.errstate(invalid="ignore", divide="ignore"):  # either may be constant
            with_end, with_start = (starts.corr(pd.Series(x[:-1, j])) for j in (-1, 0))
        return bool(with_end > max(with_start, _RUNS_ON))

    @property
    def _kind_of_days(self) -> str:
        values = self.curves.values[self.curves.observed]
        if self.transform == "asinh" and self.week == 7:
            return "electricity_price"
        are_counts = (
            values.min() >= 0 and np.all(values % 1 == 0) and np.median(values) < _MOST_COUNT
        )
        return "intraday_counts" if are_counts and not self.bounds else "intraday_load"

    @cached_property
    def n_factors(self) -> int:
        """How many components stand out, and are needed for most of the variance."""
        variances = self.scores.var(axis=0)
        n_needed = 1 + np.sum(np.cumsum(variances) / variances.sum() < _ENOUGH_VARIANCE)
        return max(min(self.n_standing_out, int(n_needed), self.most_factors), 1)

    @cached_property
    def n_standing_out(self) -> int:
        """How many principal components are far larger than the median one."""
        variances = self.scores.var(axis=0)
        return int(np.sum(variances > _STANDS_OUT * np.median(variances)))

    @property
    def least_factors(self) -> int:
        """The fewest factors to allow.

        With too few, a move that is one series' own passes to the others. And between a surface's
        cells there are only the factors, whereas at the cells lasting noise can stand in for them.
        """
        if len(self.curves.domain.sides) == 2:
            return min(self.n_standing_out, _FACTORS_FOR_A_SURFACE, self.most_factors)
        return min(
            int(_FACTORS_FOR_A_SERIES * len(self.curves.domain.by_series)), self.most_factors
        )

    @cached_property
    def has_long_pauses(self) -> bool:
        """Whether a position stays on a bound for weeks and then leaves it, as dawn's sun does."""
        limits = [limit for limit in self.bounds or () if limit is not None]
        is_on_bound = pd.DataFrame(np.isin(self.curves.values, limits))
        pauses = (is_on_bound.rolling(_LONG_PAUSE).sum() == _LONG_PAUSE).any()
        return bool((pauses & ~is_on_bound.all()).any())

    @property
    def loadings(self) -> Loadings:
        return Unsmoothed() if self.is_panel else Spline()

    def is_safe(self, transform: str | None) -> bool:
        """Whether this transform takes all the curves, and can be trusted with those to come."""
        if self.own_scale:
            return transform == self.own_scale
        takes_all = not TRANSFORMS[transform].refuses(self.whole.values).any()
        return takes_all and is_safe(transform, self.curves)

    def model(self, n_factors: int) -> FDFM:
        """A simple model that shows these curves' factors."""
        if self.memory > UNIT_ROOT:
            dynamics = AR(0, integrated=True, drift=self.has_drift)
        else:
            dynamics = AR(1 if abs(self.memory) > _SOME_MEMORY else 0)
        noise = Noise(varying=self.is_panel, persistent=self.has_lasting_noise(n_factors))
        mean = MeanCurve(season=self.season, regressors=bool(self.curves.regressors))
        return FDFM(
            n_factors, self.loadings, dynamics, noise, mean, self.transform, bounds=self.bounds
        )
