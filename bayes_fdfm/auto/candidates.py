"""Which models are worth trying on some curves: places to start, and changes to make."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_fdfm.auto.profile import Profile
from bayes_fdfm.components.dynamics import AR, VAR, Dynamics
from bayes_fdfm.data.transforms import is_safe
from bayes_fdfm.model import FDFM

Step = Callable[[FDFM], Iterator[FDFM]]

_DEFAULT_FACTORS = 3
_WIDE = 50  # a ratio of values that only a table of rates spans
_MOST_COUNT = 2000  # a median above it is of whole numbers too large to vary as counts do
_LEAST_DAYS_FOR_PRICES = 100
_YEARLY = 300  # days between curves, from which they are a year apart
_WEEKLY = 10  # days between curves, up to which a yearly cycle is worth trying
_LEAST_DAYS_FOR_A_YEAR = 500
# The first component's lag-1 autocorrelation.
_LITTLE_MEMORY = 0.3
_LONG_MEMORY = 0.8


class Candidates:
    """The models that are worth trying on curves with this profile."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def steps(self) -> dict[str, Step]:
        """In the order in which they are tried."""
        return {
            "transform": self.transforms,
            "regressors": self.regressors,
            "seasons": self.seasons,
            "dynamics": self.dynamics,
            "noise": self.noise,
            "factors": self.factors,
            "volatility": self.volatility,
        }

    def starts(self) -> Iterator[FDFM]:
        """The ready models for curves like these, a model read off them, and the default."""
        profile = self.profile
        for name in self._ready():
            model = FDFM.preset(name)
            if not (profile.is_counted or is_safe(model.transform, profile.curves)):
                model = replace(model, transform=profile.transform)
            n_points = profile.curves.sizes["grid"]
            most = profile.most_factors if model.loadings.free_order else n_points - 1
            yield replace(model, n_factors=min(model.n_factors, max(most, 2)))
        yield profile.model()
        yield FDFM(min(_DEFAULT_FACTORS, profile.most_factors), profile.loadings)

    def _ready(self) -> Iterator[str]:
        profile = self.profile
        if profile.is_panel:
            return
        values = profile.table.values[~np.isnan(profile.table.values)]
        is_yearly = profile.days > _YEARLY
        are_rates = is_yearly and values.min() > 0 and values.max() > _WIDE * values.min()
        if profile.is_counted or are_rates:
            yield "mortality"
        elif profile.season == "weekday" or (profile.week and profile.is_intraday):
            yield from self._ready_for_days(values)
        elif profile.memory > _LONG_MEMORY:
            yield "yield_curve"
        elif is_yearly:
            yield "annual_cycle"

    def _ready_for_days(self, values: np.ndarray) -> Iterator[str]:
        profile = self.profile
        is_positive = values.min() > 0
        if values.min() >= 0 and np.all(values % 1 == 0) and np.median(values) < _MOST_COUNT:
            yield "intraday_counts"
        if is_positive:
            yield "intraday_load"
        has_enough_days = profile.week == 7 and len(profile.curves) > _LEAST_DAYS_FOR_PRICES
        are_like_prices = (
            profile.transform == "asinh" or profile.table.regressors or not is_positive
        )
        if has_enough_days and are_like_prices:
            yield "electricity_price"

    def transforms(self, model: FDFM) -> Iterator[FDFM]:
        yield replace(model, transform=self.profile.transform)
        yield replace(model, transform=None)

    def regressors(self, model: FDFM) -> Iterator[FDFM]:
        if not self.profile.table.regressors:
            return
        yield _changed(model, "mean", regressors=False, nonlinear=False, lingering=False)
        lingering = not self.profile.is_panel
        for nonlinear in (False, True):
            yield _changed(model, "mean", regressors=True, nonlinear=nonlinear, lingering=lingering)

    def seasons(self, model: FDFM) -> Iterator[FDFM]:
        profile = self.profile
        if profile.season:
            for whole in [False] if profile.is_panel else [False, True]:
                yield _changed(model, "mean", season=profile.season, whole_curve=whole)
        span = profile.days * len(profile.curves)
        if profile.days < _WEEKLY and span > _LEAST_DAYS_FOR_A_YEAR:
            yield _changed(model, "mean", season=(*model.mean.cycles, "year"))

    def dynamics(self, model: FDFM) -> Iterator[FDFM]:
        profile = self.profile
        now = model.dynamics
        laws: list[Dynamics] = [AR(1)]
        if profile.memory > _LONG_MEMORY:
            laws += [AR(order, integrated=True, drift=profile.has_drift) for order in (0, 1)]
        else:
            laws.append(AR(0 if abs(profile.memory) < _LITTLE_MEMORY else 2))
        if model.n_factors > 1 and not now.drift:
            laws.append(
                VAR(lags=(1, 2, profile.week)) if profile.week and profile.season else VAR(1)
            )
        for law in laws:
            law = replace(law, heavy_tails=now.heavy_tails, varying_scale=now.varying_scale)
            if (type(law), law.order, law.integrated) != (type(now), now.order, now.integrated):
                yield replace(model, dynamics=law)

    def noise(self, model: FDFM) -> Iterator[FDFM]:
        now = model.noise
        yield _changed(model, "noise", correlated=False, persistent=not now.persistent)
        if not (self.profile.is_panel or self.profile.is_counted):
            yield _changed(model, "noise", correlated=not now.correlated, persistent=False)
        yield _changed(model, "noise", varying=not now.varying)

    def factors(self, model: FDFM) -> Iterator[FDFM]:
        if not model.loadings.free_order:
            return
        K = model.n_factors
        for count in (K - 1, K + 1 + K // 4):
            if 1 <= count <= self.profile.most_factors:
                yield replace(model, n_factors=count)

    def volatility(self, model: FDFM) -> Iterator[FDFM]:
        if model.dynamics.varying_scale:
            yield _changed(model, "dynamics", varying_scale=False)
        if self.profile.has_spikes:
            model = _changed(model, "dynamics", heavy_tails=True, varying_scale=False)
            yield _changed(model, "noise", heavy_tails=True)


def _changed(model: FDFM, component: str, **options: Any) -> FDFM:
    changes: dict[str, Any] = {component: replace(getattr(model, component), **options)}
    return replace(model, **changes)
