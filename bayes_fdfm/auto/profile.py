"""The models that the traits of some curves suggest to the search."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_fdfm.components.dynamics import AR
from bayes_fdfm.components.loadings import Loadings, Spline, Unsmoothed
from bayes_fdfm.components.mean import MeanCurve
from bayes_fdfm.components.noise import Noise
from bayes_fdfm.components.setting import Setting
from bayes_fdfm.examine.traits import UNIT_ROOT, Traits
from bayes_fdfm.inference.scaled import shock_rows
from bayes_fdfm.model import FDFM
from bayes_fdfm.scales.closure import Closure
from bayes_fdfm.scales.ranges import Bounds
from bayes_fdfm.scales.transforms import is_safe
from bayes_fdfm.table.geometry import has_fixed_neighbours, has_neighbours, line_of
from bayes_fdfm.table.table import Table

_MOST_FACTORS = 20
_MOST_FIRST_FACTORS = 5
_CURVES_FOR_A_FACTOR = 4
_FACTORS_FOR_A_SERIES = 1.5
_FACTORS_FOR_A_SURFACE = 6  # a level, two slopes, two bends and a twist
_ENOUGH_VARIANCE = 0.99  # the share that the factors need not exceed
_STANDS_OUT = 3  # a component's variance over the median one's
_WIDE = 50  # a ratio of values that only a table of rates spans
_MOST_COUNT = 2000  # a median above it is of whole numbers too large to vary as counts do
_LEAST_DAYS_FOR_PRICES = 100
_LONG_PAUSE = 28  # curves
_YEARLY = 300  # days between curves, from which they are a year apart
# Lag-1 autocorrelations of the first component.
_SOME_MEMORY = 0.15
LONG_MEMORY = 0.8


class Profile(Traits):
    """The traits of some curves, and what the search makes of them.

    Parameters
    ----------
    curves : DataArray
    transform : str or None
        The scale on which to look at them; by default the suggested one.
    bounds : (lower, upper), optional
    """

    def __init__(
        self, curves: Table, transform: str | None = "auto", bounds: Bounds | None = None
    ) -> None:
        super().__init__(curves, transform)
        self.bounds = bounds
        self.is_panel = not has_neighbours(curves.domain)
        self.is_one_curve = line_of(curves.domain) is not None
        self.is_intraday = curves.domain.axis.units == "minutes after midnight"
        self.can_be_smooth = not self.is_panel  # of an effect along the curve
        self.can_be_correlated = has_fixed_neighbours(curves.domain) and not self.has_sampling_error
        limits = _MOST_FACTORS, len(curves.domain) - 1, len(curves) // _CURVES_FOR_A_FACTOR
        self.most_factors = max(min(limits), 1)

    @cached_property
    def is_like_a_market(self) -> bool:
        """Whether the curves wander as yields do, with calm and turbulent spells."""
        return "yield_curve" in self.ready_models() and self.has_spikes

    @cached_property
    def n_factors(self) -> int:
        """How many components stand out, and are needed for most of the variance."""
        variances = self.scores.var(axis=0)
        n_needed = 1 + np.sum(np.cumsum(variances) / variances.sum() < _ENOUGH_VARIANCE)
        counts = self._n_standing_out, int(n_needed), self.most_factors, _MOST_FIRST_FACTORS
        return max(min(counts), 1)

    @cached_property
    def _n_standing_out(self) -> int:
        variances = self.scores.var(axis=0)
        return int(np.sum(variances > _STANDS_OUT * np.median(variances)))

    @property
    def least_factors(self) -> int:
        """The fewest factors to allow, for reasons that the search's scores do not show.

        With too few, a move that is one series' own passes to the others. And between a surface's
        cells there are only the factors, whereas at the cells lasting noise can stand in for them.
        """
        if len(self.curves.domain.sides) == 2:
            return min(self._n_standing_out, _FACTORS_FOR_A_SURFACE, self.most_factors)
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

    @cached_property
    def are_rates(self) -> bool:
        """Whether these are counts with exposures, or yearly values that span as much as rates."""
        if not self.is_one_curve:
            return False
        least, most = np.nanmin(self.curves.values), np.nanmax(self.curves.values)
        return bool(self.own_scale) or bool(
            self.days > _YEARLY and least > 0 and most > _WIDE * least
        )

    @cached_property
    def life_table_model(self) -> FDFM | None:
        """The ready model, if these are death rates that reach old age."""
        ready = FDFM.preset("mortality")
        return ready if self.are_rates and Closure.of(ready.closed_above, self.curves) else None

    @property
    def loadings(self) -> Loadings:
        return Unsmoothed() if self.is_panel else Spline()

    def ready_models(self) -> Iterator[str]:
        """The names of those that suit curves like these."""
        if self.is_panel:
            return
        if self.are_rates:
            yield "mortality"
        elif self.season == "weekday" or (self.week and self.is_intraday):
            yield from self._ready_for_days()
        elif self.memory > LONG_MEMORY:
            yield "yield_curve"
        elif self.days > _YEARLY:
            yield "annual_cycle"

    def _ready_for_days(self) -> Iterator[str]:
        values = self.curves.values[~np.isnan(self.curves.values)]
        is_positive = values.min() > 0
        if values.min() >= 0 and np.all(values % 1 == 0) and np.median(values) < _MOST_COUNT:
            yield "intraday_counts"
        if values.min() >= 0:
            yield "intraday_load"
        has_enough_days = self.week == 7 and len(self.curves) > _LEAST_DAYS_FOR_PRICES
        are_like_prices = self.transform == "asinh" or self.curves.regressors or not is_positive
        if has_enough_days and are_like_prices:
            yield "electricity_price"

    def is_safe(self, transform: str | None) -> bool:
        """Whether this transform can be trusted with the curves to come."""
        return bool(self.own_scale) or is_safe(transform, self.curves)

    def suited(self, model: FDFM, fixed: Collection[str] = ()) -> FDFM:
        """The model with the settings that these curves require, in all but its `fixed` parts."""
        model = replace(model, bounds=self.bounds)
        if ready := self.life_table_model:
            model = replace(
                model, closed_above=ready.closed_above, passing_shocks=ready.passing_shocks
            )
        if self.life_table_model and "dynamics" not in fixed:
            model = replace(model, dynamics=replace(model.dynamics, integrated=True, drift=True))
        is_steady = not (model.dynamics.heavy_tails or model.dynamics.varying_scale)
        if is_steady and self.is_like_a_market and "dynamics" not in fixed:
            # A calm test period cannot show that volatility changes, so assume that it does.
            model = replace(model, dynamics=replace(model.dynamics, heavy_tails=True))
        if "n_factors" not in fixed:
            model = replace(model, n_factors=max(model.n_factors, self.least_factors))
        if self.has_long_pauses and model.transform is None and "noise" not in fixed:
            # Its normal scores have long gaps, and the state would carry the factors across each.
            model = replace(model, noise=replace(model.noise, persistent=False))
        return model

    def without_shocks(self) -> Table:
        """The curves, with those that every model will omit as passing shocks left empty."""
        if self.life_table_model is None:
            return self.curves
        setting = Setting(self.curves, n_factors=1, n_fitted=len(self.curves))
        is_shock = shock_rows(self.life_table_model, setting)
        return self.curves.with_gaps(is_shock[:, None])

    def model(self, n_factors: int | None = None, drift: bool = False) -> FDFM:
        """The suggested model. With `drift`, factors that wander get any trend that they show."""
        K = self.n_factors if n_factors is None else n_factors
        if self.memory > UNIT_ROOT:
            dynamics = AR(0, integrated=True, drift=drift and self.has_drift)
        else:
            dynamics = AR(1 if abs(self.memory) > _SOME_MEMORY else 0)
        noise = Noise(varying=self.is_panel, persistent=self.has_lasting_noise(K))
        mean = MeanCurve(season=self.season, regressors=bool(self.curves.regressors))
        return FDFM(K, self.loadings, dynamics, noise, mean, self.transform, bounds=self.bounds)
